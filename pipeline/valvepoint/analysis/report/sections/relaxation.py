"""The report's section on commitment=relaxed. No other section ranks or files those results."""

from typing import Any

import pandas as pd

from valvepoint.analysis.report.phrases import listed, valued
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.analysis.report.sections import operation as details
from valvepoint.analysis.results import Results
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.store.schema import PROBLEM_AXES
from valvepoint.wording import gap_text

_NAME = "lower_estimates"
_ALIKE = [key for key in PROBLEM_AXES if key not in ("system_id", "commitment")]
_MAX_DRAWN = 2
_SOLVED = 1e-4  # relative


def section(results: Results) -> Section | None:
    rows = _estimates(results)
    if not len(rows):
        return None
    about = (
        "With commitment=relaxed a unit may be partly on, so these are no schedules. No schedule "
        "goes below the lower bound. Best is the best schedule of this study with commitment=true."
    )
    columns = ["problem", "value", "lower_bound", "best", "gap_to_estimate", "cost", "emission"]
    columns += [name for name in ("unserved_energy", "surplus_energy") if rows[name].any()]
    hidden = [] if rows["emission"].any() else ["emission"]
    tables = [ReportTable(_NAME, "Lower estimates", about, rows[columns], hidden=hidden)]
    stored = results.operations(rows.head(_MAX_DRAWN))
    pictures = list[Picture]()
    for _, row in rows.head(_MAX_DRAWN).iterrows():
        pictures += details.pictures(row["problem"], row, stored[row["trial_id"]])
        tables += details.tables(row["problem"], row, stored[row["trial_id"]])
    return Section("Lower estimates", findings(results), tables, pictures)


def findings(results: Results) -> list[Finding]:
    rows = _estimates(results)
    if not len(rows):
        return []
    first = rows.iloc[0]
    text = "commitment=relaxed gives a lower estimate, and not a schedule: units are partly on. "
    if len(rows) == 1:
        text += f"On {first['system']}, it is {valued(results, first, first['value'])}."
    else:
        text += f"That holds for {len(rows)} problems, of {listed(rows['system'])}."
    gaps = rows["gap_to_estimate"].dropna()
    if len(gaps) and gaps.max() > -_SOLVED:
        size = gap_text(max(gaps.max(), 0), decimals=None)
        if len(gaps) > 1:
            size = f"up to {size}"
        text += f" The best schedule found with commitment=true lies {size} above it."
    else:
        text += " commitment=true gives a schedule, which may cost more."
    figure = f"commitment {first['problem']}"
    found = [Finding(text, _NAME, weight=Weight.CONDITION, figure=figure)]
    left = (rows["value"] - rows["lower_bound"]) / rows["lower_bound"].abs()
    unsure = rows[(left > _SOLVED) & (rows["objective"] != "normalized")]
    if len(unsure):
        text = (
            f"The relaxation of {listed(unsure['problem'])} was not solved to the end, so only its "
            "lower bound is sure to lie below every schedule. Lower algorithm.gap, or raise "
            "algorithm.time_limit."
        )
        found.append(Finding(text, _NAME, caution=True))
    return found


def _estimates(results: Results) -> pd.DataFrame:
    """Each relaxed problem's least value, with the best schedule of the problem that it relaxes."""
    rows = results.winners[results.winners["commitment"] == "relaxed"]
    if not len(rows):
        return rows
    summary = results.summary
    best = dict[Any, float]()
    real = summary[summary["commitment"] == "true"].dropna(subset="best").sort_values("best")
    for row in plain_rows(real):
        best.setdefault(tuple(map(row.get, _ALIKE)), row["best"])
    own = summary.set_index("configuration_id").loc[rows["configuration_id"]]
    rows = rows.assign(
        best=pd.array([best.get(tuple(map(row.get, _ALIKE))) for row in plain_rows(own)], float),
        lower_bound=own["lower_bound"].to_numpy(),
    )
    gaps = (rows["best"] - rows["value"]) / rows["value"].abs()
    return rows.assign(
        gap_to_estimate=gaps.where((rows["objective"] != "normalized") & (gaps < 1e9))
    )
