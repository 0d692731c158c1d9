"""Each folder here is what a release offered and stored. It is never edited."""

import json
import shutil
from pathlib import Path

import pytest

from edgeplace.agent.frames import FrameReader
from edgeplace.agent.store import Store
from edgeplace.api.kinds import KINDS
from edgeplace.api.parser import validate
from tests.reconcile.batch.runs import BatchCluster
from tests.reconcile.collaborative.support import Arena
from tests.reconcile.stream.workloads import WorkloadCluster
from tests.released.recording import OUTPUT, RETAINED, TICKET
from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def resumed(cluster, file):
    stored = json.loads(file.read_text())
    cluster.restore(stored["objects"], stored["now"])
    return cluster


def pods_created(cluster):
    return [
        each.name for each in cluster.writes if (each.verb, each.kind.name) == ("create", "Pod")
    ]


def test_nothing_public_has_gone(release):
    assert set((release / "surface.txt").read_text().splitlines()) - surface() == set()


def test_stored_statuses_open_whole(release):
    documents = [
        d for file in release.glob("*.json") for d in json.loads(file.read_text())["objects"]
    ]
    resources = [each for each in documents if each["kind"] in KINDS]
    assert {each["kind"] for each in resources} == KINDS.keys()
    for stored in resources:
        read = validate(KINDS[stored["kind"]], stored).status.to_json()
        assert {field: read[field] for field in stored["status"]} == stored["status"]


def test_a_clients_move_is_finished_and_no_pod_is_replaced(release):
    arena = resumed(Arena(), release / "a_client_in_mid_move.json").forbid_interruptions().run(600)
    assert arena.sites() == {"stays": "a", "moves": "b"}
    assert (len(arena.all("Pod")), pods_created(arena)) == (2, [])


def test_an_adopted_pods_move_is_finished(release):
    cluster = resumed(WorkloadCluster(), release / "an_adopted_pod_in_mid_move.json")
    cluster.insist_on_service("web")
    assert cluster.run(600).nodes("web") == ["c1"]


def test_a_run_is_finished_without_repeating_a_task(release):
    cluster = resumed(BatchCluster(), release / "a_run_after_its_first_task.json").run(600)
    assert cluster.phase() == "Succeeded"
    assert sorted(task for task, _ in cluster.ran) == ["bottom", "left", "right"]


def test_the_agent_reads_what_it_kept(release, tmp_path):
    store = Store(shutil.copytree(release / "agent", tmp_path / "agent"), "node", limit=2**20)
    assert store.size(TICKET) + (store.size(RETAINED) or 0) == store.used
    assert store.is_retained(RETAINED) == (release.name != "0.1.0")
    with store.file(TICKET).open("rb") as file:
        assert FrameReader(TICKET.output.key, file.read).read(1000) == OUTPUT
