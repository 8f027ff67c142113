"""The DC power flow, and the limits on it. It never forms all the factors of a large network."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.errors import InputError
from valvepoint.model.network.topology import Topology
from valvepoint.model.statement import NodeRows
from valvepoint.model.system import TOLERANCE
from valvepoint.model.tables import Columns

BASE_MVA = 100.0
_NOISE = 1e-12  # a smaller factor comes of rounding
_AT_ONCE = 2**20  # numbers in a block of factors, or of flows after outages


class DcFlow:
    """The flows are linear in the injections. What an island lacks, its reference bus gives."""

    def __init__(self, topology: Topology, branches: Columns) -> None:
        self.topology = topology
        reactance = branches["reactance"] * branches["ratio"]
        self.stiffness = topology.in_service * BASE_MVA / reactance  # MW per radian
        self.shift = np.radians(branches["shift"])
        count = len(self.shift)
        places = np.tile(np.arange(count), 2), np.append(topology.start, topology.end)
        signs = np.repeat([1.0, -1.0], count)
        self._incidence = sparse.csr_array(
            (signs, places), (count, topology.n_buses)
        )  # [branch, bus]
        self._free = np.setdiff1d(np.arange(topology.n_buses), topology.references)
        reduced = self._incidence[:, self._free]
        b_matrix = reduced.T @ sparse.diags_array(self.stiffness) @ reduced
        try:
            self._lu = splu(sparse.csc_array(b_matrix), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:
            raise InputError(
                "The reactances of the branches cancel, so the flows have no single solution. "
                "Check those that are negative."
            ) from None

    def _angles(self, injections: Array) -> Array:
        """[bus, case], in radians, from `injections[bus, case]`."""
        angles = np.zeros(injections.shape)
        angles[self._free] = self._lu.solve(injections[self._free])
        return angles

    def flows(self, injections: Array) -> Array:
        """[period, branch], in MW from `from` to `to`, for `injections[period, bus]`."""
        from_shifts = self._incidence.T @ (self.stiffness * self.shift)
        across = self._incidence @ self._angles((injections + from_shifts).T)
        return (across.T - self.shift) * self.stiffness

    @cached_property
    def unloaded_flows(self) -> Array:
        """By branch, what the phase shifters alone drive round."""
        return self.flows(np.zeros((1, self.topology.n_buses)))[0]

    def shift_factors(self, branches: Indices) -> Array:
        """The PTDFs [branch, bus]: the MW more in each, for a MW from a bus to its reference."""
        return (self._angles(self._incidence[branches].toarray().T) * self.stiffness[branches]).T

    def outage_factors(self, lost: Indices) -> Array:
        """The LODFs [branch, lost branch]: the part of a lost flow that goes to each branch."""
        across = self._incidence @ self._angles(self._incidence[lost].toarray().T)
        transfers = across * self.stiffness[:, None]  # of a MW from one end to the other
        own = lost, np.arange(len(lost))
        factors = transfers / (1 - transfers[own])
        factors[own] = -1.0
        return factors


class FlowLimits:
    """The limits of flows and angles, and if `secure`, those after the loss of any one branch.

    A loss that splits an island is left out. With n branches, a constraint's key is
    branch + n·(lost + 1), where lost is −1 for the whole network.
    """

    def __init__(self, flow: DcFlow, branches: Columns, secure: bool) -> None:
        self.flow = flow
        self.names: Sequence[str] = branches["branch"]
        in_service = flow.topology.in_service
        self.limit = np.where(in_service, branches["limit"], np.inf)
        emergency = branches["emergency_limit"]
        self.emergency_limit = np.where(np.isfinite(emergency) & in_service, emergency, self.limit)
        # An angle's limits are limits of the flow too.
        angles = np.radians([branches["angle_min"], branches["angle_max"]]) - flow.shift
        by_angle = np.sort(angles * np.where(in_service, flow.stiffness, 1.0), axis=0)
        self.low = np.maximum(-self.limit, np.where(in_service, by_angle[0], -np.inf))
        self.high = np.minimum(self.limit, np.where(in_service, by_angle[1], np.inf))
        self.contingencies = np.zeros(0, dtype=np.int64)
        if secure:
            self.contingencies = np.flatnonzero(in_service & ~flow.topology.splits)

    def _outage_factors(self) -> Iterator[tuple[Indices, Array]]:
        step = max(_AT_ONCE // len(self.names), 1)
        if len(self.contingencies) <= step:
            yield self.contingencies, self._all_outage_factors
            return
        for first in range(0, len(self.contingencies), step):
            lost = self.contingencies[first : first + step]
            yield lost, self.flow.outage_factors(lost)

    @cached_property
    def _all_outage_factors(self) -> Array:
        return self.flow.outage_factors(self.contingencies)

    def worst_outages(self, flows: Array, loading: float = 1.0) -> tuple[Array, Indices]:
        """[period, branch]: the greatest MW after the loss of one branch, and which that is.

        Only flows that may pass this share of their limit are worked out. The rest are 0.
        """
        worst = np.zeros(flows.shape)
        cause = np.zeros(flows.shape, dtype=np.int64)
        peak = np.abs(flows).max(axis=0)
        step = max(_AT_ONCE // len(flows), 1)
        for lost, factors in self._outage_factors():
            at_most = peak[:, None] + np.abs(factors) * peak[lost]
            may_pass = at_most > loading * self.emergency_limit[:, None]
            for branch in np.flatnonzero(may_pass.any(axis=1)):
                suspects = np.flatnonzero(may_pass[branch])
                for own in np.split(suspects, range(step, len(suspects), step)):
                    after = np.abs(flows[:, [branch]] + flows[:, lost[own]] * factors[branch, own])
                    is_worse = after.max(axis=1) > worst[:, branch]
                    worst[is_worse, branch] = after.max(axis=1)[is_worse]
                    cause[is_worse, branch] = lost[own][after.argmax(axis=1)][is_worse]
        return worst, cause

    def violated(self, injections: Array, periods: Indices, loading: float) -> NodeRows:
        buses = self.flow.topology.n_buses
        flows = self.flow.flows(injections[periods, :buses])
        size = np.minimum(np.abs(self.low), np.abs(self.high))
        # MW from its limit at which a flow counts. A limit of 0 has such a margin too.
        margin = (1 - loading) * np.where(np.isfinite(size), np.maximum(size, 1.0), 0.0)
        beyond = np.maximum(flows - self.high, self.low - flows)
        period, key = np.nonzero(beyond + margin > TOLERANCE / 10)
        if len(self.contingencies):
            worst, cause = self.worst_outages(flows, loading)
            places = np.nonzero(worst - loading * self.emergency_limit > TOLERANCE / 10)
            period = np.append(period, places[0])
            key = np.append(key, places[1] + len(self.names) * (cause[places] + 1))
        keys, row = np.unique(key, return_inverse=True)
        weights, low, high = self.rows(keys)
        weights = np.pad(weights, [(0, 0), (0, injections.shape[1] - buses)])  # for the heat
        return NodeRows(key, periods[period], row, low[row], high[row], weights)

    def rows(self, keys: Indices) -> tuple[Array, Array, Array]:
        """For each constraint, its weights [key, bus] on the injections, and its two limits."""
        flow = self.flow
        lost_plus_one, branch = np.divmod(keys, len(self.names))
        weights = flow.shift_factors(branch)
        unloaded = flow.unloaded_flows[branch]
        low = self.low[branch]
        high = self.high[branch]
        secured = np.flatnonzero(lost_plus_one)
        if len(secured):
            lost = lost_plus_one[secured] - 1
            of_lost = flow.shift_factors(lost)
            start = flow.topology.start[lost]
            end = flow.topology.end[lost]
            each = np.arange(len(lost))
            transfer = weights[secured, start] - weights[secured, end]
            lodf = transfer / (1 - of_lost[each, start] + of_lost[each, end])
            weights[secured] += lodf[:, None] * of_lost
            unloaded[secured] += lodf * flow.unloaded_flows[lost]
            high[secured] = self.emergency_limit[branch[secured]]
            low[secured] = -high[secured]
        weights[np.abs(weights) < _NOISE] = 0.0
        return weights, low - unloaded, high - unloaded

    def described(self, key: int) -> tuple[str, str | None]:
        lost_plus_one, branch = divmod(key, len(self.names))
        return self.names[branch], self.names[lost_plus_one - 1] if lost_plus_one else None

    def rating(self, key: int, is_upper: bool) -> float | None:
        lost_plus_one, branch = divmod(key, len(self.names))
        if lost_plus_one:
            return float(self.emergency_limit[branch])
        allowed = self.high[branch] if is_upper else -self.low[branch]
        return float(allowed) if allowed == self.limit[branch] else None
