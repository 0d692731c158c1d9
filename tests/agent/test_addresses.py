"""Which of a node's addresses is dialled, who listens there, and what is said if nobody answers."""

import asyncio
import socket
import ssl

import pytest

from edgeplace.agent.datagrams import Datagram, Kind
from edgeplace.agent.probe_client import Dialler
from edgeplace.cli.doctor import resources
from edgeplace.contract import agent_config, names
from edgeplace.contract.tickets import AGENT_HOST_NAME, AddressChoice, AgentAccess
from edgeplace.measurements.readings import Ends, LinkReading, Readings
from edgeplace.placement.objects import Node
from edgeplace.reconcile.agents import agent_host, roster
from tests.agent.fleet import on_loopback
from tests.agent.test_agent_config import a_cluster, add_agent
from tests.builders import condition

DUAL_STACK = {
    "edge-1": "Hostname",
    "192.0.2.1": "ExternalIP",
    "2001:db8::1": "ExternalIP",
    "10.0.0.1": "InternalIP",
    "fd00::1": "InternalIP",
}


def a_node_at(addresses, annotation=None):
    listed = [{"type": kind, "address": address} for address, kind in addresses.items()]
    metadata = {"name": "n", "annotations": {names.AGENT_ADDRESS: annotation} if annotation else {}}
    return Node.from_json({"metadata": metadata, "status": {"addresses": listed}})


@pytest.mark.parametrize(
    ("addresses", "choice", "dialled"),
    [
        (DUAL_STACK, AddressChoice(), "10.0.0.1"),
        (DUAL_STACK, AddressChoice("ExternalIP"), "192.0.2.1"),
        (DUAL_STACK, AddressChoice("InternalIP", "IPv6"), "fd00::1"),
        (DUAL_STACK, AddressChoice("ExternalIP", "IPv6"), "2001:db8::1"),
        ({"fd00::1": "InternalIP", "10.0.0.1": "InternalIP"}, AddressChoice(), "fd00::1"),
        ({"192.0.2.1": "ExternalIP"}, AddressChoice(), "192.0.2.1"),
        ({"10.0.0.1": "InternalIP"}, AddressChoice("ExternalIP", "IPv6"), "10.0.0.1"),
        ({"edge-1": "Hostname"}, AddressChoice(), ""),
    ],
)
def test_the_chosen_address_is_dialled_or_else_the_nearest_to_it(addresses, choice, dialled):
    assert agent_host(a_node_at(addresses), choice) == dialled


def test_a_nodes_annotation_overrides_the_choice_if_it_is_an_ip_address():
    assert agent_host(a_node_at(DUAL_STACK, "100.64.0.7")) == "100.64.0.7"
    assert agent_host(a_node_at(DUAL_STACK, "vpn.example")) == "10.0.0.1"


def with_agents(cluster, nodes, *measured, choice=None):
    cluster.cache.agents = AgentAccess("ours", "image", 9470, "pem", str, choice or AddressChoice())
    for node in nodes.split():
        add_agent(cluster, node)
    links = {Ends("node", *pair.split()): LinkReading(latency_ms=5) for pair in measured}
    cluster.measure(Readings(links, asked=True))
    return cluster.run(5).get("EdgeTopology", "default")


def test_the_roster_has_the_chosen_addresses():
    cluster = a_cluster("a1 b1")
    listed = [{"type": kind, "address": address} for address, kind in DUAL_STACK.items()]
    cluster.patch("Node", "a1", {"status": {"addresses": listed}})
    with_agents(cluster, "a1 b1", choice=AddressChoice("ExternalIP"))
    assert roster(cluster.cache).hosts == {"a1": "192.0.2.1", "b1": "127.0.0.2"}


def test_status_and_doctor_name_a_pair_that_never_connects():
    topology = with_agents(a_cluster("a1 b1 c1"), "a1 b1 c1", "a1 b1", "c1 b1")
    pair = "UDP port 9470 has been answered between a1 (127.0.0.1) and c1 (127.0.0.3)"
    assert condition(topology, "AgentsConnected")["message"].endswith(pair)

    class ClusterView:
        class connection:
            list = staticmethod(lambda _: [topology])

    [finding] = resources.topologies(ClusterView)
    assert (finding.result, finding.message.endswith(pair)) == ("warning", True)
    assert "agent.address" in finding.remedy


def test_a_pair_is_not_named_if_one_way_works_or_it_lacks_an_agent_or_a_link():
    links = [{"from": here, "to": there} for here, there in ("ab", "bc", "ad")]
    topology = with_agents(a_cluster("a1 b1 c1 d1", links=links), "a1 b1 c1", "a1 b1", "c1 b1")
    assert condition(topology, "AgentsConnected")["status"] == "True"


def test_an_annotation_that_is_no_address_is_named():
    cluster = a_cluster("a1 b1")
    cluster.patch("Node", "b1", {"metadata": {"annotations": {names.AGENT_ADDRESS: "10.0.0"}}})
    told = condition(with_agents(cluster, "a1 b1"), "AgentsReady")["message"]
    assert f"{names.AGENT_ADDRESS} is not an IP address on b1" in told


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with on_loopback(tmp_path_factory.mktemp("fleet"), "a1") as fleet:
        fleet.start("a1", flags=["--listen-on-all"])
        yield fleet


@pytest.mark.parametrize("host", ["127.99.0.7", "::1"])
def test_an_agent_that_listens_on_all_addresses_answers_at_any(fleet, host):
    """A ping's socket is connected, so it takes an answer only from the address that it asked."""
    if host == "::1":
        try:
            socket.create_server((host, 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6")

    async def ping():
        key = (fleet.briefing / agent_config.PROBE_KEY).read_bytes()
        with Dialler(fleet.port, key).line(host) as line:
            return await line.ask(Datagram(Kind.PING, 1), 30)

    assert asyncio.run(ping())
    tls = ssl.create_default_context(cafile=fleet.briefing / agent_config.TLS_CERTIFICATE)
    with tls.wrap_socket(
        socket.create_connection((host, fleet.port), 30), server_hostname=AGENT_HOST_NAME
    ) as line:
        assert line.version() == "TLSv1.3"
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((host, fleet.metrics_port), 30)
