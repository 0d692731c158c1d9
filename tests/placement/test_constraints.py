import random

import pytest

from edgeplace.api.apps import Member
from edgeplace.api.parser import parse
from edgeplace.api.topology import EdgeTopology
from edgeplace.measurements.readings import Readings
from edgeplace.placement.constraints import allowed_nodes, why_not_enter
from edgeplace.placement.objects import Node
from edgeplace.placement.requirements import Requirements
from edgeplace.placement.topology import build_topology

SPEC = {
    "sites": [{"name": "a", "services": ["db"]}, {"name": "b"}],
    "links": [{"from": "a", "to": "b"}],
}
PODS = ({}, {"nodeSelector": {"disk": "ssd"}}, {"tolerations": [{"operator": "Exists"}]})


def a_node(name, draw):
    extras = draw.sample(["disk", "service.edgeplace.dev/model"], draw.randint(0, 2))
    site = {"topology.kubernetes.io/zone": draw.choice(["a", "b", "unlinked"])}
    return Node(
        name,
        site | dict.fromkeys(extras, "ssd"),
        taints=({"key": "gpu", "effect": "NoSchedule"},) * (draw.random() < 0.2),
        online=draw.random() < 0.9,
        cordoned=draw.random() < 0.1,
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_matrix_allows_exactly_the_nodes_with_no_reason_against_them(seed):
    draw = random.Random(seed)
    resource = parse(EdgeTopology, {"metadata": {"name": "default"}, "spec": SPEC})
    topology = build_topology(resource, [a_node(f"n{n}", draw) for n in range(30)], Readings())
    members = [
        Member(
            sites=draw.sample(["a", "b", "unlinked", "gone"], draw.randint(0, 2)) or None,
            requires=draw.sample(["db", "model"], draw.randint(0, 2)),
        )
        for _ in range(40)
    ]
    keys = [draw.randrange(len(PODS)) for _ in members]
    asked = [Requirements.of(PODS[key], "default", {}) for key in keys]

    allowed = allowed_nodes(
        members, topology, keys, lambda row, node: why_not_enter(None, asked[row], topology, node)
    )

    assert allowed.any()
    assert allowed.tolist() == [
        [not why_not_enter(member, each, topology, node) for node in topology.nodes]
        for member, each in zip(members, asked, strict=True)
    ]
