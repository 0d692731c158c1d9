"""Parameters, retries, kept outputs and what a failure or a schedule shows, on a virtual clock."""

import random

import pytest

from edgeplace.api.dag import AppDAG
from edgeplace.api.errors import InputError
from edgeplace.api.parser import parse
from edgeplace.cli.runs import new_run
from edgeplace.contract import names
from edgeplace.contract.signatures import sign
from edgeplace.contract.tickets import Output, Ticket, failure_message
from edgeplace.operator.keys import new_signing_key, read_signing_key
from edgeplace.placement.objects import Pod
from edgeplace.reconcile.agents import run_list
from tests.agent.task_pods import expanded
from tests.builders import condition
from tests.reconcile.batch.runs import BatchCluster, a_diamond, a_run, a_task
from tests.reconcile.batch.test_transfers import AGENTS, ClusterWithAgents, a_pair, tickets_in


def with_value(value, **container):
    return a_run(a_task("t", **container), parameters=[{"name": "x", "value": value}])


def as_the_kubelet_reads(run):
    main = BatchCluster(run).run(3).pods()[0]["spec"]["containers"][0]
    variables = {}
    for each in main["env"]:
        variables[each["name"]] = expanded(each["value"], variables)
    return [expanded(word, variables) for word in main["args"]], variables, main["image"]


def tasks_run(cluster):
    return sorted(task for task, _ in cluster.ran)


def resume(cluster, name="run"):
    resumes = cluster.status("AppDAG", name).get("resumes", 0) + 1
    cluster.patch("AppDAG", name, {"spec": {"resumes": resumes}})
    return cluster


def failed(cluster, task):
    cluster.exit_codes[task] = [1]
    assert cluster.run(200).phase() == "Failed"
    return cluster


def test_a_parameter_reaches_the_container_as_the_text_that_was_given():
    pieces = ["007", " ", "$", "$$", "$(", ")", "$(EDGEPLACE_APP)", "$(params.x)", "'", "\n", "é"]
    chance = random.Random(1)
    for value in ["", *pieces, *("".join(chance.choices(pieces, k=5)) for _ in range(10))]:
        args = ["$(params.x)", "$(cat $(params.x))", "$$(params.x)", "$(EDGEPLACE_TASK)$(params.x)"]
        run = with_value(value, args=args, env=[{"name": "X", "value": "<$(params.x)>"}])
        words, variables, _ = as_the_kubelet_reads(run)
        assert words == [value, f"$(cat {value})", "$(params.x)", f"t{value}"]
        assert variables["X"] == f"<{value}>"


def test_a_parameter_can_choose_the_image():
    assert (
        as_the_kubelet_reads(with_value("1.10", image="w:$(params.x)", args=["-"]))[2] == "w:1.10"
    )


def test_a_misspelt_parameter_is_refused_but_an_app_with_none_keeps_such_text():
    with pytest.raises(InputError, match=r"tasks\[0\]: unknown parameter 'X'; did you mean 'x'"):
        parse(AppDAG, with_value("1", args=["$(params.X)"]))
    assert as_the_kubelet_reads(a_run(a_task("t", args=["$(params.x)"])))[0] == ["$(params.x)"]


def test_nothing_runs_until_each_parameter_has_a_value():
    cluster = BatchCluster(a_run(a_task("t"), parameters=[{"name": "day"}])).run(60)
    assert "'day' has no value" in condition(cluster.get("AppDAG", "run"), "Planned")["message"]
    assert cluster.ran == []
    cluster.patch("AppDAG", "run", {"spec": {"parameters": [{"name": "day", "value": ""}]}})
    assert cluster.run(60).phase() == "Succeeded"


def test_a_resumed_run_repeats_only_what_failed_or_was_stopped():
    cluster = failed(BatchCluster(a_diamond(retries=0), seconds={"right": 50}), "left")
    assert resume(cluster).run(200).phase() == "Succeeded"
    assert tasks_run(cluster) == ["bottom", "left", "left", "right", "right", "top"]


def test_each_resumption_gives_all_the_retries_again_and_only_once():
    cluster = BatchCluster(a_run(a_task("t"), retries=1))
    cluster.exit_codes["t"] = [1] * 5
    assert (cluster.run(200).phase(), len(cluster.ran)) == ("Failed", 2)
    assert (resume(cluster).run(600).phase(), len(cluster.ran)) == ("Failed", 4)
    assert (resume(cluster).run(600).phase(), len(cluster.ran)) == ("Succeeded", 6)
    assert (resume(cluster).run(600).phase(), len(cluster.ran)) == ("Succeeded", 6)


def test_a_resumed_run_gets_its_whole_deadline_again_and_is_spared_by_its_ttl():
    tasks = a_task("one"), a_task("two", "one")
    cluster = BatchCluster(a_run(*tasks, activeDeadlineSeconds=18, ttlSecondsAfterFinished=15))
    assert cluster.run(30).phase() == "Failed"
    assert resume(cluster).run(20).phase() == "Succeeded"
    assert tasks_run(cluster) == ["one", "two", "two"]


def test_an_operator_killed_while_resuming_repeats_nothing():
    for writes in range(1, 6):
        cluster = failed(BatchCluster(a_pair_without_agents()), "use")
        cluster.crash_after = len(cluster.writes) + writes
        assert resume(cluster).run(200).phase() == "Succeeded"
        assert tasks_run(cluster) == ["make", "use", "use"]


def a_pair_without_agents():
    return a_run(a_task("make"), a_task("use", "make"), retries=0)


@pytest.mark.parametrize("is_known", [True, False], ids=["before", "after"])
def test_outputs_found_to_be_lost_before_or_after_resuming_are_made_again_for_no_retry(is_known):
    lost = failure_message("gone", [Output("", "", "make", 0, "", ".")])
    cluster = ClusterWithAgents(a_pair(retries=0))
    cluster.messages["use"] = [lost] if is_known else ["bug", lost]
    cluster.exit_codes["use"] = [1] * len(cluster.messages["use"])
    assert cluster.run(200).phase() == "Failed"
    assert resume(cluster).run(200).phase() == "Succeeded"
    assert tasks_run(cluster).count("make") == 2


def test_outputs_that_are_lost_each_time_still_fail_a_resumed_run():
    cluster = ClusterWithAgents(a_pair(retries=0))
    lost = (Output("", "", "make", attempt, "", ".") for attempt in range(20))
    cluster.messages["use"] = [failure_message("gone", [each]) for each in lost]
    cluster.exit_codes["use"] = [1] * 20
    assert resume(cluster.run(200)).run(2000).phase() == "Failed"
    assert tasks_run(cluster) == ["make", "make", "use", "use"]


def test_resuming_makes_again_what_left_with_its_node_if_it_is_needed():
    tasks = [
        a_task("first", sites=["a", "b"], siteDurations={"b": "1h"}),
        a_task("unneeded", sites=["a"]),
        a_task("kept", "first", sites=["a", "b"], siteDurations={"b": "1h"}, keepOutputs=True),
        a_task("last", sites=["c"]) | {"inputs": [{"from": "kept", "orderOnly": True}]},
    ]
    cluster = ClusterWithAgents(a_run(*tasks, retries=0))
    cluster.seconds["last"] = 60
    failed(cluster, "last").delete("Node", "a")
    assert resume(cluster).run(300).phase() == "Succeeded"
    assert tasks_run(cluster) == ["first", "first", "kept", "kept", "last", "last", "unneeded"]


def test_only_a_kept_output_is_retained_and_its_ticket_follows_the_keys():
    cluster = ClusterWithAgents(a_pair(make={"keepOutputs": True}, taken={"path": "x"})).run(60)
    held = tickets_in(cluster.pod("make"), names.PUBLISH)
    assert [(t.output.path, t.retained) for t in held if t.action == "keep"] == [
        ("x", False),
        (".", True),
    ]
    ticket = Ticket.unchecked(cluster.status("AppDAG", "run")["keptOutputs"]["ticket"])
    assert (ticket.action, ticket.output.run) == ("read", held[0].output.run)
    assert cluster.is_quiet_for(600)

    key = read_signing_key(new_signing_key())
    cluster.cache.agents = AGENTS._replace(sign=lambda ticket: sign(ticket, key))
    renewed = cluster.run(600).status("AppDAG", "run")["keptOutputs"]["ticket"]
    assert renewed == sign(ticket, key)


@pytest.mark.parametrize(
    ("keeps", "fails", "listed"),
    [(False, False, [0, 0, 0]), (True, False, [1, 1, 0]), (False, True, [1, 0, 1])],
)
def test_agents_are_told_which_ended_runs_data_is_still_wanted(keeps, fails, listed):
    cluster = ClusterWithAgents(a_pair(make={"keepOutputs": keeps}, retries=0))
    cluster.exit_codes["use"] = [int(fails)]
    runs = run_list(cluster.run(100).cache, 0)
    assert [len(runs.uids), len(runs.succeeded), len(runs.failed)] == listed


def test_keeping_outputs_with_no_agent_is_warned_of():
    cluster = BatchCluster(a_run(a_task("t", keepOutputs=True))).run(60)
    assert (cluster.phase(), len(cluster.told("OutputsNotKept"))) == ("Succeeded", 1)


def exited(name, message="", code=1):
    ended = {"exitCode": code, "reason": "Error", "message": message}
    return {"name": name, "state": {"terminated": ended}}


def with_containers(*statuses):
    """A task whose pod is Running, with containers in these states."""
    template = {"spec": {"containers": [{"name": n, "image": "w:1"} for n in ("main", "proxy")]}}
    cluster = BatchCluster(a_run(a_task("t"), template=template, retries=0), seconds={"t": 999})
    [pod] = cluster.run(5).pods()
    cluster.patch("Pod", pod["metadata"]["name"], {"status": {"containerStatuses": statuses}})
    return cluster.run(5)


def test_a_task_whose_main_container_failed_has_failed_whatever_runs_beside_it():
    running = {"name": "proxy", "state": {"running": {}}}
    cluster = with_containers(exited("injected"), exited("main", "CUDA out of memory\n"), running)
    told = condition(cluster.get("AppDAG", "run"), "Failed")["message"]
    assert told.endswith("main exited with 1 (Error): CUDA out of memory")
    assert cluster.run(60).pods() == []


def test_a_task_goes_on_while_only_a_container_beside_it_has_failed():
    cluster = with_containers({"name": "main", "state": {"running": {}}}, exited("proxy"))
    assert cluster.task("t")["phase"] == "Running"


def test_of_a_long_log_the_end_is_quoted():
    cluster = with_containers(exited("main", "step done\n" * 200 + "KeyError: 'day'"))
    assert cluster.task("t")["message"].endswith("step done KeyError: 'day'")


def test_a_crashing_pod_of_any_kind_of_app_quotes_its_last_words():
    crashing = {"name": "game", "state": {"waiting": {"reason": "CrashLoopBackOff"}}}
    crashing["lastState"] = exited("game", "no licence")["state"]
    pod = {"metadata": {"name": "p"}, "spec": {}, "status": {"containerStatuses": [crashing]}}
    assert Pod.from_json(pod).error == "CrashLoopBackOff: game exited with 1 (Error): no licence"


@pytest.mark.parametrize("spec", [{}, {"historyLimit": 0}, {"ttlSecondsAfterFinished": 0}])
def test_a_schedule_shows_its_last_runs_failure_even_once_that_run_is_deleted(spec):
    cluster = BatchCluster(a_run(a_task("t"), schedule="* * * * *", retries=0, **spec))
    cluster.exit_codes["t"] = [3]
    schedule = cluster.run(100).get("AppDAG", "run")
    shown = condition(schedule, "LastRunSucceeded")
    assert (shown["status"], "main exited with 3" in shown["message"]) == ("False", True)
    assert (schedule["status"]["lastRun"]["phase"], len(cluster.told("RunFailed"))) == ("Failed", 1)
    assert condition(cluster.run(60).get("AppDAG", "run"), "LastRunSucceeded")["status"] == "True"


def test_a_schedule_is_idle_between_runs_and_keeps_its_released_phase():
    def shown(seconds):
        status = cluster.run(seconds).status("AppDAG", "run")
        return status.get("state"), status["phase"]

    cluster = BatchCluster(a_run(a_task("t"), schedule="* * * * *"))
    assert [shown(5), shown(60), shown(30)] == [
        ("Idle", "Pending"),
        (None, "Running"),
        ("Idle", "Pending"),
    ]
    cluster.patch("AppDAG", "run", {"spec": {"topology": "missing"}})
    assert shown(1) == (None, "Pending")


def test_a_run_started_by_hand_belongs_to_its_schedule_but_is_no_tick():
    parameters = [{"name": "x", "value": "usual"}, {"name": "y", "value": "same"}]
    app = a_run(a_task("t", args=["$(params.x) $(params.y)"]), parameters=parameters)
    app["spec"] |= {"schedule": "@hourly", "suspend": True}
    cluster = BatchCluster(app).run(5)
    cluster.apply(new_run(cluster.get("AppDAG", "run"), ["x=a=b"], "day-20261225"))
    assert cluster.run(5).pods()[0]["spec"]["containers"][0]["args"] == ["a=b same"]
    status = cluster.run(60).status("AppDAG", "run")
    assert (status["lastRun"]["name"], status.get("lastScheduleTime")) == ("day-20261225", None)


def test_a_schedule_does_not_learn_the_time_for_reading_input_data_twice():
    task = a_task("t", sites=["c"], inputData=[{"sites": ["a"], "size": "250M"}])
    cluster = ClusterWithAgents(a_run(task, schedule="* * * * *"))
    cluster.seconds["t"] = 30
    objectives = [each["status"].get("objective") for each in cluster.run(125).all("AppDAG")]
    assert [each for each in objectives if each] == pytest.approx([32, 32], abs=0.1)
