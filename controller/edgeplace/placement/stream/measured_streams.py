"""Measured flows between names, as streams between an app's tasks and ends that are fixed."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from edgeplace.api.dag import AppDAG
from edgeplace.api.dag_spec import Task
from edgeplace.measurements.traffic.readings import Flow, Peer, Rates
from edgeplace.placement.stream.peers import Inventory, PeerIndex, PodGroup
from edgeplace.placement.topology import Topology


@dataclass
class MeasuredStreams:
    flows: dict[Flow, float] = field(default_factory=dict)
    """Those with an end in the app."""
    weights: dict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))
    """By caller and callee. Each is a task, or is in `fixed_sites`."""
    fixed_sites: dict[str, str] = field(default_factory=dict)
    """A workload that is no task has an end, NAMESPACE/NAME@SITE, in each site that it runs in."""
    unplaced_callers: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By task: what it receives from callers whose place is unknown."""
    unknown: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The traffic of each name in the app's namespace that stands for nothing."""
    seen: set[str] = field(default_factory=set)
    """The tasks with any traffic."""


def measured_streams(
    app: AppDAG, tasks: Sequence[Task], rates: Rates, inventory: Inventory, topology: Topology
) -> MeasuredStreams:
    index, found = PeerIndex(app, tasks, inventory), MeasuredStreams()
    names = {task.name for task in tasks}
    site_of = topology.site_name_of_node
    all_sites = set(site_of.values())

    def ends(groups: Sequence[PodGroup]) -> Iterator[tuple[str, float]]:
        """With the part of the traffic that each has."""
        sizes = [group.size for group in groups]
        for group, size in zip(groups, sizes, strict=True):
            share = size / sum(sizes) if any(sizes) else 1 / len(groups)
            if group.task:
                yield group.task.name, share
                continue
            for site, pods in Counter(filter(None, map(site_of.get, group.nodes))).items():
                found.fixed_sites[f"{group.peer}@{site}"] = site
                yield f"{group.peer}@{site}", share * pods / size

    def is_everywhere(group: PodGroup) -> bool:
        """Such as a node's own DNS cache: a call to it leaves no site, wherever the caller is."""
        return (
            not group.task
            and all_sites <= set(map(site_of.get, group.nodes))
            and any(
                each.scope and (each.selector or {}).items() <= group.labels.items()
                for each in inventory.services(group.peer.namespace).values()
            )
        )

    def own(peer: Peer) -> list[str]:
        groups = index.find(peer) if peer.namespace == app.metadata.namespace else ()
        return [group.task.name for group in groups if group.task]

    for flow, rate in sorted(rates.items()):
        if not (touched := [*own(flow[0]), *own(flow[1])]):
            continue
        found.flows[flow] = rate
        found.seen.update(touched if rate else ())
        for peer in flow:
            if peer.namespace == app.metadata.namespace and not index.find(peer):
                found.unknown[peer.name] += rate
        callers = list(ends(index.find(flow[0])))
        for callee, part in ends([g for g in index.find(flow[1]) if not is_everywhere(g)]):
            if not callers and callee in names:
                found.unplaced_callers[callee] += rate * part
            for caller, share in callers:
                if caller in names or callee in names:
                    found.weights[caller, callee] += rate * part * share
    _give_to_external_tasks(found, tasks)
    return found


def _give_to_external_tasks(found: MeasuredStreams, tasks: Sequence[Task]) -> None:
    """A declared stream from an `externalAt` task says where the unplaced callers are."""
    external = {task.name for task in tasks if task.external_at} - found.seen
    for task in tasks:
        declared = [each for each in task.inputs if each.source in external and each.weight]
        if declared and task.name in found.unplaced_callers:
            scale = found.unplaced_callers.pop(task.name) / sum(each.weight for each in declared)
            for each in declared:
                found.weights[each.source, task.name] = each.weight * scale
