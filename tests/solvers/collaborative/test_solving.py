import subprocess
import sys
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from edgeplace.model.outcome import NoPlan
from edgeplace.solvers import budget
from edgeplace.solvers.collaborative import bounding
from edgeplace.solvers.collaborative.baselines import at_random
from edgeplace.solvers.collaborative.solving import ALGORITHMS, solve
from tests.solvers.collaborative.problems import (
    a_problem,
    an_awkward_problem,
    least_cost,
    own_costs_only,
    solved,
)

INF = np.inf
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
searches = pytest.mark.parametrize("algorithm", ["auto", "item"])
solved_once = cache(solved)


@pytest.fixture(scope="module")
def small_optima():
    problems = [an_awkward_problem(seed) for seed in range(70)]
    return [(problem, least_cost(problem)) for problem in problems]


@every_algorithm
def test_plans_are_feasible_and_priced_truly_and_bounds_hold(algorithm, small_optima):
    for problem, optimum in small_optima:
        solution = solved_once(problem, algorithm)
        assert solution.cost == problem.cost(solution.assignment)
        assert 0 <= solution.lower_bound <= optimum * (1 + 1e-9)


def test_exact_finds_and_proves_the_optimum(small_optima):
    for problem, optimum in small_optima:
        solution = solved_once(problem, "exact")
        assert solution.cost == pytest.approx(optimum)
        assert solution.lower_bound == pytest.approx(optimum, rel=1e-5)


def test_auto_finds_small_optima_to_within_its_stopping_gap(small_optima):
    for seed, (problem, optimum) in enumerate(small_optima):
        assert solved_once(problem, "auto").cost <= 1.002 * optimum, seed


@pytest.mark.parametrize("room", [None, 1.3])
@pytest.mark.parametrize("metric", [True, False])
def test_auto_proves_itself_within_three_percent_at_150_clients(room, metric):
    solution = solved(a_problem(1, clients=150, sites=10, room=room, metric=metric, forbidden=0.1))
    assert solution.lower_bound >= 0.97 * solution.cost


def test_on_a_slow_machine_the_bound_leaves_time_for_the_search(monkeypatch):
    problem = a_problem(0, clients=2000, sites=40, room=1.5)
    machine, spend = SimpleNamespace(now=0.0, slowness=0.0), budget.Budget.spend

    def spend_slowly(self, work):
        if self.parent is None:
            machine.now += machine.slowness * work / budget.WORK_A_SECOND
        spend(self, work)

    monkeypatch.setattr(budget.Budget, "spend", spend_slowly)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: machine.now))
    unhurried = solve(problem, time_limit=1).cost
    machine.slowness = 2.5
    assert solve(problem, time_limit=1).cost < 1.02 * unhurried


def test_the_bound_holds_when_messages_would_not_fit_in_memory(small_optima, monkeypatch):
    monkeypatch.setattr(bounding, "MOST_MESSAGE_BYTES", 0)
    for problem, optimum in small_optima[:15]:
        assert 0 < solved(problem).lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("algorithm", ["auto", "item", "nearest", "random"])
def test_the_same_problem_and_seed_give_the_same_plan(algorithm):
    problem = a_problem(3, clients=80, sites=8, room=1.2, metric=False)
    first, second = (solved(problem, algorithm, seed=5) for _ in range(2))
    assert first.assignment.tolist() == second.assignment.tolist()
    assert first.lower_bound == second.lower_bound


def test_random_follows_its_seed_even_a_negative_one():
    problem = a_problem(0, clients=30)
    assert len({solved(problem, "random", seed=s).assignment.tobytes() for s in (-1, 0, 1)}) == 3


@cache
def a_problem_and_start(seed):
    problem = an_awkward_problem(seed, clients=25, sites=5)
    return problem, solved(problem).assignment if seed % 2 else at_random(problem, seed)


@searches
@pytest.mark.parametrize("time_limit", [0.0, 0.002, 600])
def test_a_feasible_start_is_never_made_worse_however_short_the_time(algorithm, time_limit):
    for problem, start in map(a_problem_and_start, range(12)):
        before = start.tolist()
        solution = solved(problem, algorithm, start=start, time_limit=time_limit, with_bound=False)
        assert solution.cost <= problem.cost(start)
        assert start.tolist() == before


@searches
def test_a_start_may_be_partial_forbidden_overfull_or_out_of_range(algorithm):
    problem = own_costs_only([[1, 2], [INF, 1], [1, 3], [1, 4], [2, 1]], capacity=[2, 3])
    assert solved(problem, algorithm, start=np.array([-1, 0, 0, 0, 7])).cost <= 8


@every_algorithm
def test_the_only_feasible_plan_is_found_though_every_first_choice_is_wrong(algorithm):
    chain = [[1, 2, INF, INF], [INF, 1, 2, INF], [INF, INF, 1, 2], [1, INF, INF, INF]]
    problem = own_costs_only(chain, capacity=[1, 1, 1, 1])
    assert solved(problem, algorithm).assignment.tolist() == [1, 2, 3, 0]


def test_there_is_no_plan_exactly_when_brute_force_finds_none():
    refusals = 0
    for seed in range(150):
        problem = a_problem(seed, clients=5, sites=3, room=1.0, forbidden=0.7)
        problem = replace(problem, capacity=np.roll(problem.capacity, 1))
        is_refused = isinstance(solve(problem, "nearest"), NoPlan)
        assert is_refused == (least_cost(problem) == INF), seed
        refusals += is_refused
    assert 20 < refusals < 130


@every_algorithm
def test_too_little_room_is_a_proven_refusal_that_says_how_many_fit(algorithm):
    problem = own_costs_only([[1, INF], [1, INF], [1, 1]], capacity=[1, 5])
    reason = "the allowed sites have room for only 2 of 3 clients"
    assert solve(problem, algorithm) == NoPlan(reason, proven=True)


@every_algorithm
def test_a_client_with_no_allowed_site_is_a_proven_refusal(algorithm):
    problem = own_costs_only([[1, 1], [INF, INF]])
    assert solve(problem, algorithm) == NoPlan("no site is allowed for 1 of 2 clients")


@every_algorithm
def test_no_clients_cost_nothing(algorithm):
    problem = replace(own_costs_only([[1, 1]]), own_cost=np.empty((0, 2)), home=np.empty(0, int))
    solution = solved(problem, algorithm)
    assert (solution.assignment.tolist(), solution.cost, solution.lower_bound) == ([], 0, 0)


@every_algorithm
def test_one_site_takes_everyone_and_the_bound_is_the_cost(algorithm):
    solution = solved(a_problem(0, sites=1), algorithm)
    assert solution.lower_bound == pytest.approx(solution.cost)


@every_algorithm
def test_a_problem_in_which_nothing_costs_anything_is_solved(algorithm):
    problem = a_problem(0, room=1.0)
    zeros = {name: 0 * getattr(problem, name) for name in ("own_cost", "opening_cost", "weight")}
    solution = solved(replace(problem, **zeros), algorithm)
    assert (solution.cost, solution.lower_bound) == (0, 0)


def test_nearest_takes_the_next_nearest_site_when_home_is_full_or_forbidden():
    problem = replace(
        own_costs_only([[9, 1, 9], [9, 1, 9], [INF, 1, INF]], capacity=[1, 3, 3]),
        latency=np.array([[0.0, 7, 2], [1, 0, 1], [9, 1, 0]]),
    )
    assert solved(problem, "nearest").assignment.tolist() == [0, 2, 1]


@pytest.mark.parametrize(("clients", "time_limit"), [(2000, 3600), (200, 0.5)])
def test_exact_refuses_a_model_too_big_for_memory_or_for_the_time(clients, time_limit):
    answer = solve(a_problem(0, clients, sites=30), "exact", time_limit=time_limit)
    assert isinstance(answer, NoPlan)
    assert not answer.proven
    assert "variables" in answer.reason


def test_an_unknown_algorithm_is_a_fault_that_lists_the_known_ones():
    with pytest.raises(ValueError, match="choose from auto, exact, item, nearest, random"):
        solve(a_problem(0), "heft")


def test_after_warm_up_nothing_is_compiled_and_pulp_is_not_imported(pytestconfig):
    script = """
import dataclasses, sys, numpy as np
from edgeplace.model.compilation import Loop
from edgeplace.solvers.collaborative import opts, solving
from tests.solvers.collaborative.problems import a_problem, solved

def signatures():
    modules = [m for name, m in sys.modules.items() if name.startswith("edgeplace.solvers")]
    loops = [f for m in modules for f in vars(m).values() if isinstance(f, Loop)]
    return sum(len(loop.dispatcher.signatures) for loop in loops)

solving.warm_up()
warm = signatures()
problem = a_problem(1, 40, 6, room=1.2, metric=False)
own_cost = np.asfortranarray(problem.own_cost)
problem = dataclasses.replace(problem, own_cost=own_cost, capacity=problem.capacity.astype("i4"))
for algorithm in ("auto", "item", "nearest", "random"):
    current = solved(problem, algorithm).assignment.astype("i4")
    opts.run_slot(problem, current, current == 1, opts.SlotRules(), opts.OptsState())
print(signatures() - warm, "pulp" in sys.modules)
"""
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True) == "0 False\n"


@pytest.mark.parametrize("seed", range(10))
def test_with_no_time_auto_is_no_worse_than_either_baseline_nor_item_than_nearest(seed):
    problem = a_problem(seed, 60, 6, room=1.1, peers=6)
    cost = {
        each: solved(problem, each, time_limit=1e-9).cost for each in ALGORITHMS if each != "exact"
    }

    assert cost["auto"] <= min(cost["nearest"], cost["random"])
    assert cost["item"] <= cost["nearest"]
