"""The statuses that no app's controller writes."""

from collections.abc import Iterator
from functools import lru_cache

from edgeplace.api.base import Condition
from edgeplace.api.clients import ClientStatus, EdgeClient
from edgeplace.api.errors import InputError
from edgeplace.api.topology import EdgeTopology, TopologyStatus
from edgeplace.contract import kinds
from edgeplace.contract.objects import Json
from edgeplace.placement.topology import Topology
from edgeplace.reconcile import topology_status
from edgeplace.reconcile.agents import agents_condition, connected_condition
from edgeplace.reconcile.cache import Cache
from edgeplace.reconcile.status import (
    ConditionState,
    condition,
    conditions,
    status_writes,
)
from edgeplace.reconcile.store import CachedObject
from edgeplace.reconcile.writes import Chain, Write


def resource_status_writes(cache: Cache, now: float) -> list[Chain]:
    """Topologies, clients without an app, and resources that cannot be read at all."""
    return [chain for chain in _chains(cache, now) if chain]


def _chains(cache: Cache, now: float) -> Iterator[Chain]:
    yield from (_report_topology(cache, cached, now) for cached in cache.topologies)
    for clients in cache.clients.groups_by_app():
        first = next(iter(clients))
        if not cache.find(kinds.COLLABORATIVE_APP, first.namespace, first.app):
            yield from (_report_orphan(client.value, now) for client in clients)
    for store in cache.unreadable.values():
        yield from (_report_unreadable(each, each.error, now) for each in store if each.error)


def _report_topology(cache: Cache, cached: CachedObject[EdgeTopology], now: float) -> Chain:
    try:
        found, states = _survey(cache.topology(cached.name))
    except InputError as error:
        invalid = ConditionState.from_error(cached.error or InputError(error.message, error.field))
        found, states = TopologyStatus(), {"Ready": invalid}
    if cache.agents:
        states = states | {"AgentsReady": agents_condition(cache, cache.agents.namespace)}
        if not cached.error and (
            connected := connected_condition(cache, cache.topology(cached.name), cache.agents)
        ):
            states["AgentsConnected"] = connected
    status = found.model_copy(update={"conditions": conditions(cached.value, states, now)})
    return status_writes(cached.value, status, now)


@lru_cache(maxsize=4)
def _survey(topology: Topology) -> tuple[TopologyStatus, dict[str, ConditionState]]:
    counts = topology_status.link_counts(topology)
    found = TopologyStatus(
        sites=len(topology.sites),
        nodes=len(topology.nodes),
        link_counts=counts,
        links=topology_status.listed_links(topology),
    )
    return found, {
        "Ready": topology_status.ready_condition(topology),
        "Measured": topology_status.measured_condition(topology, counts),
    }


def _report_orphan(client: EdgeClient, now: float) -> Chain:
    if any(owner.kind == "CollaborativeApp" for owner in client.metadata.owner_references):
        return []  # It is about to go with its owner.
    message = f"spec.app: there is no CollaborativeApp {client.spec.app!r} in this namespace"
    missing = ConditionState(False, "AppMissing", message)
    told = conditions(client, {"Planned": missing, "Ready": missing}, now)
    status = ClientStatus(phase="Waiting", attempt=client.status.attempt, conditions=told)
    return status_writes(client, status, now, warn=())


def _report_unreadable(cached: CachedObject[Json], error: InputError, now: float) -> Chain:
    status, generation = cached.value["status"], cached.value["metadata"]["generation"]
    earlier = [Condition.model_validate(each) for each in status.get("conditions", ())]
    kind = "Ready" if cached.kind is kinds.TOPOLOGY else "Planned"
    old = next((each for each in earlier if each.type == kind), None)
    told = condition(kind, ConditionState.from_error(error), old, generation, now)
    if told is old:
        return []
    kept = [each.to_json() for each in earlier if each.type != kind]
    body, version = status | {"conditions": [told.to_json(), *kept]}, str(cached.version)
    return [
        Write(
            "replace-status", cached.kind, cached.namespace, cached.name, body, cached.uid, version
        )
    ]
