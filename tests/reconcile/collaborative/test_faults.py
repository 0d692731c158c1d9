import random

import pytest

from edgeplace.measurements.readings import Ends, LinkReading, NodeLoad, Readings
from edgeplace.measurements.tracker import Sample, Tracker
from edgeplace.reconcile.controller import SolverError
from tests.builders import (
    a_client,
    a_link,
    a_node,
    a_running_pod,
    a_template,
    a_topology,
    an_app,
    condition,
)
from tests.reconcile.collaborative.support import Arena
from tests.virtual import Refused

A_TO_B = Ends("site", "a", "b")
# Pods are dear at a, so a client there is served from b while the link is quick.
CHEAP_B = [{"name": "a", "cost": {"perPod": 30}}, {"name": "b"}]


def test_an_app_proceeds_by_itself_once_its_missing_topology_is_made():
    arena = Arena(a_client("ann"), app=an_app(topology="defualt")).run(5)
    assert (
        arena.says("Planned")
        == "TopologyMissing: spec.topology: unknown EdgeTopology 'defualt'; did you mean 'default'?"
    )
    assert (arena.app_status()["phase"], arena.phases()) == ("Pending", {"Waiting": 1})
    arena.apply(a_topology(name="defualt"))
    assert arena.run(5).app_status()["phase"] == "Running"


def test_a_client_waits_for_its_missing_app_and_loses_its_endpoint_with_it():
    arena = Arena(a_client("ann", app="later")).run(5)
    assert arena.says("Planned", "ann").startswith("AppMissing")
    arena.apply(an_app("later"))
    assert arena.run(5).client("ann")["phase"] == "Ready"
    arena.delete("CollaborativeApp", "later")
    assert "endpoint" not in arena.run(5).client("ann")
    assert arena.all("Pod") == []


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda arena: arena.delete("EdgeTopology", "default"), "TopologyMissing"),
        (
            lambda arena: arena.apply(a_topology(links=[a_link("a", "b", 1), a_link("b", "a", 2)])),
            "TopologyInvalid",
        ),
        (lambda arena: arena.apply(a_topology(links=[], mesh=False)), "NoRoute"),
        (lambda arena: arena.edit_app(template=a_template(nodeName="a1")), "Invalid"),
        (lambda arena: arena.edit_app(template=a_template(cpu="lots")), "Invalid"),
        (lambda arena: arena.edit_app(template={"spec": {"containers": []}}), "Invalid"),
        (lambda arena: arena.edit_app(latencyPrice="dear"), "Invalid"),
        (lambda arena: arena.go("ann", "atlantis"), "UnknownSite"),
    ],
)
def test_bad_input_becomes_a_condition_and_what_runs_keeps_running(spoil, reason):
    arena = Arena(a_client("ann"), a_client("bob", "b")).forbid_interruptions().run(60)
    pods = arena.all("Pod")
    spoil(arena)
    assert arena.run(600).says("Planned").startswith(reason)
    assert arena.all("Pod") == pods
    assert arena.is_quiet_for(600)


def test_of_two_clients_with_one_name_the_older_is_served():
    arena = Arena(a_client("ann")).run(5)
    arena.apply(a_client("arena.ann", "b"))
    assert arena.run(60).sites() == {"ann": "a", "arena.ann": None}
    assert arena.says("Planned", "arena.ann").startswith("Duplicate: metadata.name: duplicate name")


def test_an_app_in_our_own_namespace_is_refused():
    app = an_app(clients=[{"name": "ann", "site": "a"}])
    app["metadata"]["namespace"] = "edgeplace-system"
    arena = Arena(app=app).run(60)
    refused = arena.get("CollaborativeApp", "arena", "edgeplace-system")
    assert condition(refused, "Planned")["reason"] == "Forbidden"
    assert arena.all("Pod") == arena.all("EdgeClient") == []


def test_a_service_that_is_not_ours_is_never_overwritten():
    service = {"kind": "Service", "metadata": {"name": "arena"}, "spec": {"selector": {"x": "y"}}}
    arena = Arena(service, a_client("ann")).run(60)
    assert arena.get("Service", "arena")["spec"] == service["spec"]
    assert arena.says("Ready") == "NameTaken: the Service 'arena' is not this app's"
    assert arena.client("ann")["phase"] == "Ready"


def test_listed_clients_follow_the_list():
    arena = Arena(app=an_app(clients=[{"name": "ann", "site": "a"}, {"name": "bob", "site": "a"}]))
    arena.run(60).edit_app(clients=[{"name": "ann", "site": "b"}])
    assert arena.run(60).sites() == {"arena.ann": "b"}
    assert len(arena.all("Pod")) == 1


def test_with_room_for_40_of_50_clients_10_wait_with_a_reason_and_enter_as_room_frees():
    topology = a_topology([{"name": name, "capacity": {"pods": 20}} for name in "ab"])
    arena = Arena(*(a_client(f"c{i:02}") for i in range(50)), topology=topology)
    assert arena.forbid_interruptions().run(60).phases() == {"Ready": 40, "Waiting": 10}
    assert (
        arena.says("Planned", "c49")
        == "NoRoom: no room: 'a' has a capacity of 20 pods; 'b' has a capacity of 20 pods"
    )
    assert arena.is_quiet_for(600)
    for name in ("c00", "c01", "c02"):
        arena.delete("EdgeClient", name)
    assert arena.run(5).phases() == {"Ready": 40, "Waiting": 7}
    assert arena.client("c42")["phase"] == "Ready"


def test_a_pod_that_could_be_anywhere_makes_way_for_a_client_that_has_one_site():
    topology = a_topology([{"name": "a", "capacity": {"pods": 1}}, "b"])
    arena = Arena(a_client("ann"), topology=topology).forbid_interruptions().run(60)
    arena.apply(a_client("bob", sites=["a"]))
    assert arena.run(60).sites() == {"ann": "b", "bob": "a"}


def test_of_two_apps_that_want_the_last_place_one_gets_it():
    others = an_app("other"), a_client("ann"), a_client("bob", app="other")
    arena = Arena(*others, nodes=[a_node("a1", "a", cpu="0.1")]).run(60)
    assert arena.phases() == {"Ready": 1, "Waiting": 1}
    assert arena.is_quiet_for(600)


def test_a_lowered_capacity_moves_only_the_excess():
    arena = Arena(*(a_client(f"c{i}") for i in range(5))).forbid_interruptions().run(60)
    arena.apply(a_topology([{"name": "a", "capacity": {"pods": 3}}, "b"]))
    assert sorted(arena.run(120).sites().values()) == list("aaabb")
    assert len(arena.told("Moved")) == 2


def test_an_excess_with_nowhere_to_go_serves_on_and_no_other_client_is_called_blocked():
    arena = Arena(*(a_client(f"c{i}") for i in range(5))).forbid_interruptions().run(60)
    sites = [{"name": "a", "capacity": {"pods": 3}}, {"name": "b", "capacity": {"pods": 0}}]
    arena.apply(a_topology(sites))
    reasons = [arena.run(30).says("Planned", f"c{i}").split(":")[0] for i in range(5)]
    assert reasons == ["Planned"] * 3 + ["NoRoom"] * 2


def test_a_client_far_from_every_site_is_placed_and_told_so():
    sites = [{"name": "a", "location": {"latitude": 52, "longitude": 13}}]
    lost, near = ({"latitude": north, "longitude": north / 4} for north in (0, 52))
    clients = a_client("lost", None, location=lost), a_client("near", None, location=near)
    arena = Arena(*clients, topology=a_topology(sites)).run(60)
    assert arena.sites() == {"lost": "a", "near": "a"}
    assert "far from every site: the nearest is 5,9" in arena.says("Planned", "lost")
    assert arena.says("Planned", "near") == "Planned: "


def test_others_pods_and_a_busy_node_leave_less_room_but_evict_no_one():
    nodes = [a_node("a1", "a", cpu="2"), a_node("b1", "b")]
    app = an_app(template=a_template(cpu="500m"))
    arena = Arena(a_running_pod("other", "a1", cpu="1"), a_client("ann"), nodes=nodes, app=app).run(
        60
    )
    arena.measure(Readings(nodes={"a1": NodeLoad(cpu=0.95)}))
    arena.apply(a_client("bob"))
    assert arena.run(60).sites() == {"ann": "a", "bob": "b"}


def test_a_node_that_the_scheduler_refuses_is_planned_around():
    arena = Arena(a_client("ann"))
    arena.unschedulable.add("a1")
    assert arena.run(15).sites() == {"ann": "b"}
    assert len(arena.all("Pod")) == 1
    arena.unschedulable.clear()
    assert arena.run(400).sites() == {"ann": "a"}


def test_a_pod_that_the_api_server_refuses_becomes_a_condition_and_tries_back_off():
    def quota(write):
        if (write.verb, write.kind.name) == ("create", "Pod"):
            raise Refused(403, "exceeded quota")

    arena = Arena(a_client("ann"))
    arena.refuse = quota
    assert arena.run(600).says("Ready", "ann") == "PodRefused: exceeded quota"
    assert "exceeded quota" in arena.says("Ready")
    assert len(arena.told("PodRefused")) < 15
    arena.refuse = lambda write: None
    assert arena.run(310).client("ann")["phase"] == "Ready"


def test_nothing_moves_off_an_offline_node_and_nothing_new_is_sent_there():
    arena = Arena(a_client("ann")).run(60)
    arena.set_online("a1", False)
    arena.go("ann", "b")
    arena.apply(a_client("bob", "a"))
    assert arena.run(200).sites() == {"ann": "a", "bob": "b"}
    assert len(arena.all("Pod")) == 2


def test_a_pod_evicted_from_a_dead_node_gets_one_replacement_and_no_more_traffic():
    topology = a_topology([{"name": "a", "capacity": {"pods": 1}}, "b"])
    nodes = [a_node("a1", "a"), a_node("a2", "a")]
    arena = Arena(a_client("ann"), nodes=nodes, topology=topology).run(60)
    arena.after_each_change.clear()  # The old pod stays Terminating, and is not to count.
    old = arena.client("ann")["pod"]
    arena.set_online("a1", False)
    arena.run(300).delete("Pod", old)
    assert arena.run(2.5).client("ann")["node"] == "a2"
    assert "edgeplace.dev/serving" not in arena.get("Pod", old)["metadata"]["labels"]
    assert len(arena.run(600).all("Pod")) == 2


def test_an_app_whose_solver_crashes_gets_a_condition_and_keeps_its_plan():
    arena = Arena(a_client("ann")).forbid_interruptions().run(60)
    solve, arena.solve = arena.solve, lambda _: SolverError("it died")
    arena.go("ann", "b")
    assert arena.run(60).says("Planned") == "SolverFailed: it died"
    assert arena.sites() == {"ann": "a"}
    arena.solve = solve
    assert arena.run(15).sites() == {"ann": "b"}


def test_a_degraded_link_moves_the_pods_that_use_it():
    arena = Arena(a_client("ann"), a_client("bob", "b"), topology=a_topology(CHEAP_B)).run(60)
    assert arena.sites() == {"ann": "b", "bob": "b"}
    arena.measure(Readings({A_TO_B: LinkReading(latency_ms=80)}))
    assert arena.run(10).sites() == {"ann": "a", "bob": "b"}
    assert arena.client("ann")["lastMove"]["reason"] == "Full"


def test_a_pod_behind_a_dead_link_is_moved_at_once():
    app = an_app(rescheduling={"interval": "1h"})
    arena = Arena(a_client("ann"), topology=a_topology(CHEAP_B), app=app).run(60)
    arena.measure(Readings({A_TO_B: LinkReading(down=True)}))
    assert arena.run(2.5).sites() == {"ann": "a"}


def test_a_measurement_that_goes_stale_moves_nothing_and_the_status_says_so():
    topology = a_topology(CHEAP_B, [a_link("a", "b", 90)])
    arena = Arena(a_client("ann"), topology=topology, app=an_app(maxLatency="20ms"))
    arena.measure(Readings({A_TO_B: LinkReading(latency_ms=5)}, asked=True))
    assert arena.run(60).sites() == {"ann": "b"}
    arena.measure(Readings({A_TO_B: LinkReading(latency_ms=5, stale=True)}, asked=True))
    assert arena.run(600).sites() == {"ann": "b"}
    link = arena.status("EdgeTopology", "default")["links"][0]
    assert (link["state"], link["using"], link["latency"]) == ("Stale", "Declared", "90ms")
    assert condition(arena.get("EdgeTopology", "default"), "Measured")["reason"] == "Stale"


def test_an_hour_of_20_percent_jitter_moves_next_to_nothing():
    draw, tracker = random.Random(0), Tracker()
    # At 30 ms the two sites cost the same, so every wobble is a temptation.
    arena = Arena(*(a_client(f"c{i}") for i in range(5)), topology=a_topology(CHEAP_B))
    for _ in range(360):
        sample = Sample({"source_site": "a", "target_site": "b"}, 0.06 * draw.uniform(0.8, 1.2))
        tracker.add({"round_trip": [sample]}, arena.now)
        arena.measure(tracker.readings(arena.now, max_age=120))
        arena.run(10)
    assert arena.told("Moved") == []
    assert arena.app_status()["lastSlot"]["number"] < 10


def test_a_restart_is_no_slot_and_keeps_what_opts_knows():
    arena = Arena(a_client("ann", peers=[{"name": "bob"}]), a_client("bob")).run(60)
    arena.go("ann", "b")
    known = arena.run(120).app_status()["opts"]
    assert known["recentLosses"]
    arena.restart()
    assert arena.is_quiet_for(600)
