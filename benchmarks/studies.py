"""Whole studies through the command line, start-up, MLflow and report included."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import valvepoint
from benchmarks.searches import Row

_SERIAL_SECONDS = 290


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float  # of the driver alone
    peak_running: float  # MB of the driver, before the summary and the report
    peak: float
    files: int
    trial_seconds: float  # the mean, by the trials' own clocks


def two_workers() -> Iterator[Row]:
    sample = valvepoint.solve("deed10", "de")
    count = 2 * round(_SERIAL_SECONDS / (sample.search_seconds + sample.polish_seconds) / 2)
    study = "system=deed10", "algorithm=de", f"seed=range({count})"
    serial, ray = _run(*study, "executor=serial"), _run(*study, "executor.workers=2")
    yield {
        "Trials of DE on deed10": str(count),
        "Serial (s)": f"{serial.seconds:.0f}",
        "Two Ray workers (s)": f"{ray.seconds:.0f}",
        "Speed-up": f"{serial.seconds / ray.seconds:.2f}×",
        "Seconds a trial": f"{serial.trial_seconds:.2f} / {ray.trial_seconds:.2f}",
    }


def short_trials() -> Iterator[Row]:
    """The driver's cost per trial is the slope between two sizes of a study."""
    study = "system=deed5", "algorithm=fpa,de", "polish=none", "tracking=configurations"
    sizes = {120: (1_000, 10_000, 40_000), 300_000: (20, 400)}
    for budget, counts in sizes.items():
        first = None
        for count in counts:
            used = _run(*study, f"max_evaluations={budget}", f"seed=range({count // 2})")
            first = first or used
            extra = used.processor_seconds - first.processor_seconds
            yield {
                "Evaluations per trial": str(budget),
                "Trials": str(count),
                "Seconds": f"{used.seconds:.0f}",
                "Driver while trials run (MB)": f"{used.peak_running:.0f}",
                "With the report (MB)": f"{used.peak:.0f}",
                "Parquet files": str(used.files),
                "Driver's ms per further trial": (
                    f"{1000 * extra / (count - counts[0]):.2f}" if count > counts[0] else ""
                ),
            }


def _run(*overrides: str) -> Usage:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}
    with tempfile.TemporaryDirectory() as folder:
        output, log, started = Path(folder, "study"), Path(folder, "log"), time.perf_counter()
        command = [sys.executable, "-m", "valvepoint", "run", *overrides, f"output={output}"]
        with log.open("w") as file:
            driver = psutil.Popen(command, env=environment, stdout=file, stderr=subprocess.STDOUT)
        running = peak = busy = 0.0
        while driver.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, driver.memory_info().rss / 2**20)
                if "failed, in" not in log.read_text():  # the progress line of the last trial
                    running, busy = peak, sum(driver.cpu_times()[:2])
            time.sleep(0.05)
        if driver.returncode:
            sys.exit(log.read_text())
        files = len(list(output.glob("trials/*.parquet")))
        seconds = time.perf_counter() - started
        trial_seconds = valvepoint.load_summary(output)["mean_seconds"].mean()
        return Usage(seconds, busy, running, peak, files, trial_seconds)
