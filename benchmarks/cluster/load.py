"""One large app, and small ones beside it, in the sandbox."""

import math
import random
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import urllib3

from edgeplace.contract import kinds
from edgeplace.contract.objects import Json
from edgeplace.sandbox.sandbox import Sandbox
from tests.builders import a_client, a_template, a_topology, an_app
from tests.sandbox.support import eventually

WRITES = "sum(edgeplace_operator_writes_total)"
PATIENCE_SECONDS = 7200


class Load:
    """Sites are spread over 1,000 km, and each client talks to one other."""

    def __init__(self, box: Sandbox, sites: int, rescheduling: Json) -> None:
        self.box, self.draw, self.rescheduling = box, random.Random(0), rescheduling
        self.sites = [f"s{number}" for number in range(sites)]
        self.homes: dict[str, str] = {}
        self.apps = 0
        _each(lambda site: box.add_node(site, site, "500", "500Gi", 5000), self.sites)
        located = [
            {
                "name": site,
                "location": {
                    "latitude": self.draw.uniform(45, 55),
                    "longitude": self.draw.uniform(5, 15),
                },
                "cost": {"perPod": 1},
            }
            for site in self.sites
        ]
        box.api.patch(
            kinds.TOPOLOGY.path(name="default"), {"spec": a_topology(located, [])["spec"]}
        )
        self._add_app("arena", [])

    def grow_to(self, clients: int, apps: int = 0) -> None:
        newcomers = []
        for number in range(len(self.homes), clients):
            self.homes[f"c{number}"] = home = self.draw.choice(self.sites)
            peers = [{"name": f"c{self.draw.randrange(number + 1)}", "rate": 0.1}]
            newcomers.append(a_client(f"c{number}", home, peers=peers))
        _each(lambda new: self.box.api.post(kinds.EDGE_CLIENT.path("default"), new), newcomers)
        for number in range(self.apps, apps):
            site = self.draw.choice(self.sites)
            self._add_app(f"small-{number}", [{"name": "one", "site": site}])
        self.apps = apps
        eventually(lambda: time.sleep(5) or self._ready() == clients + apps, PATIENCE_SECONDS)

    def move(self, client: str) -> None:
        self.homes[client] = self.draw.choice([s for s in self.sites if s != self.homes[client]])
        patch = {"spec": {"site": self.homes[client]}}
        self.box.api.patch(kinds.EDGE_CLIENT.path("default", client), patch)

    def wait_until_quiet(self, seconds: float) -> None:
        """Until the operator has made no write for so long."""
        deadline, writes, since = time.monotonic() + PATIENCE_SECONDS, -1.0, 0.0
        while time.monotonic() < deadline:
            self.box.check()
            if (now := self.writes()) != writes:
                writes, since = now, time.monotonic()
            elif time.monotonic() - since >= seconds:
                return
            time.sleep(1)
        raise TimeoutError("the operator never came to rest")

    def writes(self) -> float:
        """As last scraped, since to ask the operator would add to its work. NaN if that failed."""
        url, query = f"{self.box.prometheus_url}/api/v1/query", {"query": WRITES}
        series = urllib3.request("GET", url, fields=query).json()["data"]["result"]
        return float(series[0]["value"][1]) if series else math.nan

    def _add_app(self, name: str, clients: list[Json]) -> None:
        template = a_template(cpu="10m")
        app = an_app(name, clients=clients, rescheduling=self.rescheduling, template=template)
        self.box.api.post(kinds.COLLABORATIVE_APP.path("default"), app)

    def _ready(self) -> int:
        self.box.check()
        listed = self.box.api.get(kinds.COLLABORATIVE_APP.path("default"))["items"]
        return sum(app.get("status", {}).get("clients", {}).get("ready", 0) for app in listed)


def _each(work: Callable[[Any], object], items: Iterable[object]) -> None:
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, items))
