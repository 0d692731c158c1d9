"""Where an app's members are in a cluster now, in the terms of a plan."""

from collections import defaultdict

from edgeplace.api.dag import AppDAG
from edgeplace.api.dag_spec import Task
from edgeplace.contract import names
from edgeplace.offline.effective_spec import workload_spec
from edgeplace.offline.inputs import Inputs, key_of
from edgeplace.offline.plan import App
from edgeplace.offline.plans import Placement
from edgeplace.placement.objects import Pod
from edgeplace.placement.requirements import selects
from edgeplace.placement.topology import Topology


def placements_now(app: App, cluster: Inputs, topology: Topology) -> list[Placement]:
    """`app` need not be in the cluster: the workloads that it would adopt have places already."""
    site_of = topology.site_name_of_node
    if not isinstance(app, AppDAG):
        return [
            Placement(client.client_name, node, site_of[node])
            for client in cluster.clients_of(app)
            if (node := client.status.node) and node in site_of
        ]
    if app.spec.mode == "Batch":
        return _tasks(cluster.resources.get(key_of(app)), site_of)
    placements = []
    near = [pod for pod in cluster.pods if pod.namespace == app.metadata.namespace]
    by_task = defaultdict(list)
    for pod in near:
        by_task[pod.labels.get(names.APP), pod.labels.get(names.TASK)].append(pod)
    for task in app.spec.tasks:
        own = by_task[app.metadata.name, task.name]
        pods = _adopted(app, task, cluster, near) if task.workload_ref else own
        pods = [pod for pod in pods if pod.alive and pod.node in site_of]
        pods = [pod for pod in pods if names.DEPARTURE not in pod.annotations]
        # This puts a StatefulSet's pods in the order of their numbers.
        pods.sort(key=lambda pod: (len(pod.name), pod.name))
        placements += [
            Placement(task.name, pod.node, site_of[pod.node], number if len(pods) > 1 else None)
            for number, pod in enumerate(pods)
        ]
    return placements


def _adopted(app: AppDAG, task: Task, cluster: Inputs, pods: list[Pod]) -> list[Pod]:
    ref = task.workload_ref
    spec = ref and workload_spec(cluster, (ref.kind, app.metadata.namespace, ref.name))
    selector = spec.get("selector") if spec else None
    return [pod for pod in pods if selector and selects(selector, pod.labels)]


def _tasks(run: object, site_of: dict[str, str]) -> list[Placement]:
    """With measured times where there are some, in seconds from the first."""
    placed = [
        (task.name, task.node, task.start_time or task.planned_start, task)
        for task in (run.status.tasks or () if isinstance(run, AppDAG) else ())
        if task.node and task.node in site_of
    ]
    first = min((start for _, _, start, _ in placed if start), default=0)
    return [
        Placement(
            name,
            node,
            site_of[node],
            start=round((start or first) - first, 3),
            finish=round(
                max(task.finish_time or task.planned_finish or 0, start or first) - first, 3
            ),
        )
        for name, node, start, task in placed
    ]
