"""What the report says of a solution's ties, heat, water, stores, farms, starts and prices."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.operation import NOTICED, SURPLUS, UNSERVED, Operation
from valvepoint.analysis.report.figures import plant as figures
from valvepoint.analysis.report.phrases import amount, listed, price_basis, price_measure, span
from valvepoint.analysis.report.section import Finding, Picture, ReportTable
from valvepoint.model.nodes import HEAT
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.farms import Farms
from valvepoint.model.terms.heat import Heat
from valvepoint.model.terms.markets import Markets
from valvepoint.model.terms.reservoirs import Reservoirs
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.ties import Ties
from valvepoint.wording import counted

_MAX_CELLS = 5000  # of a table by period
_MAX_BUSES = 12  # that get a column each

# The figures that are made for a kind of term. Any other term is drawn by its decisions and levels.
_FIGURES: dict[type[Term], tuple[str, Callable[[str, Operation], Any]]] = {
    Commitment: ("commitment", figures.commitment),
    Ties: ("flows", figures.flows),
    Heat: ("regions", figures.regions),
    Reservoirs: ("reservoirs", figures.volumes),
    Storage: ("storage", figures.stores),
    Farms: ("farms", figures.farms),
}


def pictures(problem: str, trial: Any, operation: Operation) -> Iterator[Picture]:
    """`trial` is the row of the solution."""
    system = operation.system
    for kind, (name, draw) in _FIGURES.items():
        if any(isinstance(term, kind) and _acts(system, term) for term in system.applied_terms):
            yield Picture(f"{name} {problem}", partial(draw, problem, operation))
    for term in _plain_terms(system) if system.n_periods > 1 else ():
        decisions, levels = operation.series(term)
        levels = [level for level in levels if len(level.values) > 1]
        if decisions or levels:
            title = f"The {term.name}: {problem}"
            drawing = partial(figures.term_series, title, decisions, levels)
            about = "Each series is in its own measure."
            if isinstance(term, Markets):
                about = "In MW: bought above zero, and sold below it."
            yield Picture(f"{term.name} {problem}", drawing, about)
    if system.n_periods > 1 and _is_priced(operation):
        title = f"Marginal prices{price_basis(system)}: {problem}"
        drawn = partial(figures.prices, title, operation, price_measure(system, trial))
        yield Picture(f"prices {problem}", drawn, _about_prices(operation))


def _acts(system: System, term: Term) -> bool:
    """Whether it decides anything, and the first of any tables of plant has some in service."""
    serving = next((rows["in_service"].any() for _, rows in term.plants()), True)
    return bool(serving) and any(True for _ in term.decisions(system))


def _plain_terms(system: System) -> list[Term]:
    """The user's own, and those with plant that gives power and has no figure made for it."""
    return [
        term
        for term in system.applied_terms
        if not isinstance(term, tuple(_FIGURES))
        and (isinstance(term, OwnTerm) or any("area" in rows for _, rows in term.plants()))
    ]


def _constraints(operation: Operation) -> pd.DataFrame:
    rows = []
    for term in _plain_terms(operation.system):
        for level in operation.series(term)[1]:
            rows.append(
                {"term": term.name.removeprefix("term "), "constraint": level.name}
                | {"least": level.values.min(), "greatest": level.values.max()}
                | {"at least": level.low.min(), "at most": level.high.max()}
                | {"at a limit": int((level.is_at_limit | (level.low == level.high)).sum())}
                | {"of": len(level.values)}
            )
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)


def tables(problem: str, trial: Any, operation: Operation) -> Iterator[ReportTable]:
    system = operation.system
    measure = price_measure(system, trial)
    if system.areas:
        about = (
            "In MWh, over all periods. Generation, import and unserved energy, less surplus and "
            "losses, add up to the demand. Generation counts what stores give less what they take."
        )
        if _is_priced(operation):
            about += f" The price, in {measure}, is the mean over the area's demand."
            about += f" {_about_prices(operation)}"
        name = f"areas {problem}"
        title = f"Areas: {problem}"
        yield ReportTable(name, title, about, _areas(operation), decimals=3)
    about = "What each term constrains: its range, its widest limits, and how often one binds."
    title = f"The terms' constraints: {problem}"
    yield ReportTable(f"constraints {problem}", title, about, _constraints(operation), decimals=4)
    markets = operation.term(Markets.name)
    if markets:
        about = (
            "In MWh over all periods. The net cost is what buying costs less what selling earns."
        )
        title = f"Markets: {problem}"
        yield ReportTable(
            f"markets {problem}", title, about, _trade(operation, markets), decimals=3
        )
    has_many_buses = system.nodes.label == "bus" and system.nodes.n_power > _MAX_BUSES
    if operation.prices is not None and _is_priced(operation) and not has_many_buses:
        frame = operation.prices.copy() if operation.prices.size <= _MAX_CELLS else pd.DataFrame()
        frame.insert(0, "period", range(1, len(frame) + 1), allow_duplicates=True)
        title = f"Marginal prices{price_basis(system)}, in {measure}: {problem}"
        about = _about_prices(operation)
        yield ReportTable(f"prices {problem}", title, about, frame, folded=True, decimals=4)


def findings(problem: str, trial: Any, operation: Operation) -> Iterator[Finding]:
    system = operation.system
    if system.commitment == "true" and system.committed.any():
        running = operation.model.on[:, system.committed].sum(axis=1).round()
        count = span(f"{running.min():.0f}", f"{running.max():.0f}")
        text = (
            f"On {problem}, the best schedule has {count} of "
            f"{counted(int(system.committed.sum()), 'unit')} on, with "
            f"{counted(round(trial['starts']), 'start')}"
        )
        if trial["start_cost"]:
            text += f", at a start cost of {amount(trial['start_cost'])} {system.cost_unit}"
        yield Finding(f"{text}.", "best", figure=f"commitment {problem}")
    if any(isinstance(term, Ties) and _acts(system, term) for term in system.applied_terms):
        ties, flow, limit = operation.tie_flows()
        full = (np.abs(flow) > limit - NOTICED) & (limit > 0)
        names = ties["tie"][full.any(axis=0)]
        text = f"On {problem}, the best schedule takes no tie to its limit"
        if len(names):
            own = "its limit" if len(names) == 1 else "their limits"
            text = f"On {problem}, the best schedule takes {listed(names)} to {own}"
            if len(flow) > 1:
                text += f". Some tie is full in {full.any(axis=1).sum()} of {len(flow)} periods"
        prices = pd.Series(operation.mean_prices(), dtype=float).drop(HEAT, errors="ignore")
        if len(prices) and prices.notna().all() and not system.has_ripple.any():
            low, high = (f"{prices[k]:z,.2f}" for k in (prices.idxmin(), prices.idxmax()))
            if low != high:
                text += (
                    f". {'Mean marginal' if len(flow) > 1 else 'Marginal'} prices"
                    f"{price_basis(system)} run from {low} in {prices.idxmin()} to {high} "
                    f"{price_measure(system, trial)} in {prices.idxmax()}"
                )
        yield Finding(f"{text}.", f"areas {problem}", figure=f"flows {problem}")


def _is_priced(operation: Operation) -> bool:
    return operation.prices is not None and bool(operation.prices.notna().any(axis=None))


def _about_prices(operation: Operation) -> str:
    system = operation.system
    sentences = ["A price is what one more MWh adds. It is missing where no more can be served."]
    if system.commitment == "true":
        sentences.append("No unit starts or stops for that MWh, so prices do not recover starts.")
    if system.has_ripple.any():
        sentences.append("With valve points, a price holds for a very small step only.")
    return " ".join(sentences)


def _trade(operation: Operation, markets: Markets) -> pd.DataFrame:
    system = operation.system
    names = markets.tables["markets"]["market"]
    traded = operation.model[names]
    costs = (x.values for x in operation.model.amounts if x[:2] == (markets.name, "cost"))
    return pd.DataFrame(
        {
            "market": names,
            "bought": system.hours @ np.maximum(traded, 0),
            "sold": system.hours @ np.maximum(-traded, 0),
            f"net cost ({system.cost_unit})": next(costs).sum(axis=0),
        }
    )


def _areas(operation: Operation) -> pd.DataFrame:
    system = operation.system
    nodes = system.nodes
    assert system.areas
    areas = pd.Index(system.areas.names, name="area")

    def summed(megawatts: Any, places: Any) -> pd.Series:
        energy = pd.Series(system.hours @ megawatts)
        return energy.groupby(list(places)).sum().reindex(areas).fillna(0.0)

    frame = pd.DataFrame({"demand": system.hours @ system.areas.demand}, areas)
    frame["generation"] = summed(operation.power, (plant.area for plant in operation.plants))
    frame["import"] = 0.0
    for term, megawatts, places in operation.model.supplies:
        if term == Ties.name:
            frame["import"] += summed(megawatts, (nodes.areas[node] for node in places))
    if operation.flows is not None:
        topology = operation.term("network").topology
        frame["import"] += summed(operation.flows, (nodes.areas[bus] for bus in topology.end))
        frame["import"] -= summed(operation.flows, (nodes.areas[bus] for bus in topology.start))
    unserved = operation.term(UNSERVED)
    for kind in unserved.kinds(system) if unserved else ():
        frame[kind.name] = summed(operation.model[kind.decisions], nodes.areas[: nodes.n_power])
    supplied = (
        frame["generation"] + frame["import"] + frame.get(UNSERVED, 0) - frame.get(SURPLUS, 0)
    )
    if (supplied - frame["demand"]).abs().max() > NOTICED * system.hours.sum():
        name = "losses and own terms" if operation.has_own_terms else "losses"
        frame[name] = supplied - frame["demand"]
    if _is_priced(operation):
        frame["price"] = pd.Series(operation.mean_prices())
    return frame.reset_index()
