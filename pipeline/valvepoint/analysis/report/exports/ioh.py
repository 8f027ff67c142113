"""The searches' histories in IOHprofiler's format, which IOHanalyzer and iohinspector read."""

import json
from collections.abc import Iterator

import numpy as np

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.methods.targets import by_evaluations, optima
from valvepoint.analysis.report.section import file_name
from valvepoint.errors import InputError

_COLUMNS = ["evaluations", "raw_y", "excess"]
_MOST_DIMENSIONS = 2**16 - 1  # that iohinspector holds


def ioh_files(comparisons: Comparisons) -> Iterator[tuple[str, bytes]]:
    """Paths and contents. A problem is a function, a search an algorithm, and a trial a run."""
    results = comparisons.results
    known = optima(comparisons.results.summary)
    trials = by_evaluations(comparisons.searches)
    histories = results.histories(trials["trial_id"])
    found = [key for key, history in histories.items() if len(history.value)]
    solved = trials.loc[trials["trial_id"].isin(found) & trials["problem"].isin(known), "problem"]
    if not len(solved):
        raise InputError(
            "No search here has a history of feasible values by evaluations: pairdp, auto and "
            "searches under a penalty keep none. Leave out --ioh."
        )
    folders: dict[str, str] = {}
    for search in trials["method"].unique():
        folders[search] = file_name(search.replace(".", "_"), folders.values())
    problems = trials[trials["problem"].isin(solved)].groupby("problem", sort=False)
    for number, (problem, rows) in enumerate(problems, 1):
        system = results.system(rows["system_id"].iloc[0])
        optimum = known[problem]
        size = min(system.decisions.lower.size, _MOST_DIMENSIONS)
        own = {key: histories[key] for key in rows["trial_id"] if key in histories}
        worst = max(history.value.max() for history in own.values() if len(history.value))
        for search, group in rows.groupby("method", sort=False):
            lines = []
            runs = []
            for trial in group.itertuples():
                counts, _, values = own.get(trial.trial_id) or np.empty((3, 0))
                # A run must start at evaluation 1, though a population is scored all at once.
                points = {1: worst} | {
                    max(int(count), 1): value for count, value in zip(counts, values, strict=True)
                }
                least = min(points, key=points.__getitem__)
                points.setdefault(int(trial.evaluations), points[least])
                lines.append(" ".join(_COLUMNS))
                lines += [f"{n} {y:.17g} {optimum.excess(y):.10g}" for n, y in points.items()]
                best = {"evals": least, "y": float(points[least]), "x": []}
                runs.append({"instance": 1, "evals": int(trial.evaluations), "best": best})
            data = f"data_f{number}/IOHprofiler_f{number}_DIM{size}.dat"
            description = {
                "version": "0.3.15",
                "suite": "Valvepoint",
                "function_id": number,
                "function_name": problem,
                "maximization": False,
                "algorithm": {"name": search, "info": group["parameters"].iloc[0]},
                "attributes": _COLUMNS,
                "scenarios": [{"dimension": size, "path": data, "runs": runs}],
            }
            folder = f"ioh/{folders[search]}"
            yield f"{folder}/{data}", "\n".join([*lines, ""]).encode()
            yield f"{folder}/IOHprofiler_f{number}.json", json.dumps(description).encode()
