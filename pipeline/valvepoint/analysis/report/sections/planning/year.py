"""The report's section on scenarios that were solved in windows, draws or weather years."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.objectives import weighs_only
from valvepoint.analysis.planning.outcomes import TOTAL_COST
from valvepoint.analysis.planning.years import COMPARED, Years
from valvepoint.analysis.report.phrases import ABOUT_TOTAL_COST, measure_of
from valvepoint.analysis.report.section import Picture, ReportTable, Section
from valvepoint.analysis.report.sections.planning.year_findings import findings
from valvepoint.model.energy import AMOUNTS
from valvepoint.study.store.totals import SCENARIO

_SHARES = {"price_p95": 0.05, "price_median": 0.5, "price_p5": 0.95}  # of the hours, at or above


def section(years: Years) -> Section:
    tables = [*main_tables(years), _changes(years), *_energy(years), _prices(years)]
    tables += [_samples(years), _unsolved(years)]
    return Section("Scenarios", list(findings(years)), tables, list(_pictures(years)))


def main_tables(years: Years) -> list[ReportTable]:
    """The two that the terminal shows too."""
    sums = [*COMPARED, "surplus_energy", "starts", "carbon_cost", "charges"]
    if years.has_total_cost:
        sums.append(TOTAL_COST)
    if not all(weighs_only(row) for _, row in years.scenarios.iterrows()):
        sums.append("value")
    groups = years.kept.groupby(SCENARIO)
    ids = years.scenarios.index
    rows = groups[sums].mean().reindex(ids)
    rows = rows.drop(columns=[name for name in sums[1:] if not rows[name].fillna(0).any()])
    ends = (
        groups[["value", "lower_bound"]]
        .mean()
        .where(groups["lower_bound"].count() == groups.size(), axis=0)
    )
    rows["gap_to_bound"] = (ends["value"] - ends["lower_bound"]) / ends["lower_bound"].abs()
    rows["windows"] = years.samples.groupby(SCENARIO)["windows"].max()
    counts = years.adequacy.reindex(ids)
    rows["samples"] = counts["samples"]
    if counts["left_out"].any():
        rows["left_out"] = counts["left_out"]
    about = (
        "Each scenario's windows added up, with any weights, and then averaged over its samples: "
        "its draws in each weather year. A sample that lacks a window is left out. The gap is to "
        "the sum of the windows' own bounds."
    )
    if years.has_total_cost:
        about += f" {ABOUT_TOTAL_COST}"
    risks = counts.loc[counts["samples"] > 1, "independent":]
    risks = risks.rename(columns={"independent": "observations"})
    how = (
        "Loss-of-load expectation (LOLE), expected unserved energy and mean cost, each with its "
        "95% interval; then the spread of the samples' costs. An observation is a draw, averaged "
        "over the weather years, or without draws a weather year. There is no LOLE where a sample "
        "has no schedule. LOLE counts hours, so North America calls it LOLH."
    )
    return [
        _table(years, "whole", "Totals", about, rows.reset_index(names=SCENARIO)),
        _table(years, "adequacy", "Adequacy", how, risks.reset_index(names=SCENARIO)),
    ]


def _table(
    years: Years, name: str, title: str, about: str, rows: pd.DataFrame, **options: Any
) -> ReportTable:
    """With the scenarios by name, in their order, and each column's measure."""
    place = pd.Series(range(len(years.scenarios)), years.scenarios.index)
    rows = rows.sort_values(
        SCENARIO, key=lambda ids: ids.map(place), kind="stable", ignore_index=True
    )
    ids = rows[SCENARIO]
    measures = {}
    for column in rows:
        units = {key: measure_of(years.system(key), column) for key in ids.unique()}
        if any(units.values()):
            measures[column] = ids.map(units)
    rows = rows.drop(columns=SCENARIO).assign(**{SCENARIO: ids})
    rows.insert(0, "scenario", ids.map(years.scenarios["name"]))
    return ReportTable(name, title, about, rows, hidden=[SCENARIO], measures=measures, **options)


def _changes(years: Years) -> ReportTable:
    rows = years.changes().drop(columns="has_moved")
    pairs = zip(rows[SCENARIO], rows["quantity"], strict=True)
    rows.insert(3, "in", [measure_of(years.system(key), name) for key, name in pairs])
    rows = rows.assign(base=rows["base"].map(years.scenarios["name"]))
    about = (
        "Each scenario less its base case, on the same draws and weather years, with the 95% "
        "interval of that difference."
    )
    return _table(years, "whole_changes", "Changes from the base case", about, rows)


def _energy(years: Years) -> Iterator[ReportTable]:
    about = (
        "The mean over the samples. Units go by their group, and other plant by its kind. What "
        "takes energy, as storage, sales and surplus do, is negative, so all add up to the demand."
    )
    for name, by in (
        ("group", ["source"]),
        ("area", ["area", "source"]),
        ("month", ["month", "source"]),
    ):
        rows = _by_month(years, years.energy(*by)) if name == "month" else years.energy(*by)
        rows = rows[rows[list(AMOUNTS)].abs().max(axis=1) > 1e-6]
        if rows[by[0]].notna().any():
            rows = rows.sort_values(by, kind="stable")
            title = f"Energy by {name}"
            folded = name == "month"
            yield _table(years, f"energy_by_{name}", title, about, rows, folded=folded)


def _by_month(years: Years, rows: pd.DataFrame) -> pd.DataFrame:
    """Chosen windows stand for no month."""
    return rows[rows[SCENARIO].map(years.scenarios["window_set"]).isna()]


def _prices(years: Years) -> ReportTable:
    rows = []
    for key, (prices, hours) in years.price_durations.items():
        lengths = np.diff(hours, prepend=0)
        row = {SCENARIO: key, "price_mean": np.average(prices, weights=lengths)}
        row |= {"price_max": prices[0]}
        row |= {k: prices[np.searchsorted(hours, x * hours[-1])] for k, x in _SHARES.items()}
        rows.append(row | {"price_min": prices[-1]})
    about = "Over all hours of all samples. With areas, it is the price of the system as a whole."
    frame = pd.DataFrame(rows) if rows else pd.DataFrame(columns=[SCENARIO])
    return _table(years, "price_duration", "Prices", about, frame)


def _samples(years: Years) -> ReportTable:
    columns = [SCENARIO, "weather", "draw", "windows", "periods", "solved_periods", *COMPARED]
    about = "The sum of each sample's windows. It is empty unless all of them have a schedule."
    return _table(years, "totals", "Samples", about, years.samples[columns], folded=True)


def _unsolved(years: Years) -> ReportTable:
    rows = years.episodes[years.episodes["feasible"] == 0]
    rows = rows[[SCENARIO, "weather", "draw", "first_period", "last_period", "reason"]]
    rows = rows.astype(dict.fromkeys(["draw", "first_period", "last_period"], "Int64"))
    return _table(years, "unsolved_windows", "Windows without a schedule", "And why.", rows)


def _pictures(years: Years) -> Iterator[Picture]:
    """For each base case, which comes first; then the scenarios that move the most energy."""
    from valvepoint.analysis.report.figures.planning import (
        year as figures,  # the terminal draws nothing
    )

    dated = _by_month(years, years.energy("month", "source"))
    undated = _by_month(years, years.energy("month_of_year", "source"))
    undated = undated.rename(columns={"month_of_year": "month"})
    for base, family in years.scenarios[~years.scenarios["unsolved"]].groupby("base", sort=False):
        title = years.scenarios.loc[base, "label"]
        names = family["short_name"]
        rows = dated[dated[SCENARIO].isin(family.index)].dropna(subset="month")
        if family["years"].max() > 1 or rows["month"].str[:4].nunique() == 1:
            rows = undated[undated[SCENARIO].isin(family.index)].dropna(subset="month")
        tables = {
            key: own.pivot_table("energy", "month", "source", "sum")
            for key, own in rows.groupby(SCENARIO)
        }
        if base in tables and len(tables[base]) > 1:
            moved = {
                k: own.sub(tables[base], fill_value=0).abs().sum().sum()
                for k, own in tables.items()
            }
            order = sorted(tables, key=lambda key: (key != base, -moved[key]))
            draw = partial(figures.monthly_figure, title, {names[k]: tables[k] for k in order})
            yield Picture("monthly-energy", draw, "The mean over the samples, by group.")
        order = sorted(family.index, key=lambda key: key != base)
        curves = {names[k]: years.price_durations[k] for k in order if k in years.price_durations}
        if curves:
            draw = partial(
                figures.duration_figure, title, curves, measure_of(years.system(base), "price")
            )
            yield Picture("price-duration", draw, "The hours are the mean over the samples.")
