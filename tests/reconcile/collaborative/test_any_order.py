"""Clients, nodes, apps and measurements come and go, writes fail, reads lag and the operator
restarts, in any order. Arena checks capacity and service after every single change."""

import random

import pytest

from edgeplace.measurements.readings import Ends, LinkReading, Readings
from tests.builders import a_client, a_node, a_template, a_topology, an_app
from tests.reconcile.collaborative.support import Arena
from tests.sampling import sample
from tests.virtual import Refused

SITES = "abcd"


class Chaos:
    def __init__(self, seed):
        self.draw, self.made = random.Random(seed), 0
        sites = [{"name": name, "capacity": {"pods": self.draw.randint(2, 5)}} for name in SITES]
        self.arena = Arena(topology=a_topology(sites), nodes=[]).forbid_interruptions()
        for _ in range(7):
            self.node_comes()
        self.arena.refuse = self._refuse_some
        self.arena.lose_answer = lambda write: self.draw.random() < 0.05
        self.arena.lag = lambda: self.draw.choice((0, 0, 0.5, 3))

    def _refuse_some(self, write):
        if self.draw.random() < 0.05:
            raise Refused(self.draw.choice((0, 429, 503)), "try later")

    def _name(self, stem):
        self.made += 1
        return f"{stem}{self.made}"

    def _any(self, kind):
        names = [each["metadata"]["name"] for each in self.arena.all(kind)]
        return self.draw.choice(names) if names else None

    def client_comes(self):
        draw = self.draw
        limits = (
            {},
            {},
            {"requires": ["gpu"]},
            {"sites": draw.sample(SITES, 2)},
            {"maxLatency": "10ms"},
        )
        peers = [{"name": peer}] if (peer := self._any("EdgeClient")) else []
        app = self._any("CollaborativeApp")
        self.arena.apply(
            a_client(
                self._name("c"), draw.choice(SITES), app, peers=peers, rate=3, **draw.choice(limits)
            )
        )

    def client_moves(self):
        if name := self._any("EdgeClient"):
            self.arena.go(name, self.draw.choice(SITES))

    def client_goes(self):
        if name := self._any("EdgeClient"):
            self.arena.delete("EdgeClient", name)

    def node_comes(self):
        labels = {"service.edgeplace.dev/gpu": ""} if self.draw.random() < 0.4 else {}
        cpu = str(self.draw.choice((0.2, 0.3, 1)))
        self.arena.apply(a_node(self._name("n"), self.draw.choice(SITES), cpu, labels=labels))

    def node_is_cordoned_or_goes_once_drained(self):
        name = self._any("Node")
        node = self.arena.get("Node", name)
        # Long enough for the operator to have heard of any cordon.
        self.arena.run(4)
        empty = all(pod["spec"].get("nodeName") != name for pod in self.arena.all("Pod"))
        if node["spec"].get("unschedulable") and empty and len(self.arena.all("Node")) > 1:
            self.arena.delete("Node", name)
        else:
            self.arena.patch("Node", name, {"spec": {"unschedulable": self.draw.random() < 0.6}})

    def app_comes_or_goes(self):
        if self.arena.get("CollaborativeApp", "other"):
            for client in self.arena.all("EdgeClient"):
                if client["spec"]["app"] == "other":
                    self.arena.delete("EdgeClient", client["metadata"]["name"])
            self.arena.delete("CollaborativeApp", "other")
        else:
            self.arena.apply(an_app("other"))

    def template_changes(self):
        self.arena.edit_app(template=a_template(self._name("game:")))

    def links_are_measured(self):
        draw = self.draw
        links = {
            Ends("site", a, b): LinkReading(
                draw.uniform(1, 30), down=draw.random() < 0.1, stale=draw.random() < 0.2
            )
            for a, b in draw.sample(["ab", "bc", "cd"], draw.randint(0, 3))
        }
        self.arena.measure(Readings(links, asked=True))

    def play(self, steps):
        weights = {
            self.client_comes: 6,
            self.client_moves: 7,
            self.client_goes: 2,
            self.node_comes: 0.5,
            self.node_is_cordoned_or_goes_once_drained: 2,
            self.app_comes_or_goes: 1,
            self.template_changes: 1,
            self.links_are_measured: 2,
            self.arena.restart: 1.5,
        }
        for event in self.draw.choices(list(weights), list(weights.values()), k=steps):
            event()
            self.arena.run(self.draw.choice((0, 1, 5, 20)))
        self.arena.refuse, self.arena.lose_answer = lambda write: None, lambda write: False
        return self.arena


@pytest.mark.parametrize("seed", sample(range(12)))
def test_nothing_overflows_no_one_is_interrupted_and_once_the_world_is_still_so_is_the_operator(
    seed,
):
    assert_all_is_settled(Chaos(seed).play(steps=70))


def assert_all_is_settled(arena):
    assert arena.run(3600).is_quiet_for(3600)
    served = [c["status"]["pod"] for c in arena.all("EdgeClient") if "pod" in c["status"]]
    assert sorted(served) == sorted(pod["metadata"]["name"] for pod in arena.all("Pod"))
    for name in arena.sites():
        if arena.client(name)["phase"] != "Ready":
            assert arena.says("Planned", name).startswith(("No", "TooFar")), name
