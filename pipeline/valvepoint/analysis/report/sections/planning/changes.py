"""What each scenario does, in a planner's words, and whether its new plant pays."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.planning.names import BASE_CASE, as_keys
from valvepoint.analysis.planning.outcomes import (
    PARTLY_SOLVED,
    TOTAL_COST,
    Benefit,
    Change,
    Outcomes,
)
from valvepoint.analysis.report.phrases import listed, measure_of, percent, sized
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Weight

When = Callable[[Hashable], str]  # for a scenario with a shortfall, the words that say when

_ALL_TOLD = 6  # scenarios without names, beside the base
_NAMED_TOLD = 12
_SOME_TOLD = 3


def findings(
    outcomes: Outcomes, when: When, table: str, tag: str, leads: bool
) -> Iterator[Finding]:
    """`table` has its figures, and `tag` tells it from the study's other comparisons."""
    weight = Weight.CHANGE if leads else Weight.ANSWER
    figure = "monthly-energy"
    if _has_lole(outcomes):
        figure = f"lole{tag}"
    elif outcomes.others:
        figure = f"changes{tag}"
    yield _about(_subject(outcomes), _base(outcomes, when), table, weight, figure)
    chosen = told(outcomes)
    for key in chosen:
        yield _about(outcomes.name(key), " ".join(_effects(outcomes, key, when)), table, weight)
    if len(chosen) < sum(bool(outcomes.changes(key)) for key in outcomes.others):
        yield Finding(_range(outcomes), table, weight=weight)
    if outcomes.shared and len(outcomes.scenarios) > 1:
        text = f"All scenarios of {outcomes.label} have {as_keys(outcomes.shared)}."
        yield Finding(text, table, weight=Weight.DETAIL)
    yield from _cautions(outcomes, f"net_benefits{tag}")


def _about(subject: str, text: str, table: str, weight: Weight, figure: str = "") -> Finding:
    return Finding(f"{subject}: {text}", table, False, weight, figure, subject)


def _has_lole(outcomes: Outcomes) -> bool:
    return outcomes.is_sampled and bool(outcomes.samples["unserved_hours"].any())


def told(outcomes: Outcomes) -> list[Any]:
    """All of a few. Of many, those with one change first, and then the largest."""
    scenarios = outcomes.scenarios
    keys = [key for key in outcomes.others if outcomes.changes(key)]
    keys = [key for key in keys if scenarios.loc[key, "current"] >= scenarios["current"].max()]
    if scenarios.loc[keys, "is_named"].all() or len(keys) <= _ALL_TOLD:
        return keys[:_NAMED_TOLD]

    def rank(key: Hashable) -> tuple[bool, int, float]:
        size = abs(outcomes.changes(key)[TOTAL_COST].mean)
        return not scenarios.loc[key, "is_named"], outcomes.name(key).count("="), -size

    return sorted(keys, key=rank)[:_SOME_TOLD]


def _subject(outcomes: Outcomes) -> str:
    name = outcomes.name(outcomes.base)
    if len(outcomes.scenarios) == 1:
        own = as_keys(outcomes.shared) if name == BASE_CASE else f"({name})"
        return f"{outcomes.label} {own}".strip()
    if name != BASE_CASE:
        return f"{name} (the base)"
    own = outcomes.scenarios.loc[outcomes.base, "settings"]
    keys = as_keys({key: value for key, value in own.items() if key not in outcomes.shared})
    return f"The base case ({keys})" if keys else "The base case"


def _sized(outcomes: Outcomes, value: float, amount: str) -> str:
    return sized(value, measure_of(outcomes.system, amount))


def _base(outcomes: Outcomes, when: When) -> str:
    def level(amount: str) -> float:
        return outcomes.level(outcomes.base, amount).mean

    def said(amount: str) -> str:
        return _sized(outcomes, level(amount), amount)

    parts = [f"costs {said('cost')}"]
    if abs(level("carbon_cost")) > 0.005:
        parts[0] += f" before a carbon cost of {said('carbon_cost')}"
    for amount, verb in (("emission", "emits"), ("curtailment", "curtails")):
        if abs(level(amount)) > 1e-3:
            parts.append(f"{verb} {said(amount)}")
    text = f"over {outcomes.extent}"
    if len(outcomes.scenarios) > 1:
        text += f" of {outcomes.label}"
    text += f", it {listed(parts)}"
    if outcomes.is_sampled:
        text += f", as the mean of {outcomes.count(outcomes.base):,} samples"
    sentences = [f"{text}.", _shortfall(outcomes, outcomes.base, when)]
    if sentences[1] and outcomes.samples["draw"].isna().all():
        sentences.append("No unit fails at random.")
    if outcomes.is_relaxed:
        sentences.append("Units may be partly on, so these are estimates.")
    return " ".join(filter(None, sentences))


def _effects(outcomes: Outcomes, key: Hashable, when: When) -> Iterator[str]:
    changes = outcomes.changes(key)
    subjects = {"cost": "the cost", "emission": "emission", "curtailment": "curtailment"}
    known = [name for name in subjects if changes[name].has_moved or changes[name].before > 1e-3]
    moved = [name for name in known if changes[name].has_moved]
    parts = [f"{subjects[name]} {_movement(outcomes, changes[name], name)}" for name in moved]
    still = [subjects[name] for name in known if name not in moved]
    if still:
        parts.append(f"{listed(still)} {'stays' if len(still) == 1 else 'stay'} the same")
    yield f"{listed(parts) or 'the cost stays the same'}."
    on_top = []
    if changes["carbon_cost"].has_moved:
        carbon = _sized(outcomes, outcomes.level(key, "carbon_cost").mean, "cost")
        on_top.append(f"its carbon cost of {carbon}")
    if changes["charges"].has_moved:
        settings = outcomes.scenarios.loc[key, "settings"]
        kinds = [kind for kind in ("unserved", "surplus") if f"{kind}_price" in settings]
        price = f"{outcomes.system.cost_unit}/MWh"
        rates = (f"{sized(settings[f'{x}_price'], price)} for {x} energy" for x in kinds)
        on_top.append(f"the charge of {listed(rates)}" if kinds else "the base's charges")
    shortfall = _shortfall(outcomes, key, when)
    if shortfall:
        yield shortfall
    if on_top:
        total = _movement(outcomes, changes[TOTAL_COST], TOTAL_COST)
        yield f"With {listed(on_top)}, the total {total}."
    benefit = outcomes.benefit(key)
    if benefit:
        yield _net(outcomes, benefit)


def _movement(outcomes: Outcomes, change: Change, amount: str) -> str:
    if not change.has_moved:
        return "stays the same"
    size = _sized(outcomes, abs(change.mean), amount)
    if amount != "curtailment" and not np.isnan(change.percent):
        share = percent(change.percent / 100)
        size = share if amount == "emission" else f"{share} ({size})"
    text = f"{'rises' if change.mean > 0 else 'falls'} by {size}"
    return f"{text}, which is within chance" if change.low < 0 < change.high else text


def _shortfall(outcomes: Outcomes, key: Hashable, when: When) -> str:
    """Nothing where load cannot go unserved, or where none does in the base either."""
    energy = outcomes.level(key, "unserved_energy").mean
    if not energy > 0:
        is_priced = "unserved_price" in outcomes.scenarios.loc[key, "settings"]
        is_news = key == outcomes.base or outcomes.level(outcomes.base, "unserved_energy").mean > 0
        return "It serves all the load." if is_priced and is_news else ""
    unserved = _sized(outcomes, energy, "unserved_energy")
    if not outcomes.is_sampled:
        subject = "With the weights, it" if outcomes.is_weighted else "It"
        return f"{subject} leaves {unserved} unserved, {when(key)}."
    if outcomes.scenarios.loc[key, "outcome"] == PARTLY_SOLVED:
        return ""
    lole, low, high = outcomes.level(key, "unserved_hours")
    text = f"Its LOLE is {sized(lole, 'h')}"
    if pd.notna(low):
        text += f" (95%: {sized(low)} to {sized(high)})"
    return f"{text}, with {unserved} unserved, {when(key)}."


def _net(outcomes: Outcomes, benefit: Benefit) -> str:
    def money(value: float) -> str:
        return _sized(outcomes, value, "cost")

    net = benefit.net
    text = f"After its annual cost of {money(benefit.annual_cost)}"
    if benefit.share != 1:
        text = f"After {money(benefit.annual_cost * benefit.share)} of annual cost for these hours"
    if benefit.against != outcomes.base:
        text += f", and against {outcomes.name(benefit.against)}"
    if net.mean < 0:
        text += ", it does not pay:"
    else:
        text += ","
    text += " the net benefit" if benefit.is_of_plant else " the net benefit of all its changes"
    text += f" is {money(net.mean)}"
    return f"{text}, which is within chance of 0." if net.low < 0 < net.high else f"{text}."


def _range(outcomes: Outcomes) -> str:
    """To serve less must not look like a saving, so the charges count."""
    changes = {key: outcomes.changes(key) for key in outcomes.others if outcomes.changes(key)}
    sizes = pd.Series({key: own["cost"].mean + own["charges"].mean for key, own in changes.items()})
    cost = "the cost"
    if outcomes.samples["charges"].any():
        cost += " with the charges"
    if outcomes.samples["carbon_cost"].any():
        cost += " before carbon"
    ends = (
        f"{'+' if sizes[key] > 0 else ''}{_sized(outcomes, sizes[key], 'cost')} "
        f"({outcomes.name(key)})"
        for key in sizes.agg(["idxmin", "idxmax"])
    )
    span = " to ".join(ends)
    return f"Over all {len(sizes)} other scenarios with figures, {cost} changes by {span}."


def _cautions(outcomes: Outcomes, table: str) -> Iterator[Finding]:
    benefit = next(filter(None, map(outcomes.benefit, outcomes.others)), None)
    if benefit and benefit.share < 0.95:
        text = (
            f"A net benefit sets the saving in {outcomes.hours:,g} hours against their share of "
            "the annual cost. It holds for a year only if those hours are typical."
        )
        yield Finding(text, table, caution=True)


def definitions(outcomes: Outcomes, tag: str) -> ReportTable:
    rows = outcomes.scenarios[outcomes.scenarios["is_named"]]
    keys = [
        as_keys({key: value for key, value in own.items() if key not in outcomes.shared})
        for own in rows["settings"]
    ]
    about = "The keys of each. The folder run-again has a copy of each file that is added."
    frame = pd.DataFrame({"scenario": list(rows["name"]), "keys": keys})
    return ReportTable(f"scenario_keys{tag}", "What the scenarios are", about, frame)


def benefits(outcomes: Outcomes, tag: str) -> ReportTable:
    rows = []
    for key in outcomes.others:
        benefit = outcomes.benefit(key)
        if benefit:
            row: dict[str, Any] = {"scenario": outcomes.name(key)}
            row["net_benefit"], row["net_benefit_low"], row["net_benefit_high"] = benefit.net
            row["saving"] = benefit.saving.mean
            row["cost_for_these_hours"] = benefit.annual_cost * benefit.share
            row["annual_cost"] = benefit.annual_cost
            rows.append(row | {"against": outcomes.name(benefit.against)})
    about = (
        "The saving in total cost, less the share of the annual cost that falls to the hours "
        "solved. Each is against the same scenario without its additions, if the study has that."
    )
    frame = pd.DataFrame(rows)
    money = dict.fromkeys(frame.columns[1:-1], outcomes.system.cost_unit)
    return ReportTable(f"net_benefits{tag}", "Net benefits", about, frame, measures=money)


def pictures(outcomes: Outcomes, tag: str) -> Iterator[Picture]:
    """The first answers the study's question."""
    from valvepoint.analysis.report.figures.planning import (
        changes as figures,  # the terminal draws nothing
    )

    if _has_lole(outcomes):
        about = "The mean hours with unserved load, and their 95% interval."
        yield Picture(f"lole{tag}", partial(figures.lole, outcomes), about)
    if outcomes.others:
        about = (
            f"Over {outcomes.extent}, with a scale for each column. The running cost is of fuel "
            "and starts. All-in, it has any carbon cost, charges and annual cost of new plant."
        )
        if outcomes.is_sampled:
            about += " Lines give the 95% intervals."
        yield Picture(f"changes{tag}", partial(figures.changes, outcomes), about)
