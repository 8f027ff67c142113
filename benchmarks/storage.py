"""`status` and aggregate queries on 100,000 and on a million stored trials."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa

import valvepoint
from benchmarks.searches import Row
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.launches import record_launch
from valvepoint.study.store.trials.sealed import encoded
from valvepoint.study.store.writer import locked_study

_SIZES, _FILE_ROWS = (100_000, 1_000_000), 10_000  # about what a fast driver puts in a file
_GRID = {"system": "ed13", "algorithm.population": "range(10,110)", "max_evaluations": 10_000}
_COMMANDS = {
    "`status`": ["status"],
    "Mean by a parameter, of `trials`": [
        *("query", 'SELECT "algorithm.population", avg(value) FROM trials GROUP BY ALL')
    ],
    "Least value, of `summary`": ["query", "SELECT min(best) FROM summary"],
    "Mean by budget, of `history`": [
        *("query", "SELECT evaluations // 1000, avg(value) FROM history GROUP BY ALL")
    ],
}


def million_trials() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(size)) for size in _SIZES]
        with get_context("spawn").Pool(1) as pool:  # a child's peak starts at its parent's size
            pool.starmap(_fill, zip(folders, _SIZES, strict=True))
        for name, (verb, *rest) in _COMMANDS.items():
            (few, _), (many, peak) = (_measure(verb, str(folder), *rest) for folder in folders)
            yield {
                "Command": name,
                "100,000 trials (CPU s)": f"{few:.1f}",
                "1,000,000 (CPU s)": f"{many:.1f}",
                "Ratio": f"{many / few:.1f}×",
                "Peak memory (MB)": f"{peak:.0f}",
            }


def _fill(folder: Path, size: int) -> None:
    """One real trial's row, under the ids of a real plan of 100 configurations."""
    bare = {"executor": "serial", "tracking": "none", "report": False, "quiet": True}
    valvepoint.run_study(system="ed13", output=(sample := folder.with_name("sample")), **bare)
    with locked_study(sample) as writer:
        model = writer.study.table().take([0] * _FILE_ROWS)
    request, plan = plan_study(_GRID | {"seed": range(size // 100), "output": folder})
    with locked_study(folder) as writer:
        record_launch(writer.study, request, plan)
    trials, rng = [(c, seed) for c, seeds in plan for seed in seeds], np.random.default_rng(0)
    for number, start in enumerate(range(0, size, _FILE_ROWS), 1):
        own, table = trials[start : start + _FILE_ROWS], model
        for name, values in {
            "trial_id": [c.trial_id(seed) for c, seed in own],
            "configuration_id": [c.id for c, _ in own],
            "parameters": [c.axes["parameters"] for c, _ in own],
            "seed": [seed for _, seed in own],
            "value": 24170 + rng.exponential(50, len(own)),
        }.items():
            table = table.set_column(table.column_names.index(name), name, pa.array(values))
        (folder / "trials" / f"part-{number:06d}.parquet").write_bytes(encoded(table))


def _measure(*words: str) -> tuple[float, float]:
    """Processor seconds, and the peak of resident MB."""
    command = subprocess.Popen(
        [sys.executable, "-m", "valvepoint", *words], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(command.pid, 0)
    command.returncode = os.waitstatus_to_exitcode(status)
    assert not command.returncode, words
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
