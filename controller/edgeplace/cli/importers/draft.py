"""What every importer makes: manifests, names that Kubernetes takes, and notes on what was lost."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from edgeplace.api.dag_spec import MOST_TASKS
from edgeplace.api.errors import InputError
from edgeplace.api.kinds import KINDS
from edgeplace.api.parser import parse
from edgeplace.api.topology import MOST_LINKS, MOST_SITES
from edgeplace.contract.names import API_VERSION
from edgeplace.contract.objects import Json
from edgeplace.contract.phrases import a_few
from edgeplace.offline.names import LONGEST_NAME, dns_label, unique_labels
from edgeplace.offline.text import is_undecoded

NO_IMAGES = "there are no images or commands, so this can be planned, but needs a template to run"
MOST_INPUTS = 500_000
"""Of all the tasks that one import makes."""
_MOST_EXAMPLES = 5
Key = TypeVar("Key", bound=Hashable)


@dataclass
class Draft:
    manifests: list[Json] = field(default_factory=list)
    _notes: dict[str, dict[str, None]] = field(default_factory=dict)
    _inputs: int = 0

    def add(self, kind: str, name: str, spec: Json, namespace: str | None = None) -> None:
        """Raises InputError for what `plan` would refuse."""
        metadata = {"name": name} | ({"namespace": namespace} if namespace else {})
        manifest = {"apiVersion": API_VERSION, "kind": kind, "metadata": metadata, "spec": spec}
        parse(KINDS[kind], manifest)
        self.manifests.append(manifest)

    def labels(self, texts: Mapping[Key, str], otherwise: str) -> dict[Key, str]:
        labels = unique_labels(texts, otherwise)
        if spoilt := [labels[key] for key, text in texts.items() if is_undecoded(text)]:
            self.note("names lack letters that were not UTF-8; save the file as UTF-8", *spoilt)
        return labels

    def count_inputs(self, more: int) -> None:
        """Before they are made: a few lines can ask for an input from every task to every other."""
        self._inputs += more
        check_counts(inputs=self._inputs)

    def note(self, what: str, *examples: str) -> None:
        """Notes with the same words are told once, with a few of their examples."""
        self._notes.setdefault(what, {}).update(dict.fromkeys(examples))

    @property
    def notes(self) -> list[str]:
        return [_with_examples(what, list(examples)) for what, examples in self._notes.items()]


def _with_examples(what: str, examples: list[str]) -> str:
    return f"{what}: {a_few(examples, _MOST_EXAMPLES)}" if examples else what


def check_counts(sites: int = 0, links: int = 0, tasks: int = 0, inputs: int = 0) -> None:
    """The resources' own limits, before the work of making one that would be refused."""
    counts = (
        ("sites", sites, MOST_SITES),
        ("links", links, MOST_LINKS),
        ("tasks", tasks, MOST_TASKS),
        ("dependencies", inputs, MOST_INPUTS),
    )
    for things, count, most in counts:
        if count > most:
            raise InputError(f"has more than the limit of {most:,} {things}")


def app_name(text: str) -> str:
    label = dns_label(text, "app")
    return label if label[0].isalpha() else f"app-{label}"[:LONGEST_NAME].rstrip("-")


def links_between(directed: Mapping[tuple[str, str], Json]) -> list[Json]:
    """From each direction's fields. A direction that is not given is taken to be like the other."""
    links = []
    done: set[tuple[str, str]] = set()
    for (source, target), fields in directed.items():
        if (source, target) not in done:
            alike = directed.get((target, source), fields) == fields
            links.append({"from": source, "to": target, **fields})
            if alike:
                done.add((target, source))
            else:
                links[-1]["oneWay"] = True
    return links
