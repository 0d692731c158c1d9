"""The stream solvers against brute force."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edgeplace.model.outcome import NoPlan
from edgeplace.model.stream import Streams
from edgeplace.solvers.budget import Budget
from edgeplace.solvers.stream import auto, exact
from edgeplace.solvers.stream.colocate import colocate
from edgeplace.solvers.stream.comb import STEPS, narrowing_of
from edgeplace.solvers.stream.examples import camera_chain
from edgeplace.solvers.stream.narrowing import Narrowing
from edgeplace.solvers.stream.pin import pin
from edgeplace.solvers.stream.restrict import restrict
from edgeplace.solvers.stream.searching import Search
from edgeplace.solvers.stream.solving import solve, warm_up
from tests.solvers.stream.problems import a_problem, judge, optimum

SEEDS = range(40)
AMPLE = 600


@pytest.fixture(autouse=True, scope="module")
def _compiled():
    warm_up()


@cache
def best_of(seed):
    return optimum(a_problem(seed))


def test_the_random_problems_include_possible_and_impossible_ones():
    answers = [best_of(seed) for seed in SEEDS]
    assert 3 <= answers.count(None) <= 15


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_is_found_and_proven_or_else_that_there_is_none(algorithm, seed):
    problem, best = a_problem(seed), best_of(seed)
    solution = solve(problem, algorithm, time_limit=AMPLE)
    if best is None:
        assert isinstance(solution, NoPlan)
        assert solution.proven
        assert "'t" in solution.reason or "rule" in solution.reason
    else:
        assert judge(problem, solution.assignment) == pytest.approx(best)
        assert (solution.cost, solution.lower_bound) == pytest.approx((best[1], best[1]), rel=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_neighbourhood_search_finds_the_optimum_without_the_complete_search(seed, monkeypatch):
    monkeypatch.setattr(auto, "MOST_PODS_TO_PROVE", 0)
    problem, best = a_problem(seed), best_of(seed)
    solution = auto.auto(Search(problem, Budget.of(AMPLE)), seed=0)
    if best is None:
        assert -1 in solution.assignment or judge(problem, solution.assignment) is None
    else:
        assert judge(problem, solution.assignment) == pytest.approx(best)


def test_the_lagrangian_bound_is_never_above_the_optimum_and_its_prices_raise_it():
    raised = 0
    for seed in filter(best_of, SEEDS):
        search, (_, cost) = Search(a_problem(seed), Budget.of(AMPLE)), best_of(seed)
        plain, priced = search.lower_bound(np.inf, 1), search.lower_bound(2 * cost + 1, 100)
        assert plain - 1e-9 <= priced <= cost + 1e-9
        raised += priced > plain + 1e-6
    assert raised >= 10


@pytest.mark.parametrize("seed", range(6))
def test_auto_and_exact_agree_where_streams_start_as_flows(seed, monkeypatch):
    monkeypatch.setattr(exact, "SHORTLIST", 2)
    problem = a_problem(seed, pods=7, sites=9, nodes=10, streams=9, link_chance=0.2)
    ours, theirs = (solve(problem, name, time_limit=AMPLE) for name in ("auto", "exact"))
    assert type(ours) is type(theirs)
    if not isinstance(ours, NoPlan):
        assert judge(problem, ours.assignment) == pytest.approx(judge(problem, theirs.assignment))


@pytest.mark.parametrize("heuristic", STEPS)
@pytest.mark.parametrize("seed", range(6))
def test_a_heuristic_is_the_optimum_under_its_constraints_or_says_that_it_loosened_them(
    heuristic, seed
):
    problem = a_problem(seed, nodes=4, spreads=False)
    narrowing = narrowing_of(problem, heuristic)
    solution = solve(problem, heuristic, time_limit=AMPLE)
    best, narrowed = (
        optimum(problem),
        optimum(problem, lambda nodes: not narrowing.broken_by(nodes)),
    )
    if best is None:
        assert isinstance(solution, NoPlan)
        return
    assert judge(problem, solution.assignment) == pytest.approx((0, solution.cost))
    assert solution.lower_bound <= best[1] + 1e-9
    if narrowed:
        assert (solution.cost, solution.notes) == (pytest.approx(narrowed[1]), [])
    else:
        assert "loosened" in solution.notes[0]


def test_a_restriction_that_leaves_no_plan_is_loosened_for_as_few_pods_as_possible():
    problem = replace(camera_chain(), node_room=np.array([[0.0], [1.0], [8.0]]))
    solution = solve(problem, "restrict", time_limit=AMPLE)
    assert solution.assignment.tolist() == [1, 2]
    assert solution.notes == [
        "restrict's own constraints left no plan, so 1 of its 2 were loosened"
    ]


def test_restrict_keeps_a_graph_with_an_end_in_the_cloud_off_the_edge():
    problem = replace(camera_chain(), external_sites=np.array([2]))
    assert restrict(problem, Narrowing()).nodes[1].tolist() == [False, True, True]


def test_pin_passes_over_a_node_without_room_and_restrict_leaves_pins_alone():
    pinned = pin(camera_chain(edge_cpu=0), Narrowing())
    assert pinned.nodes[0].tolist() == [False, True, False]
    assert restrict(camera_chain(), pinned).nodes[0].tolist() == [False, True, False]


@pytest.mark.parametrize("limit", [{"bandwidth": [2e9, 0]}, {"max_latency": [3, np.inf]}])
def test_pin_passes_over_a_node_that_the_sources_stream_cannot_reach(limit):
    problem = replace(camera_chain(), price=np.array([[90.0, 6, 2], [10, 6, 2]]))
    assert pin(problem, Narrowing()).nodes[0].tolist() == [False, True, False]
    limited = problem.streams._replace(**{name: np.array(each) for name, each in limit.items()})
    solution = solve(replace(problem, streams=limited), "pin", time_limit=AMPLE)
    assert (solution.assignment[0], solution.notes) == (0, [])


def test_colocate_joins_the_pair_with_the_most_bandwidth_unless_one_is_pinned():
    chain = np.arange(4)
    streams = Streams(chain, chain + 1, np.ones(4), np.array([1, 9, 1, 5.0]), np.full(4, np.inf))
    problem = replace(a_problem(0), streams=streams, price=np.ones((5, 5)), demand=np.ones((5, 2)))
    assert colocate(problem, Narrowing()).together == [(1, 2)]
    assert colocate(problem, Narrowing({1: np.arange(5) == 0})).together == [(3, 4)]


def test_cloud_lets_out_only_the_pods_that_a_limit_keeps_out_and_says_so():
    problem = camera_chain()
    near = problem.streams._replace(max_latency=np.array([10, np.inf]))
    solution = solve(replace(problem, streams=near), "cloud", time_limit=AMPLE)
    assert solution.assignment.tolist() == [1, 2]
    assert solution.notes == ["the limits keep 1 of 2 pods out of the cloud"]


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize(("move_price", "nodes"), [(2.9, [1, 1]), (3.1, [2, 2])])
def test_pods_leave_their_nodes_only_for_more_than_the_price_of_moving(
    algorithm, move_price, nodes
):
    problem = replace(camera_chain(), present=np.array([2, 2]), move_price=np.full(2, move_price))
    assert solve(problem, algorithm, time_limit=AMPLE).assignment.tolist() == nodes


@pytest.mark.parametrize("algorithm", ["auto", "cloud"])
def test_a_failure_lists_the_ends_that_its_reason_names(algorithm):
    problems = [a_problem(seed) for seed in SEEDS if best_of(seed) is None]
    for problem in problems:
        failure = solve(problem, algorithm)
        named = {end for end, title in enumerate(problem.names.ends) if title in failure.reason}
        assert set(failure.ends) == named, failure


def test_the_same_seed_gives_the_same_plan():
    problem = a_problem(3, pods=35, sites=30, nodes=40, streams=30, spreads=False)
    first, second = (solve(problem, time_limit=AMPLE, seed=7) for _ in range(2))
    assert first.assignment.tolist() == second.assignment.tolist()
    assert judge(problem, first.assignment) == pytest.approx((0, first.cost))
