"""What is added up over all routes at once is what a walk along each would give."""

from itertools import pairwise, product

import numpy as np
import pytest

from edgeplace.solvers.stream.instance import along_routes
from tests.solvers.stream.problems import a_problem


@pytest.mark.parametrize("seed", range(10))
def test_loads_widths_and_tolls_follow_each_route(seed):
    network = a_problem(seed, sites=20, nodes=20, link_chance=0.04).network
    pairs = [(a, b) for a, b in product(range(20), repeat=2) if a != b]
    amount, of_link = np.random.default_rng(seed).random((2, 20, 20))
    loads, least, summed = np.zeros((20, 20)), of_link.copy(), of_link.copy()
    for pair in pairs:
        hops = tuple(np.array(list(pairwise(network.route(*pair)))).T)
        loads[hops] += amount[pair]
        least[pair], summed[pair] = of_link[hops].min(), of_link[hops].sum()

    source, target = np.array(pairs).T
    assert network.loads(source, target, amount[source, target]) == pytest.approx(loads)
    for is_least, expected in ((True, least), (False, summed)):
        found = along_routes(network.linked, network.last_stop, of_link, is_least)
        assert found == pytest.approx(expected)
