"""Run by `make test-oldest`, on the oldest Ray and MLflow that pyproject.toml allows."""

import signal
import subprocess
from importlib.metadata import requires, version
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from mirrors import assert_mirrored, client_of
from stack import Stack
from support import (
    BARE,
    LOOPBACK,
    NO_HEAD_START,
    ROOT,
    cli,
    environment,
    launch,
    schedules,
    stored,
    wait_until,
)


@pytest.mark.parametrize("name", ["ray", "mlflow"])
def test_the_version_is_the_oldest_that_is_allowed(name):
    required = next(r for r in map(Requirement, requires("valvepoint")) if r.name == name)
    (floor,) = [limit.version for limit in required.specifier if limit.operator == ">="]
    assert Version(version(name)) == Version(floor)


def test_there_is_no_network_but_loopback():
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    assert up == {"lo"}


def test_the_demo_is_interrupted_on_ray_and_resumed(study):
    words = "run", "study=demo", "executor.workers=2", "output=out"
    driver = launch(*words, "seed=range(500)", first=NO_HEAD_START)
    try:
        wait_until(lambda: len(stored()) or driver.poll() is not None)
        family = {driver.pid, *(p.pid for p in psutil.Process(driver.pid).children(recursive=True))}
        sockets = [c for c in psutil.net_connections() if c.pid in family and c.status == "LISTEN"]
        assert sockets and {c.laddr.ip for c in sockets} <= LOOPBACK
    finally:
        driver.send_signal(signal.SIGINT)
    assert driver.wait() == 130, Path("log").read_text()
    before = schedules()
    assert before and stored()["node"].str.contains("/").all()

    done = cli(*words)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert before.items() <= schedules().items() and len(stored()) >= 60
    assert Path("out/report.html").stat().st_size > 10_000
    assert_mirrored(client_of())
    study("study=demo", "seed=0", "bounds=false", output="calm")
    assert schedules("calm").items() <= schedules().items()


def test_a_driver_with_a_newer_ray_is_told_which_to_install():
    stack = Stack()
    try:
        stack.start("ray-head")
        done = subprocess.run(
            [ROOT / ".venv/bin/valvepoint", "run", "system=ed13", *BARE],
            env=environment(**stack.environment("ray-head")),
            capture_output=True,
            text=True,
        )
    finally:
        stack.close()
    assert done.returncode == 2, done.stderr
    assert done.stderr.endswith(f"pip install ray=={version('ray')}\n"), done.stderr
