"""Getting measurements to Prometheus from a node that it cannot reach.

An agent that nobody scrapes sends its own to one that is scraped, which shows them too.
"""

import asyncio
import json
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import cycle

from edgeplace.agent.datagrams import LONGEST, SHORTEST, Datagram, Kind
from edgeplace.agent.probe_client import Dialler, new_number
from edgeplace.agent.probe_rate import PING_BYTES, ProbeBudget
from edgeplace.agent.telemetry import Measurement
from edgeplace.contract.agent_config import Roster

_SCRAPED_SECONDS = 90
"""Above Prometheus's default interval, and below a topology's default maxAge."""
_REPORTS_KEPT = 3
"""Soon gone, since a second, older series for a link would hide that it has changed."""


class Board:
    """What this agent shows for others."""

    def __init__(self) -> None:
        self._scraped_at = -math.inf
        self._reported: dict[tuple[str, str], tuple[float, Measurement]] = {}

    @property
    def is_scraped(self) -> bool:
        return time.monotonic() < self._scraped_at + _SCRAPED_SECONDS

    def scrape(self) -> list[Measurement]:
        now = self._scraped_at = time.monotonic()
        self._reported = {k: v for k, v in self._reported.items() if v[0] > now}
        return [measurement for _, measurement in self._reported.values()]

    def take(self, report: bytes, seconds: float) -> bool:
        if not self.is_scraped:
            return False
        try:
            source, *rows = json.loads(report)
            measurements = [
                Measurement(
                    str(source), str(to), float(at), float(rtt), float(loss), float(bps) or None
                )
                for to, at, rtt, loss, bps in rows
            ]
        except (ValueError, TypeError):
            return False
        for each in measurements:
            self._reported[each.source, each.target] = time.monotonic() + seconds, each
        return True


def reports(node: str, measurements: Iterable[Measurement]) -> Iterator[bytes]:
    """Each fits a datagram."""
    rows: list[object] = [node]
    for each in measurements:
        trip, loss = round(each.round_trip, 6), round(each.loss, 3)
        row = [each.target, round(each.time, 1), trip, loss, round(each.bandwidth or 0)]
        if len(_encode([*rows, row])) > LONGEST - SHORTEST:
            yield _encode(rows)
            rows = [node]
        rows.append(row)
    if len(rows) > 1:
        yield _encode(rows)


class Reporter:
    def __init__(
        self,
        node: str,
        dialler: Dialler,
        budget: ProbeBudget,
        board: Board,
        own: Callable[[], Iterable[Measurement]],
    ) -> None:
        self._node, self._dialler, self._budget = node, dialler, budget
        self._board, self._own = board, own

    async def run(self, roster: Roster) -> None:
        """It tries the other nodes in turn, and stays with the first that agrees."""
        for host in cycle(host for node, host in roster.hosts.items() if node != self._node):
            agreed = True
            while agreed:
                due = [] if self._board.is_scraped else [*reports(self._node, self._own())]
                gap = self._budget.report_seconds(sum(PING_BYTES + len(each) for each in due))
                for report in due:
                    agreed = agreed and await self._send(host, report, _REPORTS_KEPT * gap + 1)
                await asyncio.sleep(gap)

    async def _send(self, host: str, report: bytes, seconds: float) -> bool:
        with suppress(OSError), self._dialler.line(host) as line:
            answer = await line.ask(Datagram(Kind.REPORT, new_number(), value=seconds, body=report))
            return bool(answer and answer.agreed)
        return False


def _encode(rows: list[object]) -> bytes:
    return json.dumps(rows, separators=(",", ":")).encode()
