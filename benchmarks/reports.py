"""The report of `benchmark_quick`, in this checkout and in an earlier commit, which take turns."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.history import LAST_RELEASE, beside
from benchmarks.searches import Row

_TURNS = 3

_WORK = """
import time, valvepoint

def run(folder, algorithm):
    bare = {"executor": "serial", "tracking": "none", "report": False, "quiet": True}
    valvepoint.run_study(study="benchmark_quick", algorithm=algorithm, output=folder, **bare)

def report(folder, to):
    started = time.process_time()
    valvepoint.load_report(folder).write(to)
    return time.process_time() - started
"""


def against_release(commit: str = LAST_RELEASE) -> Iterator[Row]:
    """Processor time, for one study that the earlier commit ran."""
    with tempfile.TemporaryDirectory() as folder, beside(commit, _WORK) as (then, now):
        study = f"{folder}/study"
        algorithm = Path(__file__).parents[1] / "docs" / "examples" / "jaya.py"
        then(f"run({study!r}, {str(algorithm)!r})")
        earlier = []
        later = []
        for turn in range(_TURNS):
            earlier.append(then(f"report({study!r}, '{folder}/then{turn}')"))
            later.append(now(f"report({study!r}, '{folder}/now{turn}')"))
    yield {
        f"{commit} (s)": f"{median(earlier):.1f}",
        "Now (s)": f"{median(later):.1f}",
        "Ratio": f"{median(later) / median(earlier):.2f}",
    }
