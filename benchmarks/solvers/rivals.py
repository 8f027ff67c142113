"""Our L-SHADE and jSO against minionpy's, and each rival's time against DE's.

Times are of the processor, so that other work on the machine matters less.
"""

from collections.abc import Iterator
from functools import partial
from statistics import mean, median
from typing import Any

from scipy import stats

from benchmarks.searches import Row, in_turns
from valvepoint.study.execute.single import plan_one
from valvepoint.study.execute.trial import run_trial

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
            (ours, our_times), (theirs, their_times) = _trials(pair, seeds=30)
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
    times = [median(seconds) for _, seconds in _trials(cases, seeds=5)]
    for name, seconds in zip(_RIVALS, times, strict=True):
        yield {
            "Algorithm": name,
            "µs per evaluation": f"{seconds / 0.06:.2f}",
            "Against DE": f"{seconds / times[0]:.2f}×",
        }


def _trials(cases: Any, seeds: int) -> list[tuple[list[float], tuple[float, ...]]]:
    """Each case's values and times."""
    work = (partial(run_trial, plan_one(keys | {"polish": "none"})[0]) for keys in cases)
    return [([t.final.value for t in trials], times) for times, trials in in_turns(work, seeds)]
