"""While one app's reconcile runs, the cache changes and other apps go on."""

import pytest

from edgeplace.contract import names
from edgeplace.operator import app_reconciler
from tests.builders import a_topology
from tests.reconcile.kinds import a_cluster, an_app_of, every_kind, moving_kinds, running


@every_kind
@pytest.mark.parametrize("limit", ["node", "site"])
def test_of_two_slow_apps_that_want_the_last_place_one_gets_it(kind, limit):
    def check(_):
        held = (p["metadata"].get("annotations", {}) for p in cluster.all("Pod"))
        assert sum(names.PLANNED_NODE in notes for notes in held) <= 1

    if limit == "node":
        cluster = a_cluster(nodes=["a1"])
    else:
        topology = a_topology([{"name": "a", "capacity": {"pods": 1}}])
        cluster = a_cluster(nodes=["a1", "a2"], topology=topology)
    cluster.reconcile_seconds = lambda: 1
    cluster.after_each_change.append(check)
    cluster.apply(an_app_of(kind, "one"), an_app_of(kind, "two"))
    assert len(running(cluster.run(90))) == 1


@moving_kinds  # A second run is planned around the first.
def test_without_the_check_for_conflicts_both_take_it(kind, monkeypatch):
    monkeypatch.setattr(app_reconciler, "without_conflicts", lambda chains, *_: chains)
    with pytest.raises(AssertionError, match="assert 2 <= 1"):
        test_of_two_slow_apps_that_want_the_last_place_one_gets_it(kind, "site")
