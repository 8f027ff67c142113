"""The quadratic programme of one SQP step for a large fleet, by an interior-point method.

Mehrotra's predictor and corrector solve it, in a way that uses its structure (`newton.py`). Of the
losses' Hessian it keeps the diagonal, scaled to the curvature that the last step met.
"""

import numpy as np
from scipy.linalg import lapack

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Candidate
from valvepoint.solvers.breakpoints import breakpoints
from valvepoint.solvers.derivatives import (
    delivered_share,
    ripple_tangent,
    smooth_derivatives,
)
from valvepoint.solvers.kernels import compiler
from valvepoint.solvers.kernels.lanes import WIDTH, aligned
from valvepoint.solvers.thermal import newton
from valvepoint.solvers.thermal.view import ThermalView

_ELASTIC_PRICE = 1e4  # of a MW of imbalance, in marginal values
_TINY = 1e-9  # of a slope or a curvature, in marginal values
_MANY_UNITS = 100
_MANY_OUTPUTS = 2_400
_MAX_PERIODS = 200  # the work per output grows with them
_MAX_ITERATIONS = 80
_GAP = 1e-10  # of one inequality, as the value of so many MW
_RESIDUAL = 1e-9  # MW
_TO_BOUNDARY = 0.995
_FIRST_SLACK = 0.05  # of the mean range of a unit
_FIRST_DUAL = 0.3  # in marginal values


def is_large_fleet(view: ThermalView) -> bool:
    """Whether there are many units, on few periods that only the ramps link."""
    system = view.system
    large = system.n_units > _MANY_UNITS and system.n_units * system.n_periods > _MANY_OUTPUTS
    linked = view.wraps or view.emission_cap is not None
    return (
        large
        and system.n_periods <= _MAX_PERIODS
        and not (linked or breakpoints(system).passable.any())
    )


class FleetSubproblem:
    """It knows of no reserve. `scale` is the objective's typical change per MW."""

    def __init__(self, view: ThermalView, scale: float) -> None:
        compiler.load_kernels()
        system = view.system
        self._view = view
        self._scale = scale
        self._blocks = system.n_units // WIDTH + 1  # with room for one more unit, the elastic one
        self._state = aligned(self._blocks * system.n_periods * newton.FIELDS)
        self._stiffness = 1.0  # the losses' curvature along the last step, over their diagonal's

    def step(
        self, point: Candidate, low: Array, high: Array, prices: Array
    ) -> tuple[Array, Array] | None:
        """The step within the bounds, and the balance's new prices. None if it finds none."""
        system = self._view.system
        output = point.schedule
        missing = -point.imbalances[0]
        residual = self._start(output, low - output, high - output, prices, missing)
        with np.errstate(all="ignore"):
            balance = self._solve(missing, prices / self._scale, residual)
        if balance is None:
            return None
        step = self._fields()[newton.STEP].reshape(system.n_periods, -1)[:, : system.n_units].copy()
        b = system.symmetric_b
        if b is not None:
            by_diagonal = (step**2 @ np.abs(b.diagonal())).sum()
            if by_diagonal:
                self._stiffness = max(((step @ b) * step).sum() / by_diagonal, 1.0)
        return step, self._scale * balance

    def _fields(self) -> Array:
        """A view of the state as [field, period, block, lane]."""
        return self._state.reshape(self._blocks, -1, newton.FIELDS, WIDTH).transpose(2, 1, 0, 3)

    def _start(
        self, output: Array, low: Array, high: Array, prices: Array, missing: Array
    ) -> float:
        """Fill the state for a step between `low` and `high`. Returns the greatest residual."""
        view = self._view
        system = self._view.system
        scale = self._scale
        margin = _FIRST_SLACK * float((system.p_max - system.p_min).mean()) or 1.0
        gradient, curvature = smooth_derivatives(view, output)
        b = system.symmetric_b
        if b is not None:
            bend = 2 * self._stiffness * np.abs(b.diagonal())
            curvature = np.maximum(curvature, 0) + np.outer(np.maximum(prices, 0), bend)
        distance, slope = ripple_tangent(view, output)
        rippled = slope > _TINY * scale
        # A ramp or a kink that is not there is put out of reach.
        ramping = np.diff(output, axis=0, prepend=output[:1])
        far = np.abs(low).max(axis=0) + np.abs(high).max(axis=0)
        holds = system.ramp_holds & (np.arange(system.n_periods) > 0)[:, None]
        rise = np.minimum(np.where(holds, system.ramp_up - ramping, np.inf), 2 * far + margin)
        fall = np.minimum(np.where(holds, system.ramp_down + ramping, np.inf), 2 * far + margin)
        wide = 2 * (far.sum() + np.abs(missing).max()) + margin

        def widened(values: Array, elastic: float, spare: float) -> Array:
            """[period, block, lane]: the units' values, the elastic unit's, and spare lanes'."""
            table = np.full((system.n_periods, self._blocks * WIDTH), spare, dtype=np.float64)
            table[:, : system.n_units] = values
            table[:, system.n_units] = elastic
            return table.reshape(system.n_periods, -1, WIDTH)

        self._state[:] = 0
        fields = self._fields()
        price = widened(np.where(rippled, 2 * slope / scale, 1), 2 * _ELASTIC_PRICE, 1)
        fields[newton.HINGE_PRICE] = price
        fields[newton.GRADIENT] = widened((gradient - slope) / scale, -_ELASTIC_PRICE, 0)
        fields[newton.CURVATURE] = widened(np.maximum(curvature / scale, _TINY), _TINY, 1)
        fields[newton.SHARE] = widened(delivered_share(system, output), 1, 0)
        # The ripple is a hinge: a variable above 0 and above the distance past the valve point.
        beyond = widened(np.where(rippled, distance, -high - margin), 0, -margin)
        product = _FIRST_DUAL * margin
        hinge = np.maximum(beyond, 0) + np.minimum(2 * product / price, margin)
        limits = [widened(room, wide, margin) for room in (-low, high)]
        ramps = [widened(room, wide, margin) for room in (fall, rise)]
        values = np.array([*limits, hinge, hinge - beyond, *ramps])  # of the six inequalities
        slacks = np.maximum(values, margin)
        slacks[2:4] = values[2:4]  # the hinge starts feasible
        fields[newton.SLACK : newton.DUAL] = slacks
        fields[newton.DUAL : newton.RESIDUAL] = product / slacks
        fields[newton.RESIDUAL : newton.RESIDUAL + newton.SIDES] = values - slacks
        return float(max((slacks - values).max(), np.abs(missing).max(), margin))

    def _solve(self, missing: Array, prices: Array, residual: float) -> Array | None:
        """The prices of the balance, with the step in the state. None if it does not converge."""
        state = self._state
        periods = len(missing)
        count = len(state) // newton.FIELDS * WIDTH * newton.SIDES
        schur = aligned(periods**2)
        delivered = aligned(periods)
        sums = aligned(6)

        def direction(factor: Array, centre: float, second_order: float) -> tuple[Array, ...]:
            """The prices' change, the longest primal and dual step, and the mean gap's terms."""
            delivered[:] = 0
            newton.eliminate(state, prices, centre, second_order, delivered)
            change = lapack.dpotrs(factor, missing - delivered.sum(axis=1), lower=True)[0]
            newton.direction(state, change, centre, second_order, sums)
            longest = 1 / sums[: newton.PRODUCT].max(axis=1)
            return change, longest, sums[newton.PRODUCT :].sum(axis=1) / count

        primal = 0.0  # the lengths of the last step
        dual = 0.0
        gap = np.inf
        for _ in range(_MAX_ITERATIONS):
            schur[:] = 0
            newton.advance(state, periods, primal, dual, schur)
            if gap < _GAP and residual < _RESIDUAL:
                return prices
            matrix = schur.sum(axis=1).reshape(periods, periods)
            matrix.flat[:: periods + 1] *= 1 + 1e-13  # periods that ramps tie are nearly one
            factor, failed = lapack.dpotrf(matrix, lower=True)
            _, longest, terms = direction(factor, 0.0, 0.0)  # the predictor
            primal, dual = np.minimum(longest, 1)
            predicted_gap = terms @ [1, primal, dual, primal * dual]
            centre = max(terms[0] * (predicted_gap / terms[0]) ** 3, _GAP / 10)
            change, longest, terms = direction(factor, centre, 1.0)  # the corrector
            primal, dual = np.minimum(_TO_BOUNDARY * longest, 1)
            gap = terms @ [1, primal, dual, primal * dual]
            if failed or not np.isfinite(gap):
                break
            prices = prices + dual * change
            residual *= 1 - min(primal, dual)
        return None
