"""One schedule on its network: which branches are full, for how long, and what that costs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import Operation
from valvepoint.errors import InputError
from valvepoint.model.system import System
from valvepoint.model.terms.network import Network, network_of
from valvepoint.model.terms.ties import Ties

FULL = 0.9999  # of a limit; a polish ends this near to one
OVER = 1.0001


@dataclass(frozen=True, eq=False)
class NetworkUse:
    """Under `network=none`, the flows are those that the schedule would cause."""

    system: System
    network: Network
    flows: Array  # [period, branch], MW from `from` to `to`
    prices: Array | None = None  # [period, bus]
    shadow_prices: pd.DataFrame | None = None  # as `Operation` has them
    apparent_flows: Array | None = None  # [period, branch], MVA, under `network=ac`

    @property
    def is_ignored(self) -> bool:
        return self.system.network == "none"

    @cached_property
    def loadings(self) -> Array:
        """[period, branch]: the flow as a share of its limit, or of what its angles allow."""
        if self.apparent_flows is not None:
            return _shares(self.apparent_flows, self.network.tables["branches"]["limit"])
        limits = self.network.flow_limits(secure=False)
        return _shares(self.flows, np.where(self.flows > 0, limits.high, limits.low))

    @cached_property
    def _after_outages(self) -> tuple[Array, Any]:
        """[period, branch]: the worst share of the emergency limit, and which loss gives it."""
        limits = self.network.flow_limits(self.system.secure)
        worst, cause = limits.worst_outages(self.flows, FULL)
        return _shares(worst, limits.emergency_limit), cause

    @cached_property
    def is_limiting(self) -> Any:
        """[period, branch]: at a limit, or past one if the network was ignored."""
        if self.is_ignored:
            return self.loadings > OVER
        return (self.loadings >= FULL) | (self._after_outages[0] >= FULL)

    @property
    def limited_hours(self) -> float:
        return float(self.system.hours @ self.is_limiting.any(axis=1))

    @cached_property
    def branches(self) -> pd.DataFrame:
        """A row for each, in the system's order."""
        rows = self.network.tables["branches"]
        hours = self.system.hours
        frame = pd.DataFrame({name: rows[name] for name in ("branch", "from", "to", "limit")})
        frame["limit"] = frame["limit"].replace(np.inf, np.nan)
        frame["hours"] = hours @ self.is_limiting
        frame["rent"] = self._rents()
        frame["peak_loading"] = 100 * self.loadings.max(axis=0)
        frame["mean_flow"] = hours @ self.flows / hours.sum()
        frame["after_loss_of"] = self._commonest_causes()
        return frame

    def ranked(self) -> pd.DataFrame:
        """The branches that are ever limiting: by hours, then by rent and by loading."""
        rows = self.branches[self.branches["hours"] > 0]
        return rows.sort_values(["hours", "rent", "peak_loading"], ascending=False, kind="stable")

    def _rents(self) -> Any:
        """Each limit that binds, times its shadow price: what loads pay beyond what plant earns."""
        if self.shadow_prices is None:
            return np.nan
        binding = self.shadow_prices
        names = pd.Index(self.network.tables["branches"]["branch"])
        branch = names.get_indexer(binding["branch"])
        period = binding["period"].to_numpy(int) - 1
        after_loss = self.network.flow_limits(self.system.secure).emergency_limit[branch]
        before = np.abs(self.flows[period, branch])
        megawatts = np.where(binding["contingency"].notna(), after_loss, before)
        rents = binding["price"].abs() * megawatts * self.system.hours[period]
        return np.bincount(branch, rents, len(names)).astype(float)

    def _commonest_causes(self) -> list[str | None]:
        names = self.network.tables["branches"]["branch"]
        causes: list[str | None] = [None] * len(names)
        shares, lost = self._after_outages
        for branch in np.flatnonzero((shares >= FULL).any(axis=0)):
            causes[branch] = names[np.bincount(lost[shares[:, branch] >= FULL, branch]).argmax()]
        return causes

    @cached_property
    def buses(self) -> pd.DataFrame:
        """A row for each. A mean price is over the hours, and missing if any hour has none."""
        rows = self.network.tables["buses"]
        hours = self.system.hours
        frame = pd.DataFrame({"bus": rows["bus"], "area": [area or None for area in rows["area"]]})
        frame["load"] = hours @ self.network.bus_loads(self.system)
        prices = np.full((len(hours), len(frame)), np.nan) if self.prices is None else self.prices
        frame["price_mean"] = hours @ prices / hours.sum()
        frame["price_min"] = prices.min(axis=0)
        frame["price_max"] = prices.max(axis=0)
        return frame

    def splitting(self) -> pd.DataFrame:
        """The branches whose loss would split the network, those that carry the most first."""
        rows = self.branches[["branch", "from", "to"]].assign(peak_flow=np.abs(self.flows).max(0))
        return rows[self.network.topology.splits].sort_values("peak_flow", ascending=False)


def _shares(flows: Array, limits: Array) -> Array:
    """A limit of 0 is full with no flow."""
    sizes = np.abs(np.broadcast_to(limits, flows.shape))
    return np.divide(np.abs(flows) + (sizes == 0), np.where(sizes > 0, sizes, 1.0))


def use_of(operation: Operation) -> NetworkUse | None:
    """None without a network, or if it was ignored and the plant has no place on it."""
    system = operation.system
    network = network_of(system)
    if network is None or not len(network.tables["branches"]["branch"]):
        return None
    if system.network == "none":
        try:
            flows = network.flow_limits(secure=False).flow.flows(_injections(operation, network))
        except InputError:
            return None
        return NetworkUse(system, network, flows)
    if operation.flows is None:
        return None
    prices = None
    if operation.prices is not None:
        prices = operation.prices.to_numpy()[:, : network.topology.n_buses]
    if system.network == "ac":  # where losses part the prices too, a rent is not a limit's alone
        apparent = operation.apparent_flows
        return NetworkUse(system, network, operation.flows, prices, apparent_flows=apparent)
    return NetworkUse(system, network, operation.flows, prices, operation.shadow_prices)


def _injections(operation: Operation, network: Network) -> Array:
    """[period, bus], of a schedule that ignores the network.

    What has no bus, such as unserved load and losses, is spread as the load is. Links are idle.
    """
    system = operation.system
    nodes = replace(system, network="dc").nodes
    injections = -nodes.loads[:, : nodes.n_power]
    np.add.at(injections.T, nodes.index(operation.plant_buses(network)), operation.power.T)
    with_buses = {Ties.name, *operation.plant_terms}
    for term, megawatts, places in operation.model.supplies:
        for column, node in enumerate(places if term not in with_buses else ()):
            if node < system.nodes.n_power:
                own, shares = nodes.shares(system.nodes.areas[node])
                injections[:, own] += megawatts[:, [column]] * shares
    own, shares = nodes.shares()
    injections[:, own] -= injections.sum(axis=1, keepdims=True) * shares
    return injections
