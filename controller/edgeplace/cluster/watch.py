"""One watch request, for a program that is too small to need kopf."""

import asyncio
import json
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress

from edgeplace.cluster.client import ApiError, Cluster, network_errors_translated
from edgeplace.contract.kinds import Kind
from edgeplace.contract.objects import Json

WATCH_SECONDS = 30


async def watch(cluster: Cluster, kind: Kind, version: str) -> AsyncIterator[tuple[str, Json]]:
    """Each change after `version`, and bookmarks, until the server ends it. Raises ApiError."""
    loop = asyncio.get_running_loop()
    arrivals: asyncio.Queue[Json | ApiError | None] = asyncio.Queue()

    def read() -> None:
        end: ApiError | None = ApiError(0, "the watch failed")
        with suppress(RuntimeError):  # The loop has closed.
            try:
                for event in _events(cluster, kind, version):
                    loop.call_soon_threadsafe(arrivals.put_nowait, event)
                end = None
            except ValueError as error:
                end = ApiError(0, f"the API server cannot be reached: {error}")
            except ApiError as error:
                end = error
            finally:
                loop.call_soon_threadsafe(arrivals.put_nowait, end)

    # A daemon, since the official client's read cannot be cancelled.
    threading.Thread(target=read, name=f"watch {kind.plural}", daemon=True).start()
    while arrival := await arrivals.get():
        if isinstance(arrival, ApiError):
            raise arrival
        yield arrival["type"], arrival["object"]


def _events(cluster: Cluster, kind: Kind, version: str) -> Iterator[Json]:
    query = {"watch": "true", "allowWatchBookmarks": "true", "resourceVersion": version}
    query["timeoutSeconds"] = str(WATCH_SECONDS)
    with (
        network_errors_translated(),
        cluster.stream(kind.path(), query, WATCH_SECONDS + 5) as response,
    ):
        for line in response:
            event = json.loads(line)
            if event["type"] == "ERROR":
                raise ApiError(event["object"]["code"], event["object"]["message"])
            yield event
