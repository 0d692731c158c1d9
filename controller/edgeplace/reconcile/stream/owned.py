"""The Deployment and Service of each task that has no workloadRef."""

import json
import re
from collections.abc import Iterator, Sequence
from copy import deepcopy
from itertools import chain

from edgeplace.api.base import DNS_LABEL
from edgeplace.api.dag import AppDAG
from edgeplace.api.dag_spec import Task
from edgeplace.contract import kinds, names
from edgeplace.contract.objects import Json, all_containers
from edgeplace.placement.digests import digest
from edgeplace.placement.objects import Pod, pod_ports
from edgeplace.placement.topology import Topology
from edgeplace.reconcile import pods as pod_specs
from edgeplace.reconcile.controller import Context
from edgeplace.reconcile.owned import ensure, owned_metadata
from edgeplace.reconcile.status import ConditionState
from edgeplace.reconcile.stream.locality import copy_distribution
from edgeplace.reconcile.stream.observe import TaskView, workload_name
from edgeplace.reconcile.writes import Chain, Write, create, patch_pod

MOST_ENDPOINTS_LISTED = 100
_LONGEST_LABEL = 63
_NODE_NAME = rf"{DNS_LABEL}(\.{DNS_LABEL})*"


def _template_for(app: AppDAG, task: Task, topology: Topology) -> Json:
    """Without the host ports that are drawn, so that their numbers are not in its hash."""
    template = app.spec.template_of(task)
    metadata, spec = template.setdefault("metadata", {}), template["spec"]
    spec["schedulerName"] = names.SCHEDULER
    pod_specs.add_variables(spec, {names.ENV_APP: app.metadata.name, names.ENV_TASK: task.name})
    pod_specs.mount_endpoints(spec)
    # One template serves every pod, so the value is put on each pod before it is bound.
    previous = {"fieldRef": {"fieldPath": f"metadata.annotations['{names.PREVIOUS_ENDPOINT}']"}}
    for container in all_containers(spec):
        container["env"].insert(0, {"name": names.ENV_PREVIOUS_ENDPOINT, "valueFrom": previous})
    pod_specs.confine(spec, list(_allowed_terms(task, topology)))
    metadata["labels"] = metadata.get("labels", {}) | _selector(app, task)
    stamp = {names.TEMPLATE_HASH: digest(template, app.spec.expose)}
    metadata["annotations"] = metadata.get("annotations", {}) | stamp
    return template


class Templates:
    """One for each app. Those of many tasks take long to work out, so they are kept."""

    def __init__(self) -> None:
        self._specs: object = None
        self._by_task: dict[str, Json] = {}

    def wanted(
        self, context: Context[AppDAG], views: Sequence[TaskView], topology: Topology
    ) -> dict[str, Json]:
        """By task, for those whose Deployment is missing or has an earlier template."""
        app, spare_ports, wanted = context.app, _spare_ports(context), {}
        if (specs := (app.metadata.generation, topology.spec_revision)) != self._specs:
            self._specs, self._by_task = specs, {}
        for view in (view for view in views if not (view.task.workload_ref or view.error)):
            if view.name not in self._by_task:
                self._by_task[view.name] = _template_for(app, view.task, topology)
            if _hash(template := self._by_task[view.name]) == _hash(view.template):
                continue
            if app.spec.expose == "HostPort":
                ports = [port.host for port in pod_ports(view.template.get("spec", {}))]
                kept = [port for port in ports if port in context.settings.host_ports]
                template = deepcopy(template)
                pod_specs.assign_host_ports(template["spec"], chain(kept, spare_ports))
            wanted[view.name] = template
        return wanted


def deploy(
    context: Context[AppDAG], view: TaskView, template: Json | None
) -> ConditionState | None:
    """Bring the task's objects up to date; with `template`, its pods too. Returns any error."""
    app = context.app
    selector, (_, name) = _selector(app, view.task), workload_name(app, view.task)
    metadata, write = owned_metadata(context, name, selector), None
    spec = {"replicas": view.replicas, "selector": {"matchLabels": selector}, "template": template}
    where = kinds.DEPLOYMENT, context.namespace, name
    if view.workload is None:
        write = create(kinds.DEPLOYMENT, {"metadata": metadata, "spec": spec})
    elif template:
        write = Write("replace-spec", *where, spec, view.workload.uid)
    elif view.workload.value.spec.replicas != view.replicas:
        write = Write("patch", *where, {"spec": {"replicas": view.replicas}}, view.workload.uid)
    if write and (refusal := context.write(write)):
        return ConditionState(False, "Refused", refusal)
    if ports := _service_ports(template or view.template):
        body = {"metadata": metadata, "spec": {"selector": selector, "ports": ports}}
        return ensure(context, kinds.SERVICE, body) or copy_distribution(context, view)
    return None


def remove_unwanted(context: Context[AppDAG], views: Sequence[TaskView]) -> list[Chain]:
    """What the app made for tasks that it no longer has, or that no longer have ports."""
    app = context.app
    workloads = {workload_name(app, view.task): view for view in views}
    chains = []
    for store in (context.cache.workloads[kinds.DEPLOYMENT], context.cache.services):
        for cached in store.owned_by(context.uid, context.namespace):
            view = workloads.get((kinds.DEPLOYMENT, cached.name))
            portless = view and view.workload and not _service_ports(view.template)
            if view is None or (cached.kind is kinds.SERVICE and portless and not view.rolling):
                chains.append(
                    [Write("delete", cached.kind, cached.namespace, cached.name, uid=cached.uid)]
                )
    return chains


def endpoint_of(view: TaskView, pod: Pod) -> str:
    """By the template's first port, unless the pod is of an earlier template that had others."""
    has = [port.container for port in pod.ports]
    own = [port.container for port in pod_ports(view.pod_spec)]
    if not (has and own):
        return pod.address
    return pod_specs.host_and_port(pod.address, next((n for n in own if n in has), has[0]))


def endpoint_updates(app: AppDAG, views: Sequence[TaskView]) -> list[Chain]:
    """Keep the file of each pod that we made current. A pod that was replaced is in no other's."""
    neighbours: dict[str, set[str]] = {task.name: set() for task in app.spec.tasks}
    for task in app.spec.tasks:
        for each in task.inputs:
            neighbours[task.name].add(each.source)
            neighbours[each.source].add(task.name)
    peers = {}
    for view in views:
        serving = [pod for pod, _ in view.leaving if names.RETIRE_AT not in pod.annotations]
        found = [
            endpoint_of(view, p)
            for p in (*serving, *view.older, *view.pods)
            if p.ready and p.address
        ]
        if found:
            peers[view.name] = {"endpoint": found[0], "endpoints": found[:MOST_ENDPOINTS_LISTED]}
    chains = []
    for view in views:
        if view.task.workload_ref:
            continue
        adjacent = {name: peers[name] for name in sorted(neighbours[view.name] & peers.keys())}
        for pod in view.live_pods:
            own = {"name": view.name, "endpoint": endpoint_of(view, pod) if pod.address else None}
            text = json.dumps({"self": own, "peers": adjacent}, separators=(",", ":"))
            if pod.annotations.get(names.ENDPOINTS) != text:
                chains.append([patch_pod(pod, annotations={names.ENDPOINTS: text})])
    return chains


def _selector(app: AppDAG, task: Task) -> Json:
    return {names.APP: app.metadata.name, names.TASK: task.name}


def _hash(template: Json) -> object:
    return template.get("metadata", {}).get("annotations", {}).get(names.TEMPLATE_HASH)


def _service_ports(template: Json) -> list[Json]:
    ports = {(port.container, port.protocol): port.name for port in pod_ports(template["spec"])}
    return [
        {"name": name or f"{protocol.lower()}-{number}", "port": number, "protocol": protocol}
        for (number, protocol), name in ports.items()
    ]


def _spare_ports(context: Context[AppDAG]) -> Iterator[int]:
    """A task has the same host ports on every node, so it takes some that no pod has."""
    taken = {port.host for pod in context.cache.expected_pods() for port in pod.ports}
    for cached in context.cache.workloads[kinds.DEPLOYMENT]:
        taken |= {port.host for port in pod_ports(cached.value.pod_spec)}
    yield from (port for port in context.settings.host_ports if port not in taken)


def _allowed_terms(task: Task, topology: Topology) -> Iterator[Json]:
    """`sites` and `requires` as node selector terms, so that they hold even without a plan."""
    spec = topology.resource.spec

    def labelled(services: Sequence[str]) -> list[Json]:
        return [{"key": names.SERVICE_PREFIX + each, "operator": "Exists"} for each in services]

    if task.requires and not task.sites:
        yield {"matchExpressions": labelled(task.requires)}
    offering = (site.name for site in spec.sites if set(site.services) & set(task.requires))
    for name in task.sites or (offering if task.requires else ()):
        site = topology.sites[topology.index[name]] if name in topology.index else None
        lacking = labelled(
            [each for each in task.requires if not site or each not in site.services]
        )
        selector = site.node_selector if site else None
        if selector or len(name) <= _LONGEST_LABEL:
            pairs = (selector or {spec.site_label: name}).items()
            members = [{"key": key, "operator": "In", "values": [value]} for key, value in pairs]
            yield {"matchExpressions": members + lacking}
        # A node without the label is a site of its own, by the node's name.
        if re.fullmatch(_NODE_NAME, name) and not selector:
            alone = {"key": "metadata.name", "operator": "In", "values": [name]}
            yield {"matchFields": [alone], "matchExpressions": lacking}
