"""Our L-SHADE and jSO against minionpy's, and each rival's time against DE's.

Times are of the processor, so that other work on the machine matters less.
"""

import time
from collections.abc import Iterator
from statistics import mean, median
from typing import Any

from scipy import stats

from benchmarks.searches import Row
from valvepoint.study.execute.single import plan_one
from valvepoint.study.execute.trial import run_trial
from valvepoint.study.plan.configuration import Configuration

_RIVALS = "de", "lshade", "jso", "ga", "gwo", "woa", "abc", "tlbo", "jaya"


def against_minionpy() -> Iterator[Row]:
    """Each at its own defaults, through our repair, with 100,000 evaluations and no polish."""
    for system in ("deed5", "ceed40"):
        for algorithm, name in (("lshade", "LSHADE"), ("jso", "jSO")):
            keys = {"system": system, "max_evaluations": 100_000}
            pair = (
                keys | {"algorithm": algorithm},
                keys | {"algorithm": "minion", "algorithm.name": name},
            )
            (ours, our_times), (theirs, their_times) = _in_turns(pair, seeds=30)
            yield {
                "System": system,
                "Algorithm": algorithm,
                "Mean cost": f"{mean(ours):.0f} / {mean(theirs):.0f}",
                "p": f"{stats.mannwhitneyu(ours, theirs).pvalue:.1g}",
                "Seconds": f"{median(our_times):.3f} / {median(their_times):.3f}",
                "Share of its time": f"{median(our_times) / median(their_times):.2f}",
            }


def against_de() -> Iterator[Row]:
    cases = [{"system": "deed10", "algorithm": a, "max_evaluations": 60_000} for a in _RIVALS]
    times = [median(seconds) for _, seconds in _in_turns(cases, seeds=5)]
    for name, seconds in zip(_RIVALS, times, strict=True):
        yield {
            "Algorithm": name,
            "µs per evaluation": f"{seconds / 0.06:.2f}",
            "Against DE": f"{seconds / times[0]:.2f}×",
        }


def _in_turns(cases: Any, seeds: int) -> list[tuple[tuple[float, ...], ...]]:
    """Each case's values and times. A first turn loads the kernels, and is dropped."""
    configurations = [plan_one(keys | {"polish": "none"})[0] for keys in cases]
    turns = [[_timed(c, seed) for c in configurations] for seed in (0, *range(seeds))]
    return [tuple(zip(*trials, strict=True)) for trials in zip(*turns[1:], strict=True)]


def _timed(configuration: Configuration, seed: int) -> tuple[float, float]:
    started = time.process_time()
    return run_trial(configuration, seed).final.value, time.process_time() - started
