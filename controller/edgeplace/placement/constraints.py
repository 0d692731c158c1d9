"""Whether a member may use a node, and why not, for every kind of app.

Each reason reads on from the node's name: "a1 is cordoned".
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from edgeplace.api.apps import Member
from edgeplace.contract.phrases import counted, resource_amount
from edgeplace.placement.capacity import FreeCapacity
from edgeplace.placement.objects import Amounts
from edgeplace.placement.requirements import Requirements
from edgeplace.placement.topology import Topology


class BlockedReason(NamedTuple):
    reason: str
    message: str


def why_not_stay(
    member: Member, requirements: Requirements, topology: Topology, node: str
) -> str | None:
    """Why its pod has to leave the node."""
    if member.sites and topology.sites[topology.site_of_node[node]].name not in member.sites:
        return "is outside the allowed `sites`"
    for service in member.requires:
        if service not in topology.services[node]:
            return f"does not offer {service!r}, a required service"
    return requirements.why_not_stay(topology.nodes[node])


def why_not_enter(
    member: Member | None,
    requirements: Requirements,
    topology: Topology,
    node: str,
    avoided: Collection[str] = (),
) -> str | None:
    """Why no new pod of it can go there, whatever is free. With no `member`, why none can."""
    if not topology.nodes[node].online:
        return "is offline"
    if reason := member and why_not_stay(member, requirements, topology, node):
        return reason
    if member and not member.sites and topology.site_of_node[node] in topology.unlinked_sites:
        return "is in a site that has no links"
    if node in avoided:
        return "lately failed to take its pod"
    return requirements.why_not_enter(topology.nodes[node])


def why_not_fit(capacity: FreeCapacity, node: str, requests: Amounts) -> str | None:
    topology = capacity.topology
    site = topology.site_of_node[node]
    for resource, amount in requests.items():
        if not capacity.pods_in_site(site, {resource: amount}):
            cap = topology.sites[site].capacity[resource]
            if amount > cap:
                has = f"only {resource_amount(resource, cap)}" if cap else f"no {resource}"
                return f"is in a site that has {has}"
            return f"is in a site whose capacity is full ({resource_amount(resource, cap)})"
        if not capacity.pods_on_node(node, {resource: amount}):
            has_some = topology.nodes[node].allocatable.get(resource)
            return f"has too little free {resource}" if has_some else f"has no {resource}"
    return None


def usable_nodes(
    member: Member, topology: Topology, why_not: Callable[[str], str | None]
) -> list[str] | BlockedReason:
    """If none is left, the constraint that ruled out the last of them."""
    homes = topology.site_of_node.items()
    nodes = [n for n, at in homes if not member.sites or topology.sites[at].name in member.sites]
    where = " in its `sites`" if member.sites else ""
    if not nodes:
        return BlockedReason("NoNode", f"there is no node{where}")
    for service in member.requires:
        if not (nodes := [node for node in nodes if service in topology.services[node]]):
            return BlockedReason(
                "NoService", f"it requires {service!r}, which no node{where} offers"
            )
        where = " that it may use"
    reasons = {node: why_not(node) for node in nodes}
    left = [node for node in nodes if not reasons[node]]
    return left or BlockedReason("NoNode", f"no node{where} takes its pod: {_commonest(reasons)}")


def _commonest(reasons: Mapping[str, str | None]) -> str:
    examples = {reason: node for node, reason in reversed(list(reasons.items()))}
    return "; ".join(
        f"{examples[reason]} {reason}"
        + (f", like {counted(count - 1, 'other node')}" if count > 1 else "")
        for reason, count in Counter(reasons.values()).most_common(3)
    )
