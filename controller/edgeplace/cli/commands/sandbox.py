"""`edgeplace sandbox`: a cluster to try edgeplace in, for as long as the command runs."""

import shlex
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from edgeplace.contract.phrases import counted
from edgeplace.sandbox.errors import SandboxError
from edgeplace.sandbox.versions import NEWEST, OLDEST

CHECK_SECONDS = 0.5

app = typer.Typer()


@app.callback(invoke_without_command=True)
def run(
    context: typer.Context,
    sites: Annotated[int, typer.Option(min=1, help="How many sites to simulate.")] = 3,
    nodes_per_site: Annotated[int, typer.Option(min=1, help="How many nodes each has.")] = 1,
    folder: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Keep logs and data here, not in a temporary folder."),
    ] = None,
    kubernetes: Annotated[
        str | None,
        typer.Option(
            metavar="VERSION",
            help=f"Which Kubernetes to run, from {OLDEST} to {NEWEST}.",
            show_default=NEWEST,
        ),
    ] = None,
) -> None:
    """Run edgeplace on a real Kubernetes control plane with simulated nodes, until Ctrl-C."""
    if context.invoked_subcommand:
        _refuse_own_flags(context)
        return
    from edgeplace.sandbox.gateway import running_gateway
    from edgeplace.sandbox.sandbox import Sandbox

    with (
        sandbox_failures_reported(),
        Sandbox(folder, progress=report_progress, kubernetes=kubernetes) as box,
    ):
        report_progress(f"Adding simulated nodes: {counted(sites, 'site')} of {nodes_per_site}")
        for site in range(1, sites + 1):
            for node in range(1, nodes_per_site + 1):
                box.add_node(f"site-{site}-node-{node}", site=f"site-{site}")
        with running_gateway(box) as gateway, suppress(KeyboardInterrupt):
            kubeconfig, commands = (
                shlex.quote(str(path)) for path in (box.kubeconfig, box.kubectl_path.parent)
            )
            typer.echo(f'export KUBECONFIG={kubeconfig} PATH={commands}:"$PATH"')
            typer.echo(f"# Prometheus: {box.prometheus_url}")
            typer.echo(f"# Gateway: {gateway.url}")
            report_progress("Ready. Paste the export line into another shell; Ctrl-C stops it all.")
            while True:
                box.check()
                gateway.check()
                time.sleep(CHECK_SECONDS)


def report_progress(message: str) -> None:
    typer.echo(message, err=True)


@contextmanager
def sandbox_failures_reported() -> Iterator[None]:
    """Turn a sandbox's failure into a message and exit status 1, and SIGTERM into Ctrl-C."""
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except SandboxError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        raise typer.Exit(128 + signal.SIGINT) from None
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _refuse_own_flags(context: typer.Context) -> None:
    for name in context.params:
        source = context.get_parameter_source(name)
        if source and source.name == "COMMANDLINE":
            raise typer.BadParameter(
                f"it does not apply to `{context.invoked_subcommand}`",
                param_hint=f"--{name.replace('_', '-')}",
            )
