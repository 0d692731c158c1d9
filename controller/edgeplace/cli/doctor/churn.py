"""The check for members that keep moving back to where they were."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from edgeplace.cli.doctor.findings import Finding
from edgeplace.contract import kinds
from edgeplace.contract.objects import Json, parse_time
from edgeplace.contract.phrases import a_few

_LEAST_RETURNS, _RECENT_SECONDS = 2, 3600


def churn(resources: Iterable[Json], now: float) -> Iterator[Finding]:
    members = defaultdict(list)
    for resource in resources:
        metadata, status = resource["metadata"], resource.get("status", {})
        app, listed = metadata["name"], status.get("members", ())
        if resource["kind"] == kinds.EDGE_CLIENT.name:
            app, listed = resource["spec"]["app"], [status | {"name": metadata["name"]}]
        for member in listed:
            move = member.get("lastMove", {})
            is_returning = move.get("returns", 0) >= _LEAST_RETURNS
            if is_returning and parse_time(move["time"]) > now - _RECENT_SECONDS:
                members[f"{metadata['namespace']}/{app}"].append(member["name"])
    for title, returning in members.items():
        message = f"{title}: pods keep moving back and forth: {a_few(returning)}"
        remedy = "raise moveCost, or add bandwidth to the links that the app's own traffic slows"
        yield Finding("warning", message, remedy)
