"""Whole studies through the command line, start-up, MLflow and report included."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd
import psutil

import valvepoint
from benchmarks.history import LAST_RELEASE, ROOT
from benchmarks.searches import Row

_SERIAL_SECONDS = 290
_LAUNCHES = 5
_DE = "system=deed10", "algorithm=de"
_TINY = "system=ed13", "max_evaluations=100"
_SHORT = "system=deed5", "algorithm=fpa,de", "polish=none", "tracking=configurations"
_BARE = "executor=serial", "tracking=none", "report=false"
_SLEEPER = """
import time
def search(problem, rng):
    for _ in range(100):
        problem.evaluate(problem.sample(rng, 2))
    time.sleep(1)
"""


class Usage(NamedTuple):
    seconds: float
    driver_ms: float  # of its processor time for a trial, once a tenth of them are done
    peak_running: float  # MB of the driver, before the summary and the report
    peak: float
    files: int
    trial_seconds: float  # the mean, by the trials' own clocks


def two_workers() -> Iterator[Row]:
    """Against the machine's limit: two serial commands, with no Ray, MLflow or report."""
    _run(*_DE, "max_evaluations=100", "executor=serial")  # compiles
    samples = [valvepoint.solve("deed10", "de", seed=seed) for seed in range(5)]
    each = median(sample.search_seconds + sample.polish_seconds for sample in samples)
    half = round(_SERIAL_SECONDS / each / 2)
    seeds = f"seed=range({half})", f"seed=range({half},{2 * half})"
    with ThreadPoolExecutor(2) as pool:
        bare = max(pool.map(lambda part: _run(*_DE, part, *_BARE), seeds))
    on_ray = _run(*_DE, f"seed=range({2 * half})", "executor.workers=2")
    for name, used in {"Two bare halves": bare, "Two workers": on_ray}.items():
        yield {
            f"{2 * half} trials of DE on deed10": name,
            "Seconds": f"{used.seconds:.0f}",
            "Pace": f"{bare.seconds / used.seconds:.1%}",
            "Seconds a trial": f"{used.trial_seconds:.2f}",
        }


def launches() -> Iterator[Row]:
    """Tiny trials with the default executor, tracking and report. The cases take turns."""

    def turn() -> Iterator[float]:
        yield _run(*_TINY, "seed=0").seconds
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(2):
                yield _run_in(Path(folder), *_TINY, "seed=range(4)").seconds

    _run(*_TINY)  # compiles
    times = list(map(median, zip(*(list(turn()) for _ in range(_LAUNCHES)), strict=True)))
    for case, seconds in zip(("One trial", "Four trials", "Their rerun"), times, strict=True):
        yield {"Launch": case, "Seconds": f"{seconds:.1f}", "Ratio": f"{seconds / times[0]:.2f}"}


def first_demo() -> Iterator[Row]:
    """`make demo` in a fresh clone of HEAD, with empty caches of packages and kernels."""
    earlier = 0.0
    for commit in (LAST_RELEASE, "HEAD"):
        with tempfile.TemporaryDirectory() as folder:
            clone, log = Path(folder, "clone"), Path(folder, "log")
            subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
            subprocess.run(["git", "-C", clone, "checkout", "--quiet", commit], check=True)
            dropped = "RAY_", "MLFLOW_", "PYTHONPATH", "MAKE", "UV_CACHE", "PIP_CACHE", "NUMBA_"
            environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
            environment["XDG_CACHE_HOME"] = str(Path(folder, "cache"))
            make, before = ["make", "demo", f"PYTHON={sys.executable}"], os.times()
            with log.open("w") as file:
                if subprocess.call(make, cwd=clone, env=environment, stdout=file, stderr=file):
                    sys.exit(log.read_text())
            used = [after - then for after, then in zip(os.times(), before, strict=True)]
            files = [p for p in clone.glob(".venv/**/*") if p.is_file() and not p.is_symlink()]
            earlier = earlier or used[4]
            yield {
                "make demo": commit,
                "Packages": str(sum(path.name == "RECORD" for path in files)),
                "Installed (GB)": f"{sum(path.stat().st_size for path in files) / 1e9:.2f}",
                "Seconds": f"{used[4]:.0f}",
                "Share": f"{used[4] / earlier:.2f}",
                "Processor, less Ray's workers (s)": f"{used[2] + used[3]:.0f}",
            }


def driver_time() -> Iterator[Row]:
    """Its costs for each second weigh less as trials come faster. Sleepers stand for a cluster."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sleeper.py").write_text(_SLEEPER)
        (sleeper := Path(folder, "sleeper.yaml")).write_text("_target_: sleeper.search\n")
        cases = {
            "120 evaluations": (60_000, "algorithm=fpa", "max_evaluations=120"),
            "300,000 evaluations": (400, "algorithm=fpa", "max_evaluations=300000"),
            "One second, alone, 24 workers": (1500, f"algorithm={sleeper}", "executor.workers=24"),
        }
        for case, (count, *keys) in cases.items():
            study = *_SHORT, *keys, f"seed=range({count})", "report=false"
            yield {"Trials": case, "Driver (ms)": f"{_run(*study).driver_ms:.2f}"}


def short_trials() -> Iterator[Row]:
    for count in (1_000, 10_000, 40_000):
        used = _run(*_SHORT, "max_evaluations=120", f"seed=range({count // 2})")
        yield {
            "Trials": str(count),
            "Seconds": f"{used.seconds:.0f}",
            "Driver while trials run (MB)": f"{used.peak_running:.0f}",
            "With the report (MB)": f"{used.peak:.0f}",
            "Parquet files": str(used.files),
        }


def _run(*overrides: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        return _run_in(Path(folder), *overrides)


def _run_in(folder: Path, *overrides: str) -> Usage:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}
    environment["PYTHONPATH"] = str(ROOT / "pipeline")
    output, log, started = folder / "study", folder / "log", time.perf_counter()
    command = [sys.executable, "-m", "valvepoint", "run", *overrides, f"output={output}"]
    with log.open("w") as file:
        driver = psutil.Popen(command, env=environment, stdout=file, stderr=subprocess.STDOUT)
    running = peak = busy = 0.0
    busy_at: dict[int, float] = {}  # by the trials done, as each line of progress appears
    while driver.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, driver.memory_info().rss / 2**20)
            if "failed, in" not in (text := log.read_text()):  # the line of the last trial
                running, busy = peak, sum(driver.cpu_times()[:2])
            for done in re.findall(r"^([1-9]\d*)/\d+ trials done", text, re.MULTILINE):
                busy_at.setdefault(int(done), busy)
        time.sleep(0.05)
    seconds = time.perf_counter() - started
    if driver.returncode:
        sys.exit(log.read_text())
    steady = [point for point in busy_at.items() if point[0] >= max(busy_at) / 10] or [(0, 0.0)]
    (first, since), (last, until) = min(steady), max(steady)
    driver_ms = 1000 * (until - since) / (last - first) if last > first else float("nan")
    files = len(list(output.glob("trials/*.parquet")))
    trial_seconds = pd.read_parquet(output / "summary.parquet")["mean_seconds"].mean()
    return Usage(seconds, driver_ms, running, peak, files, trial_seconds)
