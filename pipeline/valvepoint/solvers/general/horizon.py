"""Several steps, each possible alone, can still be too much in a row.

The proof is a linear programme that holds every feasible solution: the terms' rows to first order
about the middle of the ranges, each widened by the most that the first order can miss.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from valvepoint.model.formulation import (
    BALANCES,
    COST,
    CUTS,
    HARD,
    Formulation,
    Tangent,
    secants,
)
from valvepoint.model.system import HEAT, TOLERANCE, Array, System
from valvepoint.model.term import Impossible, short_or_over
from valvepoint.model.terms import terms_of
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed


def lost_over_horizon(
    system: System, periodic: bool, low: Array, high: Array
) -> tuple[Impossible, bool] | None:
    """The proof, and whether it is a balance of power that fails. The limits are the outputs'."""
    relaxation = _Relaxation(system, False, low, high)
    count = system.n_periods
    f = relaxation.formulation
    keeping = [name for name in system.term_names if name not in ("ramps", *_UNSPOKEN)]
    holding = " and holds the reserve" if keeping == ["reserve"] else ""
    if keeping and not holding:
        holding = f" and keeps to its {', '.join(keeping)}"
    causes = [
        "the demand",
        *(f"the {name}" for name in keeping),
        *["the ramp limits"] * system.has_ramps,
    ]
    change = f"Change {', '.join(causes[:-1])}{' or ' * (len(causes) > 1)}{causes[-1]}"
    if relaxation.miss(f.period < count) == 0:
        wrapped = _Relaxation(system, True, low, high) if periodic and system.has_ramps else None
        if wrapped is None or wrapped.miss(wrapped.formulation.period < count) == 0:
            return None
        reason = f"the fleet cannot follow the demand{holding.replace('holds', 'hold')} and also"
        reason = f"{reason.replace('keeps', 'keep')} ramp from period {count} back to period 1"
        return Impossible(reason, f"{change}, or set periodic=false.", 1, None), False
    reached = 0
    missed = count
    while missed - reached > 1:
        middle = (reached + missed) // 2
        reached, missed = (
            (middle, missed) if relaxation.miss(f.period < middle) == 0 else (reached, middle)
        )

    rows = f.period < missed
    last = f.period == missed - 1
    # A constraint over the whole horizon is a likelier cause than the last period's demand.
    for source in np.unique(f.source[last & (f.source >= 0)]).tolist():
        constraint = f.model.constraints[source]
        own = last & (f.source == source)
        if constraint.kind == "others" and (size := relaxation.miss(rows, own)):
            name = constraint.names[size < 0]
            when = "" if constraint.first_period is None else f" in period {missed}"
            reason = f"{name} cannot be kept{when} while the demand is met"
            reason += f": it is missed by at least {abs(size):g}"
            return Impossible(reason, f"Loosen {name}, or change the demand.", missed, None), False
    own = last & (np.arange(f.count) < f.rows[BALANCES].stop)
    shortfall = relaxation.miss(rows, own) or None
    verb = "ramp to" if system.has_ramps and missed > 1 else "meet"
    before = f" while it meets the demand before it{holding}"
    asked = f"the demand of {system.demand[missed - 1]:g} MW"
    if HEAT in system.balances:  # the MW that are missed may be of either
        heat = system.loads[missed - 1, system.balances.index(HEAT)]
        asked += f" together with the heat demand of {heat:g} MW"
    reason = f"the fleet cannot {verb} {asked} in period {missed}"
    reason += before if missed > 1 else holding.replace(" and", " while it", 1)
    reason += f": at least {short_or_over(shortfall)}" if shortfall else ""
    return Impossible(reason, f"{change}.", missed, shortfall), HEAT not in system.balances


_UNSPOKEN = (
    "zones",
    "losses",
    "duration_hours",
    "availability",
    "segments",
    "cost_cubic",
    "unserved",
)


class _Relaxation:
    def __init__(self, system: System, periodic: bool, low: Array, high: Array) -> None:
        self.formulation = f = Formulation(system, terms_of(system), periodic)
        least, most = system.decision_range()
        least[:, : system.n_units] = np.minimum(low, high)
        most[:, : system.n_units] = high
        lower, upper = f.enclosure(least, most, TOLERANCE)
        tangent = Tangent(f)
        variables = f.variables((least + most).ravel() / 2)
        self._bounds = lower[tangent.kept], upper[tangent.kept]
        self._matrix = tangent.matrix(variables)
        constant = f.row_values(variables) - self._matrix @ variables[tangent.kept]
        below, above = tangent.remainders(variables, lower, upper)
        rising = f.matrix.maximum(0)
        falling = f.matrix.minimum(0)
        rising.eliminate_zeros(), falling.eliminate_zeros()
        slack = np.where(np.arange(f.count) < f.rows[CUTS].stop, TOLERANCE, 0.0)
        slack[f.rows[HARD]] = TOLERANCE / 10
        with np.errstate(invalid="ignore"):
            floor = f.lower - constant - (rising @ above + falling @ below) - slack
            ceiling = f.upper - constant - (rising @ below + falling @ above) + slack
        self._limits = np.fmax(floor, -np.inf), np.fmin(ceiling, np.inf)
        self._chords: tuple[Any, Array] = sparse.csr_array((0, len(tangent.kept))), np.zeros(0)
        if f.leanings[1, f.hinges].any() and not f.has_plain_function:
            self._chords = secants(tangent, variables, lower, upper)

    def miss(
        self, rows: NDArray[np.bool_], elastic: NDArray[np.bool_] | None = None
    ) -> float | None:
        """0, or None if these rows have no solution.

        With `elastic` rows, the least sum by which those must be missed: negative for an excess.
        """
        rows = rows & (np.arange(len(rows)) < self.formulation.rows[COST].start)
        chords, tops = self._chords
        floor = np.append(self._limits[0][rows], np.full(len(tops), -np.inf))
        programme = LinearProgramme(floor, np.append(self._limits[1][rows], tops), presolve="on")
        matrix = sparse.vstack([self._matrix[rows], chords])
        width = self._matrix.shape[1]
        try:
            programme.add_columns(np.zeros(width), matrix, self._bounds[1], self._bounds[0])
            if elastic is not None:
                each = sparse.eye_array(len(floor), format="csc")[:, np.flatnonzero(elastic[rows])]
                programme.add_columns(np.ones(2 * each.shape[1]), sparse.hstack([each, -each]))
            solved = programme.solve()
        except SolverFailed:
            return 0.0
        if solved is None:
            return None if programme.is_infeasible else 0.0
        short, over = solved[0][width:].reshape(2, -1).sum(axis=1)
        return float(short + over if short >= over else -short - over)
