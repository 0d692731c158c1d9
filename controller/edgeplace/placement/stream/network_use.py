"""What a placement means to users: network wait for a request, or bytes between sites."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from edgeplace.api.dag_spec import DagSpec
from edgeplace.api.traffic import Unit
from edgeplace.model.arrays import Ints
from edgeplace.model.stream import Streams
from edgeplace.model.stream_locality import CallGraph, Scope
from edgeplace.placement.requirements import Requirements
from edgeplace.placement.stream.effective_spec import EffectiveSpec
from edgeplace.placement.stream.locality import find_locality
from edgeplace.placement.stream.problem import external_sites, streams_of
from edgeplace.placement.stream.replicas import Replica
from edgeplace.placement.topology import Topology

_ANY_NODE = Requirements({"pods": 1}, (), ())


def unit_of(spec: DagSpec) -> Unit:
    return "bytes/s" if spec.traffic == "Bytes" else "ms/request"


def network_use(
    effective: EffectiveSpec,
    nodes: Mapping[str, Sequence[str]],
    scopes: Mapping[str, Scope],
    topology: Topology,
) -> float | None:
    """`nodes` and `scopes` are by task. None with no pods, no traffic, or no route for some of it.

    Declared weights count as requests a second.
    """
    spec = effective.app.spec
    has_pods = any(node in topology.nodes for t in spec.tasks for node in nodes.get(t.name, ()))
    if not (has_pods and (entering := _entering_rate(spec, effective.unplaced_callers))):
        return None
    streams, sites = placed_traffic(spec, nodes, scopes, topology)
    streams = streams.only(streams.weight > 0)
    source, target = sites[streams.source], sites[streams.target]
    if spec.traffic == "Bytes":
        volume = effective.traffic.volume if effective.traffic else 1
        amount = streams.weight[source != target].sum() * volume * 1e6
    else:
        used, at = np.unique(sites, return_inverse=True)
        latency = topology.network.routes_from(used).latency[:, used]
        source, target = at[streams.source], at[streams.target]
        amount = streams.weight @ (latency[source, target] + latency[target, source]) / entering
    return float(f"{amount:.4g}") if np.isfinite(amount) else None


def placed_traffic(
    spec: DagSpec,
    nodes: Mapping[str, Sequence[str]],
    scopes: Mapping[str, Scope],
    topology: Topology,
) -> tuple[Streams, Ints]:
    """What the streams carry, and each end's site. The pods are in the order of the tasks."""
    replicas = [
        Replica(task, number, _ANY_NODE, {}, {}, (), node, True, scope=scopes[task.name])
        for task in spec.tasks
        for number, node in enumerate(nodes.get(task.name, ()))
        if node in topology.nodes
    ]
    outside, hosts = external_sites(spec, topology), [each.node for each in replicas]
    sites = np.array([*(topology.site_of_node[n] for n in hosts), *outside.values()], np.int64)
    streams = streams_of(spec, [*(each.task.name for each in replicas), *outside])
    distinct, node = np.unique(np.array(hosts, str), return_inverse=True)
    if locality := find_locality(replicas, outside.items(), streams, topology, distinct.tolist()):
        streams = streams.carried(CallGraph(locality, *streams[:3]), locality.places(node, sites))
    return streams, sites


def _entering_rate(spec: DagSpec, unplaced_callers: Iterable[tuple[str, float]]) -> float:
    """What comes from outside, and from tasks that nothing calls. Failing both, every call."""
    unplaced = dict(unplaced_callers)
    pods = {task.name for task in spec.tasks if not task.external_at}
    streams = [(each.source, task.name, each.weight) for task in spec.tasks for each in task.inputs]
    called = {callee for caller, callee, weight in streams if weight and caller != callee}
    inner = pods & (called | {name for name, rate in unplaced.items() if rate})
    entering = sum(weight for caller, _, weight in streams if caller not in inner)
    return entering + sum(unplaced.values()) or sum(weight for *_, weight in streams)
