"""The first repair of linear constraints, which moves only the decisions that are in them.

Constraints often form a chain, in which each is the one before it and a few more decisions: the
levels of a store do. Each link's limits are first tightened to what the later links can still
mend. The decisions that a link adds then move toward their limits, all by one fraction, until the
link holds. One sweep meets a chain exactly. Chains that share decisions get several sweeps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.model.formulation import Formulation
from valvepoint.solvers.general.repair.batch import BLOCKS, Batch, any_above, share_of
from valvepoint.solvers.general.repair.variables import definitions, switches_of
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    aligned,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)

_SWEEPS = 16
_MET = 1e-10  # a link that is missed by less is left alone, so a further sweep changes nothing
_ROWS_AT_ONCE = 256  # that are written out in the decisions: each may be as long as the horizon
_MOST_ENTRIES = 2_000_000  # rows beyond that are left to the retreat
_CANDIDATES = 4  # chains that a row is tried against
_CARRY, _LOWER, _UPPER = range(3)  # columns of `Links.numbers`


class _Row(NamedTuple):
    """lower ≤ weights·x[columns] ≤ upper. The columns rise, and the first weight is positive."""

    columns: Indices
    weights: Array
    lower: float
    upper: float


@dataclass
class _Link:
    """lower ≤ carry·(the value of the link before) + weights·x[columns] ≤ upper."""

    carry: float
    columns: Indices
    weights: Array
    lower: float
    upper: float


@dataclass
class _Chain:
    links: list[_Link]
    last: _Row  # the last link, written out


class Links(NamedTuple):
    """All chains, one after the other, in compressed rows. The first link of each carries 0."""

    starts: Indices
    columns: Indices
    weights: Array
    numbers: Array


class Chains:
    def __init__(self, formulation: Formulation, rows: Indices, is_own: Mask) -> None:
        """`rows` are linear. `is_own` marks the decisions that no later repair moves."""
        chains = _chained(_written_out(formulation, rows))
        decisions = formulation.system.decisions
        for chain in chains:
            _look_ahead(chain, decisions.lower.ravel(), decisions.upper.ravel())
        self._links = _packed(chains)
        self._shared = _packed([each for each in chains if not is_own[each.last.columns].all()])
        self._is_own = is_own
        self._shares = aligned(2 * len(self._shared.numbers))
        columns = self._links.columns
        self._sweeps = 1 if len(np.unique(columns)) == len(columns) else _SWEEPS

    @property
    def moves_units(self) -> bool:
        """Whether a chain has decisions that later repairs move too."""
        return len(self._shared.numbers) > 0

    def repair(self, batch: Batch) -> None:
        _repair(batch.x, batch.low, batch.high, self._sweeps, *self._links)
        if self.moves_units:
            _narrow(batch.x, batch.low, batch.high, self._is_own, self._shares, *self._shared)


def _written_out(formulation: Formulation, rows: Indices) -> Iterator[_Row]:
    """The rows in the order of their periods, over the free decisions in their own measures."""
    size = formulation.size
    lower = formulation.graph.lower[:size]
    free = np.flatnonzero(lower < formulation.graph.upper[:size])
    fixed = lower.copy()
    fixed[free] = 0
    is_switch = np.isin(free, switches_of(formulation))
    unscaling = sparse.diags_array(1 / formulation.graph.scale[free])
    # The totals are (I − their rows among themselves)⁻¹·(their steps).
    defined, constants = definitions(formulation)
    totals = formulation.totals
    among = sparse.eye_array(len(totals)) - defined[totals][:, totals]
    factors = splu(sparse.csc_array(among), permc_spec="NATURAL", diag_pivot_thresh=0)
    steps = defined[totals][:, :size]

    rows = rows[np.argsort(formulation.period[rows], kind="stable")]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[first : first + _ROWS_AT_ONCE]
        matrix = formulation.matrix[some]
        on_steps = sparse.csr_array(factors.solve(matrix[:, totals].T.toarray(), trans="T").T)
        matrix = matrix[:, :size] + on_steps @ steps
        constant = formulation.constant[some] + on_steps @ constants[totals] + matrix @ fixed
        matrix = sparse.csr_array(matrix[:, free] @ unscaling)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        for k, row in enumerate(some):
            entries = slice(matrix.indptr[k], matrix.indptr[k + 1])
            places = matrix.indices[entries]
            if len(places) and not is_switch[places].any():
                sign = np.sign(matrix.data[entries][0])
                limits = np.array([formulation.lower[row], formulation.upper[row]]) - constant[k]
                yield _Row(free[places], sign * matrix.data[entries], *np.sort(sign * limits))


def _chained(rows: Iterator[_Row]) -> list[_Chain]:
    chains: list[_Chain] = []
    by_first_decision: dict[int, list[_Chain]] = {}
    entries = 0
    for row in rows:
        candidates = by_first_decision.setdefault(int(row.columns[0]), [])
        if any(_extend(chain, row) for chain in candidates[-_CANDIDATES:]):
            continue
        entries += len(row.columns)
        if entries <= _MOST_ENTRIES:
            chains.append(_Chain([_Link(0.0, *row)], row))
            candidates.append(chains[-1])
    return chains


def _extend(chain: _Chain, row: _Row) -> bool:
    """Add the row to the chain, if it is a multiple of the last link and further decisions."""
    last = chain.last
    carry = row.weights[0] / last.weights[0]
    is_old = np.isin(row.columns, last.columns, assume_unique=True)
    if is_old.sum() < len(last.columns):
        return False
    if not np.allclose(row.weights[is_old], carry * last.weights, rtol=1e-13, atol=0):
        return False
    if is_old.all():
        link = chain.links[-1]
        link.lower = max(link.lower, row.lower / carry)
        link.upper = min(link.upper, row.upper / carry)
    else:
        added = row.columns[~is_old], row.weights[~is_old]
        chain.links.append(_Link(carry, *added, row.lower, row.upper))
        chain.last = row
    return True


def _look_ahead(chain: _Chain, lower: Array, upper: Array) -> None:
    """Tighten each link's limits to the values from which the next can be met."""
    for k in range(len(chain.links) - 1, 0, -1):
        link = chain.links[k]
        before = chain.links[k - 1]
        ends = link.weights * [lower[link.columns], upper[link.columns]]
        before.lower = max(before.lower, (link.lower - ends.max(axis=0).sum()) / link.carry)
        before.upper = min(before.upper, (link.upper - ends.min(axis=0).sum()) / link.carry)


def _packed(chains: list[_Chain]) -> Links:
    links = [link for chain in chains for link in chain.links]
    return Links(
        starts=np.cumsum([0, *(len(link.columns) for link in links)]),
        columns=np.concatenate([np.zeros(0, np.int64), *(link.columns for link in links)]),
        weights=np.concatenate([np.zeros(0), *(link.weights for link in links)]),
        numbers=np.array([(link.carry, link.lower, link.upper) for link in links]).reshape(-1, 3),
    )


@inlined
def _room(links: Links, k: int, x: Array, low: Array, high: Array) -> tuple[Lanes, Lanes]:
    """How far entry k's decision can move to lower its link's value, and to raise it."""
    column = links.columns[k]
    down = load(low, column) - load(x, column)
    up = load(high, column) - load(x, column)
    if links.weights[k] > 0:
        return down, up
    return up, down


@inlined
def _mend(links: Links, link: int, change: Lanes, x: Array, low: Array, high: Array) -> Lanes:
    """Change the link's value by so much, as far as its decisions can. Returns by how much."""
    entries = range(links.starts[link], links.starts[link + 1])
    reach = spread(0.0)
    for k in entries:
        lowering, raising = _room(links, k, x, low, high)
        reach += links.weights[k] * if_less(change, 0.0, lowering, raising)
    fraction = share_of(change, reach)
    for k in entries:
        lowering, raising = _room(links, k, x, low, high)
        column = links.columns[k]
        store(x, column, load(x, column) + fraction * if_less(change, 0.0, lowering, raising))
    return fraction * reach


@kernel(f"{BLOCKS}, {BLOCKS}, {BLOCKS}, i8, i8[], i8[], f8[], f8[,]")
def _repair(
    x: Array, low: Array, high: Array, sweeps: int,
    starts: Indices, columns: Indices, weights: Array, numbers: Array,
) -> None:  # fmt: skip
    links = Links(starts, columns, weights, numbers)
    for b in range(len(x)):
        block = x[b]
        for _ in range(sweeps):
            has_moved = False
            value = spread(0.0)
            for link in range(len(numbers)):
                value = numbers[link, _CARRY] * value
                for k in range(starts[link], starts[link + 1]):
                    value += weights[k] * load(block, columns[k])
                short = numbers[link, _LOWER] - value
                over = value - numbers[link, _UPPER]
                if any_above(larger(short, over), _MET):
                    change = if_less(_MET, short, short, if_less(_MET, over, -1.0 * over, 0.0))
                    value += _mend(links, link, change, block, low[b], high[b])
                    has_moved = True
            if not has_moved:
                break


@kernel(f"{BLOCKS}, {BLOCKS}, {BLOCKS}, b1[], f8[,], i8[], i8[], f8[], f8[,]")
def _narrow(
    x: Array, low: Array, high: Array, is_own: Mask, shares: Array,
    starts: Indices, columns: Indices, weights: Array, numbers: Array,
) -> None:  # fmt: skip
    """Leave each decision only such a share of its room that no later repair can break a link."""
    links = Links(starts, columns, weights, numbers)
    for b in range(len(x)):
        block = x[b]
        value = spread(0.0)
        fall = spread(0.0)
        rise = spread(0.0)
        for link in range(len(numbers)):
            value = numbers[link, _CARRY] * value
            fall = numbers[link, _CARRY] * fall
            rise = numbers[link, _CARRY] * rise
            for k in range(starts[link], starts[link + 1]):
                value += weights[k] * load(block, columns[k])
                if not is_own[columns[k]]:
                    lowering, raising = _room(links, k, block, low[b], high[b])
                    fall -= weights[k] * lowering
                    rise += weights[k] * raising
            above_lower = value - numbers[link, _LOWER]
            below_upper = numbers[link, _UPPER] - value
            store(shares, 2 * link, if_less(above_lower, fall, share_of(above_lower, fall), 1.0))
            store(
                shares, 2 * link + 1, if_less(below_upper, rise, share_of(below_upper, rise), 1.0)
            )

        to_lower = spread(1.0)
        to_raise = spread(1.0)
        for link in range(len(numbers) - 1, -1, -1):  # a decision counts in all later links too
            to_lower = smaller(load(shares, 2 * link), to_lower)
            to_raise = smaller(load(shares, 2 * link + 1), to_raise)
            for k in range(starts[link], starts[link + 1]):
                column = columns[k]
                if not is_own[column]:
                    lowering, raising = _room(links, k, block, low[b], high[b])
                    one = load(block, column) + to_lower * lowering
                    other = load(block, column) + to_raise * raising
                    store(low[b], column, smaller(one, other))
                    store(high[b], column, larger(one, other))
            if not numbers[link, _CARRY]:
                to_lower = spread(1.0)
                to_raise = spread(1.0)
