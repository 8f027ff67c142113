"""The polishes against each other and against the first release, from the same FPA searches."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import numpy as np

import valvepoint
from benchmarks.history import FIRST_RELEASE, ROOT, checkout
from benchmarks.searches import Row

_SEEDS = 3
_POLISH_500 = """
import json, sys, valvepoint
name, seed, source = sys.argv[1:]
found = valvepoint.solve(name, "fpa", copies=50, max_evaluations=30_000, seed=int(seed))
assert found.feasible and valvepoint.__file__.startswith(source)
print(json.dumps([found.value_before_polish, found.value, found.polish_seconds]))
"""


def sqp_against_slsqp() -> Iterator[Row]:
    runs = {"slsqp": [], "sqp": []}
    for seed in range(10):
        for polish, solutions in runs.items():
            solutions.append(valvepoint.solve("deed10", "fpa", polish=polish, seed=seed))
    seconds = {polish: mean(s.polish_seconds for s in found) for polish, found in runs.items()}
    values = {polish: mean(s.value for s in found) for polish, found in runs.items()}
    for polish, solutions in runs.items():
        yield {
            "Polish": polish,
            "Seconds": f"{seconds[polish]:.3f}",
            "Speed": f"{seconds['slsqp'] / seconds[polish]:.0f}×",
            "Mean start": f"{mean(s.value_before_polish for s in solutions):.0f}",
            "Mean cost": f"{values[polish]:.0f}",
            "Against SLSQP": f"{values[polish] / values['slsqp'] - 1:+.3%}",
            "Feasible": f"{sum(s.feasible for s in solutions)}/{len(solutions)}",
            "Search before it (s)": f"{mean(s.search_seconds for s in solutions):.2f}",
        }


def sqp_against_release() -> Iterator[Row]:
    """On 500 units. It takes the release from this clone's history."""
    with checkout(FIRST_RELEASE) as release:
        for name in ("ded10", "deed10"):
            runs = [
                [_polish_500(root, name, seed) for root in (release, ROOT)]
                for seed in range(_SEEDS)
            ]
            (_, old_cost, old_time), (_, cost, seconds) = np.mean(runs, axis=0)
            yield {
                "System": f"{name} copies=50",
                "Same starts": f"{sum(old[0] == new[0] for old, new in runs)}/{_SEEDS}",
                "Seconds, release": f"{old_time:.1f}",
                "Seconds, now": f"{seconds:.1f}",
                "Speed": f"{old_time / seconds:.1f}×",
                "Mean cost, release": f"{old_cost:.0f}",
                "Mean cost, now": f"{cost:.0f}",
                "Change": f"{cost / old_cost - 1:+.4%}",
            }


def _polish_500(root: Path, name: str, seed: int) -> list[float]:
    source = str(root / "pipeline")
    command = [sys.executable, "-c", _POLISH_500, name, str(seed), source]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": source}))
