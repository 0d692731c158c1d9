"""What the stream solvers give when they have no time."""

from dataclasses import replace

import numpy as np
import pytest

from edgeplace.model.outcome import NoPlan
from edgeplace.model.stream_limits import breaches
from edgeplace.solvers.budget import Budget
from edgeplace.solvers.stream import auto, searching
from edgeplace.solvers.stream.instance import along_routes
from edgeplace.solvers.stream.solving import solve
from tests.solvers.stream.local_problems import a_local_problem
from tests.solvers.stream.problems import a_problem


def roomy(problem):
    """The cloud is cheap, and has room for all."""
    endless = np.full_like(problem.node_room, np.inf)
    return replace(
        problem,
        node_room=endless,
        site_room=endless[: len(problem.site_room)],
        price=np.nan_to_num(problem.price, posinf=9) * np.where(problem.site_of_node, 1, 0.5),
        spreads=(),
        placement_weight=0.9,
    )


@pytest.mark.parametrize(
    "build", [lambda seed: a_problem(seed, 12, 6, 8, 30), lambda seed: a_local_problem(seed)[0]]
)
def test_auto_with_no_time_at_all_is_valid_and_no_worse_than_cloud(build, monkeypatch):
    monkeypatch.setattr(searching, "BRIEF_WORK", 0)
    compared = 0
    for seed in range(60):
        problem = roomy(build(seed))
        baseline = solve(problem, "cloud", time_limit=1e-9)
        if not isinstance(baseline, NoPlan):
            solution, compared = solve(problem, time_limit=1e-9), compared + 1
            assert not any(breaches(problem, solution.assignment))
            assert solution.lower_bound <= solution.cost <= baseline.cost * (1 + 1e-9), seed
    assert compared >= 10


def test_auto_with_no_time_is_no_worse_than_cloud_where_limits_keep_pods_out_of_it(monkeypatch):
    monkeypatch.setattr(searching, "BRIEF_WORK", 0)
    monkeypatch.setattr(auto, "MOST_PODS_TO_PROVE", 0)
    monkeypatch.setattr(Budget, "of", lambda *_: Budget(-np.inf, 0))
    compared = 0
    for seed in range(40):
        problem = roomy(a_problem(seed, 12, 6, 8, 30))
        problem.price[:2, problem.site_of_node == 0] = np.inf
        if not isinstance(baseline := solve(problem, "cloud"), NoPlan):
            assert "the limits keep" in baseline.notes[0]
            solution, compared = solve(problem), compared + 1
            assert solution.cost <= baseline.cost * (1 + 1e-9), seed
    assert compared >= 10


@pytest.mark.parametrize(("streams", "at_once"), [(10, 40), (1500, 1)])
def test_pods_with_many_streams_each_are_placed_one_by_one(streams, at_once, monkeypatch):
    monkeypatch.setattr(searching, "BRIEF_WORK", 1e5)
    sizes, rebuild = [], searching.rebuild
    monkeypatch.setattr(searching, "rebuild", lambda *a: sizes.append(a[3]) or rebuild(*a))

    searching.Search(a_problem(3, 40, 6, 8, streams), Budget(-np.inf, 0)).place_the_rest()

    assert set(sizes) == {at_once}


def test_on_a_chain_each_route_takes_one_step_beyond_its_last_stop():
    class Counted(np.ndarray):
        reads = 0

        def __getitem__(self, at):
            Counted.reads += 1
            return np.asarray(self)[at]

    sites = np.arange(40)
    apart = sites - sites[:, None]
    linked, before = abs(apart) <= 1, sites - np.sign(apart)
    toll = np.where(abs(apart) == 1, 2.0, 0).view(Counted)

    summed = along_routes.__wrapped__(linked, before, toll, False)

    assert Counted.reads <= 40 * 40
    assert (np.asarray(summed) == 2 * abs(apart)).all()


def test_with_no_time_no_pass_is_made_over_all_pods_and_all_pairs_of_sites(monkeypatch):
    monkeypatch.setattr(searching, "BRIEF_WORK", 0)
    monkeypatch.delattr(searching, "lower_bound")
    sizes, rebuild = [], searching.rebuild
    monkeypatch.setattr(searching, "rebuild", lambda *a: sizes.append(a[3]) or rebuild(*a))

    solution = solve(roomy(a_problem(3, 40, 6, 8, 10)), time_limit=5, spent=5)

    assert set(sizes) == {1}
    assert len(sizes) <= 2 * 40
    assert 0 < solution.lower_bound <= solution.cost
