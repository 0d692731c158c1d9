"""What a device is told of a doubtful location, by the gateway's own routes on loopback."""

import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from aiohttp import test_utils

from edgeplace.api.positions import how_far
from edgeplace.contract import kinds
from edgeplace.gateway.cache import Cache
from edgeplace.gateway.routes import Routes
from edgeplace.model.network import great_circle_km
from tests.builders import a_topology, an_app
from tests.gateway.devices import LOGIN

MUNICH = 48.1, 11.6


def a_location(position):
    return dict(zip(("latitude", "longitude"), position, strict=True))


def put(position, site=MUNICH):
    """The status, the answer, and the updates that were written."""
    cache, app, written = Cache(echo_port=9472), an_app(gateway=LOGIN.settings()), []
    app["metadata"] |= {"namespace": "default", "uid": "1"}
    cache.put(kinds.COLLABORATIVE_APP, app)
    cache.put(kinds.TOPOLOGY, a_topology([{"name": "a", "location": a_location(site)}, "b"]))

    async def write(app, key, update):
        written.append(update)
        return SimpleNamespace(state='{"name": "ann"}'), True

    async def ask():
        routes = Routes(cache, SimpleNamespace(put=write), Mock(), Mock(), lambda: None)
        async with test_utils.TestClient(test_utils.TestServer(routes.application())) as device:
            reply = await device.put(
                "/v1/namespaces/default/apps/arena/clients/ann",
                json={"location": a_location(position)},
                headers={"Authorization": f"Bearer {LOGIN.token('ann')}"},
            )
            return reply.status, await reply.json(), len(written)

    return asyncio.run(ask())


def test_a_device_with_no_fix_is_told_so_and_nothing_is_written():
    status, answer, writes = put((0, 0))
    assert (status, answer["reason"], writes) == (422, "NoFix", 0)


@pytest.mark.parametrize(("position", "site"), [((48.99, 11.6), MUNICH), ((0, 0), (0.1, 0.1))])
def test_a_location_near_a_site_is_taken_without_a_word(position, site):
    assert put(position, site) == (201, {"name": "ann"}, 1)


@pytest.mark.parametrize(
    ("position", "ending"),
    [((49.01, 11.6), "is 101 km away"), (MUNICH[::-1], "are latitude and longitude swapped?")],
)
def test_a_far_location_is_taken_with_a_warning(position, ending):
    status, answer, writes = put(position)
    assert (status, answer["name"], writes) == (201, "ann", 1)
    assert answer["warning"].endswith(ending)


def test_the_distance_is_the_one_that_plans_use():
    pairs = np.random.default_rng(0).uniform((-90, -180), (90, 180), (50, 2, 2))
    for here, there in pairs:
        expected = f"{great_circle_km(here, there):,.0f} km"
        assert how_far(tuple(here), [tuple(there)]).startswith(expected)
