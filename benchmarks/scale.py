"""The operator's memory, time and writes in the sandbox, at a tenth of a size and at all of it.

Run it with `make scale`.
"""

import argparse
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from benchmarks.cluster.load import WRITES, Load
from benchmarks.results import Table
from edgeplace.sandbox.sandbox import Sandbox

MOVERS, ROUNDS, QUIET_SECONDS = 20, 3, 20
CPU = "process_cpu_seconds_total"
PACE = {"policy": "Incremental", "drainTime": "1s", "maxConcurrentMoves": MOVERS}


def operator_mebibytes(box: Sandbox) -> tuple[float, float]:
    """The peak of its own process, and that summed with its children's."""
    address, statuses = box.operator_url.removeprefix("http://"), {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            lines = (process / "status").read_text().splitlines()
            statuses[process.name] = dict(line.split(":\t", 1) for line in lines if ":\t" in line)
            if address in (process / "cmdline").read_text(errors="replace").split("\0"):
                operator = process.name
    children = [status for status in statuses.values() if status["PPid"] == operator]
    peaks, libraries = (
        [int(each[field].split()[0]) / 1024 for each in (statuses[operator], *children)]
        for field in ("VmHWM", "RssFile")
    )
    # The processes map the same libraries, and a container pays for those once.
    return peaks[0], sum(peaks) - sum(libraries) + max(libraries)


@contextmanager
def probing(box: Sandbox) -> Iterator[list[float]]:
    """The seconds that each health check takes, as a kubelet would make them."""
    waits, done = [], threading.Event()

    def probe() -> None:
        while not done.wait(1):
            began = time.monotonic()
            urlopen(f"{box.operator_url}/healthz").close()
            waits.append(time.monotonic() - began)

    with ThreadPoolExecutor(1) as thread:
        probes = thread.submit(probe)
        try:
            yield waits
        finally:
            done.set()
        probes.result()


def cost_of_moves(load: Load, movers: list[str]) -> tuple[float, float]:
    """In writes and in CPU seconds."""
    writes, seconds = load.read(WRITES), load.read(CPU)
    for name in movers:
        load.move(name)
    load.wait_until_quiet(QUIET_SECONDS)
    return load.read(WRITES) - writes, load.read(CPU) - seconds


def step(load: Load, clients: int, apps: int, spent: list[float]) -> list[float]:
    """`spent` has the CPU seconds of earlier steps' moves, which are no part of the start."""
    with probing(load.box) as waits:
        load.grow_to(clients, apps)
    load.wait_until_quiet(QUIET_SECONDS)
    to_start = load.read(CPU)
    movers = load.draw.sample(sorted(load.homes), ROUNDS * MOVERS)
    rounds = [cost_of_moves(load, movers[each::ROUNDS]) for each in range(ROUNDS)]
    figures = [clients, apps, *operator_mebibytes(load.box), to_start - sum(spent), max(waits)]
    spent.append(load.read(CPU) - to_start)
    return [*figures, *map(median, zip(*rounds, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=5000)
    parser.add_argument("--apps", type=int, default=200)
    parser.add_argument("--sites", type=int, default=100)
    flags = parser.parse_args()
    with Sandbox() as box:
        load, spent = Load(box, flags.sites, PACE), []
        rows = []
        for share in (10, 1):
            rows.append(step(load, flags.clients // share, flags.apps // share, spent))
            print(*rows[-1], file=sys.stderr)
        log = box.log("operator")
        lapses = log.count("leading as") - 1 + log.count("renewed late")
    columns = (
        *("Clients", "Small apps", "Peak MiB", "With its solvers", "CPU s to get there"),
        *("Slowest health check, s", f"Writes for {MOVERS} moves", "Their CPU s"),
    )
    rows.append([large / small for small, large in zip(*rows, strict=True)])
    cells = [[f"{x:,.0f}" if x >= 20 else f"{x:.2f}" for x in row] for row in rows[:2]]
    print(Table("scale", columns, [*cells, [f"{ratio:.1f}x" for ratio in rows[2]]]).markdown())
    print(f"The operator let its Lease lapse {lapses} times.")


if __name__ == "__main__":
    main()
