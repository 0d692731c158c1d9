"""Where a node is ruled out for a Stream app's pod: the shared rules, host ports and spreading."""

from collections.abc import Sequence

from edgeplace.model.arrays import Bools
from edgeplace.placement import constraints
from edgeplace.placement.capacity import FreeCapacity
from edgeplace.placement.stream.replicas import Replica
from edgeplace.placement.stream.spread import domain_of, skew_rules


def why_not_enter(
    replica: Replica, node: str, capacity: FreeCapacity, any_task: bool = False
) -> str | None:
    """Resources aside. With `any_task`, why no pod like it can, whatever its task's own fields."""
    task, topology = None if any_task else replica.task, capacity.topology
    if why := constraints.why_not_enter(
        task, replica.requirements, topology, node, replica.avoided
    ):
        return why
    for port in replica.host_ports:
        if capacity.holds_port(node, port):
            return f"has no free host port {port}"
    for rule in skew_rules(replica):
        if domain_of(topology.nodes[node], key := rule.get("topologyKey", "")) is None:
            return f"lacks the label {key}, by which it spreads"
    return None


def allowed_for_replicas(replicas: Sequence[Replica], capacity: FreeCapacity) -> Bools:
    """Replicas x nodes. A pod's own node is allowed if it may stay there."""
    topology = capacity.topology
    allowed = constraints.allowed_nodes(
        [each.task for each in replicas],
        topology,
        [_pod_key(each) for each in replicas],
        lambda row, node: why_not_enter(replicas[row], node, capacity, any_task=True),
    )
    position = {name: at for at, name in enumerate(topology.nodes)}
    for row, each in zip(allowed, replicas, strict=True):
        if each.node:
            row[position[each.node]] = each.may_stay or not each.why_not_stay(topology)
    return allowed


def _pod_key(replica: Replica) -> str:
    rules = replica.requirements.selectors, replica.requirements.tolerations, skew_rules(replica)
    return repr((rules, replica.host_ports, sorted(replica.avoided)))
