"""What a trial stores of a network: its flows and voltages, and the prices of its limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.prices import LimitPrice
from valvepoint.model.scoring import Scoresheet
from valvepoint.model.system import System
from valvepoint.model.tables import Columns
from valvepoint.model.terms.network import network_of

BUS_STATES = "voltage", "angle", "reactive_output"
STEP = 2.0**-20  # MW. Finer digits of a flow are noise, and would double the files
_PRICE_BITS = 32  # so buses between which nothing binds get one price, which is stored once


def network_states(system: System, decisions: Array) -> dict[str, Array]:
    """By period and branch or bus: `flow`, and under `network=ac` more. Empty without a network."""
    if system.network == "none":
        return {}
    figures = Scoresheet(system, decisions).model.figures
    names = "flow", "apparent_flow", *BUS_STATES
    return {name: figures[name] for name in names if name in figures}


def branch_names(system: System) -> list[str]:
    return list(_table(system, "branches")["branch"])


def bus_names(system: System) -> list[str]:
    return list(_table(system, "buses")["bus"])


def state_columns(system: System, decisions: Array) -> dict[str, Any]:
    states = network_states(system, decisions)
    columns: dict[str, Any] = {"flows": None, "voltages": None}
    if not states:
        return columns
    branches = _table(system, "branches")
    ratings = [limit if limit < np.inf else None for limit in branches["limit"].tolist()]
    megawatts = listed(np.round(states["flow"].T / STEP) * STEP + 0.0)
    apparent = [None] * len(ratings)
    if "apparent_flow" in states:
        apparent = listed(states["apparent_flow"].T)
    columns["flows"] = [
        {"name": name, "rating": rating, "values": flow, "mva": mva}
        for name, rating, flow, mva in zip(
            branches["branch"], ratings, megawatts, apparent, strict=True
        )
    ]
    if "voltage" in states:
        columns["voltages"] = [
            {"name": name} | {state: listed(states[state][:, bus]) for state in BUS_STATES}
            for bus, name in enumerate(bus_names(system))
        ]
    return columns


def limit_rows(limits: Sequence[LimitPrice]) -> list[dict[str, Any]]:
    return [limit._replace(period=limit.period + 1)._asdict() for limit in limits]


def rounded_prices(prices: Array) -> Array:
    """To ten digits or so."""
    fraction, exponent = np.frexp(prices)
    return np.ldexp(np.round(fraction * 2.0**_PRICE_BITS), exponent - _PRICE_BITS)


def listed(values: Array) -> Any:
    """With None for NaN."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values.tolist()
    return np.where(is_missing, np.array(None), values).tolist()


def _table(system: System, name: str) -> Columns:
    network = network_of(system)
    assert network is not None
    return network.tables[name]
