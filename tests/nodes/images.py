"""The guests' container images. None is the Dockerfile's, which is too large to emulate.

edgeplace's has two layers. The base, with Debian's Python and the larger libraries, is imported
once. The other has the checkout's source and whatever else its pods import, and is made each run.
"""

import compileall
import json
import pkgutil
import py_compile
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import edgeplace.agent
from edgeplace.contract.objects import Json
from tests.nodes.downloads import unpack
from tests.nodes.oci import ImageLayout

OWN_IMAGE = "localhost/edgeplace:stand-in"
BUSYBOX_IMAGE = "localhost/busybox:stand-in"
PAUSE_IMAGE = "localhost/pause:stand-in"  # as in containerd.toml
BASE_MODULES = ("aiohttp.web", "cryptography.x509", "jwt", "kubernetes", "prometheus_client")
UNUSED = ("kubernetes/aio", "kubernetes/client/api")  # 70 MB that no pod imports
ENVIRONMENT = ["PATH=/usr/sbin:/usr/bin:/sbin:/bin", "PYTHONUNBUFFERED=1"]
PACKAGES = "usr/lib/python3/dist-packages"
LIST_FILES = """
import importlib, json, sys
for name in sys.argv[1:]:
    importlib.import_module(name)
print(json.dumps([getattr(each, "__file__", None) or "" for each in list(sys.modules.values())]))
"""


def libraries_of(modules: Iterable[str]) -> set[Path]:
    """The entries of site-packages that these modules load."""
    files = json.loads(subprocess.check_output([sys.executable, "-c", LIST_FILES, *modules]))
    parts = (file.partition("site-packages/") for file in files)
    return {Path(head + found + tail.split("/")[0]) for head, found, tail in parts if found}


def write_base_images(debs: Path, busybox: Path, archive: Path) -> Json:
    """Return the descriptor of edgeplace's base layer."""
    with tempfile.TemporaryDirectory(dir=archive.parent) as name:
        scratch = Path(name)
        layout = ImageLayout(scratch / "layout")
        _fill_busybox(scratch / "busybox", busybox)
        small = layout.add_layer(scratch / "busybox")
        layout.add_image(BUSYBOX_IMAGE, [small], Env=ENVIRONMENT, Cmd=["sh"])
        pause = ["sh", "-c", "trap exit TERM; sleep inf & wait"]
        layout.add_image(PAUSE_IMAGE, [small], Env=ENVIRONMENT, Entrypoint=pause)
        _fill_base(scratch / "base", debs)
        base = layout.add_layer(scratch / "base")
        # containerd keeps only the layers of named images.
        layout.add_image("localhost/base:stand-in", [base])
        layout.write_archive(archive)
    return base


def write_own_image(base: Json, archive: Path) -> None:
    agent = pkgutil.walk_packages(edgeplace.agent.__path__, "edgeplace.agent.")
    in_pods = [each.name for each in agent if not each.name.endswith("__main__")]
    in_pods += ["edgeplace.arena.server", "edgeplace.gateway.manager"]
    libraries = libraries_of(in_pods) - libraries_of(BASE_MODULES)
    with tempfile.TemporaryDirectory(dir=archive.parent) as name:
        root = Path(name, "root")
        _add_python_packages(root, {Path(edgeplace.__file__).parent, *libraries})
        layout = ImageLayout(Path(name, "layout"))
        layers = [base, layout.add_layer(root)]
        layout.add_image(OWN_IMAGE, layers, Env=ENVIRONMENT, User="65532:65532")
        layout.write_archive(archive)


def link_applets(busybox: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for applet in subprocess.check_output([busybox, "--list"], text=True).split():
        if applet != "busybox":
            (folder / applet).symlink_to("/bin/busybox")


def _fill_busybox(root: Path, busybox: Path) -> None:
    link_applets(busybox, root / "bin")
    shutil.copy(busybox, root / "bin")
    (root / "tmp").mkdir()
    (root / "tmp").chmod(0o1777)


def _fill_base(root: Path, debs: Path) -> None:
    unpack(debs, root)
    for unused in ("doc", "info", "locale", "man"):
        shutil.rmtree(root / "usr/share" / unused)
    shutil.rmtree(root / "usr/lib/x86_64-linux-gnu/gconv")
    (root / "etc/passwd").write_text("root:x:0:0::/root:\nedgeplace:x:65532:65532::/tmp:\n")
    _add_python_packages(root, libraries_of(BASE_MODULES))


def _add_python_packages(root: Path, packages: Iterable[Path]) -> None:
    (root / PACKAGES).mkdir(parents=True, exist_ok=True)
    for path in packages:
        if path.is_dir():
            caches = shutil.ignore_patterns("__pycache__")
            shutil.copytree(path, root / PACKAGES / path.name, ignore=caches)
        else:
            shutil.copy(path, root / PACKAGES)
    for unused in UNUSED:
        shutil.rmtree(root / PACKAGES / unused, ignore_errors=True)
    # Unpacked .debs have no bytecode either, and a pod cannot write any.
    compileall.compile_dir(
        root / "usr/lib",
        quiet=2,
        stripdir=str(root),
        invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH,
    )
