"""Letting go of a pod that no running operator answers for.

Left alone, the scheduler would try it again only after five minutes.
"""

import asyncio
import logging
import time
from http import HTTPStatus

from prometheus_client import Counter

from edgeplace.cluster.client import MERGE_PATCH, ApiError, Cluster
from edgeplace.contract import kinds, names
from edgeplace.contract.objects import Json, parse_time
from edgeplace.extender.filters import awaits_plan, held_reason

_RETRY_SECONDS = 2
_RELEASED = Counter(
    "edgeplace_extender_unclaimed_pods", "Pods let go because no plan claimed them."
)
log = logging.getLogger(__name__)


class Releaser:
    def __init__(self, cluster: Cluster, patience: float, namespace: str) -> None:
        self._lease = kinds.LEASE.path(namespace, names.OPERATOR_LEASE)
        self._cluster, self._patience = cluster, patience
        self._waiting: dict[str, asyncio.Task[None]] = {}

    def notice(self, pod: Json) -> None:
        metadata = pod["metadata"]
        uid = metadata["uid"]
        if not awaits_plan(pod):
            if task := self._waiting.get(uid):
                task.cancel()
        elif uid not in self._waiting:
            age = time.time() - parse_time(metadata["creationTimestamp"])
            delay = self._patience - min(max(age, 0), self._patience)
            task = self._waiting[uid] = asyncio.create_task(self._release(metadata, delay))
            task.add_done_callback(lambda _: self._waiting.pop(uid))

    async def _release(self, metadata: Json, delay: float) -> None:
        path = kinds.POD.path(metadata["namespace"], metadata["name"])
        while True:
            await asyncio.sleep(delay)
            try:
                pod = await self._cluster.request("GET", path)
                is_same = pod["metadata"]["uid"] == metadata["uid"]
                if not (is_same and awaits_plan(pod)) or pod["spec"].get("nodeName"):
                    return
                if held_reason(pod) and await self._is_operator_running():
                    delay = self._patience
                    continue
                # With the version, in case the operator has just answered for it.
                seen = {"resourceVersion": pod["metadata"]["resourceVersion"]}
                patch = {"metadata": seen | {"annotations": {names.UNCLAIMED: "true"}}}
                await self._cluster.request("PATCH", path, patch, MERGE_PATCH)
            except ApiError as error:
                if error.status == HTTPStatus.NOT_FOUND:
                    return
                log.warning("cannot release %s: %s", path, error)
                delay = min(2 * delay + _RETRY_SECONDS, self._patience)
            else:
                _RELEASED.inc()
                return

    async def _is_operator_running(self) -> bool:
        """One that restarts has as long to come back as a pod waits for its plan."""
        try:
            spec = (await self._cluster.request("GET", self._lease))["spec"]
        except ApiError as error:
            if error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN):
                return False
            raise
        lapses = parse_time(spec["renewTime"]) + spec["leaseDurationSeconds"]
        return bool(time.time() < lapses + self._patience)
