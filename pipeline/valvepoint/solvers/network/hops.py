"""Moves to another piece of a cost, or to another step of a control, ranked by their likely gain.

A gain is estimated from the prices at a local optimum, and only a descent can confirm it.
"""

from collections.abc import Iterator

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.problem import Problem
from valvepoint.solvers.network.pieces import Pieces

_SHARES = np.array([1e-6, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-6])  # of a piece: where a hop lands
_TRIED = 6  # hops in each period


def output_hops(
    problem: Problem, pieces: Pieces, decisions: Array, prices: Array
) -> Iterator[Array]:
    """Tables of decisions: the best hop of each period, then the second best, and so on.

    `prices[period, unit]` are the objective's, for a MW at the unit's bus through the period.
    """
    if pieces.count.max() == 1:
        return
    output = decisions[:, : problem.system.n_units]
    current = pieces.nearest(output)
    low, high = problem.system.output_range()  # the descent can move other periods for a ramp
    ranked = [
        _ranked(problem, pieces, period, output[period], current[period], prices[period], window)
        for period, window in enumerate(zip(low, high, strict=True))
    ]
    for rank in range(max(map(len, ranked))):
        hopped = decisions.copy()
        for period, hops in enumerate(ranked):
            if rank < len(hops):
                hopped[period, : len(hops[rank])] = hops[rank]
        yield hopped


def _ranked(
    problem: Problem, pieces: Pieces, period: int, output: Array, current: Array, prices: Array,
    window: tuple[Array, Array],
) -> list[Array]:  # fmt: skip
    """One unit hops. One partner makes up for it, or all the others do."""
    system = problem.system

    def net_cost(moved: Array) -> Array:
        hourly = problem.cost_weight * unit_costs(system, moved)
        hourly = hourly + problem.emission_weight[period] * unit_emissions(system, moved)
        return hourly * system.running_hours[period] - prices * moved

    def rise(moved: Array) -> Array:
        on_a_piece = (pieces.low <= moved[..., None]) & (moved[..., None] <= pieces.high)
        allowed = on_a_piece.any(axis=-1) & (window[0] <= moved) & (moved <= window[1])
        return np.where(allowed, net_cost(moved) - net_cost(output), np.inf)

    targets = pieces.low + (pieces.high - pieces.low) * _SHARES[:, None, None]
    own = rise(targets.transpose(2, 0, 1))  # [piece, share, unit]
    found = []
    for unit in np.flatnonzero(pieces.count > 1):
        for piece in np.setdiff1d(np.arange(pieces.count[unit]), current[unit]):
            change = targets[:, unit, piece] - output[unit]
            partners = rise(output - change[:, None])
            partners[:, unit] = np.inf
            total = own[piece, :, unit, None] + partners
            share, partner = np.unravel_index(total.argmin(), total.shape)
            moved = output.copy()
            moved[unit] += change[share]
            moved[partner] -= change[share]
            found.append((total[share, partner], moved))
            share = own[piece, :, unit].argmin()
            moved = output.copy()
            moved[unit] += change[share]
            found.append((own[piece, share, unit] / 4, moved))  # the others' rise is unknown
    found.sort(key=lambda hop: hop[0])
    by_pieces: dict[bytes, Array] = {}
    for change, moved in found:
        if change < 0 and len(by_pieces) < _TRIED:
            by_pieces.setdefault(pieces.nearest(moved)[period].tobytes(), moved)
    return [*by_pieces.values()]


def step_hops(
    decisions: Array, steps: Array, slopes: Array, lower: Array, upper: Array
) -> Iterator[Array]:
    """The same for controls, which go one step downhill. `steps` is 0 for the other decisions."""
    moved = decisions - steps * np.sign(slopes)
    is_within = (moved > lower - steps / 2) & (moved < upper + steps / 2)
    gain = np.where(is_within, steps * np.abs(slopes), 0.0)
    periods = np.arange(len(decisions))
    for columns in np.argsort(-gain, axis=1, kind="stable").T[: 2 * _TRIED]:
        pays = gain[periods, columns] > 0
        if pays.any():
            hopped = decisions.copy()
            hopped[periods[pays], columns[pays]] = moved[periods[pays], columns[pays]]
            yield hopped
