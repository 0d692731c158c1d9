"""The controller's part of a simulation: what it remembers, and a decision at a time."""

import heapq
import math
from dataclasses import dataclass, replace

from edgeplace.api.clients import Client, Move
from edgeplace.api.collaborative import Opts, Slot
from edgeplace.model.outcome import NoPlan
from edgeplace.offline.plans import Placement
from edgeplace.offline.simulation.results import SimulatedMove
from edgeplace.placement.collaborative.members import MemberState, Snapshot
from edgeplace.placement.collaborative.node_choice import nodes_for
from edgeplace.placement.collaborative.problem import BuiltProblem, build_problem
from edgeplace.placement.collaborative.slots import (
    SolveResult,
    build_request,
    is_slot_wanted,
    run_solve,
    slot_inputs,
)
from edgeplace.placement.stays import client_stays_until, with_returns


@dataclass(frozen=True, eq=False)
class Decision:
    built: BuiltProblem
    result: SolveResult
    placements: list[Placement]
    moves: list[SimulatedMove]


class SimulatedController:
    def __init__(self, snapshot: Snapshot, pod_start: float) -> None:
        self._snapshot, self._pod_start = snapshot, pod_start
        self._rescheduling = snapshot.spec.rescheduling
        self._site_names = list(snapshot.topology.index)
        self._declared = {member.name: member.client for member in snapshot.members}
        self.members = {member.name: member for member in snapshot.members}
        self._last_moves: dict[str, Move] = {}
        self._staying: set[str] = set()
        """Those that are moving, or have yet to stay long enough."""
        self._switches: list[float] = []
        """A heap, of the last move in each of the maxConcurrentMoves places."""
        self._opts = Opts()
        self._last_slot: Slot | None = None
        self.slot_time = -math.inf
        self._is_changed, self._is_slot_wanted = True, False

    @property
    def has_work_left(self) -> bool:
        """A later slot may act, though no client changes site."""
        return self._is_changed or self._is_slot_wanted or bool(self._staying)

    def see(self, name: str, home: int) -> bool:
        """Whether that is news. The trace's word replaces the round trips that a file gave."""
        member = self.members.get(name)
        if member and member.home == home:
            return False
        client = member.client if member else self._declared.get(name)
        if not client or client.round_trips:
            where = {"site": self._site_names[home], "location": None, "round_trips": None}
            client = client.model_copy(update=where) if client else Client(site=where["site"])
        member = member or MemberState(name, client, home)
        self.members[name], self._is_changed = replace(member, client=client, home=home), True
        return True

    def forget(self, name: str) -> None:
        del self.members[name]
        self._last_moves.pop(name, None)
        self._staying.discard(name)
        self._is_changed = True

    def decide(self, time: float, may_be_slot: bool) -> Decision | NoPlan | None:
        """None if there is nothing to decide, or no one to decide for."""
        self._release(time)
        if not (self._is_changed or (may_be_slot and self._is_slot_wanted)):
            return None
        self._is_changed = self._is_slot_wanted = False
        if not self.members:
            return None
        snapshot = replace(self._snapshot, members=list(self.members.values()))
        built, last = build_problem(snapshot), self._last_slot
        inputs = slot_inputs(snapshot, built.pools, specs=None)
        is_wanted = is_slot_wanted(snapshot, built.members, inputs, last)
        is_slot = is_wanted and (may_be_slot or last is None)
        result = run_solve(
            build_request(snapshot, built, self._opts, last, 0, inputs if is_slot else None)
        )
        if isinstance(result, NoPlan):
            return result
        self._opts, self._last_slot = result.opts, result.slot or last
        self.slot_time = time if result.slot else self.slot_time
        self._is_slot_wanted = is_wanted and not is_slot
        decision = self._carry_out(built, result, time)
        # Moves change the room that is left, which the next slot may have to answer.
        self._is_changed = bool(result.plans or decision.moves)
        return decision

    def _release(self, time: float) -> None:
        for name in list(self._staying):
            member = self.members[name]
            went_to = self._site_names[member.home] if member.has_moved else None
            if time >= client_stays_until(self._rescheduling, self._last_moves[name], went_to):
                self._staying.remove(name)
                self.members[name] = replace(self.members[name], held=self._rescheduling.paused)
                self._is_changed = True

    def _carry_out(self, built: BuiltProblem, result: SolveResult, time: float) -> Decision:
        site_of_node, names = self._snapshot.topology.site_of_node, self._site_names
        placements, leaving = [], []
        for member, node in zip(built.members, nodes_for(built, result.assignment), strict=True):
            site, is_move = site_of_node[node], member.node not in ("", node)
            placements.append(Placement(member.name, node, names[site]))
            is_seen = member.name in result.plans or member.name in result.considered
            if is_seen or node != member.node:
                self.members[member.name] = replace(
                    member,
                    node=node,
                    planned=site,
                    planned_home=member.home if is_seen else member.planned_home,
                    held=member.held or is_move or self._rescheduling.paused,
                )
            if is_move:
                leaving.append((member, names[site], result.plans.get(member.name)))
        moves = []
        for member, target, plan in sorted(leaving, key=lambda m: -m[2].gain if m[2] else 0):
            switch = self._next_switch(time)
            source, reason = names[site_of_node[member.node]], plan.reason if plan else "Displaced"
            move = Move(source=source, target=target, reason=reason, time=switch)
            last = self._last_moves.get(member.name)
            self._last_moves[member.name] = with_returns(self._rescheduling, last, move)
            self._staying.add(member.name)
            moves.append(SimulatedMove(member.name, source, target, reason, time, switch))
        return Decision(built, result, placements, moves)

    def _next_switch(self, time: float) -> float:
        switches = self._switches
        if switches and (
            switches[0] <= time or len(switches) == self._rescheduling.max_concurrent_moves
        ):
            time = max(time, heapq.heappop(switches))
        heapq.heappush(switches, time + self._pod_start)
        return time + self._pod_start
