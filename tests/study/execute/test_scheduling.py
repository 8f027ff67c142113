"""The bookkeeping of batches and nodes, and what is said while a trial runs."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import wait_until
from valvepoint import InputWarning
from valvepoint.study.execute import progress
from valvepoint.study.execute.ray.batching import Batcher
from valvepoint.study.execute.ray.nodes import RayNodes, lacking_module


@given(st.lists(st.sampled_from("ab"), max_size=300).map(sorted), st.randoms(use_true_random=True))
def test_each_job_ends_once_whatever_is_lost(kinds, rng):
    jobs = [SimpleNamespace(kind=kind, number=number) for number, kind in enumerate(kinds)]
    batcher, ended = Batcher(jobs, len(jobs)), []
    assert batcher.tasks_left() == len(jobs)
    while batch := batcher.take():
        assert len({job.kind for job in batch.jobs}) == 1
        if done := rng.randint(0, len(batch.jobs)):
            batcher.finished(batch, done, 10 ** rng.uniform(-4, 0))
            ended += batch.jobs[:done]
        else:
            batcher.again(batch)
        assert min(len(jobs) - len(ended), 1) <= batcher.tasks_left() <= len(jobs) - len(ended)
    assert sorted(job.number for job in ended) == list(range(len(jobs)))


def cluster(names):
    nodes, common = RayNodes(), {"Alive": True, "Resources": {"CPU": 2.0}}
    nodes.update(common | {"NodeID": name, "NodeManagerHostname": "host"} for name in names)
    return nodes


def test_a_node_is_set_aside_after_three_failures_in_a_row_that_others_do_not_repeat():
    nodes = cluster("ab")
    for _ in range(2):
        nodes.succeeded("a", {})
        nodes.succeeded("b", {"a": "OSError"})
        nodes.succeeded("b", {"a": "OSError"})
    assert not nodes.aside
    with pytest.warns(InputWarning, match=r"Node host/a fails trials .*\(OSError\)"):
        nodes.succeeded("b", {"a": "OSError"})
    for _ in range(3):
        nodes.succeeded("a", {"b": "OSError"})
    assert nodes.usable() == {"b": 2}  # the last stays


def test_two_bad_nodes_do_not_outvote_a_good_one():
    nodes = cluster("abcd")
    nodes.succeeded("c", {})
    assert not nodes.agree("a") and not nodes.agree("ab") and nodes.other_than("a") == "c"
    assert nodes.agree("ac") and cluster("a").agree("a")


@pytest.mark.parametrize(
    ("module", "blamed"), [("json", "json"), ("json.no", None), ("no.x", None)]
)
def test_a_node_is_blamed_only_for_a_module_that_the_driver_has(module, blamed):
    assert lacking_module(f"ModuleNotFoundError: No module named '{module}' (x.py)") == blamed


def test_a_long_trial_shows_its_best_and_its_bound(monkeypatch):
    for name in ("_TICK", "_LONG_TRIAL", "_LOG_EVERY"):
        monkeypatch.setattr(progress, name, 0.01)
    reporter, said = progress.Reporter(quiet=False), []
    reporter.say = said.append
    reporter.start(1)
    reporter.follow()(1010.0, 1000.0)
    try:
        wait_until(lambda: "best 1010, lower bound 1000, gap 1.000%" in "".join(said), 20)
        reporter.advance(1, 0)
    finally:
        reporter.stop()
    assert said[-1].startswith("1/1 trials done, 0 failed, in")
