"""Runs, nodes and pods come and go, writes fail, answers are lost, reads lag and the operator
restarts, in any order. Capacity and order are checked after every single change."""

import random
from collections import Counter

import pytest

from edgeplace.contract import names
from tests.builders import a_node, a_topology
from tests.reconcile.batch.runs import BatchCluster, a_run, a_task
from tests.sampling import sample
from tests.virtual import Refused

SITES, SITE_PODS, NODE_CPUS = "abc", 3, 2


class Chaos:
    def __init__(self, seed):
        self.draw, self.made = random.Random(seed), 0
        sites = [{"name": name, "capacity": {"pods": SITE_PODS}} for name in SITES]
        self.cluster = BatchCluster(topology=a_topology(sites), cpu=str(NODE_CPUS))
        self.sources, self.succeeded, self.recorded, self.seen = {}, set(), set(), set()
        self.cluster.after_each_change.append(self._check)
        self.cluster.refuse = self._refuse_some
        self.cluster.lose_answer = lambda write: self.draw.random() < 0.1
        self.cluster.lag = lambda: self.draw.choice((0, 0, 0.5, 3))

    def _check(self, cluster):
        for run in cluster.all("AppDAG"):
            tasks = run.get("status", {}).get("tasks", ())
            self.recorded |= {task["name"] for task in tasks if task["phase"] == "Succeeded"}
        self.succeeded |= {_task(pod) for pod in cluster.pods(phases=["Succeeded"])}
        on_node, in_site = Counter(), Counter()
        for pod in cluster.pods():
            metadata = pod["metadata"]
            if metadata["uid"] not in self.seen:
                self.seen.add(metadata["uid"])
                assert self.sources[_task(pod)] <= self.succeeded
                assert _task(pod) not in self.recorded
            node = metadata["annotations"][names.PLANNED_NODE]
            if "deletionTimestamp" not in metadata and cluster.get("Node", node):
                on_node[node] += 1
                in_site[metadata["annotations"][names.PLANNED_SITE]] += 1
        assert max(on_node.values(), default=0) <= NODE_CPUS
        assert max(in_site.values(), default=0) <= SITE_PODS

    def _refuse_some(self, write):
        if self.draw.random() < 0.1:
            raise Refused(self.draw.choice((0, 429, 503)), "try later")

    def _name(self, stem):
        self.made += 1
        return f"{stem}{self.made}"

    def _any(self, kind):
        found = [each["metadata"]["name"] for each in self.cluster.all(kind)]
        return self.draw.choice(found) if found else None

    def run_comes(self):
        draw, tasks = self.draw, []
        for _ in range(draw.randint(1, 6)):
            name = self._name("t")
            sources = [task["name"] for task in tasks if draw.random() < 0.4]
            where = draw.choice(({}, {}, {"sites": draw.sample(SITES, 2)}))
            tasks.append(a_task(name, *sources, cpu="1", size="1Mi", **where))
            self.sources[name] = set(sources)
            self.cluster.seconds[name] = draw.choice((1, 10, 40))
            self.cluster.exit_codes[name] = [1] * draw.choice((0, 0, 0, 0, 1, 2))
        limit = draw.choice(({}, {}, {}, {"activeDeadlineSeconds": 30}, {"retries": 1}))
        solver = {"algorithm": "heft"}
        self.cluster.apply(a_run(*tasks, name=self._name("run"), solver=solver, **limit))

    def run_goes(self):
        if name := self._any("AppDAG"):
            self.cluster.delete("AppDAG", name)

    def run_is_suspended_or_resumed(self):
        if name := self._any("AppDAG"):
            self.cluster.patch("AppDAG", name, {"spec": {"suspend": self.draw.random() < 0.5}})

    def pod_goes(self):
        if name := self._any("Pod"):
            self.cluster.delete("Pod", name)

    def node_comes(self, site=None):
        site = site or self.draw.choice(SITES)
        self.cluster.apply(a_node(self._name("n"), site, str(NODE_CPUS)))

    def node_changes(self):
        if name := self._any("Node"):
            self.cluster.set_online(name, self.draw.random() < 0.6)
            self.cluster.patch("Node", name, {"spec": {"unschedulable": self.draw.random() < 0.3}})

    def node_goes(self):
        if name := self._any("Node"):
            self.cluster.delete("Node", name)

    def operator_restarts(self):
        # One that starts knows of every write so far, as a new leader does.
        self.cluster.crash_after = len(self.cluster.writes) + self.draw.randint(1, 4)

    def play(self, steps):
        weights = {
            self.run_comes: 3,
            self.run_goes: 0.5,
            self.run_is_suspended_or_resumed: 1.5,
            self.pod_goes: 3,
            self.node_comes: 1,
            self.node_changes: 2,
            self.node_goes: 1,
            self.operator_restarts: 2,
        }
        for event in self.draw.choices(list(weights), list(weights.values()), k=steps):
            event()
            self.cluster.run(self.draw.choice((0, 1, 5, 12)))
        return self._mend()

    def _mend(self):
        cluster = self.cluster
        cluster.refuse, cluster.lose_answer = lambda write: None, lambda write: False
        for site in SITES:
            self.node_comes(site)
        for node in cluster.all("Node"):
            cluster.set_online(node["metadata"]["name"], True)
        for run in cluster.all("AppDAG"):
            cluster.patch("AppDAG", run["metadata"]["name"], {"spec": {"suspend": False}})
        return cluster


def _task(pod):
    return pod["metadata"]["labels"][names.TASK]


@pytest.mark.parametrize("seed", sample(range(6)))
def test_nothing_overflows_order_is_kept_every_run_ends_and_then_the_operator_is_still(seed):
    cluster = Chaos(seed).play(steps=30).run(3600)
    assert {run["status"]["phase"] for run in cluster.all("AppDAG")} <= {"Succeeded", "Failed"}
    writes = len(cluster.writes)
    assert (cluster.pods(), len(cluster.run(3600).writes)) == ([], writes)
