"""Earlier commits of this project, to run beside this checkout."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "e5da2ec"
Evaluate = Callable[[str], Any]


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """That commit's files, from this clone's history, in a temporary folder."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        sys.exit(f"This section needs commit {commit}. Run it in a full clone.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


_SERVER = """
import json, sys, valvepoint
from valvepoint.solvers.threads import one_thread
assert valvepoint.__file__.startswith(sys.argv[1])
names = {}
exec(sys.argv[2], names)
with one_thread():
    for line in sys.stdin:
        print(json.dumps(eval(line, names)), flush=True)
"""


@contextmanager
def beside(commit: str, setup: str) -> Iterator[tuple[Evaluate, Evaluate]]:
    """A process of that commit and one of this checkout, which have both run `setup`."""
    with (
        checkout(commit) as release,
        _interpreter(release, setup) as then,
        _interpreter(ROOT, setup) as now,
    ):
        yield then, now


@contextmanager
def _interpreter(root: Path, setup: str) -> Iterator[Evaluate]:
    """Evaluates expressions in one process of that checkout, which keeps its kernels loaded."""
    source = str(root / "pipeline")
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER, source, setup],
        env=os.environ | {"PYTHONPATH": source},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def evaluate(expression: str) -> Any:
            assert process.stdin and process.stdout
            print(expression, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline() or sys.exit(f"{expression} failed."))

        yield evaluate
