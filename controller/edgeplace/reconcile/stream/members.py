"""The replicas that a plan is made for: the pods that exist, and those that are yet to come."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from edgeplace.api.dag import AppDAG
from edgeplace.contract import names
from edgeplace.contract.objects import Json
from edgeplace.placement.objects import Pod, pod_ports
from edgeplace.placement.requirements import Requirements, selects
from edgeplace.placement.stays import task_stays_until
from edgeplace.placement.stream.replicas import Replica
from edgeplace.placement.stream.size_limits import MOST_PODS, check_size
from edgeplace.placement.stream.spread import anti_affinity, domain_of
from edgeplace.placement.topology import Topology
from edgeplace.reconcile.admission import Admission
from edgeplace.reconcile.controller import Context
from edgeplace.reconcile.status import ConditionState
from edgeplace.reconcile.stream.history import History
from edgeplace.reconcile.stream.locality import LocalCalls, Scopes
from edgeplace.reconcile.stream.mobility import Mobility, Way
from edgeplace.reconcile.stream.observe import TaskView

Freedom = Literal["Coming", "Waiting", "Displaced", "Overdue", "Free", "Held", "Fixed", "Stuck"]
"""Coming: it has no pod yet. Waiting: its pod has no node. Displaced: it must leave its node.
Overdue: its node fails to start it, so it leaves if it has anywhere to go.
Held: it moves only if no plan is possible otherwise. Fixed: not now. Stuck: not at all."""


@dataclass(frozen=True)
class MemberState:
    view: TaskView
    replica: Replica
    freedom: Freedom
    pod: Pod | None = None
    way: Way | ConditionState | None = None
    is_committed: bool = False
    """Its move is part of a plan that is being carried out."""

    @property
    def signature(self) -> object:
        """A plan is out of date when this changes."""
        replica, uid = self.replica, self.pod.uid if self.pod else None
        return (
            self.view.name,
            uid,
            self.freedom,
            replica.node,
            replica.requirements,
            replica.avoided,
            replica.scope,
        )


@dataclass(frozen=True)
class MemberBuilder:
    context: Context[AppDAG]
    topology: Topology
    mobility: Mobility
    history: History
    admission: Admission
    has_doubtful_costs: bool
    """The topology lacks a site or a route, or the measured weights may still be too low."""

    def members(
        self, views: Sequence[TaskView], templates: Mapping[str, Json]
    ) -> list[MemberState]:
        """For the pods that exist. `templates` are about to be rolled out."""
        check_size(self.context.app.spec, {view.name: view.replicas for view in views})
        local = LocalCalls(self.context, views)
        # A half-made picture would send pods after neighbours that are about to be elsewhere.
        is_changing = bool(templates) or any(
            view.error or view.is_progressing or any(not pod.node for pod in view.pods)
            for view in views
        )
        return [
            self._member(view, number, pod, is_changing or self.has_doubtful_costs, local)
            for view in views
            for number, pod in enumerate((*view.pods, *(view.older if view.error else ())))
            if pod.node in self.topology.nodes or not (pod.bound or view.error)
        ]

    def coming(
        self, view: TaskView, template: Json | None, present: Sequence[MemberState]
    ) -> list[MemberState] | None:
        """The replicas that the task lacks beside `present`. None while a dry run is on its way."""
        if view.error or len(present) >= view.replicas:
            return []
        stateful = view.workload.value.spec if view.workload and view.is_stateful else None
        template = template or view.template
        volumes = template["spec"].get("volumes") or []
        # A pod that mounts a claim's volume is refused without one of that name.
        claims = stateful.volume_claim_templates if stateful else ()
        stand_ins = [{"name": claim.metadata.name, "emptyDir": {}} for claim in claims]
        tried = template | {"spec": template["spec"] | {"volumes": [*volumes, *stand_ins]}}
        if (spec := self.admission.spec_of(self.context, tried)) is None:
            return None
        labels, coming = template.get("metadata", {}).get("labels", {}), []
        ports = tuple(port.host for port in pod_ports(spec) if port.host)
        numbers: Sequence[int] = range(len(present), min(view.replicas, MOST_PODS + 1))
        if stateful:
            there = {member.pod.name.rpartition("-")[2] for member in present if member.pod}
            first, count = stateful.ordinals.start, min(view.replicas, MOST_PODS + 1)
            numbers = [number for number in range(count) if str(first + number) not in there]
        avoided = self.history.avoided(self.context, view)
        for number in numbers:
            own = stateful.own_volumes(view.task.workload_ref, number) if stateful else []
            requirements = self._requirements(spec | {"volumes": [*volumes, *own]})
            replica = Replica(view.task, number, requirements, labels, spec, ports, avoided=avoided)
            coming.append(
                MemberState(view, replace(replica, scope=self._scopes.of(view)), "Coming")
            )
        return coming

    @cached_property
    def _scopes(self) -> Scopes:
        return Scopes(self.context)

    def _requirements(self, spec: Json) -> Requirements:
        return Requirements.of(spec, self.context.namespace, self.mobility.claims)

    def _member(
        self, view: TaskView, number: int, pod: Pod, unsettled: bool, local: LocalCalls
    ) -> MemberState:
        requirements = replace(self._requirements(pod.constraints), requests=pod.requests)
        ports = tuple(port.host for port in pod.ports if port.host)
        avoided = self.history.avoided(self.context, view)
        replica = Replica(
            view.task,
            number,
            requirements,
            pod.labels,
            pod.constraints,
            ports,
            "",
            False,
            avoided,
            self._scopes.of(view),
        )
        if not pod.bound:
            replica = replace(replica, avoided=avoided | self._kept_off(view, replica))
            if pod.node not in self.topology.nodes or replica.why_not_enter(
                pod.node, self.topology
            ):
                return MemberState(view, replica, "Waiting", pod)
        replica = replace(replica, node=pod.node, may_stay=True)
        if view.error or not pod.bound:
            return MemberState(view, replica, "Fixed", pod)
        way = self.mobility.way(view, pod)
        if not isinstance(way, ConditionState):
            way = local.why_stay(view, pod, surges=way == "Surge") or way
        # A pod that never ran has no service or data to lose, whatever keeps others in place.
        never_ran = pod.phase == "Pending" and pod.ours and view.task.move != "Never"
        if pod.uid in view.overdue and (never_ran or way == "Evict"):
            failing = {each.node for each in view.pods if each.uid in view.overdue}
            return MemberState(
                view, replace(replica, avoided=avoided | failing), "Overdue", pod, "Evict"
            )
        if isinstance(way, ConditionState):
            # Its volumes are left out, so that the plan can say what staying costs.
            loose = replace(
                self._requirements(pod.constraints | {"volumes": ()}), requests=pod.requests
            )
            return MemberState(view, replace(replica, requirements=loose), "Stuck", pod, way)
        freedom = self._freedom(view, pod, replica, unsettled)
        replica = replace(replica, may_stay=freedom != "Displaced")
        return MemberState(view, replica, freedom, pod, way, pod.name in self.history.pending_moves)

    def _freedom(self, view: TaskView, pod: Pod, replica: Replica, unsettled: bool) -> Freedom:
        app = self.context.app
        rules, last = app.spec.rescheduling, self.history.moves.get(view.name)
        replaced = pod.annotations.get(names.REPLACES)
        is_arriving = not pod.ready and any(old.uid == replaced for old, _ in view.leaving)
        if view.rolling or is_arriving or not self.topology.nodes[pod.node].online:
            return "Fixed"
        if last and last.retry_at and not self.context.has_passed(last.retry_at):
            return "Fixed"
        if replica.why_not_stay(self.topology):
            return "Displaced"
        if self._has_lost_measurements():
            return "Fixed"
        is_recent = False
        if last and pod.name not in self.history.pending_moves:
            free_at = task_stays_until(rules, last)
            is_recent = last.outcome == "Started" or not self.context.has_passed(free_at)
        is_recovering = view.name in self.history.given_up
        return "Held" if unsettled or rules.paused or is_recent or is_recovering else "Free"

    def _has_lost_measurements(self) -> bool:
        """And nothing else has happened: a new spec is planned for by the declared values."""
        specs = self.context.app.metadata.generation, self.topology.spec_revision
        history = self.history
        history.blind_under = (history.blind_under or specs) if self.topology.is_blind else None
        return history.blind_under == specs

    def _kept_off(self, view: TaskView, replica: Replica) -> set[str]:
        """By its anti-affinity to the pods that it is to replace, which are in no plan."""
        nodes, off = self.topology.nodes, set()
        for rule in anti_affinity(replica):
            key, selector = rule.get("topologyKey", ""), rule.get("labelSelector")
            if selector is None or rule.get("matchLabelKeys"):
                continue
            lingering = (*view.older, *(pod for pod, _ in view.leaving))
            hosts = [p.node for p in lingering if p.node in nodes and selects(selector, p.labels)]
            taken = {domain_of(nodes[host], key) for host in hosts} - {None}
            off |= {name for name, node in nodes.items() if domain_of(node, key) in taken}
        return off
