"""What the report says of a solution's ties, heat, water, stores, farms, starts and prices."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.operation import NOTICED, Operation
from valvepoint.analysis.report.figures import plant as figures
from valvepoint.analysis.report.phrases import amount, listed, price_basis, price_measure, span
from valvepoint.analysis.report.section import Finding, Picture, ReportTable
from valvepoint.model.system import HEAT
from valvepoint.wording import counted

_MAX_CELLS = 5000  # of a table by period


def pictures(problem: str, trial: Any, operation: Operation) -> Iterator[Picture]:
    """`trial` is the row of the solution."""
    system = operation.system
    term = operation.term

    def serves(name: str, table: str) -> bool:
        return bool(term(name) and term(name).tables[table]["in_service"].any())

    wanted = [
        ("commitment", figures.commitment, system.committed.any()),
        ("flows", figures.flows, serves("ties", "ties")),
        ("regions", figures.regions, serves(HEAT, "cogeneration")),
        ("reservoirs", figures.volumes, term("reservoirs")),
        ("storage", figures.stores, term("storage")),
        ("farms", figures.farms, any(serves(kind, kind) for kind in ("wind_farms", "solar_farms"))),
    ]
    for name, draw, applies in wanted:
        if applies:
            yield Picture(f"{name} {problem}", partial(draw, problem, operation))
    if system.n_periods > 1 and _is_priced(operation):
        title = f"Marginal prices{price_basis(system)}: {problem}"
        drawn = partial(figures.prices, title, operation, price_measure(system, trial))
        yield Picture(f"prices {problem}", drawn, _about_prices(operation))


def tables(problem: str, trial: Any, operation: Operation) -> Iterator[ReportTable]:
    system = operation.system
    measure = price_measure(system, trial)
    if system.areas:
        about = "In MWh, over all periods. A positive import comes in over the ties."
        if _is_priced(operation):
            about += f" The price, in {measure}, is the mean over the area's demand."
            about += f" {_about_prices(operation)}"
        name = f"areas {problem}"
        title = f"Areas: {problem}"
        yield ReportTable(name, title, about, _areas(operation), decimals=3)
    if operation.prices is not None and _is_priced(operation):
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
    if operation.term("ties") and (limit := operation.flows()[2]).any():
        ties, flow, _ = operation.flows()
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


def _areas(operation: Operation) -> pd.DataFrame:
    system = operation.system
    model = operation.model
    hours = operation.system.hours
    assert system.areas
    areas = pd.Index(system.areas.names, name="area")

    def summed(megawatts: Any, places: Any) -> pd.Series:
        return pd.Series(hours @ megawatts).groupby(list(places)).sum().reindex(areas).fillna(0.0)

    frame = pd.DataFrame({"demand": hours @ system.areas.demand}, areas)
    frame["generation"] = summed(operation.power, (plant.area for plant in operation.plants))
    if operation.term("ties"):
        ties, flow, _ = operation.flows()
        frame["import"] = summed(flow, ties["to"]) - summed(flow, ties["from"])
    for kind, _, _, names in term.kinds(system) if (term := operation.term("unserved")) else ():
        frame[kind] = hours @ model[names]
    if _is_priced(operation):
        frame["price"] = pd.Series(operation.mean_prices())
    return frame.reset_index()
