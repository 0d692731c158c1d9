import asyncio
from base64 import b64decode

from edgeplace.cluster.client import ApiError
from edgeplace.contract import agent_config
from edgeplace.contract.signatures import verify
from edgeplace.contract.tickets import AddressChoice, Output, Ticket
from edgeplace.operator.agent_config import AgentConfigWriter, AgentOptions
from edgeplace.reconcile.cache import Cache

TICKET = Ticket("keep", Output("default", "run", "task", 0, "node", "."), 0)


class Secrets:
    """The chart's two empty Secrets, with the API server's check of versions."""

    def __init__(self):
        self.data = {agent_config.OPERATOR_SECRET: {}, agent_config.AGENT_SECRET: {}}
        self.versions = dict.fromkeys(self.data, 0)

    async def request(self, method, path, body=None, content_type=None):
        name = path.rpartition("/")[2]
        await asyncio.sleep(0)
        if method == "PATCH":
            if body["metadata"]["resourceVersion"] != self.versions[name]:
                raise ApiError(409, "conflict")
            self.data[name] = self.data[name] | body["data"]
            self.versions[name] += 1
        return {"metadata": {"resourceVersion": self.versions[name]}, "data": self.data[name]}

    def agents(self, file):
        return b64decode(self.data[agent_config.AGENT_SECRET][file]).decode()

    def start_operators(self, count):
        async def start(worlds):
            briefers = (
                AgentConfigWriter(self, each, "ours", AgentOptions("image", 1, AddressChoice()))
                for each in worlds
            )
            await asyncio.gather(*(each.load_keys() for each in briefers))

        asyncio.run(start(worlds := [Cache() for _ in range(count)]))
        return [cache.agents for cache in worlds]


def test_operators_that_start_together_or_later_all_use_the_keys_that_the_agents_have():
    secrets = Secrets()
    for operator in secrets.start_operators(2) + secrets.start_operators(1):
        assert verify(operator.sign(TICKET), secrets.agents(agent_config.PUBLIC_KEY)) == TICKET
        assert operator.certificate == secrets.agents(agent_config.TLS_CERTIFICATE)
    assert agent_config.SIGNING_KEY not in secrets.data[agent_config.AGENT_SECRET]


def test_emptying_the_signing_key_replaces_every_key():
    secrets = Secrets()
    secrets.start_operators(1)
    before = secrets.data[agent_config.AGENT_SECRET]
    secrets.data[agent_config.OPERATOR_SECRET] = {}
    [operator] = secrets.start_operators(1)
    assert not set(before.values()) & set(secrets.data[agent_config.AGENT_SECRET].values())
    assert verify(operator.sign(TICKET), secrets.agents(agent_config.PUBLIC_KEY)) == TICKET
