"""What a report says of windows, draws and weather years, and what it warns of."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.report.phrases import listed, percent, span
from valvepoint.analysis.report.section import Finding, Weight
from valvepoint.analysis.year.adequacy import CONFIDENCE
from valvepoint.analysis.year.years import COMPARED, Years
from valvepoint.model.changes.windows import CUTS, WHOLE
from valvepoint.model.system import System
from valvepoint.study.store.totals import SCENARIO
from valvepoint.wording import counted

_TOLD = 3  # base cases, and scenarios of each; the tables have them all
_ENOUGH = 30  # observations with a shortfall; with fewer, the intervals are too narrow
_WORDS = {
    "unserved_energy": "unserved energy",
    "unserved_hours": "the time with a shortfall",
    "total_cost": "the total cost",
}


def measure_of(system: System, column: str) -> str:
    money = system.cost_unit
    kinds = {
        "cost": money,
        "charges": money,
        "emission": system.emission_unit or "mass units",
        "price": f"{money}/MWh",
    }
    kinds |= {"energy": "MWh", "curtailment": "MWh", "hours": "h", "lole": "h"}
    return next((kinds[word] for word in column.split("_") if word in kinds), "")


def findings(years: Years) -> Iterator[Finding]:
    scenarios = years.scenarios
    changes = years.changes()
    relaxed = int(scenarios["relaxed"].sum())
    if relaxed:
        text = (
            f"Under commitment=relaxed ({counted(relaxed, 'scenario')}) a unit may be partly "
            "on. That gives a lower estimate of the objective, and no schedule that could be run."
        )
        yield Finding(text, "whole", caution=True, weight=Weight.CONDITION)
    for base in scenarios.loc[~scenarios["unsolved"], "base"].unique()[:_TOLD]:
        yield _whole(years, base)
        if years.adequacy.loc[base, "lole"] > 0 and years.adequacy.loc[base, "samples"] > 1:
            yield _risk(years, base)
        own = changes[changes["base"] == base]
        largest = own["percent"].abs().groupby(own[SCENARIO], sort=False).max()
        order = largest.sort_values(ascending=False, kind="stable").index
        for key in sorted(order, key=scenarios["changes"].get)[:_TOLD]:  # single causes first
            yield _change(years, key, own[own[SCENARIO] == key])
    impossible = years.episodes.loc[years.episodes["impossible"], SCENARIO]
    for key in impossible.unique()[:_TOLD]:
        yield _impossible(years, key)
    for text, table in _cautions(years, changes):
        yield Finding(text, table, caution=True)


def _figure(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 100 else f"{round(value, 6):z.3g}"


def _whole(years: Years, key: str) -> Finding:
    row = years.scenarios.loc[key]
    system = years.system(key)
    samples = years.kept[years.kept[SCENARIO] == key]
    means = samples[COMPARED].mean()
    hours = years.hours(key)
    extent = f"all {span(_figure(min(hours)), _figure(max(hours)))} hours"
    if row["window"] in CUTS:
        extent += f", in {counted(samples['windows'].max(), 'window')}"
    elif row["window"] != WHOLE:
        extent = f"{samples['periods'].max():,} of the {system.n_periods:,} periods"
    said = [f"costs {_figure(means['cost'])} {system.cost_unit}"]
    for name, verb in (("emission", "emits"), ("curtailment", "curtails")):
        if abs(means[name]) > 1e-6:
            said.append(f"{verb} {_figure(means[name])} {measure_of(system, name)}")
    carbon = samples["carbon_cost"].fillna(0).mean()
    if carbon:
        said[0] += f" before a carbon cost of {_figure(carbon)} {system.cost_unit}"
    if means["unserved_energy"]:
        said.append(f"leaves {_figure(means['unserved_energy'])} MWh unserved")
    elif pd.notna(row["unserved_price"]):
        said.append("serves all the load")
    average = f", as the mean of {len(samples):,} samples" if len(samples) > 1 else ""
    text = f"Over {extent}, {row['title']} {listed(said)}{average}."
    return Finding(text, "whole", weight=Weight.ANSWER, figure="monthly-energy")


def _impossible(years: Years, key: str) -> Finding:
    proofs = years.episodes.loc[years.episodes[SCENARIO] == key, "impossible"]
    text = (
        f"For {years.scenarios.loc[key, 'name']}, no schedule exists in {proofs.sum()} of "
        f"{counted(len(proofs), 'window')}. {years.why_impossible(key)}"
    )
    return Finding(text, "unsolved_windows", weight=Weight.ANSWER)


def _interval(low: float, high: float) -> str:
    return "" if pd.isna(low) else f" (95%: {_figure(low)} to {_figure(high)})"


def _risk(years: Years, key: str) -> Finding:
    row = years.adequacy.loc[key]
    lole, energy = (
        f"{_figure(row[name])} {unit}{_interval(row[f'{name}_low'], row[f'{name}_high'])}"
        for name, unit in (("lole", "h"), ("unserved_energy", "MWh"))
    )
    text = (
        f"For {years.scenarios.loc[key, 'name']}, LOLE over that time is {lole}, and the expected "
        f"unserved energy is {energy}."
    )
    return Finding(text, "adequacy", weight=Weight.ANSWER)


def _has_moved(changes: pd.DataFrame) -> "pd.Series[bool]":
    """By more than a solver's rounding. A change from nearly nothing has no per cent."""
    return (changes["percent"].abs() >= 1e-3) | (
        changes["percent"].isna() & (changes["change"].abs() >= 1e-3)
    )


def _change(years: Years, key: str, rows: pd.DataFrame) -> Finding:
    def said(row: Any) -> str:
        name = _WORDS.get(row.quantity, row.quantity)
        sign = "+" if row.change > 0 else "−"
        size = f"{_figure(abs(row.change))} {measure_of(years.system(key), row.quantity)}"
        size = size if pd.isna(row.percent) else percent(row.percent / 100)
        doubt = " (within chance)" if row.low < 0 < row.high else ""
        return f"{name} by {sign}{size}{doubt}"

    names = years.scenarios["name"]
    moved = rows[_has_moved(rows)]
    effects = listed(map(said, moved.itertuples()), 6) or "nothing"
    text = f"Against {names[rows['base'].iloc[0]]}, {names[key]} changes {effects}."
    carbon = years.kept.loc[years.kept[SCENARIO] == key, "carbon_cost"].fillna(0).mean()
    if carbon:
        money = f"{_figure(carbon)} {years.system(key).cost_unit}"
        text += f" Its carbon cost, {money}, comes on top."
    return Finding(text, "whole_changes", weight=Weight.ANSWER)


def _cautions(years: Years, changes: pd.DataFrame) -> Iterator[tuple[str, str]]:
    scenarios = years.scenarios
    risks = years.adequacy.reindex(scenarios.index)
    names = scenarios["name"]
    lacking = risks[risks["left_out"] > 0]
    if len(lacking):
        rest = "The means are of the other samples, which may be the easier ones."
        if lacking["lole"].isna().any():
            rest += " So no LOLE is given."
        text = (
            f"Some windows of {listed(names[lacking.index])} are missing or have no schedule, so "
            f"{counted(int(lacking['left_out'].sum()), 'sample')} cannot be added up. "
            + (rest if lacking["samples"].any() else "No total is given.")
        )
        yield text, "totals"
    short = scenarios[~scenarios["window"].isin([*CUTS, WHOLE])]
    if len(short):
        windows = listed(f"window={text}" for text in short["window"])
        yield f"The figures of {windows} are of those periods alone, not of the whole.", "whole"
    if scenarios["window"].isin(CUTS).any():
        text = (
            "Each window is solved alone. No ramp limit, start or minimum time crosses a cut: "
            "every unit enters a later window as if it had been on for long. Storage is at a set "
            "level at each cut, so it moves no energy between windows."
        )
        yield text, "whole"
    yield from ((text, "adequacy") for text in _too_few(scenarios, risks))
    yield from ((text, "whole_changes") for text in _false_savings(scenarios, changes))
    slack = (years.kept["value"] - years.kept["lower_bound"]).groupby(years.kept[SCENARIO]).mean()
    costs = changes[(changes["quantity"] == "cost") & _has_moved(changes)]
    error = np.fmax(*(slack.reindex(costs[name]).to_numpy(float) for name in (SCENARIO, "base")))
    unsure = costs[costs["change"].abs() < error]
    if len(unsure):
        text = (
            f"The change in cost of {listed(names[unsure[SCENARIO]])} is smaller than the gap that "
            "the solver left. Lower algorithm.gap, or raise algorithm.time_limit."
        )
        yield text, "whole_changes"


def _false_savings(scenarios: pd.DataFrame, changes: pd.DataFrame) -> Iterator[str]:
    def moved(quantity: str, sign: int) -> "pd.Series[bool]":
        own = changes[changes["quantity"] == quantity]
        own = own[(sign * own["change"] > 0) & _has_moved(own)]
        return scenarios[SCENARIO].isin(own[SCENARIO])

    names = scenarios["name"]
    cheaper = moved("cost", -1)
    shedding = names[cheaper & moved("unserved_energy", 1)]
    if len(shedding):
        yield (
            f"The cost of {listed(shedding)} is lower, but more load goes unserved. The charge "
            "for that is not in the cost."
        )
    has_outage = scenarios["outage"] != scenarios["base"].map(scenarios["outage"])
    spared = names[cheaper & has_outage & (scenarios["commitment"] == "false")]
    if len(spared):
        yield (
            f"Without commitment every unit runs, so in {listed(spared)} the outage itself may "
            "lower the cost. To compare costs, use commitment=relaxed or commitment=true."
        )


def _too_few(scenarios: pd.DataFrame, risks: pd.DataFrame) -> Iterator[str]:
    names = scenarios["name"]
    sampled = risks["independent"] > 1
    drawn = sampled & (scenarios["draws"] > 1)
    none = risks[drawn & (risks["with_shortfall"] == 0)]
    if len(none):
        count = int(none["independent"].min())
        yield (
            f"No draw of {listed(names[none.index])} had a shortfall. The draws are too few to "
            f"measure its LOLE, which need not be 0: {count:,} draws only show that the chance of "
            f"any shortfall is below {percent(1 - (1 - CONFIDENCE) ** (1 / count))}."
        )
    few = risks[drawn & risks["with_shortfall"].between(1, _ENOUGH - 1)]
    if len(few):
        yield (
            f"The draws are too few for {listed(names[few.index])}: as few as "
            f"{few['with_shortfall'].min()} had a shortfall. Below {_ENOUGH}, the intervals of "
            "LOLE and unserved energy tend to be too narrow. Run more draws."
        )
    plain = risks[(scenarios["draws"] == 0) & (risks["samples"] > 1)]
    if len(plain):
        yield (
            f"No unit fails at random in {listed(names[plain.index])}, so that LOLE is of the "
            "weather alone. Add draw=range(200) for forced outages."
        )
    if (drawn & (scenarios["years"] > 1)).any():
        yield (
            "The weather years count as equally likely, and as all that there are. The intervals "
            "cover the chance in the outages, and not that of other weather."
        )
