"""What several test files need: shipped figures, small systems, and the real command line."""

import csv
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from valvepoint.model.scoring import losses
from valvepoint.model.system import Zone, make_system

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "valvepoint"]


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def published_schedule(name):
    path = DATA / "published" / f"{name}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)[:, 1:]


def environment(**extra):
    """Ours, less anything that would send a test to the developer's own servers."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}
    return kept | {name: str(value) for name, value in extra.items()}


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
