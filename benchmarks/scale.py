"""The operator's memory, time and writes in the sandbox, at a tenth of a size and at all of it.

Run it with `make scale`.
"""

import argparse
import json
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from urllib.request import urlopen

import psutil

from benchmarks.cluster.load import Load
from benchmarks.results import Table
from edgeplace.sandbox.sandbox import Sandbox

MOVERS, ROUNDS, QUIET_SECONDS = 20, 3, 20
PACE = {"policy": "Incremental", "drainTime": "1s", "maxConcurrentMoves": MOVERS}


def operator_processes(box: Sandbox) -> list[psutil.Process]:
    """Its own, and then its children."""
    address = box.operator_url.removeprefix("http://")
    everyone = psutil.process_iter(["cmdline"])
    [operator] = (each for each in everyone if address in (each.info["cmdline"] or ()))
    return [operator, *operator.children()]


def operator_cpu_seconds(box: Sandbox) -> list[float]:
    """Of its own process, and of its solvers."""
    own, *solvers = (sum(each.cpu_times()[:2]) for each in operator_processes(box))
    return [own, sum(solvers)]


def operator_mebibytes(box: Sandbox) -> tuple[float, float]:
    """The peak of its own process, and that summed with its children's."""
    texts = (Path(f"/proc/{each.pid}/status").read_text() for each in operator_processes(box))
    statuses = [dict(line.split(":", 1) for line in text.splitlines()) for text in texts]
    peaks, libraries = (
        [int(each[field].split()[0]) / 1024 for each in statuses] for field in ("VmHWM", "RssFile")
    )
    # The processes map the same libraries, and a container pays for those once.
    return peaks[0], sum(peaks) - sum(libraries) + max(libraries)


def scrape_as_the_chart_does(box: Sandbox) -> None:
    """The sandbox's Prometheus scrapes every second, for the sake of quick tests."""
    [path] = box.folder.rglob("prometheus.json")
    path.write_text(
        json.dumps(json.loads(path.read_text()) | {"global": {"scrape_interval": "10s"}})
    )
    box.kill("prometheus")
    box.start("prometheus")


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


def cost_of_moves(load: Load, movers: list[str]) -> list[float]:
    """In writes, the operator's CPU seconds and its solvers'."""
    before = [load.writes(), *operator_cpu_seconds(load.box)]
    for name in movers:
        load.move(name)
    load.wait_until_quiet(QUIET_SECONDS)
    after = [load.writes(), *operator_cpu_seconds(load.box)]
    return [now - then for then, now in zip(before, after, strict=True)]


def step(load: Load, clients: int, apps: int, spent: list[float]) -> list[float]:
    """`spent` has the CPU seconds of earlier steps' moves, which are no part of the start."""
    with probing(load.box) as waits:
        load.grow_to(clients, apps)
    load.wait_until_quiet(QUIET_SECONDS)
    to_start, _ = operator_cpu_seconds(load.box)
    movers = load.draw.sample(sorted(load.homes), ROUNDS * MOVERS)
    rounds = [cost_of_moves(load, movers[each::ROUNDS]) for each in range(ROUNDS)]
    figures = [clients, apps, *operator_mebibytes(load.box), to_start - sum(spent), max(waits)]
    spent.append(operator_cpu_seconds(load.box)[0] - to_start)
    return [*figures, *map(median, zip(*rounds, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=5000)
    parser.add_argument("--apps", type=int, default=200)
    parser.add_argument("--sites", type=int, default=100)
    flags = parser.parse_args()
    with Sandbox() as box:
        scrape_as_the_chart_does(box)
        load, spent = Load(box, flags.sites, PACE), []
        rows = []
        for share in (10, 1):
            rows.append(step(load, flags.clients // share, flags.apps // share, spent))
            print(*rows[-1], file=sys.stderr)
        log = box.log("operator")
        lapses = log.count("leading as") - 1 + log.count("renewed late")
    columns = (
        *("Clients", "Small apps", "Peak MiB", "With its solvers", "CPU s to get there"),
        *("Slowest health check, s", f"Writes for {MOVERS} moves", "Their CPU s", "The solvers'"),
    )
    rows.append([large / small for small, large in zip(*rows, strict=True)])
    cells = [[f"{x:,.0f}" if x >= 20 else f"{x:.2f}" for x in row] for row in rows[:2]]
    print(Table("scale", columns, [*cells, [f"{ratio:.1f}x" for ratio in rows[2]]]).markdown())
    print(f"The operator let its Lease lapse {lapses} times.")


if __name__ == "__main__":
    main()
