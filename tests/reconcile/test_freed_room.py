"""An app that waits for room gets it as soon, however many others there are."""

import pytest

from edgeplace.reconcile.collaborative.controller import CollaborativeController
from tests.builders import a_node, a_running_pod, an_app
from tests.reconcile.batch import runs
from tests.reconcile.test_every_kind import a_cluster, an_app_of, every_kind, running


def seconds_to_take_over(kind, others):
    cluster = a_cluster(an_app_of("Collaborative", "holder"), *others, nodes=["a1"]).run(20)
    cluster.apply(an_app_of(kind, "waiter"))
    assert running(cluster.run(40)) == [("holder", "a1")]
    cluster.delete("CollaborativeApp", "holder")
    return next(waited for waited in range(120) if ("waiter", "a1") in running(cluster.run(1)))


@every_kind
def test_idle_runs_and_placed_apps_do_not_delay_freed_room(kind):
    suspended = [runs.a_run(runs.a_task("x"), name=f"run-{n}", suspend=True) for n in range(100)]
    placed = [an_app(f"app-{n}") for n in range(100)]

    assert seconds_to_take_over(kind, suspended + placed) <= seconds_to_take_over(kind, []) + 1


@pytest.mark.parametrize(("cpu", "is_woken"), [("8", False), ("1.15", True)])
def test_a_placed_app_hears_of_others_pods_only_where_room_is_short(cpu, is_woken, monkeypatch):
    app = an_app(clients=[{"name": "x", "site": "a"}])
    cluster = a_cluster(a_node("a2", "a", cpu), app, nodes=[]).run(60)
    calls = []
    monkeypatch.setattr(CollaborativeController, "reconcile", lambda *_: calls.append(1))
    cluster.apply(a_running_pod("visitor", "a2"))
    cluster.run(10).delete("Pod", "visitor")
    cluster.run(60)
    assert bool(calls) == is_woken
