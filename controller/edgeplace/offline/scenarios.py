"""What a command plans from: files, perhaps laid over a cluster, perhaps with an outage."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from edgeplace.api.base import Resource
from edgeplace.api.clients import EdgeClient
from edgeplace.api.dag import AppDAG
from edgeplace.api.errors import InputError, unknown
from edgeplace.api.topology import EdgeTopology
from edgeplace.api.units import parse_bandwidth
from edgeplace.contract.durations import parse_duration
from edgeplace.contract.objects import Json
from edgeplace.measurements.readings import Ends, LinkReading, Readings
from edgeplace.offline.inputs import Inputs, Key, key_of
from edgeplace.offline.plan import App, apps_in
from edgeplace.placement.collaborative.members import home_of
from edgeplace.placement.topology import Topology, build_topology

CLUSTER = "the cluster"
_CLUSTER_SCOPED = ("Node", "PersistentVolume")


@dataclass(frozen=True)
class Outage:
    sites: frozenset[str] = frozenset()
    """Their nodes take no pods. Their clients and links remain."""
    links: frozenset[frozenset[str]] = frozenset()


@dataclass
class Scenario(Inputs):
    cluster: Inputs | None = None
    """All that the cluster holds now, whatever the files say."""
    readings: dict[str, Readings] = field(default_factory=dict)
    """By topology."""
    outage: Outage = Outage()
    notes: list[str] = field(default_factory=list)
    _topologies: dict[str, Topology] = field(default_factory=dict)

    @classmethod
    def of_files(cls, files: Inputs, namespace: str | None = None) -> "Scenario":
        """`namespace` is for the resources that name none."""
        if namespace is None:
            return cls(**vars(files))
        scenario = cls(unused=files.unused)
        for key, resource in files.resources.items():
            if resource.namespaced and "namespace" not in resource.metadata.model_fields_set:
                metadata = resource.metadata.model_copy(update={"namespace": namespace})
                resource = resource.model_copy(update={"metadata": metadata})
            scenario.resources[scenario._note(key_of(resource), files.sources[key])] = resource
        for key, document in files.others.items():
            default = {} if key[0] in _CLUSTER_SCOPED else {"namespace": namespace}
            scenario.add(
                document | {"metadata": default | document["metadata"]}, files.sources[key]
            )
        return scenario

    def lay_over(self, cluster: Inputs, apps: Iterable[App]) -> None:
        """Take from the cluster what the files lack. Of its apps, only `apps` are planned; the
        others keep their pods and their bandwidth."""
        self.cluster = cluster
        for key, document in cluster.others.items():
            if key not in self.sources:
                self.add(document, CLUSTER)
        for topology in cluster.of_kind(EdgeTopology):
            self.readings[topology.metadata.name] = readings_in_status(topology)
            self._take(topology)
        for app in apps:
            self._take(app)
        for key, resource in cluster.resources.items():
            if isinstance(resource, AppDAG):
                self.statuses[key] = resource.status
            if isinstance(resource, AppDAG) and key not in self.resources:
                for held in resource.status.reservations or ():
                    ends = held.source, held.target
                    self.reserved[ends] = self.reserved.get(ends, 0) + held.bandwidth
            elif isinstance(resource, EdgeClient) and key not in self.resources:
                self._take_client(resource)
        self._topologies.clear()

    def without(self, outage: Outage) -> "Scenario":
        """Raises InputError for a site or link that no app's topology has."""
        topologies = []
        for app in apps_in(self):
            with self.blaming(app):
                topologies.append(self.topology(app.spec.topology))
        known = {name for topology in topologies for name in topology.index}
        for name in sorted(outage.sites - known):
            raise InputError(unknown("site", name, known), "outage.sites")
        for ends in outage.links:
            for name in sorted(ends - known):
                raise InputError(unknown("site", name, known), "outage.links")
            if not any(_is_linked(topology, ends) for topology in topologies):
                raise InputError(f"there is no link {'/'.join(sorted(ends))}", "outage.links")
        return replace(self, outage=outage, _topologies={})

    def topology(self, topology_name: str) -> Topology:
        if topology_name not in self._topologies:
            if self.cluster:
                readings = self.readings.get(topology_name, Readings())
                topology = build_topology(self.edge_topology(topology_name), self.nodes, readings)
            else:
                topology = super().topology(topology_name)
                if measured := self.readings.get(topology_name):
                    topology = build_topology(topology.resource, topology.nodes.values(), measured)
            is_whole = self.outage == Outage()
            self._topologies[topology_name] = (
                topology if is_whole else _with_outage(topology, self.outage)
            )
        return self._topologies[topology_name]

    def _take(self, resource: Resource) -> None:
        self.resources.setdefault(key_of(resource), resource)
        self.sources.setdefault(key_of(resource), CLUSTER)

    def _take_client(self, client: EdgeClient) -> None:
        app = self.resources.get(("CollaborativeApp", client.metadata.namespace, client.spec.app))
        if not isinstance(app, App):
            return
        with self.blaming(app):
            topology = self.topology(app.spec.topology)
        try:
            topology.check_member(client.spec, "spec")
            home_of(client.spec, topology, "spec")
        except InputError as error:
            # As in the operator, one client's mistake is no reason to stop the others.
            self.notes.append(f"{client.title} is left out: {error.within_resource}")
        else:
            self._take(client)


def read_cluster(documents: Iterable[Json]) -> tuple[Inputs, Mapping[Key, InputError]]:
    """What can be read, and the errors of the rest."""
    cluster, errors = Inputs(), {}
    for document in documents:
        try:
            cluster.add(document, CLUSTER)
        except InputError as error:
            metadata = document["metadata"]
            errors[document["kind"], metadata.get("namespace", ""), metadata["name"]] = error
    return cluster, errors


def readings_in_status(topology: EdgeTopology) -> Readings:
    """The measurements that the operator uses, as far as its status lists them."""
    links = {
        Ends("site", link.source, link.target): LinkReading(
            parse_duration(link.latency) * 1000
            if link.latency and link.using == "Measured"
            else None,
            parse_bandwidth(link.bandwidth) if link.bandwidth else None,
            down=link.state == "Down",
            stale=link.state == "Stale",
        )
        for link in topology.status.links
        if link.state != "Unmeasured"
    }
    return Readings(links)


def _is_linked(topology: Topology, ends: frozenset[str]) -> bool:
    if not ends <= topology.index.keys():
        return False
    a, b = (topology.index[name] for name in ends)
    linked = topology.links.configured.linked
    return bool(linked[a, b] or linked[b, a])


def _with_outage(topology: Topology, outage: Outage) -> Topology:
    """As the operator would see it: the sites' nodes are offline, and the links' probes lost."""
    site_of = topology.site_name_of_node
    nodes = [
        replace(node, online=False) if site_of[name] in outage.sites else node
        for name, node in topology.nodes.items()
    ]
    links = {
        ends: reading
        for ends, reading in topology.readings.links.items()
        if {site_of.get(e) if ends.kind == "node" else e for e in ends[1:]} not in outage.links
    }
    for a, b in outage.links:
        links[Ends("site", a, b)] = links[Ends("site", b, a)] = LinkReading(down=True)
    return build_topology(topology.resource, nodes, replace(topology.readings, links=links))
