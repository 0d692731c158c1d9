"""The example's player, as a process, with its backend and two servers on loopback."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack
from itertools import groupby

from aiohttp import web
from aiohttp.test_utils import TestServer as Listener

from edgeplace.arena.backend import Backend
from edgeplace.arena.server import Server
from edgeplace.cluster.client import ApiError


class OneClient:
    """Stands in for Kubernetes. test_installing.py has the backend on a real API server."""

    def __init__(self):
        self.created, self.endpoint = None, None

    async def request(self, method, path, body=None, content_type=None):
        self.created = body if method == "POST" else self.created
        if not self.created:
            raise ApiError(404, "not found")
        return self.created | {"status": {"endpoint": self.endpoint}}


def test_a_player_joins_through_the_backend_and_follows_its_endpoint():
    cluster, backend, turns = OneClient(), web.Application(), []
    backend.router.add_route("*", "/players/{name}", Backend(cluster, "default", "arena").answer)

    async def play():
        async with AsyncExitStack() as stack:

            async def serve(app):
                listener = await stack.enter_async_context(Listener(app))
                return f"{listener.host}:{listener.port}"

            old = await serve(Server("dana", None, None).app())
            new = await serve(Server("dana", old, None).app())
            flags = "--site=a", f"--backend=http://{await serve(backend)}", "--interval=50ms"
            player = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "edgeplace.arena.player", "dana", *flags),
                stdout=asyncio.subprocess.PIPE,
            )
            stack.push_async_callback(player.wait)
            stack.callback(lambda: player.returncode is None and player.kill())
            cluster.endpoint = old
            async for line in player.stdout:
                turns.append(json.loads(line))
                cluster.endpoint = new
                if turns[-1]["endpoint"] == new:
                    break
            return [old, new]

    endpoints = asyncio.run(play())
    assert cluster.created["metadata"]["name"] == "dana"
    assert cluster.created["spec"] == {"site": "a", "app": "arena"}
    assert [endpoint for endpoint, _ in groupby(turn["endpoint"] for turn in turns)] == endpoints
    assert [turn["counter"] for turn in turns] == list(range(1, len(turns) + 1))
