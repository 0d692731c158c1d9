import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from edgeplace.model.outcome import NoPlan
from edgeplace.solvers.collaborative.baselines import at_random
from edgeplace.solvers.collaborative.folding import with_the_rest_fixed
from edgeplace.solvers.collaborative.opts import (
    REMEMBERED_LOSSES,
    OptsState,
    SlotOutcome,
    SlotRules,
    chance_of_loss_within,
    place_newcomers,
    run_slot,
)
from tests.solvers.collaborative.problems import an_awkward_problem, own_costs_only, solved

INF = np.inf


def a_slot(problem, current, moved=(), state=None, running_at=None, **rules) -> SlotOutcome:
    outcome = run_slot(
        problem,
        np.array(current, np.int64),
        np.isin(np.arange(problem.clients), moved),
        SlotRules(**({"move_cost": 0.0, "time_limit": 600} | rules)),
        state or OptsState(),
        None if running_at is None else np.array(running_at),
    )
    assert isinstance(outcome, SlotOutcome), outcome
    assert problem.is_feasible(outcome.assignment)
    assert outcome.cost == problem.cost(outcome.assignment)
    return outcome


def one_client_losing(share: float):
    """At site 0 it costs `share` more than at site 1."""
    return own_costs_only([[1 + share, 1]])


def test_the_first_slot_is_full_and_alone_has_a_bound():
    first = a_slot(own_costs_only([[2, 1], [1, 2]]), [-1, -1])
    assert (first.action, first.assignment.tolist(), first.lower_bound) == ("Full", [1, 0], 2)
    second = a_slot(own_costs_only([[2, 1], [1, 2]]), first.assignment, state=first.state)
    assert (second.action, second.lower_bound, second.state.slots) == ("None", 0, 1)


def test_an_app_with_no_clients_has_a_slot_that_costs_nothing():
    problem = replace(own_costs_only([[1, 1]]), own_cost=np.empty((0, 2)), home=np.empty(0, int))
    assert a_slot(problem, []).cost == 0


def test_the_reduced_problem_differs_from_the_whole_by_a_constant():
    for seed in range(30):
        problem = an_awkward_problem(seed, clients=20, sites=4)
        current, free = at_random(problem, seed), np.arange(20) % 3 == 0
        reduced = with_the_rest_fixed(problem, current, free)
        other = current.copy()
        other[free] = at_random(reduced, seed + 1)
        assert problem.is_feasible(other)
        assert problem.cost(other) - problem.cost(current) == pytest.approx(
            reduced.cost(other[free]) - reduced.cost(current[free]), abs=1e-6
        )


@pytest.mark.parametrize("rules", [{"policy": "Incremental"}, {"threshold": 1e12}])
def test_an_incremental_slot_moves_only_clients_that_moved_or_need_a_place(rules):
    for seed in range(21):
        problem = an_awkward_problem(seed, clients=20, sites=4)
        current = at_random(problem, seed)
        current[:2] = -1
        slot = a_slot(problem, current, moved=range(2, 8), move_cost=0.15, **rules)
        assert slot.action == "Incremental"
        assert slot.assignment[8:].tolist() == current[8:].tolist()


def test_two_clients_that_moved_swap_places_on_full_sites():
    problem = own_costs_only([[5, 1], [1, 5]], capacity=[1, 1])
    assert a_slot(problem, [0, 1], [0, 1], policy="Incremental").assignment.tolist() == [1, 0]


@pytest.mark.parametrize("policy", ["Incremental", "Full"])
@pytest.mark.parametrize(("elsewhere", "site"), [(8.6, 0), (8.4, 1)])
def test_a_move_must_save_its_share_of_the_mean_cost_a_pod(policy, elsewhere, site):
    problem = own_costs_only([[10, elsewhere], [10, INF]])
    assert a_slot(problem, [0, 0], [0], policy=policy, move_cost=0.15).assignment[0] == site


@pytest.mark.parametrize("policy", ["Incremental", "Full"])
def test_going_back_to_where_the_pod_still_runs_is_free(policy):
    problem = own_costs_only([[10, 9.5, 9.9]])
    slot = a_slot(problem, [0], [0], running_at=[2], policy=policy, move_cost=0.15)
    assert slot.assignment.tolist() == [2]


def test_a_client_that_needs_a_place_pays_for_no_move():
    problem = own_costs_only([[10, 9.9], [10, INF]])
    slot = a_slot(problem, [-1, 0], running_at=[0, 0], policy="Full", move_cost=0.15)
    assert slot.assignment.tolist() == [1, 0]


def test_a_pinned_client_stays_in_a_full_update():
    slot = a_slot(own_costs_only([[9, INF], [9, 1]]), [0, 0], policy="Full")
    assert (slot.action, slot.assignment.tolist()) == ("Full", [0, 1])


def test_losses_add_up_until_the_next_would_pass_the_threshold_and_then_reset():
    state, seen = OptsState(), []
    for _ in range(3):
        slot = a_slot(one_client_losing(0.03), [0], state=state, threshold=0.1)
        state = slot.state
        seen.append((slot.action, round(state.accumulated, 6), state.slots))
    assert seen == [("None", 0.03, 1), ("None", 0.06, 2), ("Full", 0, 0)]
    assert state.losses == pytest.approx((0.03,) * 3)
    assert slot.reason == (
        "Pods were rearranged, which costs 2.9% less than not rearranging them. "
        "Such small savings had been adding up."
    )


@pytest.mark.parametrize(
    ("loss", "policy", "reason"),
    [
        (0, "OPTS", "No pod moved, and no move is worth its cost."),
        (0, "Full", "No pod moved, and no move is worth its cost."),
        (
            0.03,
            "OPTS",
            "No pod moved. Rearranging would cost 2.9% less than that, too little for now.",
        ),
        (0.03, "Full", "Pods were rearranged, which costs 2.9% less than not rearranging them."),
        (0.25, "OPTS", "Pods were rearranged, which costs 20.0% less than not rearranging them."),
        (0.25, "Incremental", "No pod moved. By the policy, pods only follow clients."),
    ],
)
def test_a_slots_reason_says_what_happened_and_why(loss, policy, reason):
    assert a_slot(one_client_losing(loss), [0], policy=policy).reason == reason


def test_a_loss_over_the_threshold_brings_a_full_update_at_once():
    slot = a_slot(one_client_losing(0.2), [0], threshold=0.1)
    assert (slot.action, slot.assignment.tolist()) == ("Full", [1])
    assert slot.loss == pytest.approx(0.2)


def test_a_shock_with_no_client_moving_does_not_make_the_next_slots_full():
    shocked = a_slot(one_client_losing(0.8), [0], state=OptsState(losses=(0.0, 0.01, 0.0)))
    assert shocked.action == "Full"
    assert a_slot(one_client_losing(0.005), [0], state=shocked.state).action == "None"


@pytest.mark.parametrize(("penalty", "action"), [(1, "None"), (100, "Full")])
def test_a_greater_penalty_takes_less_risk_of_passing_the_threshold(penalty, action):
    history = OptsState(losses=(0.0, 0.01, 0.02, 0.03, 0.1))
    assert a_slot(one_client_losing(0.01), [0], state=history, penalty=penalty).action == action


def test_a_slot_with_no_loss_never_updates_fully_even_at_a_threshold_of_zero():
    assert a_slot(one_client_losing(0.0), [0], threshold=0.0).action == "None"


@pytest.mark.parametrize(("own_cost", "loss"), [([0, 0], 0), ([3, 0], 1)])
def test_a_full_plan_that_costs_nothing_gives_a_loss_that_can_be_stored(own_cost, loss):
    slot = a_slot(own_costs_only([own_cost]), [0], threshold=5)
    assert json.loads(json.dumps(asdict(slot.state), allow_nan=False))["losses"] == [loss]


def test_only_the_latest_losses_are_remembered():
    history = OptsState(losses=(0.5,) + (0.0,) * (REMEMBERED_LOSSES - 1))
    slot = a_slot(one_client_losing(0.0), [0], state=history)
    assert slot.state.losses == (0.0,) * REMEMBERED_LOSSES


@pytest.mark.parametrize(
    ("margin", "losses", "chance"),
    [(0.1, (), 1), (0.1, (0.1, 0.1), 1), (0.1, (0.2,), 0), (-0.1, (0.0,), 0), (9, (0, 0.1), 1)],
)
def test_the_estimate_copes_with_no_history_no_variance_and_no_margin(margin, losses, chance):
    assert chance_of_loss_within(margin, losses) == pytest.approx(chance)


@pytest.mark.parametrize("algorithm", ["nearest", "random"])
def test_every_slot_of_a_baseline_is_that_baseline_in_full(algorithm):
    problem = an_awkward_problem(2, clients=20)
    slot = a_slot(problem, at_random(problem, 9), algorithm=algorithm, policy="Incremental")
    assert slot.action == "Full"
    assert slot.assignment.tolist() == solved(problem, algorithm).assignment.tolist()


def test_a_slot_goes_on_incrementally_when_exact_refuses_the_full_candidate():
    problem = own_costs_only([[2] + [1] * 99] * 4000)
    slot = a_slot(problem, [0] * 4000, moved=[0], algorithm="exact")
    assert (slot.action, slot.loss, int((slot.assignment != 0).sum())) == ("Incremental", 0, 1)


@pytest.mark.parametrize("algorithm", ["auto", "exact", "item", "nearest", "random"])
def test_newcomers_are_placed_without_moving_anyone(algorithm):
    for seed in range(12):
        problem = an_awkward_problem(seed, clients=15, sites=4)
        current = at_random(problem, seed)
        current[:4] = -1
        placed = place_newcomers(problem, current, SlotRules(algorithm=algorithm, time_limit=600))
        assert (placed >= 0).all()
        assert problem.is_feasible(placed)
        assert placed[4:].tolist() == current[4:].tolist()


def test_a_newcomer_joins_its_peer_though_another_site_is_cheaper_alone():
    problem = replace(
        own_costs_only([[1, 2], [1, 1]]),
        sender=np.array([1]),
        receiver=np.array([0]),
        weight=np.array([3.0]),
    )
    assert place_newcomers(problem, np.array([-1, 1]), SlotRules(time_limit=600)).tolist() == [1, 1]


def test_a_newcomer_with_no_room_gets_no_plan():
    problem = own_costs_only([[1, INF], [1, 1]], capacity=[1, 1])
    assert isinstance(place_newcomers(problem, np.array([-1, 0]), SlotRules()), NoPlan)
