"""What releases stored while at rest. 0.1.0 has no such record."""

import json
from pathlib import Path

import pytest

from edgeplace.api.kinds import KINDS
from tests.reconcile.stream.workloads import WorkloadCluster

FILES = sorted(Path(__file__).parent.glob("*/settled_*.json"))


def state(cluster):
    pods = {pod["metadata"]["uid"] for pod in cluster.all("Pod")}
    phases = [each["status"].get("phase") for kind in KINDS for each in cluster.all(kind)]
    return pods, phases


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_new_operator_keeps_every_pod_and_phase(file):
    stored, cluster = json.loads(file.read_text()), WorkloadCluster()
    cluster.restore(stored["objects"], stored["now"])
    before = state(cluster)
    assert state(cluster.run(120)) == before
