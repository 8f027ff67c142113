"""What several test files need: shipped figures, small systems, and the real command line."""

import csv
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from valvepoint.model.system import Zone, make_system
from valvepoint.model.terms.thermal.losses import losses

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "valvepoint"]
LOOPBACK = {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
BARE = ["tracking=none", "report=false", "output=out"]
# For an algorithm: the worker that starts before Ray dies of it, and so hands its trials to Ray.
ON_RAY = 'if "ray" not in __import__("sys").modules: os._exit(1)'
FLEET = """\
unit,p_min,p_max,cost_const,cost_linear,cost_quad
G1,150,600,561,7.92,0.001562
G2,100,400,310,7.85,0.00194
G3,50,200,78,7.97,0.00482
"""  # Wood and Wollenberg's example: 8194.356 $/h at 850 MW


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def published_schedule(name):
    path = DATA / "published" / f"{name}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)[:, 1:]


def environment(**extra):
    """Ours, less what an earlier test's Ray or MLflow has set."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}
    return kept | {name: str(value) for name, value in extra.items()}


NO_HEAD_START = (
    "import valvepoint.study.execute.executor as e; e.Executor._is_local = lambda _: False"
)


def cli(*words, cwd=None, env=None, timeout=240):
    """Run the command line in its own process. No input may produce a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, words)],
        cwd=cwd,
        env=environment(**(env or {})),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def launch(*words, env=None, first=None):
    """Start the command line, with all its output in the file `log`. It runs the code `first`."""
    script = f"{first}\nimport valvepoint.__main__"
    with Path("log").open("w") as log:
        return subprocess.Popen(
            [*([sys.executable, "-c", script] if first else COMMAND), *map(str, words)],
            env=environment(**(env or {})),
            stdout=log,
            stderr=log,
            # A shell's background job ignores Ctrl-C, and so would its children.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )


def all_on_ray(*words):
    """Run the command line with no head start, which would finish short trials before Ray is up."""
    status = launch(*words, first=NO_HEAD_START).wait()
    assert status == 0, Path("log").read_text()
    assert stored()["node"].str.contains("/").all()


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return found


def stored(folder="out"):
    """The trials as plain pandas reads them."""
    if not list(Path(folder).glob("trials/*.parquet")):
        return pd.DataFrame()
    return pd.read_parquet(Path(folder, "trials")).sort_values("trial_id", ignore_index=True)


def schedules(folder="out"):
    return {row.trial_id: np.stack(row.schedule).tobytes() for row in stored(folder).itertuples()}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name, *folders):
    """Skips the test without it, except in CI."""
    path = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    if path is None:
        assert not os.environ.get("VALVEPOINT_TEST_ALL"), f"{name} is not installed"
        pytest.skip(f"{name} is not installed")
    return path


def own_system(folder="plant", units=FLEET, demand=850):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "units.csv").write_text(units, encoding="utf-8")
    Path(folder, "demand.csv").write_text(f"period,demand\n1,{demand}\n")
    return folder


def own_algorithm(body="pass", name="mine", **parameters):
    """A random search that runs `body` first. Returns its YAML file."""
    signature = "".join(f", {key}={value!r}" for key, value in parameters.items())
    Path(f"{name}.py").write_text(
        "import os, time\nimport numpy as np\n"
        f"def search(problem, rng{signature}):\n"
        + "".join(f"    {line}\n" for line in body.splitlines())
        + "    problem.evaluate(problem.sample(rng, 20))\n"
    )
    Path(f"{name}.yaml").write_text(f"_target_: {name}.search\n")
    return f"{name}.yaml"


def mlflow_runs(uri="sqlite:///mlflow.db", experiment="out"):
    """(parents, children) of an experiment."""
    from mlflow import MlflowClient

    client = MlflowClient(uri.replace("///", f"///{Path.cwd()}/"))
    runs = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    return tuple([r for r in runs if ("trial_id" in r.data.tags) == c] for c in (False, True))


def random_system(seed, units=3, periods=2, zones=True, with_losses=True, ramps=True):
    """A random system, and a schedule that is feasible on it, periodic ramps included."""
    rng = np.random.default_rng(seed)
    p_min = rng.uniform(10, 60, units)
    span = rng.uniform(40, 160, units)
    witness = p_min + span * (rng.uniform(0.3, 0.7, units) + rng.uniform(-0.2, 0.2, (periods, 1)))
    fields = {
        "p_min": p_min,
        "p_max": p_min + span,
        "cost_const": rng.uniform(20, 200, units),
        "cost_linear": rng.uniform(2, 10, units),
        "cost_quad": rng.uniform(-0.001, 0.01, units),
        "valve_amplitude": rng.uniform(20, 150, units) * (rng.random(units) < 0.8),
        "valve_frequency": rng.uniform(0.03, 0.1, units),
        "emission_const": rng.uniform(30, 80, units),
        "emission_linear": rng.uniform(-0.8, 0.2, units),
        "emission_quad": rng.uniform(0.008, 0.02, units),
        "emission_exp_scale": rng.uniform(0, 0.7, units),
        "emission_exp_rate": rng.uniform(0.01, 0.025, units),
    }
    if ramps:
        steepest = np.abs(witness - np.roll(witness, 1, axis=0)).max(axis=0)
        fields["ramp_up"] = steepest + rng.uniform(5, 30, units)
        fields["ramp_down"] = steepest + rng.uniform(5, 30, units)
        if rng.random() < 0.5:
            fields["p_initial"] = witness[0] + rng.uniform(-4, 4, units)
    if with_losses:  # asymmetric, and often indefinite
        fields["loss_b"] = rng.uniform(-3e-5, 5e-5, (units, units)) + 2e-5 * np.eye(units)
        fields["loss_b0"] = rng.uniform(-2e-3, 2e-3, units)
        fields["loss_b00"] = float(rng.uniform(0, 0.5))
    if zones:
        starts = p_min + span * rng.uniform(-0.1, 1.0, units)
        drawn = [Zone(i, float(a), float(a + rng.uniform(3, 15))) for i, a in enumerate(starts)]
        fields["zones"] = tuple(
            z
            for z in drawn
            if not ((witness[:, z.unit] > z.low) & (witness[:, z.unit] < z.high)).any()
        )
    system = make_system(f"random{seed}", np.zeros(periods), **fields)
    return replace(system, demand=witness.sum(axis=1) - losses(system, witness)), witness
