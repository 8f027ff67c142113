"""The polishes against each other, from the same FPA searches."""

from collections.abc import Iterator
from statistics import mean

import valvepoint
from benchmarks.searches import Row

_SEEDS = 5


def sqp_against_slsqp() -> Iterator[Row]:
    runs = {"slsqp": [], "sqp": []}
    for seed in range(_SEEDS):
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
