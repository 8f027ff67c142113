"""The measure of each column that holds a problem's values, costs or emissions."""

import re
from dataclasses import replace

import pandas as pd

from valvepoint.analysis.report.phrases import measure
from valvepoint.analysis.report.section import ReportTable
from valvepoint.analysis.results import Results

VALUES = re.compile(
    r"(printed_)?(best|mean|worst)|median|value|std|printed|lower_bound|polish_gain|best_cell"
    r"|(mean|difference)_(low|high)|difference|(against|default|tuned)_mean|(lower|upper)_quartile"
)
_AMOUNTS = re.compile(r"(?:best_|printed_|start_)?(cost|emission|loss)")
_ENERGY = re.compile(r"(best_)?(unserved|surplus)_energy")


def measures_of(results: Results) -> pd.DataFrame:
    """A row for each problem."""
    rows = []
    for _, row in results.summary.drop_duplicates("problem").iterrows():
        system = results.system(row["system_id"])
        unit = "normalised" if row["objective"] == "normalized" else measure(results, row)[1]
        rows.append(
            {"problem": row["problem"], "system": row["system_label"]}
            | {"value": unit or "no unit", "cost": system.cost_unit}
            | {"emission": system.emission_unit or "mass", "loss": "MWh"}
        )
    return pd.DataFrame(rows, columns=["problem", "system", "value", "cost", "emission", "loss"])


def with_measures(table: ReportTable, known: pd.DataFrame) -> ReportTable:
    key = next((name for name in ("problem", "system") if name in table.frame), None)
    if key is None or table.decimals is not None or table.printed:
        return table
    by_key = known.drop_duplicates(key).set_index(key)
    found = {}
    for column in table.frame:
        if key == "problem" and VALUES.fullmatch(column):
            found[column] = table.frame[key].map(by_key["value"])
        elif amount := _AMOUNTS.fullmatch(column):
            found[column] = table.frame[key].map(by_key[amount[1]])
        elif _ENERGY.fullmatch(column):
            found[column] = "MWh"
    return replace(table, measures=found | dict(table.measures))
