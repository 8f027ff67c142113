"""The report's section on a network: congestion, prices by bus, and what ignoring it would do."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from valvepoint.analysis.network.use import NetworkUse, use_of
from valvepoint.analysis.planning.names import BASE_CASE
from valvepoint.analysis.planning.years import Years
from valvepoint.analysis.report.phrases import listed, percent, price_basis, price_measure, sized
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.analysis.results import Results
from valvepoint.model.changes.windows import WHOLE
from valvepoint.model.terms.network import network_of

_MAX_CASES = 12  # problems, and scenarios of a year, in the tables
_MAX_DRAWN = 3
_MAX_TOLD = 2  # with a network, and as many without


class _NamedUse(NamedTuple):
    name: str
    use: NetworkUse
    price_measure: str


def section(results: Results, years: Years | None) -> Section | None:
    """`results` are of the problems that stand alone."""
    winners = results.winners
    names = results.summary.set_index("configuration_id")["scenario"]
    winners = winners.assign(scenario=winners["configuration_id"].map(names).astype("string"))
    winners = winners[[network_of(results.system(key)) is not None for key in winners["system_id"]]]
    scenarios = _scenarios(years) if years else pd.DataFrame()
    cases = [*_of_problems(results, winners), *(_of_years(years, scenarios) if years else ())]
    if not cases:
        return None
    kept = _telling([case for case in cases if not case.use.is_ignored])
    ignored = _telling([case for case in cases if case.use.is_ignored])
    secured = [case for case in kept if case.use.system.secure]
    findings = [*map(_congestion, _told(kept)), *map(_overloads, _told(ignored))]
    findings += filter(None, map(_unsecured, secured[:1]))
    scope = ""
    if len(cases) < len(winners) + len(scenarios):
        scope = f" It covers {len(cases)} of {len(winners) + len(scenarios)} problems."
    tables = list(_tables(kept, ignored, secured, scope))
    drawn = [*kept[:1], *ignored[:1], *kept[1:], *ignored[1:]]
    pictures = [_picture(case, number >= _MAX_DRAWN) for number, case in enumerate(drawn)]
    return Section("The network", findings, tables, pictures)


def _chosen(rows: pd.DataFrame, changes: pd.Series) -> pd.DataFrame:
    """The least changed of each kind first, so that a sweep of outages crowds out no other.

    Each named scenario is there at least once.
    """
    rows = rows.loc[changes.where(rows["scenario"].isna(), 0).sort_values(kind="stable").index]
    turn = rows.groupby(["system", "network", "secure"]).cumcount()
    rows = rows.loc[turn.sort_values(kind="stable").index]
    is_new = rows["scenario"].notna() & ~rows.duplicated(["scenario", "window"])
    return rows[is_new | (np.arange(len(rows)) < _MAX_CASES)]


def _telling(cases: list[_NamedUse]) -> list[_NamedUse]:
    """The first, and then the others by their hours at a limit."""
    return cases[:1] + sorted(cases[1:], key=lambda case: -case.use.limited_hours)


def _told(cases: list[_NamedUse]) -> list[_NamedUse]:
    return cases[:1] + [case for case in cases[1:_MAX_TOLD] if case.use.limited_hours]


def _of_problems(results: Results, winners: pd.DataFrame) -> Iterator[_NamedUse]:
    if not len(winners):
        return
    rows = _chosen(winners, winners["problem"].str.count("="))
    operations = results.operations(rows)
    parts = rows["scenario"] + (", " + rows["window"]).mask(rows["window"] == WHOLE, "")
    names = rows["system"] + " (" + parts + ")"
    names = names.mask(names.isna() | names.duplicated(keep=False), rows["problem"])
    for name, (_, row) in zip(names, rows.iterrows(), strict=True):
        use = use_of(operations[row["trial_id"]])
        if use:
            yield _NamedUse(name, use, price_measure(use.system, row))


def _scenarios(years: Years) -> pd.DataFrame:
    """Chosen windows are among the problems that stand alone."""
    solved = years.scenarios[~years.scenarios["unsolved"] & years.scenarios["window_set"].isna()]
    return solved.loc[[network_of(years.system(key)) is not None for key in solved.index]]


def _of_years(years: Years, scenarios: pd.DataFrame) -> Iterator[_NamedUse]:
    if not len(scenarios):
        return
    for key, row in _chosen(scenarios, scenarios["changes"]).iterrows():
        use = use_of(years.first_sample(key))
        name = row["system"]
        if row["name"] != BASE_CASE:
            name = f"{name} ({row['name'].removeprefix(name).strip()})".removesuffix(" ()")
        if max(row["draws"], row["years"]) > 1:
            name += ", in its first sample"
        if use:
            yield _NamedUse(name, use, price_measure(use.system, row))


def _tables(
    kept: list[_NamedUse], ignored: list[_NamedUse], secured: list[_NamedUse], scope: str
) -> Iterator[ReportTable]:
    about = (
        "The branches that reach a limit, by their hours there and then by rent. The rent is the "
        "limit times its shadow price: what loads pay beyond what plant earns. It is missing "
        "where a trial has no prices."
    )
    if secured:
        about += " After loss of names the contingency that most often takes it to its limit."
    yield _table("congestion", "Congested branches", about + scope, kept, NetworkUse.ranked)
    about = (
        "The schedule of network=none, put on the network by a DC power flow, with any links idle."
    )
    title = "Branches that would be overloaded"
    yield _table("overloads", title, about + scope, ignored, NetworkUse.ranked)
    about = "Load over all periods, and the marginal price over the hours."
    priced = [case for case in kept if case.use.prices is not None]
    yield _table("bus_prices", "Prices by bus", about + scope, priced, lambda use: use.buses)
    about = "secure=true does not cover their loss, since no other path could take their flow."
    title = "Branches whose loss would split the network"
    yield _table("splitting_branches", title, about, secured, NetworkUse.splitting)


def _table(
    name: str,
    title: str,
    about: str,
    cases: Iterable[_NamedUse],
    rows_of: Callable[..., pd.DataFrame],
) -> ReportTable:
    parts = [
        rows_of(case.use).assign(problem=case.name, price=case.price_measure) for case in cases
    ]
    if not parts:
        return ReportTable(name, title, about, pd.DataFrame())
    rows = pd.concat(parts, ignore_index=True)
    rows.insert(0, "problem", rows.pop("problem"))
    price = rows.pop("price")
    measures: dict[str, str | pd.Series] = {"hours": "h", "peak_loading": "%", "load": "MWh"}
    measures |= dict.fromkeys(["limit", "mean_flow", "peak_flow"], "MW")
    measures |= dict.fromkeys(["price_mean", "price_min", "price_max"], price)
    measures["rent"] = price.str.removesuffix("/MWh")
    return ReportTable(name, title, about, rows, hidden=["mean_flow"], measures=measures)


def _picture(case: _NamedUse, on_request: bool) -> Picture:
    from valvepoint.analysis.report.figures.planning.network import network_figure

    system = case.use.system
    price = "Mean price" if system.n_periods > 1 else "Price"
    draw = partial(
        network_figure, f"The network: {case.name}", case.use, f"{price} ({case.price_measure})"
    )
    about = "It is no map: buses lie near those to which they are joined. Ties are not drawn."
    return Picture(f"network {case.name}", draw, about, on_request)


def _hours(case: _NamedUse) -> str:
    """When some branch is limiting."""
    system = case.use.system
    if system.n_periods == 1:
        return ""
    return f" in {case.use.limited_hours:,g} of {system.hours.sum():,g} hours"


def _congestion(case: _NamedUse) -> Finding:
    use = case.use
    rows = use.ranked()
    figure = f"network {case.name}"
    if not len(rows):
        text = f"On {case.name}, no branch reaches its limit."
        most = use.branches.loc[use.branches["peak_loading"].idxmax()]
        if most["peak_loading"]:
            text += f" The most loaded is {most['branch']}, at {most['peak_loading']:.0f}%."
        return Finding(text, "bus_prices", figure=figure)
    first = rows.iloc[0]
    text = f"On {case.name}, the network is congested{_hours(case)}. "
    if len(rows) > 1:
        text += f"{len(rows)} branches reach a limit, first among them {first['branch']}"
    else:
        text += f"Only {first['branch']} reaches its limit"
    if pd.notna(first["after_loss_of"]):
        text += f" (after the loss of {first['after_loss_of']})"
    if len(rows) > 1 and use.system.n_periods > 1:
        text += f", for {first['hours']:,g} h"
    money = case.price_measure.removesuffix("/MWh")
    if rows["rent"].sum() > 0 and money == use.system.cost_unit:
        text += f". The congestion rent is {sized(rows['rent'].sum(), money)}"
        if len(rows) > 1:
            dearest = rows.loc[rows["rent"].idxmax()]
            share = percent(dearest["rent"] / rows["rent"].sum())
            text += f", of which {dearest['branch']} has {share}"
    return Finding(f"{text}.{_price_range(case)}", "congestion", False, Weight.ANSWER, figure)


def _price_range(case: _NamedUse) -> str:
    system = case.use.system
    prices = case.use.buses.set_index("bus")["price_mean"]
    if prices.isna().any() or system.has_ripple.any() or prices.max() - prices.min() < 0.01:
        return ""
    return (
        f" {'Mean prices' if system.n_periods > 1 else 'Prices'}{price_basis(system)} run from "
        f"{prices.min():z,.2f} at {prices.idxmin()} to {prices.max():z,.2f} {case.price_measure} "
        f"at {prices.idxmax()}."
    )


def _overloads(case: _NamedUse) -> Finding:
    use = case.use
    rows = use.ranked()
    figure = f"network {case.name}"
    text = f"On {case.name}, the schedule ignores the network"
    if not len(rows):
        return Finding(f"{text}, but would overload no branch.", "overloads", figure=figure)
    worst = rows.loc[rows["peak_loading"].idxmax()]
    hours = _hours(case) or f" in its one period, of {use.system.hours.sum():g} h"
    text += f", and would overload a line{hours}. {worst['branch']}"
    if len(rows) > 1:
        text += f", the worst of {len(rows):,},"
    text += f" would carry {worst['peak_loading']:,.0f}% of its limit. network=dc keeps the limits."
    return Finding(text, "overloads", False, Weight.CONDITION, figure)


def _unsecured(case: _NamedUse) -> Finding | None:
    names = case.use.splitting()["branch"]
    if not len(names):
        return None
    text = (
        f"On {case.name}, secure=true does not cover the loss of {listed(names)}, which would "
        "split the network."
    )
    return Finding(text, "splitting_branches", caution=True)
