"""Runs the simulators' threads, and keeps a crash in one from going unnoticed."""

import threading
from collections.abc import Callable

from edgeplace.sandbox.errors import SandboxError


class Workers:
    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._crashes: list[tuple[str, Exception]] = []

    def run(self, name: str, work: Callable[[], None]) -> None:
        def recording_crash() -> None:
            try:
                work()
            except Exception as error:
                self._crashes.append((name, error))

        thread = threading.Thread(target=recording_crash, name=f"sandbox {name}", daemon=True)
        thread.start()
        self._threads.append(thread)

    def check(self) -> None:
        if self._crashes:
            name, error = self._crashes[0]
            raise SandboxError(f"the sandbox's {name} stopped: {error!r}") from error

    def join(self) -> None:
        for thread in self._threads:
            thread.join()
