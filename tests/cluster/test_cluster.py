"""A head, worker nodes and an MLflow server on PostgreSQL. The tests share them, in order."""

import shutil
import subprocess
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

from stack import Stack
from support import (
    BARE,
    LOOPBACK,
    ROOT,
    cli,
    environment,
    free_port,
    launch,
    mlflow_runs,
    own_algorithm,
    own_system,
    schedules,
    stored,
    wait_until,
)


@pytest.fixture(scope="module")
def stack():
    running = Stack()
    try:
        running.start_postgres()
        running.server = running.start("mlflow")
        running.start("ray-head")
        running.driver = running.environment("ray-head")
        yield running
    finally:
        running.close()


@pytest.fixture
def add_node(stack):
    nodes = []
    yield lambda **extra: nodes.append(stack.start("ray-worker", **extra)) or nodes[-1]
    for node in nodes:
        stack.kill(node)


def nodes_seen():
    return stored()["node"].nunique() if len(stored()) else 0


def test_a_node_joins_and_another_dies_midway(stack, add_node, study):
    pace = f"time.sleep(2 * os.path.exists({str(Path('slow').resolve())!r}))"
    keys = f"system={own_system()}", f"algorithm={own_algorithm(pace)}", "polish=none"
    keys += ("seed=range(150)",)
    study(*keys, output="calm")
    Path("slow").touch()
    first = add_node()
    driver = launch("run", *keys, "output=out", env=stack.driver)
    wait_until(lambda: nodes_seen() == 1)
    shutil.rmtree("plant")  # from here on, no process can read the user's files
    Path("mine.py").unlink()
    add_node()
    wait_until(lambda: nodes_seen() == 2)
    assert len(stored()) < 140
    assert stack.listening_addresses() <= LOOPBACK
    stack.kill(first)
    Path("slow").unlink()
    assert driver.wait(180) == 0, Path("log").read_text()
    assert "warning" not in Path("log").read_text()
    assert schedules() == schedules("calm")
    autoscaler = (stack.folder / "ray/session_latest/logs/monitor.log").read_text()
    assert "Execution exception" not in autoscaler  # as after a request that it cannot read
    (parent,), children = mlflow_runs(stack.driver["MLFLOW_TRACKING_URI"])
    assert sorted(run.data.tags["trial_id"] for run in children) == list(stored()["trial_id"])
    assert parent.info.artifact_uri.startswith("mlflow-artifacts:")
    assert list(stack.folder.glob("artifacts/**/report.html"))


def test_ray_job_submit_with_bounds(stack, add_node):
    add_node()
    own_system()
    keys = (
        "system=plant",
        "max_evaluations=100",
        "bounds=true",
        *BARE,
        f"output={Path('out').resolve()}",
    )
    address = f"--address=http://127.0.0.1:{stack.ports['8265']}"
    done = subprocess.run(
        ["ray", "job", "submit", address, "--working-dir=.", "--", "valvepoint", "run", *keys],
        env=environment(**(stack.driver | {"RAY_ADDRESS": ""})),
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "8194.36" in done.stdout and Path("out/bounds.parquet").exists()


@pytest.mark.parametrize("token", [None, "wrong"])
def test_a_missing_or_wrong_token(stack, token):
    kept = {name: value for name, value in stack.driver.items() if "AUTH" not in name}
    given = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token} if token else {}
    done = cli("run", "system=ed13", *BARE, env=kept | given, timeout=60)
    assert (done.returncode, "RAY_AUTH_TOKEN" in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("what", ["Valvepoint version", "NumPy"])
def test_another_version_on_the_only_worker(stack, add_node, what):
    shutil.copytree(ROOT / "pipeline", "older")
    if what == "NumPy":
        Path("older/sitecustomize.py").write_text('import numpy\nnumpy.__version__ = "2.0.1"\n')
    else:
        Path("older/valvepoint/version.py").write_text('__version__ = "2.0.1"\n')
    add_node(PYTHONPATH=Path("older").resolve())
    done = cli("run", "system=ed13", *BARE, env=stack.driver, timeout=120)
    assert done.returncode == 2 and f"has {what} 2.0.1" in done.stderr, done.stderr
    assert f"pip install . numpy=={np.__version__} scipy==" in done.stderr
    assert stored().empty


@pytest.mark.parametrize(
    ("host", "status"), [("localhost:5001", 200), ("127.0.0.1:15000", 200), ("other.test", 403)]
)
def test_mlflow_answers_a_browser_through_a_tunnel(stack, host, status):
    """A tunnel hands on the headers that name its own end."""
    server = HTTPConnection("127.0.0.1", stack.ports["5000"])
    headers = {"Host": host, "Origin": f"http://{host}", "Content-Type": "application/json"}
    server.request("POST", "/ajax-api/2.0/mlflow/experiments/search", '{"max_results":1}', headers)
    assert server.getresponse().status == status


def test_mlflow_dies_midway_and_is_filled_in_later(stack):
    uri = {name: stack.driver[name] for name in ("MLFLOW_TRACKING_URI",)}
    algorithm = own_algorithm("while wait and not os.path.exists('go'): time.sleep(0.05)", wait=0)
    grid = f"algorithm={algorithm}", "algorithm.wait=0,1", "seed=range(4)", "system=ed13"
    words = "run", *grid, "executor=serial", "report=false", "output=outage"
    driver = launch(*words, env=uri)

    def trial_runs():
        try:
            return mlflow_runs(uri["MLFLOW_TRACKING_URI"], "outage")[1]
        except AttributeError:  # no such experiment yet
            return []

    try:
        wait_until(trial_runs)
        stack.kill(stack.server)
    finally:
        Path("go").touch()
    assert driver.wait(60) == 0
    down_from_the_start = cli(*words, "seed=range(5)", env=uri)
    for log in (Path("log").read_text(), down_from_the_start.stderr):
        assert (log.count("warning"), log.count("valvepoint track outage")) == (1, 1), log
    assert down_from_the_start.returncode == 0
    assert cli("track", "outage", env=uri).returncode == 2

    stack.server = stack.start("mlflow")
    assert cli("track", "outage", env=uri).returncode == 0
    assert "Added 0 runs" in cli("track", "outage", env=uri).stdout
    assert sorted(r.data.tags["trial_id"] for r in trial_runs()) == list(
        stored("outage")["trial_id"]
    )


def test_an_unreachable_cluster(command):
    address = f"127.0.0.1:{free_port()}"
    status, _, error = command("run", "system=ed13", f"executor.address={address}", *BARE)
    assert (status, f"Cannot reach a Ray cluster at {address}" in error) == (2, True)
