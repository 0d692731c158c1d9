"""Messages agree with their numbers, and their advice fits the cause."""

import pytest

from edgeplace.contract.phrases import a_few, counted, resource_amount
from tests.builders import a_link, a_topology, an_app
from tests.reconcile.batch.runs import a_run, a_task
from tests.reconcile.stream.graphs import a_stream_app, a_workload, adopted


def test_words_agree_with_their_count():
    assert [counted(n, "pod") for n in (0, 1, 1.0, 1200)] == [
        *("0 pods", "1 pod", "1 pod", "1,200 pods")
    ]
    assert [counted(n, "link is", "links are") for n in (1, 2)] == ["1 link is", "2 links are"]


def test_a_long_list_is_cut_short_and_says_by_how_much():
    assert [a_few("abc"), a_few("abcde")] == ["a, b, c", "a, b, c and 2 more"]


@pytest.mark.parametrize(
    ("resource", "amount", "words"),
    [
        ("pods", 1.0, "1 pod"),
        ("cpu", 0.5, "0.5 CPUs"),
        ("memory", 4.0 * 2**30, "4Gi of memory"),
        ("memory", 2.5e6, "2,500,000 of memory"),
        ("nvidia.com/gpu", 0.0, "0 of nvidia.com/gpu"),
    ],
)
def test_a_capacity_is_spelt_as_people_write_it(resource, amount, words):
    assert resource_amount(resource, amount) == words


@pytest.mark.parametrize(
    "app",
    [
        an_app(clients=[{"name": "ann", "site": "c", "sites": ["a"]}]),
        a_run(a_task("make", sites=["a"]), a_task("use", "make", size="1M", sites=["c"])),
    ],
    ids=["collaborative", "batch"],
)
def test_a_link_that_is_down_is_named_and_no_new_one_is_advised(edgeplace, save, app):
    result = edgeplace("plan", "-f", save(a_topology("abc"), app), "--without-link", "b/c")
    assert result.code == 1
    assert result.err.endswith("; 1 link is down: b/c\n")


def test_only_the_links_that_cut_a_site_off_are_named(edgeplace, save):
    links = [a_link(*ends, 1) for ends in ("ab", "bc", "ac", "cd", "bd")]
    app = an_app(clients=[{"name": "ann", "site": "d", "sites": ["a"]}])
    down = [each for link in ("a/b", "c/d", "b/d") for each in ("--without-link", link)]
    result = edgeplace("plan", "-f", save(a_topology("abcd", links), app), *down)
    assert result.err.endswith("; 2 links are down: b/d, c/d\n")


def test_workloads_that_need_the_scheduler_share_one_note(edgeplace, save):
    names = [f"w{number}" for number in range(5)]
    workloads = [a_workload(name, pod={"schedulerName": "other"}) for name in names]
    ours = a_workload("ours")
    app = a_stream_app(*map(adopted, [*names, "ours"]))
    [note] = edgeplace("plan", "-f", save(a_topology(), *workloads, ours, app)).err.splitlines()
    assert note.endswith(
        "5 workloads need `schedulerName: edgeplace` in the pod template: "
        "Deployment w0, Deployment w1, Deployment w2 and 2 more"
    )


def test_a_simulation_has_dates_and_one_word_for_the_cost(edgeplace, save, tmp_path):
    (tmp_path / "trace.csv").write_text("time,client,site\n2026-01-31 08:00:00,ann,a\n")
    result = edgeplace("simulate", "-f", save(a_topology(), an_app()), "--trace", "trace.csv")
    summary, *_, headings, slot = result.out.splitlines()
    assert "1 client in 1 slot, from 2026-01-31T08:00:00" in summary
    assert headings.split()[4:6] == ["COST", "NEAREST-SITE-COST"]
    assert slot.startswith("2026-01-31T08:00:00 ")
