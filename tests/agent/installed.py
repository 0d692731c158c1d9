"""A sandbox whose nodes are a fleet's hosts, with the chart's agents installed."""

from base64 import b64decode
from contextlib import contextmanager
from ipaddress import ip_address

import pytest

from edgeplace.contract import agent_config, kinds
from edgeplace.sandbox import nodes, product
from edgeplace.sandbox.sandbox import Sandbox
from tests.agent.chart import agents_installed
from tests.agent.fleet import eventually


@contextmanager
def sandbox_with_agents(fleet, sites, flags=()):
    """`sites` is by node. The fleet's addresses must follow each other."""
    ports = f"agent.port={fleet.port},agent.metricsPort={fleet.metrics_port}"
    with agents_installed(fleet.folder, ports), pytest.MonkeyPatch.context() as patch:
        patch.setattr(nodes, "FIRST_ADDRESS", min(map(ip_address, fleet.hosts.values())))
        with Sandbox() as box:
            for name in fleet.hosts:
                box.add_node(name, site=sites[name])
            eventually(lambda: mount_briefing(box, fleet), 120)
            fleet.start(*fleet.hosts, flags=flags)
            yield box
            assert "Traceback" not in box.log("operator")


def mount_briefing(box, fleet):
    """As a kubelet would. Returns whether the operator knows every host."""
    keys = box.api.get(kinds.SECRET.path(product.NAMESPACE, agent_config.AGENT_SECRET))["data"]
    files = {name: b64decode(data).decode() for name, data in keys.items()}
    for name in (agent_config.ROSTER_MAP, agent_config.RUNS_MAP):
        files |= box.api.get(kinds.CONFIG_MAP.path(product.NAMESPACE, name))["data"]
    fleet.brief(files)
    return agent_config.Roster.from_text(files[agent_config.ROSTER_FILE]).hosts == fleet.hosts
