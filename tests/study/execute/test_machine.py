"""Narrow places: few processors, long temporary folders, no home to write to, and no flock."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest
from platformdirs import user_cache_path

from support import BARE, COMMAND, ON_RAY, cli, environment, own_algorithm, stored, wait_until
from valvepoint.solvers.kernels import compiler
from valvepoint.study.execute import progress
from valvepoint.study.execute.machine import is_compiling, processors

V1, V2 = "3:cpu,cpuacct:/job/step\n2:cpuset:/other", "0::/job/step"
PERIOD = {"cpu,cpuacct/job/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "slurm", "expected"),
    [
        (V2, {}, "", 16),
        (V2, {"job/step/cpu.max": "max 100000"}, "", 16),
        (V2, {"job/step/cpu.max": "50000 100000"}, "", 1),
        (V2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "350000 100000"}, "", 3),
        (V2, {"cpu.max": "400000 100000"}, "", 4),  # in a container
        (V1, {"cpu,cpuacct/job/cpu.cfs_quota_us": "200000", **PERIOD}, "", 2),
        (V1, {"cpu,cpuacct/job/cpu.cfs_quota_us": "-1", **PERIOD}, "", 16),
        (V2, {}, "6", 6),
        (V2, {}, "64", 16),
    ],
)
def test_the_tightest_limit_counts(monkeypatch, groups, files, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", slurm)
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert processors(Path()) == expected


@pytest.mark.slow
def test_one_processor_and_a_long_tmpdir():
    """The trial also looks at Ray: a patch of a private name that missed would show here."""
    (long := Path("x" * 100).resolve()).mkdir()
    body = f"""\
{ON_RAY}
import psutil, ray
assert ray.cluster_resources()["CPU"] == 1
assert ray.nodes()[0]["NodeManagerAddress"] == "127.0.0.1"
driver = psutil.Process().parent().parent()
started = " ".join(word for child in driver.children() for word in child.cmdline()[:3])
assert "gcs_server" in started and "dashboard" not in started and "monitor" not in started"""
    words = "run", "system=ceed3", f"algorithm={own_algorithm(body)}", "polish=none", *BARE
    done = subprocess.run(
        [*COMMAND, *words],
        env=environment(TMPDIR=long),
        preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and list(stored()["status"]) == ["ok"], done.stderr


@pytest.mark.slow
def test_ray_has_its_own_token_and_all_its_workers_with_a_home_that_cannot_be_written():
    Path("home").touch()  # a file, since permissions do not stop root
    body = f"""\
{ON_RAY}
import ray
assert ray.cluster_resources()["CPU"] == 2
assert os.environ["RAY_AUTH_MODE"] == "token" and len(os.environ["RAY_AUTH_TOKEN"]) == 64"""
    words = "run", "system=ceed3", f"algorithm={own_algorithm(body)}", "polish=none", *BARE
    places = {"HOME": Path("home").resolve(), "XDG_CACHE_HOME": user_cache_path()}
    done = cli(*words, "executor.workers=2", env=places)
    assert done.returncode == 0 and list(stored()["status"]) == ["ok"], done.stderr
    assert "warning" not in done.stderr and ".cc:" not in done.stderr + done.stdout


def test_a_lone_trial_starts_no_ray():
    script = "import sys; from valvepoint.cli import main; main(); sys.exit('ray' in sys.modules)"
    words = "run", "system=ceed3", "max_evaluations=100", *BARE
    subprocess.run([sys.executable, "-c", script, *words], env=environment(), check=True)
    assert list(stored()["status"]) == ["ok"]


def test_a_wait_for_the_compiler_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "cache_folder", compiler.cache_folder.__wrapped__)
    for name in ("_TICK", "_LONG_TRIAL"):
        monkeypatch.setattr(progress, name, 0.01)
    reporter, said = progress.Reporter(quiet=False), []
    reporter.say = said.append
    reporter.start(1)
    try:
        with compiler._one_at_a_time():
            wait_until(lambda: "Compiling the solvers" in "".join(said), 20)
    finally:
        reporter.stop()
    assert not is_compiling()


def test_kernels_compile_without_flock_beside_a_stale_lock(monkeypatch, tmp_path):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    compiler.load_kernels()
    monkeypatch.setattr(fcntl, "flock", missing)
    monkeypatch.setattr(compiler, "cache_folder", lambda: tmp_path)
    Path("compile.lock").touch()
    double = compiler.kernel("f8")(lambda x: 2 * x)
    compiler.load_kernels()
    assert len(double.signatures) == 1 and double(1.5) == 3
