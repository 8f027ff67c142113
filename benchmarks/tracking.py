"""`valvepoint track` into an empty SQLite database: written directly, and by MLflow's client."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import valvepoint
from benchmarks.searches import Row
from valvepoint.study.track.database import create_database
from valvepoint.study.track.server import database_uri

_KEYS = "system=ed13", "max_evaluations=1000", "polish=none", "executor=serial"
_BARE = "tracking=none", "report=false"


def direct_against_client() -> Iterator[Row]:
    for trials in (20, 300):
        with tempfile.TemporaryDirectory() as folder:
            study = Path(folder, "study")
            valvepoint.run_study(*_KEYS, *_BARE, seed=range(trials), output=study, quiet=True)
            direct = _seconds(study, "direct.db")
            client = _seconds(study, "client.db", "?timeout=30")  # an option leaves it to MLflow
        yield {
            "Trials": str(trials),
            "Directly (s)": f"{direct:.1f}",
            "By MLflow's client (s)": f"{client:.1f}",
            "Ratio": f"{client / direct:.1f}",
        }


def _seconds(study: Path, name: str, options: str = "") -> float:
    database = study.with_name(name)
    create_database(database)
    environment = os.environ | {"MLFLOW_TRACKING_URI": database_uri(database) + options}
    command = [sys.executable, "-m", "valvepoint", "track", str(study)]
    started = time.perf_counter()
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started
