"""The report's section on scenarios: what each changes from the base case."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.planning.names import BASE_CASE
from valvepoint.analysis.planning.outcomes import TOTAL_COST, is_negligible
from valvepoint.analysis.planning.scenarios import (
    IMPOSSIBLE,
    MEASURES,
    NOT_FOUND,
    ScenarioSet,
    curtailable,
)
from valvepoint.analysis.report.figures.planning import scenario as figures
from valvepoint.analysis.report.figures.planning.scenario import missed, signed
from valvepoint.analysis.report.phrases import (
    ABOUT_TOTAL_COST,
    amount,
    listed,
    measure,
    percent,
    price_basis,
)
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.analysis.report.sections.planning.changes import told
from valvepoint.analysis.results import Results
from valvepoint.model.nodes import HEAT
from valvepoint.wording import counted, spelled

_MAX_DRAWN = 4  # systems and objectives that get figures; also keys, and rankings of outages
_MAX_TOLD = 2  # that get findings
_MAX_UNITS = 200  # columns of the table of energy
_MISSES = ["shortfall", "surplus"]
_SAME = 1e-7  # a relative change that is only rounding


def section(results: Results, found: list[ScenarioSet]) -> Section:
    findings = list[Finding]()
    tables = list[ReportTable]()
    pictures = list[Picture]()
    for number, family in enumerate(found):
        tag = family.tag
        own = _findings(family, tag)
        findings += [finding for finding in own if finding.caution or number < _MAX_TOLD]
        problem = results.summary["problem"] == family.rows.loc[family.base, "problem"]
        objective, unit = measure(results, results.summary[problem].iloc[0])
        if number < _MAX_TOLD and not family.has_plain_objective:
            findings += _of_objective(family, objective, unit, f"scenarios{tag}")
        tables += _tables(family, tag, unit or "no unit")
        pictures += _pictures(family, tag) if number < _MAX_DRAWN else ()
    unbounded = {family.label: n for family in found if (n := _unbounded(family))}
    if unbounded:
        text = (
            f"No lower bound is known for {counted(sum(unbounded.values()), 'scenario')} of "
            f"{listed(unbounded)}, so a small change may come from the search. bounds=true or "
            "algorithm=auto shows how much."
        )
        findings.append(Finding(text, "summary", caution=True))
    return Section("Scenarios", findings, tables, pictures)


def _tables(family: ScenarioSet, tag: str, value_unit: str) -> list[ReportTable]:
    rows = family.rows
    units = figures.units_of(family)
    system = family.system
    changes = [name + end for name in MEASURES for end in ("", "_change", "_percent")]
    hidden = [f"{name}_percent" for name in MEASURES[1:]] + ["method", "trial_id"]
    hidden += [f"{name}_change" for name in MEASURES[-2:]]
    unpriced = tuple(name for name in MEASURES[-2:] if rows[name].isna().all())
    changes = [name for name in changes if not name.startswith(unpriced)]
    on_top = [name for name in ("carbon_cost", "charges") if rows[name].any()]
    totals = [TOTAL_COST + end for end in ("", "_change", "_percent")] if on_top else []
    if not family.has_plain_objective:
        changes = ["value", "value_change", *changes]
    shown = rows[["scenario", *changes, *on_top, *totals, "outcome", "method", "trial_id"]]
    about = (
        f"Each scenario's best {family.result}, and its change from {_base_name(family)}. "
        "Price is the marginal price, averaged over the demand; there is none without a polish, "
        f"or if some period can serve no more.{_about_prices(family)}{_about_cost(family)}"
    )
    if rows["curtailment"].notna().any():
        marks = np.any([curtailable(each) for each in family.systems], axis=0)
        names = listed(np.array(system.units)[marks].tolist())
        about += f" Curtailment is the MWh that {names} could have given and did not."
    unsolved = rows.loc[rows["outcome"].notna(), ["scenario", *_MISSES, "reason"]]
    ranked = family.outages()
    if len(ranked):
        columns = ["given", "outage", *_MISSES, *totals, "cost", "cost_change", "cost_percent"]
        columns += ["emission_change", *(name for name in MEASURES[-2:] if name not in unpriced)]
        ranked = ranked[[*columns[len(family.keys.columns) == 1 :], "outcome"]]
    energy, change = _energy(family)
    measures = {name + end: unit for name, unit in units.items() for end in ("", "_change")}
    measures |= dict.fromkeys(_MISSES, "MW") | dict.fromkeys([*on_top, *totals[:2]], units["cost"])
    measures |= dict.fromkeys(["value", "value_change"], value_unit)
    where = f":{tag}" if tag else ""
    return [
        ReportTable(
            f"scenarios{tag}", f"Scenarios{where}", about, shown, hidden=hidden, measures=measures
        ),
        ReportTable(
            f"unsolved_scenarios{tag}",
            f"Scenarios without a schedule{where}",
            "Proven impossible means that no schedule exists. None found means only that these "
            "trials ended without one.",
            unsolved,
            measures=measures,
        ),
        ReportTable(
            f"outages{tag}",
            f"Outages, the worst first{where}",
            _about_outages(family),
            ranked,
            measures=measures,
        ),
        ReportTable(
            f"scenario_prices{tag}",
            f"Each area's marginal price, in {units['price']}{where}",
            f"Averaged over its demand.{_about_prices(family)}",
            _prices(family),
            decimals=3,
        ),
        ReportTable(
            f"unit_energy{tag}",
            f"Each unit's energy, in MWh{where}",
            _about_energy(family),
            energy,
            decimals=1,
        ),
        ReportTable(
            f"unit_energy_change{tag}",
            f"The change in each unit's energy, in MWh{where}",
            f"From {_base_name(family)}.",
            change,
            folded=True,
            decimals=1,
        ),
    ]


def _about_cost(family: ScenarioSet) -> str:
    if not (family.rows["carbon_cost"].any() or family.rows["charges"].any()):
        return ""
    return f" {ABOUT_TOTAL_COST}"


def _about_energy(family: ScenarioSet) -> str:
    about = "Over the whole horizon."
    if HEAT in family.system.balances:
        about += " Only power counts, and not heat."
    if (family.energy() < 0).any(axis=None):
        about += " What takes power, as a store may, is negative."
    return about


def _about_outages(family: ScenarioSet) -> str:
    return (
        "Impossible outages are ranked by the MW that their worst period is proven to miss, and "
        "the others by all that they cost. Each change is from no outage, with all other keys "
        f"alike.{_about_cost(family)}"
    )


def _about_prices(family: ScenarioSet) -> str:
    basis = next(filter(None, map(price_basis, family.systems)), "")
    return f" Under commitment, prices are those{basis}." if basis else ""


def _prices(family: ScenarioSet) -> pd.DataFrame:
    """Where there are areas, or heat."""
    found = {k: prices for k, each in family.operations.items() if (prices := each.mean_prices())}
    if max(map(len, found.values()), default=0) < 2:
        return pd.DataFrame()
    table = pd.DataFrame(found.values(), list(found))
    table.insert(0, "scenario", family.rows["scenario"][table.index], allow_duplicates=True)
    return table


def _energy(family: ScenarioSet) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By scenario and unit, the MWh and their change from the base case."""
    plants = family.operations[family.base].plants
    energy = family.energy().rename(columns={k: plant.name for k, plant in enumerate(plants)})
    energy = pd.concat([energy.loc[[family.base]], energy.drop(index=family.base)])
    change = energy.iloc[1:] - energy.iloc[0]
    moving = np.sort(np.argsort(-change.abs().max().to_numpy(), kind="stable")[:_MAX_UNITS])
    tables = energy.iloc[:, moving].copy(), change.iloc[:, moving].copy()
    for table in tables:
        table.insert(0, "scenario", family.rows["scenario"][table.index], allow_duplicates=True)
    return tables


def _pictures(family: ScenarioSet, tag: str) -> Iterator[Picture]:
    for key in family.numeric_keys[:_MAX_DRAWN]:
        about = "Lines only join the scenarios that were run. Cost leaves out any carbon cost."
        about += _about_prices(family)
        yield Picture(f"scenarios by {key}{tag}", partial(figures.curve, family, key), about)
    ranked = family.outages()
    if len(ranked):
        for given, rows in list(ranked.groupby("given", sort=False))[:_MAX_DRAWN]:
            draw = partial(figures.outage_ranking, family, rows)
            yield Picture(f"outages {given}{tag}", draw)
    yield Picture(f"scenario energy{tag}", partial(figures.energy_mix, family))
    if family.system.n_periods > 1:
        moved = (family.energy() - family.energy().loc[family.base]).abs().sum(axis=1)
        chosen = [family.base, *moved.drop(index=family.base).nlargest(2).index]
        about = "The base case, and the scenarios that move the most energy between units."
        yield Picture(f"scenario dispatch{tag}", partial(figures.dispatch, family, chosen), about)


def _findings(family: ScenarioSet, tag: str) -> Iterator[Finding]:
    rows = family.rows
    table = f"scenarios{tag}"
    ranked = family.outages()
    for outcome, words in (
        (IMPOSSIBLE, "Proven impossible"),
        (NOT_FOUND, "No schedule was found, though one may exist,"),
    ):
        names = rows.loc[rows["outcome"] == outcome, "scenario"]
        if len(names):
            text = f"{words} in {len(names)} of {len(rows)} scenarios of {family.label}: "
            yield Finding(
                text + f"{listed(names)}.{_remedy(family, rows.loc[names.index])}",
                f"unsolved_scenarios{tag}",
                outcome == NOT_FOUND,
                Weight.ANSWER,
            )
    if len(ranked):
        yield from _of_outages(family, ranked, f"outages{tag}")
    is_told = len(told(family.outcomes)) == len(family.outcomes.others)
    for key in () if is_told else family.numeric_keys[:_MAX_DRAWN]:
        line = next(iter(family.lines(key).values()))
        line = line[line["outcome"].isna()]
        if len(line) > 1:
            yield Finding(
                _trend(key, line.iloc[0], line.iloc[-1], family), table, weight=Weight.ANSWER
            )
    if _ripples(family) and any(each.prices is not None for each in family.operations.values()):
        text = (
            f"The marginal prices of {family.label} follow the valve-point ripple. They hold for a "
            "very small step only, so they are no guide to the cost of many more MWh."
        )
        yield Finding(text, table, caution=True)
    doubt = _doubt(family)
    if doubt:
        yield Finding(doubt, table, caution=True)


def _of_objective(family: ScenarioSet, name: str, unit: str, table: str) -> Iterator[Finding]:
    """What was minimised, where that is more than cost and emission."""
    rows = family.solved.set_index("scenario")["value"]
    if len(rows) > 1:
        low, high = (f"{amount(rows[k])} ({k})" for k in (rows.idxmin(), rows.idxmax()))
        what = f"{name.lower()}, in {unit}," if unit else name.lower()
        text = f"On {family.label}, the least {what} runs from {low} to {high}."
        yield Finding(text, table, weight=Weight.CHANGE)


def _solved(family: ScenarioSet) -> str:
    return "with a schedule" if family.result == "schedule" else "with an estimate"


def _remedy(family: ScenarioSet, unsolved: pd.DataFrame) -> str:
    """The keys that would turn these refusals into figures. No key prices missing heat."""
    if HEAT in family.system.balances:
        return ""
    kinds = zip(("unserved_price", "surplus_price"), _MISSES, strict=True)
    keys = [key for key, miss in kinds if (unsolved[miss].notna() & unsolved[key].isna()).any()]
    return f" With {listed(keys)}, a study measures the power that is missed." if keys else ""


def _trend(key: str, first: Any, last: Any, family: ScenarioSet) -> str:
    units = figures.units_of(family)
    parts = []
    for name in (name for name in MEASURES if name != "price" or not _ripples(family)):
        before = first[name]
        after = last[name]
        if (
            pd.isna(before)
            or pd.isna(after)
            or (units[name] == "MWh" and max(before, after) < 1e-3)
        ):
            continue
        if abs(after - before) <= _SAME * abs(before) or is_negligible(after - before, []):
            parts.append(f"{name.replace('_', ' ')} stays the same")
        elif name in ("cost", "emission") and before > 0 and not is_negligible(before, [after]):
            verb = "rises" if after > before else "falls"
            parts.append(f"{name} {verb} by {percent(after / before - 1)}")
        else:
            span = f"from {before:z,.2f} to {after:z,.2f} {units[name]}"
            parts.append(f"{name.replace('_', ' ')} goes {span}")
    text = f"From {key}={spelled(first['swept'])} to {spelled(last['swept'])}, {listed(parts, 6)}."
    if family.result != "schedule":
        text = f"In the {family.result}, f{text[1:]}"
    if max(first["charges"], last["charges"]) > 0.005:
        text += " The cost leaves out the charges for that energy."
    if key == "carbon_price":
        text += f" The carbon cost, {amount(last['carbon_cost'])} {units['cost']}, comes on top."
    return text


def _of_outages(family: ScenarioSet, ranked: pd.DataFrame, table: str) -> Iterator[Finding]:
    solved = ranked.dropna(subset="total_cost_change")
    if not len(solved):
        return
    worst = solved.iloc[0]
    given = "" if worst["given"] == BASE_CASE else f" at {worst['given']}"
    alike = (solved["given"] == worst["given"]).sum()
    if alike > 1:
        text = f"The costliest of the {alike} outages"
    else:
        text = "The only outage"
    text += f" {_solved(family)}{given} is {worst['outage']}"
    change = f"{worst['total_cost_change']:+z,.2f} {family.system.cost_unit}"
    text += f": {change}"
    if pd.notna(worst["total_cost_percent"]):
        text += f", or {signed(worst['total_cost_percent'])}"
    if worst["carbon_cost"]:
        text += ", with the carbon cost"
    if worst["unserved_energy"] > 0:
        text += f", with the charge for {amount(worst['unserved_energy'])} MWh unserved"
    for outcome, words in ((IMPOSSIBLE, "no schedule exists"), (NOT_FOUND, "none was found")):
        worse = ranked[(ranked["given"] == worst["given"]) & (ranked["outcome"] == outcome)]
        if len(worse):
            text += (
                f"; {words} for {listed(row.outage + missed(row) for row in worse.itertuples())}"
            )
    yield Finding(text + ".", table, weight=Weight.ANSWER)
    saving = solved.loc[solved["total_cost_percent"] < -100 * _SAME, "scenario"]
    if len(saving):
        text = f"An outage lowers the cost in {listed(saving)}. "
        if any(system.commitment == "false" for system in family.systems):
            text += (
                "That can be real: every unit that is not out must run and pay its constant cost. "
                "With commitment=true, thermal units can stop."
            )
        else:
            text += (
                "Under commitment a unit can stop anyway, so that comes from the search, unless "
                "the plant that is out had to run."
            )
        yield Finding(text, table, caution=True)


def _doubt(family: ScenarioSet) -> str | None:
    """A change between two searches' results may be the searches' own."""
    rows = family.solved
    base = family.rows.loc[family.base]
    others = rows.drop(index=family.base)
    if rows["bound"].notna().all():
        change = others["value"] - base["value"]
        unsure = (others["bound"] < base["value"]) & (others["value"] > base["bound"])
        names = others.loc[unsure & (change.abs() > _SAME * abs(base["value"])), "scenario"]
        if not len(names):
            return None
        return (
            f"For {listed(names)}, the change from the base case is within the gap to the lower "
            "bounds, so even its sign is not proven."
        )
    return None


def _unbounded(family: ScenarioSet) -> int:
    """How many of the scenarios that are compared lack a bound."""
    rows = family.solved
    return int(rows["bound"].isna().sum()) if len(rows) > 1 else 0


def _ripples(family: ScenarioSet) -> bool:
    return bool(family.system.has_ripple.any() and "cost" in family.weights)


def _base_name(family: ScenarioSet) -> str:
    name = family.rows.loc[family.base, "scenario"]
    return f"the {BASE_CASE}" if name == BASE_CASE else str(name)
