"""A simulation's clock: when the controller decides, and what each slot's record holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from edgeplace.api.collaborative import CollaborativeApp
from edgeplace.model.outcome import NoPlan
from edgeplace.offline.plans import Placement
from edgeplace.offline.simulation.baselines import Baselines
from edgeplace.offline.simulation.controller import SimulatedController
from edgeplace.offline.simulation.meter import Meter
from edgeplace.offline.simulation.results import SimulatedMove, SimulatedSlot, Summary
from edgeplace.offline.traces.moments import Moment
from edgeplace.offline.traces.times import TimeFormat
from edgeplace.placement.collaborative.members import Snapshot


@dataclass
class _Events:
    """Since the last slot's record."""

    action: str = "None"
    reason: str = "Nothing changed that could call for a move."
    moved: list[SimulatedMove] = field(default_factory=list)
    joined: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    client_sites: dict[str, str] = field(default_factory=dict)


class Simulation:
    """Run `slots` to its end, once, and then ask for the `summary`."""

    def __init__(
        self,
        app: CollaborativeApp,
        snapshot: Snapshot,
        moments: Sequence[Moment],
        time_format: TimeFormat,
        notes: Sequence[str],
        by_interval: bool,
        pod_start: float,
    ) -> None:
        self.app, self.snapshot, self.moments = app, snapshot, moments
        self.time_format, self.notes = time_format, notes
        self._by_interval, self._pod_start = by_interval, pod_start
        rescheduling = app.spec.rescheduling
        self._interval, self._follows = rescheduling.interval, rescheduling.follow == "AtOnce"
        limits = (app.spec.max_latency, *(m.client.max_latency for m in snapshot.members))
        self._may_displace = any(limit is not None for limit in limits)
        self._controller = SimulatedController(snapshot, pod_start)
        self._planned = Meter(pod_start, rescheduling.drain_time)
        self._baselines = Baselines(pod_start, rescheduling.drain_time)
        self._meters = self._planned, self._baselines.nearest, self._baselines.never_move
        self._events = _Events()
        self._placements: list[Placement] = []
        self._unplaced: dict[str, str] = {}
        self._objective = 0.0
        self._nearest_objective: float | None = 0.0
        self._clients: set[str] = set()
        self._slots, self._end = 0, moments[0].time

    def slots(self) -> Iterator[SimulatedSlot | NoPlan]:
        members = self.snapshot.members
        for member, latency in zip(members, self.snapshot.latency_from(members), strict=True):
            self._note_site(member.name, member.home, is_new=True)
            for meter in self._meters:
                meter.see(member.name, latency, self.moments[0].time)
        for time, moments in self._slot_times():
            for moment in moments:
                cannot_wait = self._apply(moment) and moment.time < time
                if cannot_wait and (refused := self._decide(moment.time, may_be_slot=False)):
                    yield refused
                    return
            is_paced = self._follows and not self._by_interval
            may_be_slot = not is_paced or time >= self._controller.slot_time + self._interval
            if refused := self._decide(time, may_be_slot):
                yield refused
                return
            yield self._record(time)

    def summary(self) -> Summary:
        """The last slot counts for one interval."""
        start, end = self.moments[0].time, self._end
        figures = (meter.performance(start, end + self._interval) for meter in self._meters)
        return Summary(start, end, len(self._clients), self._slots, *figures)

    def _slot_times(self) -> Iterator[tuple[float, list[Moment]]]:
        """Each with the moments that it is the first slot to see."""
        if not self._by_interval:
            yield from ((moment.time, [moment]) for moment in self.moments)
            return
        start, number = self.moments[0].time, 0
        seen: list[Moment] = []
        for moment in self.moments:
            due = math.ceil(round((moment.time - start) / self._interval, 6))
            while number < due:
                # An interval with no fix has a slot only if something is left to do.
                if not (seen or self._controller.has_work_left):
                    number = due
                    break
                yield self._time_of(number, seen), seen
                number, seen = number + 1, []
            seen.append(moment)
        yield self._time_of(number, seen), seen

    def _time_of(self, number: int, seen: Sequence[Moment]) -> float:
        time = round(self.moments[0].time + number * self._interval, 6)
        return max(time, seen[-1].time) if seen else time

    def _apply(self, moment: Moment) -> bool:
        """Whether the operator would act on it without waiting for a slot."""
        controller, latency = self._controller, self.snapshot.topology.network.latency
        cannot_wait = bool(moment.left)
        for name, home in moment.homes.items():
            is_new = name not in controller.members
            if controller.see(name, home):
                cannot_wait |= is_new or self._follows or self._may_displace
                self._note_site(name, home, is_new)
                for meter in self._meters:
                    meter.see(name, latency[home], moment.time)
        for name in moment.left:
            controller.forget(name)
            self._baselines.forget(name)
            self._events.left.append(name)
            self._events.client_sites.pop(name, None)
            for meter in self._meters:
                meter.leave(name, moment.time)
        if not controller.members:
            self._placements, self._unplaced = [], {}
            self._objective = self._nearest_objective = 0.0
            for meter in self._meters:
                meter.price(0, moment.time)
        return cannot_wait

    def _note_site(self, name: str, home: int, is_new: bool) -> None:
        self._events.client_sites[name] = self.snapshot.topology.sites[home].name
        if is_new:
            self._events.joined.append(name)
            self._clients.add(name)

    def _decide(self, time: float, may_be_slot: bool) -> NoPlan | None:
        decision = self._controller.decide(time, may_be_slot)
        if decision is None or isinstance(decision, NoPlan):
            return decision
        built, result, events = decision.built, decision.result, self._events
        created = {move.name: move.switch_time - self._pod_start for move in decision.moves}
        for member, site in zip(built.members, result.assignment.tolist(), strict=True):
            self._planned.place(member.name, site, time, max(created.get(member.name, time), time))
        self._planned.price(result.objective, time)
        self._objective = result.objective
        self._nearest_objective = self._baselines.place(built, time)
        self._unplaced = {name: each.message for name, each in built.blocked_reasons.items()}
        if decision.placements != self._placements:  # Otherwise slots share one list.
            self._placements = decision.placements
        events.moved += decision.moves
        if result.slot and (result.slot.action != "None" or events.action == "None"):
            events.action, events.reason = result.slot.action, result.slot.reason
        elif result.plans and not result.slot:
            has_followed = any(move.reason == "Incremental" for move in events.moved)
            events.action = "Incremental"
            events.reason = (
                "Pods followed their clients at once."
                if has_followed
                else "Some pods needed a place."
            )
        return None

    def _record(self, time: float) -> SimulatedSlot:
        events, self._events = self._events, _Events()
        self._slots, self._end = self._slots + 1, time
        return SimulatedSlot(
            time=time,
            objective=self._objective,
            nearest_objective=self._nearest_objective,
            moves=len(events.moved),
            placements=self._placements,
            unplaced=self._unplaced,
            date=self.time_format.date(time),
            **vars(events),
        )
