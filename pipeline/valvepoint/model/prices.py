"""The prices of a solution: of load at each node, and of the network's limits."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.system import System


class LimitPrice(NamedTuple):
    """What one more MW of a branch's limit would save, for each hour."""

    period: int  # from 0
    branch: str
    contingency: str | None  # the branch after whose loss the limit binds
    price: float


class Prices(NamedTuple):
    nodes: Array  # [node, period], in units of the objective per MWh
    limits: tuple[LimitPrice, ...] = ()  # of those that bind


def price_names(system: System) -> list[str]:
    """Of the nodes: each area's or bus's name, or else `power`; and `heat`."""
    return [name or "power" for name in system.nodes.names]


def system_price(system: System, prices: Array) -> Array:
    """By period, of one more MWh of power that is spread over the nodes as their load is."""
    nodes, shares = system.nodes.shares()
    return np.where(shares.T > 0, prices[nodes] * shares.T, 0).sum(axis=0)
