"""`python -m benchmarks.records results/records` ships that study's best schedules and bounds.

A record stays unless the study has a better schedule, and so does its bound.
"""

import sys
from typing import Any

import valvepoint
from valvepoint.analysis.results import joined
from valvepoint.formats.series.schedule import schedule_csv
from valvepoint.formats.text import csv_text
from valvepoint.model.system import replicate
from valvepoint.resources import SYSTEMS
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.store.references.records import KEYS, records
from valvepoint.wording import spelled

_SAME = 1e-8  # relative: a smaller gain only uses up the scorer's tolerance


def main(folder: str) -> None:
    trials = valvepoint.load_results(folder).set_index("trial_id")
    summary = valvepoint.load_summary(folder).dropna(subset="best")
    best = summary.loc[summary.groupby("problem_id", sort=False)["best"].idxmin()]
    rows = {
        key: [*r.keys.values(), r.schedule.relative_to(SYSTEMS).as_posix(), r.value, r.lower_bound]
        for key, r in records().items()
    }
    for row in plain_rows(best):
        old = records().get(row["problem_id"])
        if old and row["best"] >= old.value - _SAME * abs(old.value):
            rows[row["problem_id"]][-1] = row["lower_bound"]  # the summary has the higher one
            continue
        system = valvepoint.load_system(row["system"])
        row["reserve"] = row["reserve"] or None
        row["outage"] = None if row["outage"] == "none" else row["outage"]
        path = f"{row['system']}/best/{_name(row, system.demand[0])}.csv"
        (SYSTEMS / path).parent.mkdir(exist_ok=True)
        fleet = replicate(system, row["copies"])
        trial = trials.loc[row["best_trial_id"]]
        others = list(trial["other_decisions"]) if fleet.n_decisions > fleet.n_units else []
        table = joined(list(trial["schedule"]), others)
        (SYSTEMS / path).write_bytes(schedule_csv(fleet, table))
        keys = ["" if row[key] is None else spelled(row[key]) for key in KEYS]
        rows[row["problem_id"]] = [*keys, path, row["best"], row["lower_bound"]]
    ordered = sorted(rows.values(), key=lambda cells: (*cells[:2], int(cells[2]), *cells[3:-2]))
    text = csv_text([[*KEYS, "schedule", "value", "lower_bound"], *ordered])
    (SYSTEMS / "records.csv").write_text(text, encoding="utf-8")


def _name(row: dict[str, Any], own_demand: float) -> str:
    words = ["price_penalty" if row["weight"] is None else f"w{row['weight']:g}"]
    if row["objective"] not in ("weighted", "price_penalty", "emission_cap"):
        words = [row["objective"].replace("*", "_")]
    if row["emission_cap"] is not None:
        words = [f"cap{row['emission_cap']:g}"]
    words += ["periodic"] * row["periodic"]
    if row["demand"] not in (None, own_demand):
        words.append(f"{row['demand']:g}mw")
    words += [f"copies{row['copies']}"] * (row["copies"] > 1)
    words += [f"{key}_{row[key]}" for key in ("reserve", "outage") if row[key]]
    return "_".join(words)


if __name__ == "__main__":
    main(*sys.argv[1:])
