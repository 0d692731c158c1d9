"""The cluster as it is now, as a solve request for solve.py."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgeplace.api.dag import AppDAG
from edgeplace.api.dag_spec import DagSpec
from edgeplace.placement.capacity import FreeCapacity
from edgeplace.placement.objects import Pod
from edgeplace.placement.stream.replicas import Replica
from edgeplace.placement.topology import Topology
from edgeplace.reconcile.controller import Context
from edgeplace.reconcile.stream.members import MemberState
from edgeplace.reconcile.writes import evict

Loads = dict[tuple[str, str], float]


class Members(NamedTuple):
    replicas: list[Replica]
    freedom: list[str]
    committed: list[bool]
    soon: FreeCapacity
    """Once the app's outgoing pods have gone."""
    others: FreeCapacity
    """Without these members too."""


class SolveRequest(NamedTuple):
    """Nothing in it grows with pods x nodes or needs a route, as the operator makes it."""

    spec: DagSpec
    capacity: FreeCapacity
    actual: Members
    """Only the pods that exist."""
    wanted: Members
    """The app as its spec has it."""
    seconds: float


def reserved_by_others(context: Context[AppDAG]) -> Loads:
    reserved: Loads = defaultdict(float)
    for cached in context.cache.dags:
        if cached.uid != context.uid:
            for each in cached.value.status.reservations or ():
                reserved[each.source, each.target] += each.bandwidth
    return reserved


def present_capacity(context: Context[AppDAG], topology: Topology) -> FreeCapacity:
    capacity = context.cache.capacity(topology)
    capacity.reserved.update(reserved_by_others(context))
    return capacity


def build_request(
    context: Context[AppDAG],
    capacity: FreeCapacity,
    actual: Sequence[MemberState],
    wanted: Sequence[MemberState],
    seconds: float,
) -> SolveRequest:
    there = coming = _members(context, actual, capacity)
    if [id(member) for member in wanted] != [id(member) for member in actual]:
        coming = _members(context, wanted, capacity)
    return SolveRequest(context.app.spec, capacity, there, coming, seconds)


def _members(
    context: Context[AppDAG], members: Sequence[MemberState], capacity: FreeCapacity
) -> Members:
    soon = capacity.copy()
    for pod in _outgoing(context, members):
        soon.release(pod)
    others = soon.copy()
    for pod in _given_way(members):
        others.release(pod)
    return Members(
        [each.replica for each in members],
        [each.freedom for each in members],
        [each.is_committed for each in members],
        soon,
        others,
    )


def _outgoing(context: Context[AppDAG], members: Sequence[MemberState]) -> Iterator[Pod]:
    """What they hold is the app's again within `drainTime`, so a plan may count on it."""
    for view in {member.view.name: member.view for member in members}.values():
        yield from view.stopping
        yield from (pod for pod, _ in view.leaving if not context.retries.refusal(evict(pod).key))


def _given_way(members: Sequence[MemberState]) -> list[Pod]:
    """The members' own pods, and for each member that is yet to be filled, one that it replaces."""
    own = {member.pod.uid: member.pod for member in members if member.pod}
    replaced = {
        name: [pod for pod in (*view.older, *view.pods) if pod.uid not in own]
        for name, view in {member.view.name: member.view for member in members}.items()
    }
    coming = (replaced[member.view.name] for member in members if member.pod is None)
    return [*own.values(), *(pods.pop() for pods in coming if pods)]
