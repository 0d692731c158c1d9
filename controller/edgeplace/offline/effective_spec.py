"""The workloads, pods, Services and traffic among the inputs, as a Stream app's effective spec."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import ValidationError

from edgeplace.api.dag import AppDAG
from edgeplace.api.errors import InputError, blaming
from edgeplace.api.parser import validate
from edgeplace.api.stream import WorkloadRef
from edgeplace.contract import kinds
from edgeplace.contract.phrases import a_few, counted
from edgeplace.measurements.traffic.readings import MEASURED, Traffic, TrafficKey, rates_in_status
from edgeplace.measurements.traffic.samples import Homes
from edgeplace.offline.inputs import Inputs, Key, key_of
from edgeplace.placement.stream.effective_spec import EffectiveSpec, effective_spec
from edgeplace.placement.stream.locality import ServiceRouting
from edgeplace.placement.stream.peers import Inventory
from edgeplace.placement.stream.selection import Workloads, with_rollout_templates
from edgeplace.placement.topology import Topology
from edgeplace.placement.workloads import Workload, WorkloadSpec

_WORKLOADS = {kind.name for kind in kinds.WORKLOADS}


def effective_in(app: AppDAG, inputs: Inputs, topology: Topology) -> EffectiveSpec:
    """`app` is as it was written."""
    if app.spec.workload_selector is None and app.spec.traffic == "Declared":
        return EffectiveSpec(app)
    inventory = Inventory(
        workloads_in(inputs, app.metadata.namespace),
        lambda namespace: (pod for pod in inputs.pods if pod.namespace == namespace),
        cache(lambda namespace: services_in(inputs, namespace)),
    )
    return effective_spec(app, inventory, _traffic(app, inputs), topology)


def traffic_notes(effective: EffectiveSpec) -> Iterator[str]:
    traffic, status = effective.traffic, effective.status
    if not (traffic and status):
        return
    if traffic.reason != MEASURED:
        yield traffic.message
    if traffic.rates:
        streams = counted(len(status.streams), "stream is", "streams are")
        yield f"{streams} measured by {traffic.source}"
        if status.idle_tasks:
            yield f"no traffic is seen for {a_few(status.idle_tasks, 10)}"


def workloads_in(inputs: Inputs, namespace: str) -> Workloads:
    workloads = {}
    for key, document in inputs.others.items():
        if key[0] in _WORKLOADS and key[1] == namespace:
            with blaming(f"{key[0]} {key[2]}", inputs.sources[key]):
                ref = validate(WorkloadRef, {"kind": key[0], "name": key[2]}, "metadata")
                is_rollout = key[0] == kinds.ROLLOUT.name
                if not is_rollout:
                    validate(WorkloadSpec, document.get("spec"), "spec")
                try:
                    read = Workload.from_rollout if is_rollout else Workload.from_json
                    workloads[ref] = read(document)
                    dict(workloads[ref].pod_labels)
                except (ValidationError, TypeError, AttributeError, ValueError):
                    raise InputError("is not shaped as `kubectl get -o yaml` prints it") from None
    return with_rollout_templates(workloads)


def workload_spec(inputs: Inputs, key: Key) -> Any:
    """As it was written, but for a Rollout that takes its template from a Deployment."""
    spec = inputs.others.get(key, {}).get("spec")
    if isinstance(spec, dict) and isinstance(ref := spec.get("workloadRef"), dict):
        donor = (
            workload_spec(inputs, ("Deployment", key[1], str(ref.get("name"))))
            if key[0] == "Rollout"
            else None
        )
        if isinstance(donor, dict):
            return spec | {part: donor.get(part) for part in ("template", "selector")}
    return spec


def services_in(inputs: Inputs, namespace: str) -> dict[str, ServiceRouting]:
    services = {}
    for key, document in inputs.others.items():
        if key[:2] == ("Service", namespace) and document.get("apiVersion") == "v1":
            with blaming(f"Service {key[2]}", inputs.sources[key]):
                services[key[2]] = validate(ServiceRouting, document.get("spec") or {}, "spec")
    return services


def homes_in(inputs: Inputs) -> Homes:
    homes = defaultdict(set)
    for kind, namespace, name in inputs.others:
        if kind in _WORKLOADS or kind == kinds.SERVICE.name:
            homes[name].add(namespace)
    return homes


def _traffic(app: AppDAG, inputs: Inputs) -> Traffic | None:
    """From Prometheus if it was asked, or else as the operator last used it."""
    spec, stored = app.spec, inputs.statuses.get(key_of(app), app.status)
    if spec.traffic == "Declared":
        return None
    if asked := inputs.traffic.get(TrafficKey(spec.topology, app.metadata.namespace, spec.traffic)):
        return asked
    state = next((each for each in stored.conditions if each.type == "TrafficMeasured"), None)
    if state and (last := stored.traffic) and last.mode == spec.traffic:
        return Traffic(state.reason, state.message, last.source, rates_in_status(last), last.volume)
    return Traffic("NoPrometheus", "no Prometheus was asked, so only declared streams count")
