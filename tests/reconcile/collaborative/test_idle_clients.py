import pytest

from edgeplace.reconcile.collaborative import idle_clients
from edgeplace.reconcile.collaborative.moves import Mover
from tests.builders import a_client
from tests.reconcile.collaborative.support import Arena
from tests.reconcile.collaborative.test_any_order import Chaos


@pytest.mark.parametrize("seed", range(100, 102))
def test_skipping_idle_clients_changes_no_decision(seed, monkeypatch):
    def played():
        arena = Chaos(seed).play(steps=70).run(600)
        return arena.writes, arena.events

    skipping = played()
    monkeypatch.setattr(idle_clients, "_is_idle", lambda *_: False)
    assert played() == skipping


def test_a_move_is_work_for_its_client_and_their_peers_alone(monkeypatch):
    crowd = [a_client(f"c{number}") for number in range(30)]
    arena = Arena(
        *crowd, a_client("mover"), a_client("friend", peers=[{"name": "mover", "rate": 0}])
    )
    arena.run(120)
    visited, advance = set(), Mover.advance
    monkeypatch.setattr(
        Mover, "advance", lambda self, view: visited.add(view.name) or advance(self, view)
    )
    arena.go("mover", "b")
    assert arena.run(120).sites()["mover"] == "b"
    assert visited == {"mover", "friend"}
