import http.client
import os
import select
import socket
import ssl
import subprocess
import time

import pytest

from edgeplace.agent.frames import FRAME, PIECE
from edgeplace.contract import agent_config
from edgeplace.contract.signatures import sign
from edgeplace.contract.tickets import AGENT_HOST_NAME, Ticket, read_failure
from edgeplace.operator.keys import new_signing_key, read_signing_key
from tests.agent.fleet import MB, eventually, on_loopback

DATA = os.urandom(6 * MB)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """The nodes `dead` and `bystander` have no agent."""
    nodes = "a", "b", "c", "small", "dead", "bystander"
    with on_loopback(tmp_path_factory.mktemp("fleet"), *nodes) as fleet:
        fleet.start("a", "b", "c")
        fleet.start("small", flags=["--disk-limit=10M"])
        yield fleet


def published(fleet, node="a", files=None, **options):
    output = fleet.output(node, files or {"data": DATA}, **options)
    fleet.publish(output).succeeds()
    return output


def status_of(fleet, node, method, path, token=None, body=None):
    tls = ssl.create_default_context(cafile=fleet.briefing / agent_config.TLS_CERTIFICATE)
    connection = http.client.HTTPConnection(fleet.hosts[node], fleet.port, timeout=60)
    connection.connect()
    connection.sock = tls.wrap_socket(connection.sock, server_hostname=AGENT_HOST_NAME)
    connection.request(method, path, body, {"Authorization": f"Bearer {token}"} if token else {})
    status = connection.getresponse().status
    connection.close()
    return status


def test_a_consumer_finds_the_outputs_under_the_producers_name(fleet):
    files = {"data": DATA, "deep/er/é $(x);.txt": b"text", "empty": b"", "edge": bytes(PIECE - 512)}
    output = published(fleet, files=files)
    got = fleet.fetch(fleet.carry_ticket(output, {"a b": 1})).succeeds()
    assert got == {f"make/{name}": content for name, content in files.items()}


def test_only_the_path_that_is_asked_for_is_sent(fleet):
    output = published(fleet, files={"frames/1": b"1", "other": DATA}, path="frames")
    before = fleet.moved("a", "sent")
    assert fleet.fetch(fleet.carry_ticket(output, {"a b": 1})).succeeds() == {"make/frames/1": b"1"}
    assert fleet.moved("a", "sent") - before < MB


def test_a_path_that_the_task_did_not_write_fails_the_task(fleet):
    output = fleet.output("a", {"frame": b""}, path="frames")
    assert "the task wrote no 'frames'" in fleet.publish(output).fails()


def test_a_consumer_on_the_producers_node_uses_no_network(fleet):
    output, before = published(fleet), fleet.moved("a", "sent")
    assert fleet.fetch(fleet.carry_ticket(output, {"a": 1})).succeeds() == {"make/data": DATA}
    assert fleet.moved("a", "sent") == before


def test_an_output_is_sent_ahead_and_then_outlives_its_producers_node(fleet):
    output = fleet.output("a", {"data": DATA})
    fleet.publish(output, fleet.carry_ticket(output, {"a b c": 1})).succeeds()
    eventually(fleet.stored_file("c", output).exists)
    from_nowhere = fleet.carry_ticket(output, {"removed c": 1})
    assert fleet.fetch(from_nowhere).succeeds() == {"make/data": DATA}


def test_an_output_is_pushed_from_a_node_that_no_one_can_dial(fleet, monkeypatch):
    output = fleet.output("a", {"data": DATA})
    with monkeypatch.context() as behind_nat:
        behind_nat.setitem(fleet.hosts, "a", fleet.hosts["dead"])
        ticket = fleet.carry_ticket(output, {"a c": 1, "a b c": 0})
    before = fleet.moved("c", "received")
    fleet.publish(output, ticket).succeeds()
    assert fleet.fetch(ticket).succeeds() == {"make/data": DATA}
    assert fleet.moved("c", "received") - before == fleet.stored_file("a", output).stat().st_size


def test_a_stream_is_split_by_its_shares_and_relayed_without_being_stored(fleet):
    output = published(fleet)
    relayed, stored = fleet.moved("b", "relayed"), fleet.stored("b")
    ticket = fleet.carry_ticket(output, {"a c": 0.75, "a b c": 0.25})
    assert fleet.fetch(ticket).succeeds() == {"make/data": DATA}
    assert fleet.moved("b", "relayed") - relayed == pytest.approx(len(DATA) / 4, abs=FRAME)
    assert fleet.stored("b") == stored


@pytest.mark.parametrize(
    "routes", [{"a c": 0.5, "a dead c": 0.5}, {"a dead c": 1, "a b c": 0}], ids=["planned", "spare"]
)
def test_a_dead_paths_part_goes_another_way(fleet, routes):
    ticket = fleet.carry_ticket(published(fleet), routes)
    assert fleet.fetch(ticket).succeeds() == {"make/data": DATA}


def test_with_no_path_a_fetch_gives_up_and_says_why(fleet):
    ticket = fleet.carry_ticket(published(fleet), {"a b dead c": 1})
    reason, lost = read_failure(fleet.fetch(ticket, patience="1s").fails())
    assert "no path from a works: dead cannot be reached" in reason
    assert lost == {"make/0"}


def test_a_fetch_names_every_input_that_is_gone(fleet):
    never_kept = [fleet.output("a", {}, task=task) for task in ("one", "two")]
    tickets = [fleet.carry_ticket(output, {"a b c": 1}) for output in never_kept]
    reason, lost = read_failure(fleet.fetch(*tickets).fails())
    assert "a no longer has the data" in reason
    assert lost == {"one/0", "two/0"}


def damage(file):
    with file.open("r+b") as stored:
        stored.seek(3 * FRAME + 100)
        stored.write(b"rotten")


def test_a_damaged_copy_is_fetched_again(fleet):
    output = published(fleet)
    ticket = fleet.carry_ticket(output, {"a b": 1})
    fleet.fetch(ticket).succeeds()
    damage(fleet.stored_file("b", output))
    assert fleet.fetch(ticket).succeeds() == {"make/data": DATA}


def test_a_damaged_original_is_reported_lost_and_never_delivered(fleet):
    output = published(fleet)
    damage(fleet.stored_file("a", output))
    pod = fleet.fetch(fleet.carry_ticket(output, {"a b": 1}))
    assert read_failure(pod.fails())[1] == {"make/0"}
    assert not list(pod.folder.iterdir())


def test_a_transfer_takes_up_the_sound_frames_that_an_earlier_one_left(fleet):
    output = published(fleet)
    whole, part = fleet.stored_file("a", output), fleet.stored_file("b", output)
    part.parent.mkdir()
    part.with_suffix(".part").write_bytes(whole.read_bytes()[: 10 * FRAME + 5])
    damage(part.with_suffix(".part"))
    before = fleet.moved("b", "received")
    assert fleet.fetch(fleet.carry_ticket(output, {"a b": 1})).succeeds() == {"make/data": DATA}
    assert fleet.moved("b", "received") - before == whole.stat().st_size - 9 * FRAME


def test_the_disk_limit_drops_delivered_copies_but_never_an_original(fleet):
    for _ in range(2):
        fleet.fetch(fleet.carry_ticket(published(fleet), {"a small": 1})).succeeds()
    original = published(fleet, "small")
    assert "disk limit of 10,000,000" in fleet.publish(fleet.output("small", {"x": DATA})).fails()
    assert "disk limit" in fleet.fetch(fleet.carry_ticket(published(fleet), {"a small": 1})).fails()
    assert fleet.stored("small") == fleet.stored_file("small", original).stat().st_size
    assert fleet.fetch(fleet.carry_ticket(original, {"small a": 1})).succeeds() == {
        "make/data": DATA
    }


def test_data_goes_with_its_run_and_its_tickets_end(fleet):
    ended, going_on = published(fleet), published(fleet)
    ticket = fleet.carry_ticket(ended, {"a b": 1})
    fleet.fetch(ticket).succeeds()
    fleet.end_runs(but=[going_on.run])
    newer_than_the_list = published(fleet)
    eventually(lambda: not any(fleet.stored_file(node, ended).parent.exists() for node in "ab"))
    assert fleet.stored("b") == 0
    assert "run has ended" in fleet.fetch(ticket).fails()
    assert all(fleet.stored_file("a", each).exists() for each in (going_on, newer_than_the_list))


REQUESTS = [
    ("GET", "/v1/ticket"),
    ("PUT", "/v1/output"),
    ("POST", "/v1/transfer"),
    ("GET", "/v1/frames?end=1"),
    ("POST", "/v1/offer"),
    ("PUT", "/v1/frames"),
    ("GET", "/v1/input"),
]


@pytest.mark.parametrize(("method", "path"), REQUESTS)
def test_a_request_without_the_operators_signature_is_refused(fleet, method, path):
    output = fleet.output("a", {})
    is_keep = path in ("/v1/ticket", "/v1/output")
    tokens = fleet.keep_ticket(output), fleet.carry_ticket(output, {"a": 1})
    right, wrong_action = tokens if is_keep else tokens[::-1]
    by_another_key = sign(Ticket.unchecked(right), read_signing_key(new_signing_key()))
    resigned = with_the_signature_of(fleet.keep_ticket(fleet.output("a", {})), right)
    for token in (None, "nonsense", by_another_key, resigned, wrong_action):
        assert status_of(fleet, "a", method, path, token) == 403
    assert status_of(fleet, "b", method, path, right) == 403, "b is not on its route"


def test_a_ticket_gives_nothing_of_another_namespace_run_or_task(fleet):
    output = published(fleet)
    assert status_of(fleet, "a", "GET", "/v1/input", fleet.carry_ticket(output, {"a": 1})) == 200
    for field in ("namespace", "run", "task"):
        ticket = fleet.carry_ticket(output._replace(**{field: "other"}), {"a": 1})
        assert status_of(fleet, "a", "GET", "/v1/input", ticket) == 410


def with_the_signature_of(signed, token):
    return f"{token.rpartition('.')[0]}.{signed.rpartition('.')[2]}"


def test_one_runs_ticket_reads_its_own_data_and_cannot_be_edited_to_read_anothers(fleet):
    ours, theirs = (published(fleet, files={"data": text}) for text in (b"ours", b"theirs"))
    own, other = (fleet.carry_ticket(output, {"a b": 1}) for output in (ours, theirs))
    assert fleet.fetch(other).succeeds() == {"make/data": b"theirs"}
    assert fleet.fetch(own).succeeds() == {"make/data": b"ours"}
    edited = with_the_signature_of(own, other)
    assert status_of(fleet, "a", "GET", "/v1/frames?end=1", edited) == 403
    assert status_of(fleet, "b", "GET", "/v1/input", edited) == 403


def test_an_agent_relays_to_no_address_that_was_not_signed(fleet):
    output, host = published(fleet, files={"data": b"x"}), fleet.hosts["bystander"]
    signed = fleet.carry_ticket(output, {"a b c": 1})
    with socket.create_server((host, fleet.port)) as listener:

        def was_dialled():
            return bool(select.select([listener], [], [], 0)[0])

        for route, method, path in (
            ("bystander b c", "GET", "/v1/frames?end=1"),
            ("a b bystander", "POST", "/v1/transfer?route=0"),
            ("bystander b", "POST", "/v1/transfer"),
        ):
            edited = with_the_signature_of(signed, fleet.carry_ticket(output, {route: 1}))
            assert status_of(fleet, "b", method, path, edited) == 403
        assert status_of(fleet, "b", "GET", "/v1/frames?end=1&route=1", signed) == 403
        assert status_of(fleet, "b", "GET", f"/v1/frames?end=1&route={host}", signed) == 400
        assert status_of(fleet, "b", "GET", f"/v1/frames?end=1&host={host}", signed) == 200
        assert status_of(fleet, "b", "GET", f"https://{host}:{fleet.port}/", signed) == 404
        assert not was_dialled()

        really_signed = fleet.carry_ticket(output, {"bystander b c": 1})
        assert status_of(fleet, "b", "GET", "/v1/frames?end=1", really_signed) == 502
        assert was_dialled()


def test_an_upload_that_was_cut_short_is_not_kept(fleet):
    output = published(fleet)
    again, first_frame = output._replace(attempt=1), fleet.stored_file("a", output).read_bytes()
    before = fleet.stored("a")
    ticket = fleet.keep_ticket(again)
    assert status_of(fleet, "a", "PUT", "/v1/output", ticket, first_frame[:FRAME]) == 503
    assert fleet.stored("a") == before


def test_outputs_outlive_their_agent_and_a_pod_waits_for_it(fleet):
    output = published(fleet, "c")
    fleet.kill("c")
    pod = fleet.fetch(fleet.carry_ticket(output, {"c": 1}))
    assert "trying again" in pod.stdout.readline()
    fleet.start("c")
    assert pod.succeeds() == {"make/data": DATA}


def test_an_agent_leaves_a_folder_of_another_format_alone(fleet):
    folder = fleet.folder / "dead"
    (folder / "runs").mkdir(parents=True)
    (folder / "format").write_text("2\n")
    (folder / "runs" / "kept").write_text(str(time.time()))
    result = subprocess.run(fleet.command("dead"), capture_output=True, text=True, timeout=120)
    assert result.returncode == 1
    assert "has format 2, and this agent reads 1" in result.stderr
    assert (folder / "runs" / "kept").exists()
