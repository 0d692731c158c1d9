"""A demo's app in its sandbox: editing it, reading its status, and waiting for the cluster."""

import json
import time
from collections.abc import Callable
from typing import TypeVar

from edgeplace.contract.kinds import Kind
from edgeplace.contract.objects import Json
from edgeplace.sandbox.errors import SandboxError
from edgeplace.sandbox.sandbox import Sandbox

NAMESPACE = "default"
PATIENCE_SECONDS = 300
Found = TypeVar("Found")


class DemoApp:
    def __init__(self, box: Sandbox, kind: Kind, name: str) -> None:
        self.box, self._path = box, kind.path(NAMESPACE, name)

    def patch_app(self, spec: Json) -> None:
        self.box.api.patch(self._path, {"spec": spec})

    def app_status(self) -> Json:
        return dict(self.box.api.get(self._path).get("status", {}))

    def apply(self, resources: list[Json]) -> None:
        listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": resources})
        self.box.kubectl("apply", "--server-side", "--force-conflicts", "-f", "-", stdin=listed)

    def wait_for(self, what: str, found: Callable[[], Found | None]) -> Found:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (result := found()):
            self.box.check()
            if time.monotonic() > deadline:
                raise SandboxError(f"waited {PATIENCE_SECONDS} s for {what}")
            time.sleep(0.5)
        return result
