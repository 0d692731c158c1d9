"""Everything that offline planning is given, sorted by kind."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from edgeplace.api.base import Resource
from edgeplace.api.clients import EdgeClient
from edgeplace.api.dag import DagStatus
from edgeplace.api.errors import InputError, blaming, unknown
from edgeplace.api.kinds import KINDS
from edgeplace.api.parser import AnyResource, parse
from edgeplace.api.topology import EdgeTopology
from edgeplace.contract.names import GROUP
from edgeplace.contract.objects import Json
from edgeplace.measurements.readings import Readings
from edgeplace.measurements.traffic.readings import Traffic, TrafficKey
from edgeplace.placement.objects import Node, Pod
from edgeplace.placement.requirements import ClaimTerms
from edgeplace.placement.topology import Topology, build_topology, stand_in_nodes
from edgeplace.placement.volumes import volume_terms

Key = tuple[str, str, str]
"""Kind, namespace and name."""


class UnusedObject(NamedTuple):
    source: str
    api_version: str
    kind: str
    is_named: bool


@dataclass
class Inputs:
    resources: dict[Key, Resource] = field(default_factory=dict)
    """Our own kinds, in the order given."""
    others: dict[Key, Json] = field(default_factory=dict)
    """Every other kind, as it came."""
    sources: dict[Key, str] = field(default_factory=dict)
    unused: list[UnusedObject] = field(default_factory=list)
    """What the files held that cannot bear on a plan."""
    nodes: list[Node] = field(default_factory=list)
    pods: list[Pod] = field(default_factory=list)
    reserved: dict[tuple[str, str], float] = field(default_factory=dict)
    """Bits a second that apps which are not among these hold, from one site to another."""
    traffic: dict[TrafficKey, Traffic] = field(default_factory=dict)
    """What Prometheus said, if it was asked."""
    statuses: dict[Key, DagStatus] = field(default_factory=dict)
    """Of the cluster's AppDAGs, even where a file takes their place."""
    _volume_of_claim: dict[tuple[str, str], str] = field(default_factory=dict)
    _terms_of_volume: dict[str, list[Json]] = field(default_factory=dict)

    def add(self, document: Json, source: str) -> None:
        kind = document.get("kind")
        with blaming(source=source):
            if not isinstance(kind, str) or not kind:
                raise InputError("is required: this is not a Kubernetes resource", "kind")
            if kind in KINDS:
                resource = parse(KINDS[kind], document)
                self.resources[self._note(key_of(resource), source)] = resource
            elif is_ours(document):
                raise InputError(unknown("kind", kind, KINDS), "kind")
            else:
                with _reading(kind, document):
                    self._add_other(kind, document, source)

    def _add_other(self, kind: str, document: Json, source: str) -> None:
        metadata = document.get("metadata") or {}
        if "name" not in metadata and kind not in ("Node", "Pod"):
            return
        namespace, name = metadata.get("namespace", "default"), metadata["name"]
        key = kind, namespace or "default", name
        if kind not in ("Node", "Pod"):
            self.sources.pop(key, None)  # As with kubectl apply, the last one counts.
        self.others[self._note(key, source)] = document
        match kind:
            case "Node":
                self.nodes.append(Node.from_json(document))
            case "Pod":
                self.pods.append(Pod.from_json(document))
            case "PersistentVolumeClaim":
                self._volume_of_claim[namespace, name] = document["spec"].get("volumeName", "")
            case "PersistentVolume":
                self._terms_of_volume[name] = volume_terms(document)

    def _note(self, key: Key, source: str) -> Key:
        if key in self.sources:
            message = f"duplicate name {key[2]!r}, also in {self.sources[key]}"
            raise InputError(message, "metadata.name", f"{key[0]} {key[2]}")
        self.sources[key] = source
        return key

    @property
    def claims(self) -> ClaimTerms:
        terms = self._terms_of_volume
        return {claim: terms.get(volume, []) for claim, volume in self._volume_of_claim.items()}

    def of_kind(self, kind: type[AnyResource]) -> list[AnyResource]:
        return [each for each in self.resources.values() if isinstance(each, kind)]

    def clients_of(self, app: Resource) -> list[EdgeClient]:
        own = app.metadata.namespace, app.metadata.name
        return [c for c in self.of_kind(EdgeClient) if (c.metadata.namespace, c.spec.app) == own]

    def blaming(self, resource: Resource) -> AbstractContextManager[None]:
        return blaming(resource.title, self.sources[key_of(resource)])

    def edge_topology(self, topology_name: str) -> EdgeTopology:
        topologies = {each.metadata.name: each for each in self.of_kind(EdgeTopology)}
        if topology_name not in topologies:
            message = unknown("EdgeTopology", topology_name, topologies)
            otherwise = ", or name a known one" if topologies else ""
            raise InputError(f"{message}. Give its file too{otherwise}", "spec.topology")
        return topologies[topology_name]

    def topology(self, topology_name: str) -> Topology:
        resource = self.edge_topology(topology_name)
        topology = build_topology(resource, self.nodes or stand_in_nodes(resource.spec), Readings())
        with self.blaming(resource):
            if topology.unknown_link_end:
                raise topology.unknown_link_end
            if not topology.sites:
                raise InputError("there are no sites: list some, or give Nodes too", "spec.sites")
        return topology

    def require_routes(self, topology: Topology, also: Iterable[int] = ()) -> None:
        if missing := topology.missing_route(also):
            with self.blaming(topology.resource):
                raise missing


def is_ours(document: Json) -> bool:
    """Or meant to be, for all that can be told: a misspelt kind must not be passed over."""
    kind, version = document.get("kind"), str(document.get("apiVersion", GROUP))
    return not (isinstance(kind, str) and kind) or kind in KINDS or version.startswith(GROUP)


def key_of(resource: Resource) -> Key:
    namespace = resource.metadata.namespace if resource.namespaced else ""
    return type(resource).__name__, namespace, resource.metadata.name


@contextmanager
def _reading(kind: str, document: Json) -> Iterator[None]:
    """For the parts of a file's object that only a kubelet writes, which no one has checked."""
    metadata = document.get("metadata")
    name = metadata.get("name", "") if isinstance(metadata, dict) else ""
    with blaming(f"{kind} {name}".strip()):
        try:
            yield
        except KeyError as error:
            raise InputError(f"lacks the field {error}") from None
        except (ValueError, OverflowError) as error:
            raise InputError(str(error)) from None
        except (TypeError, AttributeError):
            raise InputError("is not shaped as `kubectl get -o yaml` prints it") from None
