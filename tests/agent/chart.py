"""Parts of the chart, for sandboxes whose agents really run."""

import subprocess
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import yaml

from edgeplace.sandbox import cache, product, programs


def render(values, *templates):
    """`values` is as for `helm --set`."""
    command = [
        *(cache.fetch_programs(print) / "helm", "template", product.shipped("helm/edgeplace")),
        *(f"--namespace={product.NAMESPACE}", "--kube-version=1.34.3", f"--set={values}"),
        *(f"--show-only=templates/{each}.yaml" for each in templates),
    ]
    return subprocess.check_output(command, text=True)


@contextmanager
def agents_installed(folder, values):
    """A sandbox that starts meanwhile has the agent's objects, and the operator's flags for it."""
    agent = folder / "agent.yaml"
    agent.write_text(render(values, "agent"))
    operator = yaml.safe_load_all(render(values, "operator"))
    [deployment] = (each for each in operator if each["kind"] == "Deployment")
    arguments = deployment["spec"]["template"]["spec"]["containers"][0]["args"]
    flags = [each for each in arguments if "agent" in each.partition("=")[0]]
    usual_programs = programs.product

    def with_flags(*arguments, **options):
        found = usual_programs(*arguments, **options)
        command = [*found["operator"].command, *flags]
        return found | {"operator": replace(found["operator"], command=command)}

    with (
        patch.object(product, "manifests", return_value=[*product.manifests(), agent]),
        patch.object(programs, "product", with_flags),
    ):
        yield
