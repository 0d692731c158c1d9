"""The scheduler, the kubelets, the garbage collector and `kubectl drain`."""

from contextlib import suppress

from edgeplace.contract import kinds, names
from edgeplace.placement.objects import pod_requests
from tests.virtual.api_server import ApiServer, Refused, is_deleting, phase_of

REACTION_SECONDS = 0.01


def is_online(node):
    return node["status"]["conditions"][0]["status"] == "True"


class Kubernetes(ApiServer):
    start_seconds = 2
    stop_seconds = 1

    def __init__(self):
        super().__init__()
        self.unschedulable = set()  # Nodes that the scheduler refuses.
        self.rejecting = set()  # Nodes whose kubelets reject each pod.
        self.draining = set()  # Nodes whose pods are evicted, every 5 s until none is left.
        self._due = {}  # By a pod's UID and a step, when that is done.
        self._next_run = None
        self._cpu = {}

    def set_online(self, node, online):
        ready = {"type": "Ready", "status": "True" if online else "Unknown"}
        self.patch("Node", node, {"status": {"conditions": [ready]}})

    def drain(self, node, taint=None):
        """By a cordon, as kubectl does, or by a taint, as autoscalers do."""
        spec = {"taints": [{"key": taint, "effect": "NoSchedule"}]}
        self.patch("Node", node, {"spec": spec if taint else {"unschedulable": True}})
        self.draining.add(node)
        self._evict_all(node)

    def pods_on(self, node):
        pods = (pod for pod in self.all("Pod") if pod["spec"].get("nodeName") == node)
        return [pod for pod in pods if phase_of(pod) not in ("Succeeded", "Failed")]

    def cpu_of(self, pod):
        """Remembered, as checks ask about every pod after each change."""
        if (key := (pod["metadata"]["uid"], pod["metadata"]["generation"])) not in self._cpu:
            self._cpu[key] = pod_requests(pod["spec"]).get("cpu", 0)
        return self._cpu[key]

    def changed(self, kind, document, is_gone):
        self._run_by(self.now + REACTION_SECONDS)
        super().changed(kind, document, is_gone)

    def run_kubernetes(self):
        uids = {document["metadata"]["uid"] for document in self.objects.values()}
        for (kind, namespace, name), document in list(self.objects.items()):
            owners = document["metadata"].get("ownerReferences", [])
            if owners and not any(owner["uid"] in uids for owner in owners):
                self.delete(kind, name, namespace)
        waiting, self._due = self._due, {}
        for pod in self.all("Pod"):
            self._run_pod(pod, waiting)
        for budget in self.all("PodDisruptionBudget"):
            metadata, status = budget["metadata"], budget.get("status")
            is_ours = names.APP in metadata.get("labels", {})
            if not is_ours and (not status or "observedGeneration" in status):
                allowed = self.disruptions_allowed(budget)
                status = {"observedGeneration": 1, "disruptionsAllowed": allowed}
                self.patch(budget["kind"], metadata["name"], {"status": status})

    def _run_by(self, time):
        when = time - self._epoch + 1e-6
        if self._next_run is None or when < self._next_run.when():
            if self._next_run:
                self._next_run.cancel()
            self._next_run = self.loop.call_at(when, self._run_once)

    def _run_once(self):
        self._next_run = None
        self.run_kubernetes()
        if self._due:
            self._run_by(min(self._due.values()))

    def _evict_all(self, node):
        if not self.pods_on(node):
            self.draining.discard(node)
        if node in self.draining:
            for pod in self.pods_on(node):
                with suppress(Refused):
                    self.evict(pod["metadata"]["name"], pod["metadata"]["namespace"])
            self.loop.call_later(5, self._evict_all, node)

    def _run_pod(self, pod, waiting):
        metadata, spec = pod["metadata"], pod["spec"]

        def has_waited(step, seconds):
            due = waiting.get((metadata["uid"], step), self.now + seconds)
            if due > self.now:
                self._due[metadata["uid"], step] = due
            return due <= self.now

        node = self.get("Node", spec.get("nodeName", ""))
        if not spec.get("nodeName"):
            self._schedule(pod)
        elif node is None:
            self._remove(kinds.POD, pod)
        elif not is_online(node):
            return
        elif is_deleting(pod):
            if has_waited("stop", self.stop_seconds):
                self._remove(kinds.POD, pod)
        elif phase_of(pod) == "Pending" and spec["nodeName"] in self.rejecting:
            status = {"phase": "Failed", "reason": "OutOfcpu", "message": "Pod was rejected"}
            self._update(pod, {"status": status})
        elif phase_of(pod) == "Pending" and has_waited("start", self.start_seconds):
            works = not any("never-ready" in each.get("image", "") for each in spec["containers"])
            serial = int(metadata["uid"].removeprefix("uid-"))
            ready = {"type": "Ready", "status": str(works)}
            address = f"240.0.{serial // 250}.{serial % 250}"
            status = {"phase": "Running", "podIP": address, "conditions": [ready]}
            self._update(pod, {"status": status})

    def _schedule(self, pod):
        """Only on its planned node, as the extender allows no other."""
        if not (planned := pod["metadata"].get("annotations", {}).get(names.PLANNED_NODE)):
            return
        if self._preempts(pod, planned):
            self._update(pod, {"status": {"nominatedNodeName": planned}})
        elif message := self._filter(pod, planned):
            refusal = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}
            self._update(pod, {"status": {"conditions": [refusal | {"message": message}]}})
        else:
            self._update(pod, {"spec": {"nodeName": planned}, "status": {"conditions": []}})

    def _preempts(self, pod, name):
        priority = pod["spec"].get("priority", 0)
        lower = [each for each in self.pods_on(name) if each["spec"].get("priority", 0) < priority]
        if not (lower and self._filter(pod, name) and not self._filter(pod, name, lower)):
            return False
        lower.sort(key=lambda each: (not is_deleting(each), each["spec"].get("priority", 0)))
        count = next(n for n in range(len(lower) + 1) if not self._filter(pod, name, lower[:n]))
        for victim in lower[:count]:
            self.delete("Pod", victim["metadata"]["name"], victim["metadata"]["namespace"])
        return True

    def _filter(self, pod, name, gone=()):
        node = self.get("Node", name)
        for volume in pod["spec"].get("volumes", ()):
            source = volume.get("persistentVolumeClaim")
            claim = source and self.get("PersistentVolumeClaim", source["claimName"])
            if claim and not claim["spec"].keys() & {"volumeName", "storageClassName"}:
                return "pod has unbound immediate PersistentVolumeClaims"
        if node is None or name in self.unschedulable:
            return "no"
        tolerated = {each.get("key") for each in pod["spec"].get("tolerations", ())}
        taints = (t for t in node["spec"].get("taints", ()) if t["effect"] != "PreferNoSchedule")
        if node["spec"].get("unschedulable") or any(t["key"] not in tolerated for t in taints):
            return "1 node(s) had untolerated taint"
        there = [pod, *(each for each in self.pods_on(name) if each not in gone)]
        cpu = sum(map(self.cpu_of, there))
        is_full = cpu > float(node["status"]["allocatable"]["cpu"]) + 1e-9
        return "1 Insufficient cpu" if is_full else None

    def _update(self, pod, patch):
        self.patch("Pod", pod["metadata"]["name"], patch, pod["metadata"]["namespace"])
