"""The rules that keep pods apart: a task's `spread`, its pods' own hard rules, and host ports."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from edgeplace.contract.objects import Json
from edgeplace.model.arrays import Bools, Ints
from edgeplace.model.stream import Spread
from edgeplace.placement.constraints import why_not_enter
from edgeplace.placement.objects import Node
from edgeplace.placement.requirements import REQUIRED, selects
from edgeplace.placement.stream.replicas import Replica
from edgeplace.placement.topology import Topology

HOSTNAME = "kubernetes.io/hostname"


def find_spreads(
    replicas: Sequence[Replica],
    topology: Topology,
    nodes: Sequence[str],
    usable: Bools,
    present: Ints,
) -> list[Spread]:
    """`usable` is replicas x `nodes`: the node is allowed, and large enough."""
    of_task, of_port = defaultdict(list), defaultdict(list)
    for pod, replica in enumerate(replicas):
        of_task[replica.task.name].append(pod)
        for port in set(replica.host_ports):
            of_port[port].append(pod)
    spreads = [
        Spread(f"the host port {port}", np.array(pods), np.arange(len(nodes)), 0, 1, hard=True)
        for port, pods in of_port.items()
        if len(pods) > 1
    ]
    for pods in of_task.values():
        if len(pods) > 1:
            open_to = np.asarray(usable[pods].any(axis=0))
            spreads += _of_task(replicas[pods[-1]], np.array(pods), topology, nodes, open_to)
    # Kubernetes checks these rules only when it binds a pod, so running pods may break them.
    return [replace(each, hard=False) if each.crowding(present) else each for each in spreads]


def skew_rules(replica: Replica) -> list[Json]:
    rules = replica.constraints.get("topologySpreadConstraints") or ()
    return [rule for rule in rules if rule.get("whenUnsatisfiable") == "DoNotSchedule"]


def topology_keys(replica: Replica) -> list[str]:
    return [rule.get("topologyKey", "") for rule in (*skew_rules(replica), *anti_affinity(replica))]


def domain_of(node: Node, key: str) -> str | None:
    unknowable = node.knowable_labels is not None and key not in node.knowable_labels
    return node.labels.get(key, node.name if unknowable or key == HOSTNAME else None)


def anti_affinity(replica: Replica) -> list[Json]:
    affinity = (replica.constraints.get("affinity") or {}).get("podAntiAffinity") or {}
    return list(affinity.get(REQUIRED) or ())


def _of_task(
    replica: Replica, pods: Ints, topology: Topology, nodes: Sequence[str], open_to: Bools
) -> Iterator[Spread]:
    name, count = replica.task.name, len(pods)

    def numbered(domains: Sequence[Hashable]) -> tuple[Ints, int]:
        numbers: dict[Hashable, int] = {}
        of_node = [
            numbers.setdefault(domain, len(numbers)) if is_open and domain is not None else -1
            for domain, is_open in zip(domains, open_to, strict=True)
        ]
        return np.array(of_node, np.int64), max(len(numbers), 1)

    sites = [topology.site_of_node[node] for node in nodes]
    levels: dict[str, list[Sequence[Hashable]]] = {"Node": [nodes], "Site": [nodes, sites]}
    for domains in levels.get(replica.task.spread, ()):
        of_node, among = numbered(domains)
        least, most = count // among, -(-count // among)
        yield Spread(f"the `spread` of {name!r}", pods, of_node, least, most, hard=False)

    for rule in (*anti_affinity(replica), *skew_rules(replica)):
        if "labelSelector" not in rule or not selects(rule["labelSelector"], replica.labels):
            continue
        key = rule.get("topologyKey", "")
        of_node, among = numbered([domain_of(topology.nodes[node], key) for node in nodes])
        if "maxSkew" not in rule:
            yield Spread(f"the anti-affinity of {name!r} over {key}", pods, of_node, 0, 1, True)
            continue
        # A domain that the selectors match counts as empty even if it takes no pod.
        counted = {
            domain_of(node, key)
            for node in topology.nodes.values()
            if not replica.requirements.unmatched_selector(node)
            if rule.get("nodeTaintsPolicy") != "Honor"
            or not why_not_enter(None, replica.requirements, topology, node.name)
        } - {None}
        has_empty = len(counted) > among or len(counted) < rule.get("minDomains", 1)
        least = 0 if has_empty else max(0, -(-count // among) - rule["maxSkew"])
        title = f"the topology spread of {name!r} over {key}"
        yield Spread(title, pods, of_node, least, least + rule["maxSkew"], hard=True)
