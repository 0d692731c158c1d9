import math
import random

import pytest

from edgeplace.api.parser import parse
from edgeplace.api.topology import EdgeTopology
from edgeplace.measurements.readings import Ends, LinkReading, Readings
from edgeplace.measurements.tracker import Sample, Tracker
from edgeplace.placement.objects import Node
from edgeplace.placement.topology import build_topology
from tests.builders import a_link, a_node, a_topology

LABELS, LINK = {"source_site": "a", "target_site": "b"}, Ends("site", "a", "b")


def readings_after(round_trips, **others):
    tracker, seen = Tracker(), []
    for poll, seconds in enumerate(round_trips):
        results = {name: [Sample(LABELS, value)] for name, value in others.items()}
        tracker.add(
            results | ({} if seconds is None else {"round_trip": [Sample(LABELS, seconds)]}),
            10 * poll,
        )
        seen.append(tracker.readings(10 * poll, max_age=120).links.get(LINK))
    return seen


def test_latency_is_half_the_round_trip_and_follows_a_jump_on_its_third_sample():
    seen = readings_after([0.01] * 20 + [0.16] * 3)
    assert [reading.latency_ms for reading in seen[-4:]] == [5, 5, 5, 80]


def test_two_spikes_change_nothing():
    assert {r.latency_ms for r in readings_after([0.01] * 5 + [1, 1] + [0.01] * 5)} == {5}


@pytest.mark.parametrize("seed", range(5))
def test_an_hour_of_20_percent_jitter_changes_the_value_a_few_times_at_most(seed):
    draw = random.Random(seed)
    values = [
        r.latency_ms for r in readings_after(0.02 * draw.uniform(0.8, 1.2) for _ in range(360))
    ]
    assert len(set(values)) <= 6
    assert values[-1] == pytest.approx(10, rel=0.15)


def test_a_lost_probe_exported_as_zero_makes_a_link_down_and_never_the_fastest():
    seen = readings_after([0.02, 0, 0.02, 0, 0, 0, 0.02, 0.02, 0.02])
    assert {reading.latency_ms for reading in seen} == {10}
    assert [reading.down for reading in seen] == [False] * 5 + [True] * 3 + [False]


def test_loss_makes_a_link_slower_and_total_loss_makes_it_down():
    assert readings_after([0.02], loss=0.5)[-1].latency_ms == 20
    assert readings_after([None] * 3, loss=1)[-1].down


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, -1])
def test_the_last_good_value_stands_until_max_age_and_is_then_stale(bad):
    seen = readings_after([0.02] + [bad] * 13)
    assert seen[-2:] == [LinkReading(10), LinkReading(10, stale=True)]


def test_a_sample_is_as_old_as_its_probe_however_lately_it_was_scraped():
    assert readings_after([0.02] * 14, measured_at=0)[-1].stale


def readings_of_probes(*probes, reads=5):
    """Each probe, a time and a round trip, is read several times before the next is made."""
    tracker, seen = Tracker(), []
    for read, (time, seconds) in enumerate(probe for probe in probes for _ in range(reads)):
        values = {"measured_at": time, "round_trip": seconds}
        tracker.add({name: [Sample(LABELS, v)] for name, v in values.items()}, 1000 + read)
        seen.append(tracker.readings(1000 + read, max_age=2000).links[LINK])
    return seen


@pytest.mark.parametrize("odd", [1, 0], ids=["spike", "lost"])
def test_a_probe_counts_once_however_often_it_is_read(odd):
    assert set(readings_of_probes((1, 0.01), (2, 0.01), (3, 0.01), (4, odd))) == {LinkReading(5)}


@pytest.mark.parametrize("times", [(4, 5, 6), (9e9, 9e9 + 1, 9e9 + 2), (0.1, 0.2, 0.3)])
def test_three_probes_confirm_a_jump_even_by_a_clock_that_was_set_ahead_or_back(times):
    seen = readings_of_probes((1, 0.01), (2, 0.01), (3, 0.01), *((t, 0.16) for t in times))
    assert [reading.latency_ms for reading in seen[-6:]] == [5] + [80] * 5


def test_an_old_sample_is_not_made_new_by_a_failure_of_the_query_for_its_time():
    tracker, trip = Tracker(), {"round_trip": [Sample(LABELS, 0.02)]}
    tracker.add(trip | {"measured_at": [Sample(LABELS, 0)]}, 0)
    tracker.add(trip, 130)
    assert tracker.readings(130, max_age=120).links[LINK].stale


def test_a_bandwidth_alone_does_not_bring_a_dead_link_back():
    assert readings_after([0, 0, 0, None, None, None], bandwidth=1e6)[-1].down


def test_a_node_is_known_by_its_label_or_the_address_in_instance():
    tracker, node = Tracker(), Node.from_json(a_node("n1"))
    tracker.add(
        {
            "node_cpu": [
                Sample({"instance": f"{node.address}:9100"}, 0.5),
                Sample({"node": "n2"}, 0.9),
            ]
        },
        0,
    )
    nodes = node, Node.from_json(a_node("n2"))
    topology = build_topology(
        parse(EdgeTopology, a_topology([], [])), nodes, tracker.readings(0, 120)
    )
    assert {name: load.cpu for name, load in topology.loads.items()} == {"n1": 0.5, "n2": 0.9}
    assert tracker.readings(121, 120).nodes == {}


def latency(links, measured):
    nodes = [Node.from_json(a_node(name, name[0])) for name in ("a1", "a2", "b1", "c1")]
    return build_topology(
        parse(EdgeTopology, a_topology("abc", links)), nodes, Readings(measured)
    ).network.latency


def test_one_dead_node_is_not_a_dead_link_and_a_round_trip_counts_both_ways():
    measured = {
        Ends("node", "a1", "b1"): LinkReading(down=True),
        Ends("node", "a2", "b1"): LinkReading(7),
    }
    found = latency([], measured)
    assert (found[0, 1], found[1, 0]) == (7, 7)


def test_the_route_goes_around_a_link_that_is_down():
    links = [a_link("a", "b", 1), a_link("a", "c", 5), a_link("c", "b", 5)]
    assert latency(links, {LINK: LinkReading(1, down=True)})[0, 1] == 10


@pytest.mark.parametrize("ends", ["bandwidth", "round_trip"])
def test_a_series_that_ends_is_dropped_after_max_age_while_the_other_goes_on(ends):
    tracker, values = Tracker(), {"round_trip": 0.01, "bandwidth": 2e8}

    def after(seconds, *names):
        tracker.add({name: [Sample(LABELS, values[name])] for name in names}, seconds)
        return tracker.readings(seconds, max_age=120).links[LINK]

    whole, [other] = after(0, *values), values.keys() - {ends}
    assert after(110, other) == whole == LinkReading(5, 2e8)
    left = LinkReading(5, None) if ends == "bandwidth" else LinkReading(None, 2e8)
    assert after(130, other) == left
