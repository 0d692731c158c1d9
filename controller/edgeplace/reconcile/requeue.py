"""Which apps a change concerns."""

from collections.abc import Iterator
from typing import Literal

from edgeplace.api.dag import AppDAG
from edgeplace.contract import kinds
from edgeplace.contract.kinds import Kind
from edgeplace.placement.objects import Pod
from edgeplace.reconcile.cache import AnyObject, App, Cache, same_spec

AppKey = tuple[Kind, str, str]
Interest = Literal["Waiting", "Placed"]
"""In room that is freed: an app may need it to go on, or only gain by it."""


def all_apps(cache: Cache) -> Iterator[AppKey]:
    return ((app.kind, app.namespace, app.name) for app in cache.apps())


def concerned(cache: Cache, before: AnyObject | None, after: AnyObject | None) -> set[AppKey]:
    """Those that should be reconciled at once. Some may not exist."""
    queued: set[AppKey] = set()
    for cached in filter(None, (before, after)):
        if cached.kind is kinds.TOPOLOGY and same_spec(before, after):
            continue
        if not cached.kind.namespaced:
            return set(all_apps(cache))
        named = {
            cached.app,
            cached.owner.name,
            cached.name if cached.kind in kinds.APP_KINDS else "",
        }
        queued |= {
            (kind, cached.namespace, name) for kind in kinds.APP_KINDS for name in named if name
        }
        # An adopted workload, its pods, a claim or a budget does not say whom it matters to.
        foreign_pod = isinstance(cached.value, Pod) and not cached.value.ours
        if not (cached.app or foreign_pod or cached.kind in kinds.APP_KINDS):
            queued |= {key for key in all_apps(cache) if key[1] == cached.namespace}
    return queued


def interested(cache: Cache, interest: Interest) -> list[AppKey]:
    apps = (app for app in cache.apps() if _interest(app.value) == interest)
    return [(app.kind, app.namespace, app.name) for app in apps]


def _interest(app: App) -> Interest | None:
    """None for a run that starts no task, whatever room there is."""
    if isinstance(app, AppDAG) and app.spec.mode == "Batch":
        is_over = app.status.phase in ("Succeeded", "Failed")
        return None if is_over or app.spec.suspend or app.spec.schedule else "Waiting"
    states = [each.status for each in app.status.conditions if each.type in ("Planned", "Ready")]
    return "Placed" if states == ["True", "True"] else "Waiting"
