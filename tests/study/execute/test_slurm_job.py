"""The job's script, without SLURM. tests/cluster/test_slurm.py submits it."""

import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import valvepoint
from support import BARE
from valvepoint.study.execute.slurm.job import job_script
from valvepoint.study.plan.request import make_request

SLURM = "run", "system=ceed3", "executor=slurm"
SETTINGS = make_request({"executor": "slurm"}).settings


@pytest.fixture(autouse=True)
def _no_slurm(monkeypatch):
    """No test may reach a developer's own cluster."""
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.setenv("PATH", "/nowhere")


def test_a_dry_run_shows_the_script(command):
    keys = "executor.nodes=4", "executor.time=2:00:00", "executor.cpus=8", "executor.account=007"
    keys += "executor.partition=a,b", "executor.options=--mem=16G --qos=short"
    status, shown, _ = command(*SLURM, *keys, "--dry-run")
    expected = "--nodes=4", "--time=2:00:00", "--cpus-per-task=8", "--account=007"
    for line in (*expected, "--partition=a,b", "--mem=16G --qos=short"):
        assert f"\n#SBATCH {line}\n" in shown
    assert status == 0 and "--exclusive" not in shown and not Path("results").exists()
    assert shlex.split(shown.splitlines()[-1])[-len(SLURM + keys) :] == [*SLURM, *keys]


@given(st.lists(st.text(), min_size=1))
def test_any_words_reach_the_job_as_they_are(words):
    command = job_script(words, SETTINGS).partition("\nexec ")[2]
    assert shlex.split(command)[-len(words) :] == words


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("executor.time=2h", "is not a time"),
        ("executor.options=mem=3G", "not a list of sbatch's options"),
        ("executor.options=--comment='open", "not a list of sbatch's options"),
        ("executor.partition=a\nb", "on one line"),
        ("executor.nodes=2", "needs sbatch"),
    ],
)
def test_what_cannot_be_submitted(command, key, words):
    status, _, error = command(*SLURM, key)
    assert (status, words in error) == (2, True), error


def test_python_needs_an_allocation():
    with pytest.raises(valvepoint.InputError, match="sbatch or salloc"):
        valvepoint.run_study(*SLURM[1:], *BARE)
    assert not Path("out").exists()


def test_a_key_of_slurm_without_slurm_draws_a_warning(command):
    words = "system=ceed3", "max_evaluations=50", "polish=none", "executor=serial", *BARE
    status, _, error = command("run", "-m", *words, "executor.nodes=4")
    assert (status, "executor.nodes has no effect" in error) == (0, True)


@pytest.mark.parametrize(
    ("options", "variable", "whole"),
    [
        ("--mem-bind=local", "UNRELATED", True),
        ("--mem 8G", "UNRELATED", False),
        ("--mem-per-cpu=1G", "UNRELATED", False),  # sbatch refuses that beside --mem
        ("--qos=short", "SBATCH_MEM_PER_CPU", False),
    ],
)
def test_all_memory_is_asked_for_unless_the_user_asks(
    command, monkeypatch, options, variable, whole
):
    monkeypatch.setenv(variable, "1000")
    shown = command(*SLURM, f"executor.options={options}", "--dry-run")[1]
    assert "#SBATCH --exclusive\n" in shown and ("#SBATCH --mem=0\n" in shown) == whole


def test_a_job_on_another_cluster_is_followed_there(command, monkeypatch):
    Path("sbatch").write_text("#!/bin/sh\necho '123;north'\n")
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    said = command(*SLURM)[1]
    assert "job 123 on cluster north." in said and "tail -F valvepoint-123.log" in said
    assert "squeue --clusters=north --job 123" in said and "scancel --clusters=north 123" in said
