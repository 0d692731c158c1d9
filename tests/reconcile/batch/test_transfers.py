"""What the operator puts into a task's pod for its data, and what it makes of how the pod ends."""

import pytest

from edgeplace.contract import names, tickets
from edgeplace.contract.agent_config import AGENT_PORT
from edgeplace.contract.signatures import sign
from edgeplace.contract.tickets import AgentAccess, Ticket, failure_message, sizes_message
from edgeplace.operator.keys import new_signing_key, read_signing_key
from edgeplace.placement.objects import Pod, pod_requests
from edgeplace.reconcile.batch.rehearsal import COMMAND
from tests.builders import a_resource
from tests.reconcile.batch.runs import BatchCluster, a_run, a_task

KEY = read_signing_key(new_signing_key())
AGENTS = AgentAccess("edgeplace-system", "ours:1", AGENT_PORT, "pem", lambda t: sign(t, KEY))


def a_topology_of(*links, **spec):
    sites = [{"name": name} for name in sorted({*"".join(links)})]
    shape = {"latency": "1ms", "bandwidth": "100Mbps"}
    listed = [{"from": here, "to": there, **shape} for here, there in links]
    return a_resource("EdgeTopology", "default", {"sites": sites, "links": listed, **spec})


class ClusterWithAgents(BatchCluster):
    def __init__(self, run, links=("ab", "bc", "ac")):
        self.messages = {}  # For a task, what our container says as each of its next pods ends.
        super().__init__(run, topology=a_topology_of(*links))
        for number, node in enumerate(self.all("Node")):
            addresses = [{"type": "InternalIP", "address": f"127.0.0.{number + 1}"}]
            self.patch("Node", node["metadata"]["name"], {"status": {"addresses": addresses}})

    def restart(self):
        super().restart()
        self.cache.agents = AGENTS

    def pod(self, task):
        return self.pods(task, ("Pending", "Running", "Succeeded", "Failed"))[-1]

    def _report(self, pod, phase, state):
        name, said = "main", self.messages.get(pod["metadata"]["labels"][names.TASK])
        if said and "terminated" in state:
            name = names.FETCH if phase == "Failed" else names.PUBLISH
            state = {"terminated": state["terminated"] | {"message": said.pop(0)}}
        status = {"phase": phase, "containerStatuses": [{"name": name, "state": state}]}
        self.patch("Pod", pod["metadata"]["name"], {"status": status})


def a_pair(make=None, taken=None, **spec):
    use = a_task("use", sites=["c"]) | {"inputs": [{"from": "make"} | (taken or {})]}
    return a_run(a_task("make", sites=["a"], **(make or {})), use, **spec)


def in_order(pod):
    return [each["name"] for each in containers(pod)]


def containers(pod):
    return [*pod["spec"].get("initContainers", ()), *pod["spec"]["containers"]]


def container(pod, name):
    return next(each for each in containers(pod) if each["name"] == name)


def tickets_in(pod, name):
    held = (
        e for e in container(pod, name)["env"] if e["name"].startswith(tickets.ENV_TICKET_PREFIX)
    )
    return [Ticket.unchecked(each["value"]) for each in held]


def shares(ticket):
    return {"".join(hop.node for hop in route.hops): route.share for route in ticket.routes}


def test_a_producer_publishes_and_sends_ahead_what_its_consumer_fetches():
    cluster = ClusterWithAgents(a_pair(taken={"path": "frames"})).run(60)
    assert cluster.phase() == "Succeeded"
    assert in_order(cluster.pod("make")) == ["main", names.PUBLISH]
    assert in_order(cluster.pod("use")) == [names.FETCH, "main"]
    keep, ahead = tickets_in(cluster.pod("make"), names.PUBLISH)
    [fetch] = tickets_in(cluster.pod("use"), names.FETCH)
    uid = cluster.get("AppDAG", "run")["metadata"]["uid"]
    assert keep.output == ahead.output == fetch.output == ("default", uid, "make", 0, "a", "frames")
    assert (keep.action, ahead.destination) == ("keep", "c")
    assert shares(ahead) == shares(fetch) == {"ac": 1, "abc": 0}


def test_a_task_that_only_waits_for_another_adds_no_container_to_either():
    cluster = ClusterWithAgents(a_pair(taken={"orderOnly": True})).run(60)
    assert in_order(cluster.pod("make")) == in_order(cluster.pod("use")) == ["main"]


def test_a_stream_between_unlinked_sites_is_relayed_along_its_route():
    cluster = ClusterWithAgents(a_pair(), links=("ab", "bc")).run(60)
    assert shares(*tickets_in(cluster.pod("use"), names.FETCH)) == {"abc": 1, "ac": 0}


def test_a_multipath_stream_takes_the_shares_of_the_plan_even_after_a_restart():
    cluster = ClusterWithAgents(a_pair(taken={"size": "1G"}, routing="Multipath")).run(5)
    [split] = cluster.task("use")["splits"]
    planned = {"".join(path["sites"]): path["share"] for path in split["paths"]}
    assert planned == pytest.approx({"ac": 0.5, "abc": 0.5}, abs=0.01)
    cluster.restart()
    cluster.run(60)
    assert shares(tickets_in(cluster.pod("make"), names.PUBLISH)[1]) == planned
    assert shares(*tickets_in(cluster.pod("use"), names.FETCH)) == planned


def test_a_task_whose_inputs_are_on_their_way_does_not_take_the_room_of_one_planned_earlier():
    tasks = [
        a_task("make", sites=["a"]),
        a_task("late", "make", size="2G", sites=["c"]),
        a_task("slow", sites=["b"], seconds=30),
        a_task("early", "slow", sites=["c"]),
    ]
    cluster = ClusterWithAgents(a_run(*tasks))
    cluster.seconds["slow"] = 30
    cluster.run(300)
    assert [task for task, node in cluster.ran if node == "c"] == ["early", "late"]
    assert cluster.phase() == "Succeeded"


def test_our_containers_ask_for_no_more_room_and_leave_the_templates_others_running():
    main = {
        "name": "main",
        "image": "work:1",
        "readinessProbe": {"exec": {"command": ["true"]}},
        "resources": {"limits": {"cpu": "300m", "memory": "16Mi"}},
        "securityContext": {"runAsUser": 1234},
    }
    helper = {"name": "proxy", "image": "proxy:1", "resources": {"requests": {"cpu": "100m"}}}
    spec = {
        "initContainers": [{"name": "prepare", "image": "work:1"}],
        "containers": [main, helper],
    }
    pod = ClusterWithAgents(a_pair(make={"template": {"spec": spec}})).run(5).pod("make")
    assert in_order(pod) == ["prepare", "proxy", "main", names.PUBLISH]
    assert container(pod, "proxy")["restartPolicy"] == "Always"
    assert "readinessProbe" not in container(pod, "main")
    assert pod_requests(pod["spec"]) == pod_requests(spec)
    publish = container(pod, names.PUBLISH)
    assert publish["resources"]["limits"]["memory"] == "128Mi"
    assert publish["securityContext"]["runAsUser"] == 1234
    assert not [volume for volume in pod["spec"]["volumes"] if "hostPath" in volume]


def test_a_producer_with_a_liveness_probe_is_refused_before_anything_runs():
    main = {"name": "main", "image": "work:1", "livenessProbe": {"exec": {"command": ["true"]}}}
    cluster = ClusterWithAgents(a_pair(template={"spec": {"containers": [main]}})).run(30)
    assert not cluster.ran
    assert (
        "containers[0].livenessProbe" in cluster.status("AppDAG", "run")["conditions"][0]["message"]
    )


def test_a_task_is_running_once_its_own_container_has_started_and_is_timed_from_then():
    def seen(task_state):
        fetched = {"terminated": {"startedAt": "1970-01-01T00:00:01Z", "exitCode": 0}}
        status = {
            "phase": "Pending",
            "initContainerStatuses": [
                {"name": names.FETCH, "state": fetched},
                {"name": "main", "state": task_state},
            ],
            "containerStatuses": [{"name": names.PUBLISH, "state": {"waiting": {}}}],
        }
        pod = Pod.from_json({"metadata": {"name": "pod"}, "spec": {}, "status": status})
        return pod.phase, pod.started

    assert seen({"waiting": {"reason": "ErrImagePull"}}) == ("Pending", None)
    assert seen({"running": {"startedAt": "1970-01-01T00:00:09Z"}}) == ("Running", 9)


def failing_to_fetch(cluster, *attempts):
    made = tickets.Output("default", "", "make", 0, "a", ".")
    lost = ([] if attempt is None else [made._replace(attempt=attempt)] for attempt in attempts)
    cluster.messages["use"] = [failure_message("the reason", each) for each in lost]
    cluster.exit_codes["use"] = [1] * len(attempts)
    return cluster.run(300)


def test_a_finished_task_runs_again_when_its_outputs_are_gone():
    cluster = failing_to_fetch(ClusterWithAgents(a_pair()), 0)
    assert cluster.phase() == "Succeeded"
    assert [task for task, _ in cluster.ran] == ["make", "use", "make", "use"]
    assert tickets_in(cluster.pod("use"), names.FETCH)[0].output.attempt == 1
    assert "OutputsLost" in [event["reason"] for event in cluster.events]


def test_news_of_an_earlier_attempts_outputs_reruns_nothing():
    cluster = failing_to_fetch(ClusterWithAgents(a_pair()), 0, 0)
    assert [task for task, _ in cluster.ran] == ["make", "use", "make", "use", "use"]


def test_a_run_whose_fetches_keep_failing_fails_with_their_reason():
    cluster = failing_to_fetch(ClusterWithAgents(a_pair(retries=1)), None, None)
    assert cluster.phase() == "Failed"
    assert [task for task, _ in cluster.ran] == ["make", "use", "use"]
    assert cluster.task("use")["message"].endswith("on c: the reason")


def test_sizes_are_kept_in_the_status_and_each_scheduled_run_plans_from_the_last():
    cluster = ClusterWithAgents(a_pair(taken={"size": "1k"}, schedule="* * * * *"))
    cluster.messages["make"] = [sizes_message({".": size}) for size in (5000, 7000, 9000)]
    runs = [run for run in cluster.run(230).all("AppDAG") if "schedule" not in run["spec"]]
    assert runs[0]["status"]["tasks"][0]["sizes"] == {".": 5000}
    planned = [run["spec"]["tasks"][1]["inputs"][0]["size"] for run in runs]
    assert planned == ["1000", "5000", "7000"]


def test_a_rehearsal_acts_out_its_tasks_duration_and_each_consumers_size():
    template = {"spec": {"containers": [{"name": "main", "image": "ours:1", "command": COMMAND}]}}
    named = a_task("named") | {"inputs": [{"from": "make", "path": "$(x)", "size": "3k"}]}
    make = a_task("make", sites=["a"], siteDurations={"a": "4s"})
    tasks = make, a_task("small", "make", size="1k"), a_task("large", "make", size="2M"), named
    cluster = ClusterWithAgents(a_run(*tasks, template=template)).run(120)
    assert container(cluster.pod("make"), "main")["args"] == [
        "--duration=4s",
        "--write=$$(x)/data=3000",
        "--write=for-large/data=2000000",
        "--write=for-small/data=1000",
    ]
    assert tickets_in(cluster.pod("small"), names.FETCH)[0].output.path == "for-small"


def test_tickets_hold_the_addresses_that_were_chosen():
    cluster = ClusterWithAgents(a_pair())
    cluster.cache.agents = AGENTS._replace(address=tickets.AddressChoice("ExternalIP", "IPv6"))
    for node in "abc":
        listed = {"InternalIP": "127.0.0.1", "ExternalIP": f"2001:db8::{node}"}
        addresses = [{"type": kind, "address": address} for kind, address in listed.items()]
        cluster.patch("Node", node, {"status": {"addresses": addresses}})
    [ticket] = tickets_in(cluster.run(60).pod("use"), names.FETCH)
    hosts = {hop.node: hop.host for route in ticket.routes for hop in route.hops}
    assert hosts == {node: f"2001:db8::{node}" for node in "abc"}


def test_a_templates_pull_secrets_serve_our_containers_and_none_is_added():
    """A pod that names any gets none from its service account."""
    template = {"spec": {"containers": [{"name": "main", "image": "work:1"}]}}
    secrets = {"imagePullSecrets": [{"name": "registry"}]}
    cluster = ClusterWithAgents(a_pair({"template": {"spec": template["spec"] | secrets}})).run(60)
    assert cluster.pod("make")["spec"]["imagePullSecrets"] == secrets["imagePullSecrets"]
    assert "imagePullSecrets" not in cluster.pod("use")["spec"]
