"""Seeded problems, and brute force to judge answers by."""

from dataclasses import replace
from itertools import product

import numpy as np

from edgeplace.model.collaborative import CollaborativeProblem, CollaborativeSolution
from edgeplace.solvers.collaborative.solving import solve


def a_problem(
    seed: int,
    clients: int = 6,
    sites: int = 3,
    *,
    metric: bool = True,
    room: float | None = None,
    forbidden: float = 0.0,
    peers: float = 1.5,
) -> CollaborativeProblem:
    """Always feasible. `room` is places a client; `forbidden` is a share of the choices.

    Latencies are asymmetric either way, and a pair of peers may be listed more than once.
    """
    rng = np.random.default_rng(seed)
    if metric:
        spot, height = rng.uniform(0, 5, (sites, 2)), rng.uniform(0, 2, sites)
        latency = np.linalg.norm(spot[:, None] - spot, axis=2) + (height[:, None] - height).clip(0)
    else:
        latency = rng.lognormal(0.5, 1.2, (sites, sites)) * (1 - np.eye(sites))
    home, witness = rng.integers(sites, size=(2, clients))
    own_cost = rng.uniform(1, 4, sites) + rng.uniform(0, 1.5, (clients, 1)) * latency[home]
    banned = rng.random((clients, sites)) < forbidden
    banned[np.arange(clients), witness] = False
    own_cost[banned] = np.inf
    capacity = np.full(sites, clients)
    if room is not None:
        spare = rng.integers(sites, size=round(clients * (room - 1)))
        capacity = np.bincount(np.concatenate([witness, spare]), minlength=sites)
    sender, receiver = rng.integers(clients, size=(2, round(peers * clients)))
    distinct = sender != receiver
    return CollaborativeProblem(
        own_cost=own_cost,
        opening_cost=rng.uniform(0, 2, sites) * clients / sites,
        latency=latency,
        sender=sender[distinct],
        receiver=receiver[distinct],
        weight=rng.exponential(0.4, distinct.sum()),
        capacity=capacity,
        home=home,
    )


def an_awkward_problem(seed: int, clients: int = 6, sites: int = 3) -> CollaborativeProblem:
    """The seed goes through every mix of non-metric, tight, forbidden and nearly cut off."""
    problem = a_problem(
        seed,
        clients,
        sites,
        metric=seed % 2 == 0,
        room=(None, 1.0, 1.4)[seed % 3],
        forbidden=0.35 if seed % 5 < 2 else 0.0,
    )
    if seed % 7 < 2:
        is_down = np.random.default_rng(seed).random((sites, sites)) < 0.3
        latency = np.where(is_down, 1e4, problem.latency / 10) * (1 - np.eye(sites))
        return replace(problem, latency=latency)
    return problem


def own_costs_only(own_cost: list[list[float]], capacity: list[int] | None = None):
    """Clients at site 0 with no peers, on sites that are free to open and 1 ms apart."""
    clients, sites = np.shape(own_cost)
    return CollaborativeProblem(
        own_cost=np.array(own_cost, float),
        opening_cost=np.zeros(sites),
        latency=1 - np.eye(sites),
        sender=np.empty(0, np.int64),
        receiver=np.empty(0, np.int64),
        weight=np.empty(0),
        capacity=np.array(capacity or [clients] * sites),
        home=np.zeros(clients, np.int64),
    )


def least_cost(problem: CollaborativeProblem, choices: list | None = None) -> float:
    """By brute force, over each client's `choices`. inf if nothing is feasible."""
    every = np.array(list(product(*choices or [range(problem.sites)] * problem.clients)))
    load = (every[:, :, None] == np.arange(problem.sites)).sum(axis=1)
    costs = (
        problem.own_cost[np.arange(problem.clients), every].sum(axis=1)
        + (load > 0) @ problem.opening_cost
        + problem.latency[every[:, problem.sender], every[:, problem.receiver]] @ problem.weight
    )
    return costs[(load <= problem.capacity).all(axis=1)].min(initial=np.inf)


def solved(problem: CollaborativeProblem, algorithm="auto", **options) -> CollaborativeSolution:
    """The limit is generous, so that neither compiling nor a busy machine cuts a search short."""
    solution = solve(problem, algorithm, **({"time_limit": 600} | options))
    assert isinstance(solution, CollaborativeSolution), solution
    assert problem.is_feasible(solution.assignment)
    return solution
