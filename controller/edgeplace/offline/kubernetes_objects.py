"""Kubernetes' own objects in files: which of them planning uses, and the fields that it reads.

An API server would have checked those fields. A file may have been typed.
"""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, StrictBool

from edgeplace.api.base import Report
from edgeplace.api.errors import InputError, blaming, unknown
from edgeplace.api.parser import validate
from edgeplace.api.templates import NodeSelector, PodSpec, Resources
from edgeplace.api.units import Quantity
from edgeplace.contract import names
from edgeplace.contract.objects import Json, parse_time

_KINDS = {
    **dict.fromkeys(("Node", "Pod", "PersistentVolume", "PersistentVolumeClaim"), ""),
    **dict.fromkeys(("Deployment", "StatefulSet"), "apps"),
    "Service": "",
    "Rollout": "argoproj.io",
}
"""With their groups."""
_Time = Annotated[str, AfterValidator(parse_time)]


class _Owner(Report):
    kind: str
    name: str
    controller: StrictBool = False


class _Metadata(Report):
    name: Annotated[str, Field(min_length=1)]
    namespace: str = "default"


class _LabelledMetadata(_Metadata):
    labels: dict[str, str] = Field(default_factory=dict)
    owner_references: list[_Owner] = Field(default_factory=list)


class _Condition(Report):
    type: str
    status: str = ""


class _Taint(Report):
    key: str
    effect: str = ""


class _Address(Report):
    type: str
    address: str


class _NodeSpec(Report):
    taints: list[_Taint] = Field(default_factory=list)
    unschedulable: bool = False


class _NodeStatus(Report):
    allocatable: dict[str, Quantity] = Field(default_factory=dict)
    capacity: dict[str, Quantity] = Field(default_factory=dict)
    conditions: list[_Condition] = Field(default_factory=list)
    addresses: list[_Address] = Field(default_factory=list)


class _Node(Report):
    metadata: _LabelledMetadata
    spec: _NodeSpec = _NodeSpec()
    status: _NodeStatus = _NodeStatus()


class _ContainerState(Report):
    reason: str = ""
    message: str = ""
    exit_code: Annotated[int, Field(strict=True)] = 0
    started_at: _Time | None = None
    finished_at: _Time | None = None


class _ContainerStatus(Report):
    name: str
    state: dict[str, _ContainerState] = Field(default_factory=dict)
    last_state: dict[str, _ContainerState] = Field(default_factory=dict)
    resources: Resources = Resources()
    allocated_resources: dict[str, Quantity] = Field(default_factory=dict)


class _PodStatus(Report):
    phase: str = ""
    reason: str = ""
    message: str = ""
    container_statuses: list[_ContainerStatus] = Field(default_factory=list)
    init_container_statuses: list[_ContainerStatus] = Field(default_factory=list)
    conditions: list[_Condition] = Field(default_factory=list)


class _Pod(Report):
    metadata: _LabelledMetadata
    spec: PodSpec
    status: _PodStatus = _PodStatus()


class _VolumeAffinity(Report):
    required: NodeSelector | None = None


class _VolumeSpec(Report):
    node_affinity: _VolumeAffinity = _VolumeAffinity()
    volume_name: str = ""


class _Volume(Report):
    """Or a claim."""

    metadata: _Metadata
    spec: _VolumeSpec


class _Named(Report):
    """A workload or a Service, whose spec is checked if an app uses it."""

    metadata: _Metadata


def is_used(document: Json) -> bool:
    """Whether it can bear on a plan. Raises InputError if it can, and has a bad value."""
    kind, metadata, spec = document["kind"], _part(document, "metadata"), _part(document, "spec")
    group = str(document.get("apiVersion", "")).rpartition("/")[0]
    if "." not in group and kind not in _KINDS and kind.lower() in map(str.lower, _KINDS):
        raise InputError(unknown("kind", kind, _KINDS), "kind")
    # Longhorn has a Node too, and OpenKruise a StatefulSet.
    if kind not in _KINDS or ("." in group and group != _KINDS[kind]):
        return False
    with blaming(f"{kind} {metadata.get('name', '')}".strip()):
        match kind:
            case "Node":
                if not validate(_Node, document).spec.unschedulable:
                    spec.pop("unschedulable", None)  # It may be `n`, which PyYAML takes for text.
            case "Pod":
                # Such as a chart's test: it is on no node, and so takes no room.
                is_planned = spec.get("schedulerName") == names.SCHEDULER and "name" in metadata
                is_read = isinstance(document.get("spec", {}), dict)
                if is_read and not (spec.get("nodeName") or is_planned):
                    return False
                validate(_Pod, document)
            case "PersistentVolume" | "PersistentVolumeClaim":
                if not spec.keys() & {"nodeAffinity", "volumeName"}:
                    return False
                validate(_Volume, document)
            case _:
                if not isinstance(metadata.get("name"), str):
                    return False
                validate(_Named, document)
    return True


def _part(document: Json, key: str) -> dict[str, Any]:
    return part if isinstance(part := document.get(key), dict) else {}
