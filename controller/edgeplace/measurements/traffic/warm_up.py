"""Whether a namespace's series may still be younger than the window, which understates a rate."""

from collections import deque

from edgeplace.measurements.smoothers import CONFIRMATIONS


class WarmUp:
    """It ends for good once the total stops rising, and at the latest after one window."""

    def __init__(self) -> None:
        self.is_over = False
        self._began: float | None = None
        self._totals: deque[tuple[float, float]] = deque(maxlen=CONFIRMATIONS)

    def add(self, total: float, now: float, window: float) -> None:
        self._began = now if self._began is None else self._began
        self._totals.append((now, total))
        then, before = self._totals[0]
        # A young series gains its true rate over one window. Half of that leaves room for noise.
        is_rising = total - before > total * (now - then) / window / 2
        is_level = len(self._totals) == CONFIRMATIONS and not is_rising
        self.is_over |= is_level or now - self._began >= window
