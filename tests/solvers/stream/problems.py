"""Small random stream problems, and their optimum by trying every placement."""

from collections import Counter
from itertools import pairwise, product

import numpy as np

from edgeplace.model.network import Network
from edgeplace.model.stream import Names, Spread, StreamProblem, Streams


def a_problem(seed, pods=5, sites=4, nodes=5, streams=7, link_chance=0.5, spreads=True):
    """Every limit binds now and then. Links are asymmetric, and cost is not latency."""
    dice = np.random.default_rng(seed)
    linked = dice.random((sites, sites)) < link_chance
    linked[np.arange(sites), np.arange(1, sites + 1) % sites] = True
    latency = np.where(linked, dice.uniform(1, 20, linked.shape), np.inf)
    cost = np.where(linked, dice.uniform(1, 20, linked.shape), np.inf)
    bandwidth = np.where(linked, dice.integers(4, 20, linked.shape), 0) * 1e6
    for matrix, own in ((latency, 0), (cost, 0), (bandwidth, np.inf)):
        np.fill_diagonal(matrix, own)
    ends = pods + 2
    pairs = [(a, b) for a in range(ends) for b in range(ends) if a != b]
    source, target = dice.permutation(pairs)[:streams].T.copy()
    site_of_node = np.append(np.arange(sites), dice.integers(sites, size=nodes - sites))
    price = dice.uniform(0, 30, (pods, sites))[:, site_of_node]
    apart = [
        Spread("a hard rule", np.arange(2), site_of_node, 0, 1, hard=True),
        Spread(
            "a soft rule", np.arange(1, pods), site_of_node % 2, (pods - 1) // 2, pods // 2, False
        ),
    ]
    return StreamProblem(
        network=Network(latency, cost, bandwidth, linked),
        spare_bandwidth=bandwidth,
        tiers=[("Cloud", "Fog", "Edge")[min(site, 2)] for site in range(sites)],
        site_of_node=site_of_node,
        node_room=dice.integers(2, 7, (nodes, 2)).astype(float),
        site_room=dice.choice([4, np.inf], (sites, 2)),
        demand=dice.integers(0, 4, (pods, 2)).astype(float),
        price=np.where(dice.random(price.shape) < 0.1, np.inf, price),
        external_sites=dice.integers(sites, size=2),
        streams=Streams(
            source,
            target,
            dice.uniform(0, 3, streams),
            dice.integers(0, 6, streams) * 1e6,
            dice.choice([15, np.inf, np.inf, np.inf], streams),
        ),
        placement_weight=float(dice.choice([0, 0.3, 0.5, 1])),
        names=Names(
            [f"'t{end}'" for end in range(ends)],
            [f"n{node}" for node in range(nodes)],
            [f"s{site}" for site in range(sites)],
            ["cpu", "memory"],
        ),
        spreads=[spread for spread in apart if spreads and dice.random() < 0.4],
    )


def judge(problem, nodes):
    """(crowding, cost), or None if a limit is broken. It shares no code with the product's."""
    sites = problem.site_of_node[list(nodes)].tolist() + problem.external_sites.tolist()
    prices = sum(problem.price[pod, node] for pod, node in enumerate(nodes))
    if prices == np.inf:
        return None
    for places, room in ((nodes, problem.node_room), (sites[: len(nodes)], problem.site_room)):
        if (np.equal.outer(range(len(room)), places) @ problem.demand > room).any():
            return None
    traffic, load, network = 0, Counter(), problem.network
    for source, target, weight, bandwidth, limit in zip(*problem.streams, strict=True):
        hops = list(pairwise(network.route(sites[source], sites[target])))
        if sum(network.link_latency[hop] for hop in hops) > limit:
            return None
        traffic += weight * sum(network.link_cost[hop] for hop in hops)
        load.update(dict.fromkeys(hops, bandwidth))
    if any(used > problem.spare_bandwidth[hop] for hop, used in load.items()):
        return None
    crowding = 0
    for spread in problem.spreads:
        counts = Counter(spread.domain_of_node[nodes[pod]] for pod in spread.pods)
        off = sum(
            max(counts[domain] - spread.most, spread.least - counts[domain], 0)
            for domain in set(spread.domain_of_node)
        )
        if off and spread.hard:
            return None
        crowding += off
    return crowding, problem.placement_weight * prices + (1 - problem.placement_weight) * traffic


def optimum(problem, keeps=lambda nodes: True):
    return best_verdict(problem, lambda nodes: keeps(nodes) and judge(problem, nodes))


def best_verdict(problem, verdict_of):
    """Over every placement but those that have no room, or whose prices alone are too high."""
    nodes, sites = len(problem.site_of_node), len(problem.site_room)
    every = np.array(list(product(range(nodes), repeat=problem.pods)))
    prices = problem.price[np.arange(problem.pods), every].sum(axis=1)
    fits = np.isfinite(prices)
    for places, room in (
        (np.eye(nodes)[every], problem.node_room),
        (np.eye(sites)[problem.site_of_node[every]], problem.site_room),
    ):
        fits &= (places.transpose(0, 2, 1) @ problem.demand <= room).all(axis=(1, 2))
    best = None
    for price, placement in sorted(zip(prices[fits], every[fits].tolist(), strict=True)):
        if best and best <= (0, problem.placement_weight * price):
            break
        best = min(filter(None, (best, verdict_of(tuple(placement)))), default=None)
    return best
