"""`edgeplace doctor`."""

import typer

from edgeplace.cli import options
from edgeplace.cli.options import Output
from edgeplace.cli.output import print_data, printable, working


def doctor(
    output: options.OutputFlag = Output.table,
    namespace: options.Namespace = None,
    context: options.Context = None,
    kubeconfig: options.Kubeconfig = None,
) -> None:
    """Say what is wrong with this installation, and how to fix it.

    It looks at the apps of all namespaces, or of the one given. Exits with 1 if a check fails.
    """
    from edgeplace.cli.connection import Connection
    from edgeplace.cli.doctor.checks import run_checks

    connection = Connection(kubeconfig, context, namespace)
    with working("Checking") as progress:
        findings = list(run_checks(connection, namespace or "", progress))
    if output is Output.table:
        for each in findings:
            print(f"{each.result:<8} {each.check:<12} {printable(each.message)}")
            if each.remedy:
                print(f"{'':<21} -> {printable(each.remedy)}")
    else:
        print_data(
            {"checks": [{"check": each.check} | each._asdict() for each in findings]},
            output is Output.yaml,
        )
    if any(each.result == "failed" for each in findings):
        raise typer.Exit(1)
