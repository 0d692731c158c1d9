"""Planning a Stream app from files, from scratch."""

import time
from collections import Counter
from collections.abc import Iterator

from edgeplace.api.dag import AppDAG
from edgeplace.api.dag_spec import Task
from edgeplace.api.errors import InputError, blaming, unknown
from edgeplace.api.parser import validate
from edgeplace.api.templates import check_metadata, check_template
from edgeplace.contract import names
from edgeplace.contract.phrases import a_few, counted
from edgeplace.model.compilation import run_solver
from edgeplace.model.outcome import NoPlan
from edgeplace.model.stream_limits import link_loads
from edgeplace.model.stream_locality import UNKNOWN
from edgeplace.offline.effective_spec import services_in, traffic_notes, workload_spec
from edgeplace.offline.inputs import Inputs, key_of
from edgeplace.offline.network_use import effective_of, network_in
from edgeplace.offline.plans import Overrides, Placement, Plan
from edgeplace.placement.capacity import FreeCapacity
from edgeplace.placement.objects import pod_ports
from edgeplace.placement.requirements import Requirements, selects
from edgeplace.placement.stream.locality import ZONE, scope_of
from edgeplace.placement.stream.problem import build_problem, external_sites, refusal, unknown_site
from edgeplace.placement.stream.replicas import Replica
from edgeplace.placement.stream.size_limits import check_size
from edgeplace.placement.workloads import Selector, WorkloadSpec
from edgeplace.solvers.stream.solving import solve, warm_up


def plan_stream(
    app: AppDAG, inputs: Inputs, capacity: FreeCapacity, overrides: Overrides
) -> Plan | NoPlan:
    """What is planned, bandwidth included, is taken from `capacity`."""
    spec, topology = app.spec, capacity.topology
    algorithm = overrides.algorithm or spec.solver.algorithm
    if error := unknown_site(spec, topology):
        raise error
    inputs.require_routes(topology, external_sites(spec, topology).values())
    effective = effective_of(app, inputs, capacity)
    notes = list(traffic_notes(effective))
    began = time.monotonic()
    replicas = list(replicas_in(app, inputs, capacity, notes))
    nearby = capacity.seen_through(topology.around(external_sites(spec, topology).values()))
    problem = build_problem(spec, replicas, nearby)
    if refused := refusal(problem, replicas, nearby):
        return refused

    if problem.locality and UNKNOWN in problem.locality.zone_of_node:
        notes.append(f"some nodes lack the label {ZONE}, without which no call keeps to its zone")

    limit, spent = overrides.time_limit or spec.solver.time_limit, time.monotonic() - began
    solution, seconds = run_solver(
        lambda: solve(problem, algorithm, time_limit=limit, seed=spec.solver.seed, spent=spent),
        limit,
        warm_up,
        algorithm,
        problem.locality is not None,
    )
    if isinstance(solution, NoPlan):
        return solution

    placements, counts = [], Counter(replica.task.name for replica in replicas)
    for replica, at in zip(replicas, solution.assignment, strict=True):
        name, node = replica.task.name, problem.names.nodes[at]
        capacity.take(node, replica.requirements.requests, replica.host_ports)
        site = topology.site_name_of_node[node]
        placements.append(Placement(name, node, site, replica.number if counts[name] > 1 else None))
    for (source, target), load in link_loads(problem, solution.assignment).items():
        capacity.reserved[problem.names.sites[source], problem.names.sites[target]] += load
    return Plan(
        *key_of(app),
        algorithm=algorithm,
        seconds=spent + seconds,
        objective=solution.cost,
        lower_bound=solution.lower_bound,
        placements=placements,
        notes=notes + solution.notes,
        network=network_in(effective, replicas, placements, topology),
    )


def replicas_in(
    app: AppDAG, inputs: Inputs, capacity: FreeCapacity, notes: list[str]
) -> Iterator[Replica]:
    """None is placed yet. The app's own pods among the inputs give their capacity back."""
    namespace, claims = app.metadata.namespace, inputs.claims
    spare_ports = (
        port
        for port in names.HOST_PORTS
        if not any(capacity.holds_port(node, port) for node in capacity.topology.nodes)
    )
    workloads = [
        (task, _workload(app, task, inputs, f"spec.tasks[{index}].workloadRef"))
        for index, task in enumerate(app.spec.tasks)
        if not task.external_at
    ]
    check_size(app.spec, {task.name: workload.replicas for task, workload in workloads})
    if not app.spec.recommend_only:
        notes += _scheduler_notes(workloads)
    services = [each for each in services_in(inputs, namespace).values() if each.scope]
    for task, workload in workloads:
        selector = workload.selector.to_json()
        for pod in inputs.pods:
            if pod.namespace == namespace and selects(selector, pod.labels):
                capacity.release(pod)
        spec = workload.template.get("spec", {})
        labels = workload.template.get("metadata", {}).get("labels", {})
        exposed = app.spec.expose == "HostPort" and not task.workload_ref
        ports = [port.host or (next(spare_ports) if exposed else 0) for port in pod_ports(spec)]
        scope = scope_of(task, (labels or {}) | workload.selector.match_labels, services)
        for number in range(workload.replicas):
            volumes = [*spec.get("volumes", ()), *workload.own_volumes(task.workload_ref, number)]
            requirements = Requirements.of(spec | {"volumes": volumes}, namespace, claims)
            host_ports = tuple(filter(None, ports))
            yield Replica(task, number, requirements, labels, spec, host_ports, scope=scope)


def _workload(app: AppDAG, task: Task, inputs: Inputs, field: str) -> WorkloadSpec:
    if not (ref := task.workload_ref):
        selector = Selector(match_labels={names.APP: app.metadata.name, names.TASK: task.name})
        template = app.spec.template_of(task)
        return WorkloadSpec(replicas=task.replicas, selector=selector, template=template)
    key = ref.kind, app.metadata.namespace, ref.name
    if key not in inputs.others:
        known = [name for *scope, name in inputs.others if tuple(scope) == key[:2]]
        message = f"in the namespace {key[1]}, {unknown(ref.kind, ref.name, known)}"
        raise InputError(f"{message}. Give its file too", field)
    with blaming(f"{ref.kind} {ref.name}", inputs.sources[key]):
        workload = validate(WorkloadSpec, workload_spec(inputs, key), "spec")
        spec = workload.template.get("spec", {})
        if not isinstance(spec, dict):
            raise InputError("must be a pod's spec", "spec.template.spec")
        check_metadata(workload.template, "spec.template")
        # Its scheduler and its labels are its owner's business.
        check_template({"spec": spec | {"schedulerName": names.SCHEDULER}}, "spec.template")
    return workload


def _scheduler_notes(workloads: list[tuple[Task, WorkloadSpec]]) -> Iterator[str]:
    """One note for all the workloads that name another scheduler."""
    titles = [
        f"{ref.kind} {ref.name}"
        for task, workload in workloads
        if (ref := task.workload_ref)
        and workload.template.get("spec", {}).get("schedulerName") != names.SCHEDULER
    ]
    if titles:
        yield (
            f"in a cluster, {counted(len(titles), 'workload needs', 'workloads need')} "
            f"`schedulerName: {names.SCHEDULER}` in the pod template: {a_few(titles)}"
        )
