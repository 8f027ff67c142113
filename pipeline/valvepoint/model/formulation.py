"""The terms of a system as sparse rows over the decisions and the variables that follow from them.

The units' own cost and emission curves are no part of it: each solver has its way with those.
"""

import copy
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask, Range, Sparse
from valvepoint.algebra.derived import Hinge, PlainFunction, RunningTotal, Smooth, Sums
from valvepoint.algebra.expression import Expression, Values, decisions_of, lifted
from valvepoint.algebra.graph import Graph
from valvepoint.algebra.polygons import half_planes, hull
from valvepoint.model.statement import CHARGES as CHARGES_QUANTITY
from valvepoint.model.statement import WEIGHED as WEIGHED_QUANTITY
from valvepoint.model.statement import Constraint, NodeRows, Statement, by_period
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of

BLOCKS = range(11)
BALANCES, HARD, HINGES, ELASTIC, CUTS, TOTALS, COST, CHARGES, WEIGHED, EMISSIONS, ASKED = BLOCKS
SUMS = COST, CHARGES, WEIGHED, EMISSIONS
DOWN, UP = 0, 1  # the rows of `Formulation.may_gain`
_NEARLY = 0.9  # of its limit
_ROWS_A_ROUND = 15  # on demand, for each period
_AT_ONCE = 2**18  # weights of rows on demand
_BLOCK_OF_ROLE = {"hard": HARD, "elastic": ELASTIC, "limit": ELASTIC, "cut": CUTS}


class Entries(NamedTuple):
    row: Indices
    column: Indices
    weight: Array


class _BlockPart(NamedTuple):
    """Some rows of one block."""

    expression: Expression  # flat
    lower: Any = -np.inf
    upper: Any = np.inf
    period: Any = 0
    source: int = -1


class Formulation:
    """lower ≤ Σ weight·variable + constant ≤ upper, for each row. `rows[block]` are a block's.

    | Block | Its rows |
    |---|---|
    | BALANCES | One for each balance and period, balance by balance |
    | HARD, ELASTIC, CUTS | The constraints of each role that the decisions' bounds let bind |
    | HINGES | u − argument ≥ 0 for each hinge u = max(0, argument), which relaxes it |
    | TOTALS | An equation for each running total |
    | COST, CHARGES, WEIGHED | One sum each, without limits |
    | EMISSIONS | A sum for each period, without limits |
    | ASKED | The rows on demand that a solution has violated so far. They come last |

    Variables and constraints are divided by their scales.
    """

    def __init__(
        self,
        system: System,
        terms: Iterable[Term],
        periodic: bool = False,
        on: Array | None = None,
        unit_emissions: bool = False,
    ) -> None:
        """`on` fixes which units run. With `unit_emissions`, the emission rows hold theirs too.

        The system's other terms count only where one of these reads a quantity.
        """
        terms = tuple(terms)
        decisions = system.decisions
        self.system = system
        self.size = decisions.lower.size
        self.graph = Graph(decisions.lower, decisions.upper, decisions.scale)
        unstated = tuple(term for term in terms_of(system) if term not in terms)
        self.model = Statement(system, decisions_of(self.graph), periodic, on, unstated).of(terms)
        self._assemble(self._blocks(unit_emissions))
        self.width = len(self.graph.lower)
        self.smooth: list[tuple[slice, Smooth]] = [
            (numbers, derived)
            for numbers, derived in self.graph.derived
            if not isinstance(derived, Hinge | RunningTotal)
        ]
        self.hinges = self._variables_of(Hinge)  # in the order of their rows
        self.totals = self._variables_of(RunningTotal)
        none = np.zeros(0, dtype=np.int64)
        no_weights = np.zeros((0, len(system.nodes.names)))
        self.asked = NodeRows(none, none, none, np.zeros(0), np.zeros(0), no_weights)

    def _variables_of(self, kind: type) -> Indices:
        own = (np.r_[numbers] for numbers, each in self.graph.derived if isinstance(each, kind))
        return np.concatenate([np.zeros(0, dtype=np.int64), *own])

    def _blocks(self, unit_emissions: bool) -> list[list[_BlockPart]]:
        graph = self.graph
        model = self.model
        blocks: list[list[_BlockPart]] = [[] for _ in BLOCKS]
        imbalances = lifted(model.imbalances(), graph).T.ravel()
        if self.system.nodes.label == "bus":  # what is spread over the buses comes together again
            imbalances = imbalances.merged()
        periods = np.tile(np.arange(self.system.n_periods), len(self.system.balances))
        blocks[BALANCES] = [_BlockPart(imbalances, 0, 0, periods)]
        for source, constraint in enumerate(model.constraints):
            if constraint.role in _BLOCK_OF_ROLE:
                rows = self._rows_that_may_bind(constraint, source)
                blocks[_BLOCK_OF_ROLE[constraint.role]].append(rows)
        for polygon in model.polygons:
            normals, offsets = half_planes(hull(polygon.corners))
            sides = (model.decisions[:, polygon.columns] @ normals.T - offsets).ravel()
            blocks[CUTS].append(_BlockPart(sides, -np.inf, 0, sides.periods()))
        sums = {COST: "cost", CHARGES: CHARGES_QUANTITY, WEIGHED: WEIGHED_QUANTITY}
        for block, quantity in sums.items():
            total = sum((np.sum(part) for part in model.parts(quantity)), 0.0)
            blocks[block] = [_BlockPart(lifted(total, graph).reshape(1))]
        emissions: list[Values] = [by_period(x, model.hours) for x in model.parts("emission")]
        if unit_emissions:
            emissions.append(model.curves("emission"))
        blocks[EMISSIONS] = [_BlockPart(lifted(sum(emissions, 0.0 * model.hours), graph))]
        for numbers, derived in graph.derived:
            if isinstance(derived, Hinge):
                blocks[HINGES].append(self._above_argument(np.r_[numbers], derived.argument))
            elif isinstance(derived, RunningTotal):
                blocks[TOTALS].append(self._adding_up(np.r_[numbers], derived.steps))
        return blocks

    def _rows_that_may_bind(self, constraint: Constraint, source: int) -> _BlockPart:
        value = lifted(constraint.value, self.graph) / constraint.scale
        least, most = value.range()
        low = np.broadcast_to(constraint.low / constraint.scale, value.shape)
        high = np.broadcast_to(constraint.high / constraint.scale, value.shape)
        binds = (least < low) | (most > high)
        if constraint.role == "hard":  # it has no slack, so its solvers want both limits finite
            low = np.maximum(low, least)
            high = np.minimum(high, most)
        value = value[binds]
        period = value.periods()
        if constraint.first_period is not None:
            period = np.maximum(period, constraint.first_period + np.nonzero(binds)[0])
        return _BlockPart(value, low[binds], high[binds], period, source)

    def _unscaled(self, numbers: Indices) -> Expression:
        weight = np.ones((*numbers.shape, 1))
        return Expression(self.graph, numbers[..., None], weight, np.zeros(numbers.shape))

    def _above_argument(self, hinges: Indices, argument: Sums) -> _BlockPart:
        above = self._unscaled(hinges) - Expression(self.graph, *argument)
        return _BlockPart(above, 0, np.inf, self.graph.period[hinges])

    def _adding_up(self, totals: Indices, steps: Sums) -> _BlockPart:
        own = self._unscaled(totals.reshape(steps.constant.shape))
        before = np.vstack([np.zeros(own.shape[1]), own[:-1]])
        missing = own - before - Expression(self.graph, *steps)
        return _BlockPart(missing.ravel(), 0, 0, self.graph.period[totals])

    def _assemble(self, blocks: list[list[_BlockPart]]) -> None:
        ends = np.cumsum([0, *(sum(part.expression.size for part in block) for block in blocks)])
        self.rows = [slice(int(first), int(end)) for first, end in pairwise(ends)]
        self.count = int(ends[-1])
        self.constant, self.lower, self.upper = np.empty((3, self.count))
        # `source` is each row's place in `model.constraints`, or −1.
        self.period, self.source = np.empty((2, self.count), dtype=np.int64)
        entries = []
        first = 0
        for part in (part for block in blocks for part in block):
            expression = part.expression
            own = slice(first, first + expression.size)
            self.constant[own] = expression.constant
            self.lower[own] = part.lower
            self.upper[own] = part.upper
            self.period[own] = part.period
            self.source[own] = part.source
            row, k = np.nonzero(expression.weight)
            entries.append((first + row, expression.index[row, k], expression.weight[row, k]))
            first += expression.size
        self.entries = Entries(*map(np.concatenate, zip(*entries, strict=True)))

    def within(self, *blocks: int) -> Mask:
        """By row, whether it is in one of these blocks."""
        chosen = np.zeros(self.count, dtype=bool)
        for block in blocks:
            chosen[self.rows[block]] = True
        return chosen

    # Rows on demand

    def with_violated_rows(
        self, variables: Array, loading: float = 1.0, periods: Indices | None = None
    ) -> Self | None:
        """With the rows on demand that these variables take past this share of their limits.

        None if it has them all. The rows that it had keep their numbers.
        """
        new = self._new_rows(variables, loading, periods)
        return self._extended(new) if new else None

    def with_needed_rows(self, variables: Array) -> Self | None:
        """If any row is violated: with the most loaded ones of each period, violated or nearly so.

        These rows are dense, and to mend the worst mends most of the others.
        """
        new = self._new_rows(variables, _NEARLY)
        if not new:
            return None
        values = (new.weights @ self._injected(variables).T)[new.which, new.period]
        nearer_limit = np.where(values - new.high > new.low - values, new.high, new.low)
        excess = np.maximum(values - new.high, new.low - values)
        if excess.max() <= TOLERANCE / 10:
            return None
        order = np.lexsort([-excess / np.maximum(np.abs(nearer_limit), 1.0), new.period])
        period = new.period[order]
        rank = np.arange(len(order)) - np.searchsorted(period, period)  # within its period
        return self._extended(new.take(order[rank < _ROWS_A_ROUND]))

    def _injected(self, variables: Array) -> Array:
        """[period, node]: supply less load."""
        matrix, constant = self._injections
        return (matrix @ variables[: self.width] + constant).reshape(self.system.n_periods, -1)

    def _new_rows(
        self, variables: Array, loading: float, periods: Indices | None = None
    ) -> NodeRows | None:
        if self.model.on_demand is None:
            return None
        count = self.system.n_periods
        if periods is None:
            periods = np.arange(count)
        found = self.model.on_demand.violated(self._injected(variables), periods, loading)
        known = self.asked.key * count + self.asked.period
        is_new = ~np.isin(found.key * count + found.period, known)
        return found.take(is_new) if is_new.any() else None

    @cached_property
    def _injections(self) -> tuple[Sparse, Array]:
        """The matrix and the constant of supply less load, with a row for each period and node."""
        from scipy import sparse

        nodes = self.system.nodes
        first_rows = np.arange(self.system.n_periods)[:, None] * len(nodes.names)
        matrix = sparse.csr_array((nodes.loads.size, self.width))
        constant = -nodes.loads.ravel()
        for supply in self.model.supplies:
            megawatts = lifted(supply.megawatts, self.graph)
            places = (first_rows + supply.nodes).ravel(), np.arange(megawatts.size)
            incidence = sparse.csr_array(
                (np.ones(megawatts.size), places), (len(constant), megawatts.size)
            )
            matrix = matrix + incidence @ megawatts.matrix()
            constant = constant + incidence @ megawatts.constant.ravel()
        # Fixed variables, such as the shedding at a bus without load, would only lengthen the rows.
        is_fixed = self.graph.lower == self.graph.upper
        constant = constant + matrix @ np.where(is_fixed, self.graph.lower, 0.0)
        matrix = sparse.csr_array(matrix @ sparse.diags_array(np.where(is_fixed, 0.0, 1.0)))
        matrix.eliminate_zeros()
        return matrix, constant

    def injection_columns(self) -> Sparse:
        """[period·node, variable]: where each variable feeds in."""
        return self._injections[0]

    def _extended(self, new: NodeRows) -> Self:
        from scipy import sparse

        injections, constant = self._injections
        count = len(new.key)
        nodes = new.weights.shape[1]
        entries = [self.entries]
        constants = []
        for own in np.array_split(np.arange(count), min(count * nodes // _AT_ONCE + 1, count)):
            columns = (new.period[own, None] * nodes + np.arange(nodes)).ravel()
            parts = new.weights[new.which[own]].ravel(), columns, np.arange(len(own) + 1) * nodes
            weights = sparse.csr_array(parts, (len(own), len(constant)))
            added = sparse.coo_array(weights @ injections)
            entries.append(Entries(self.count + own[added.row], added.col, added.data))
            constants.append(weights @ constant)

        more = copy.copy(self)
        for name in ("matrix", "is_curved"):
            vars(more).pop(name, None)
        more.count = self.count + count
        more.rows = [*self.rows[:ASKED], slice(self.rows[ASKED].start, more.count)]
        more.constant = np.concatenate([self.constant, *constants])
        more.lower = np.append(self.lower, new.low)
        more.upper = np.append(self.upper, new.high)
        more.period = np.append(self.period, new.period)
        more.source = np.append(self.source, np.full(count, -1))
        more.entries = Entries._make(map(np.concatenate, zip(*entries, strict=True)))
        more.asked = self.asked.joined(new)
        return more

    # Values

    def variables(self, decisions: Array) -> Array:
        """All of them, from flat decisions, or from `decisions[decision, member]`."""
        return self.graph.variables(decisions)

    def row_values(self, variables: Array) -> Array:
        row, column, weight = self.entries
        return np.bincount(row, weight * variables[column], self.count) + self.constant

    def excesses(self, values: Array) -> Array:
        """By how much each row's value lies beyond its limits."""
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0)

    @cached_property
    def matrix(self) -> Sparse:
        from scipy import sparse

        row, column, weight = self.entries
        matrix = sparse.csr_array((weight, (row, column)), (self.count, self.width))
        matrix.eliminate_zeros()
        return matrix

    def objective(self, cost_weight: float, emission_weight: Array) -> Array:
        """What each row counts for."""
        weights = np.zeros(self.count)
        weights[self.rows[COST]] = cost_weight
        weights[self.rows[CHARGES]] = 1.0
        weights[self.rows[WEIGHED]] = 1.0
        weights[self.rows[EMISSIONS]] = emission_weight
        return weights

    def factors(self, weights: Array) -> Array:
        """Each variable's factor in Σ weight·row."""
        row, column, weight = self.entries
        return np.bincount(column, weight * weights[row], self.width).astype(np.float64)

    # Shape

    @cached_property
    def has_plain_function(self) -> bool:
        return any(isinstance(function, PlainFunction) for _, function in self.smooth)

    @cached_property
    def is_curved(self) -> Mask:
        """By row, whether a smooth function enters it, also by way of other variables."""
        curved = self.graph.is_smooth.copy()
        for numbers, derived in self.graph.derived:
            if isinstance(derived, Hinge):
                index, weight, _ = derived.argument
                curved[numbers] = (curved[index] * weight).any(axis=-1)
            elif isinstance(derived, RunningTotal):
                index, weight, _ = derived.steps
                curved[numbers] = (curved[index] * weight).any(axis=-1).cumsum(axis=0).ravel()
        return np.bincount(self.entries.row, curved[self.entries.column], self.count) > 0

    @cached_property
    def may_gain(self) -> Mask:
        """[(DOWN, UP), variable]: whether a lower value, or a higher one, can serve a solution.

        Where only a lower y can, y = f(x) may be relaxed to y ≥ f(x) without loss, if f is convex.
        """
        of_rows = np.isfinite([self.upper, self.lower]) & self.within(BALANCES, HARD, ELASTIC)
        of_rows[DOWN, self.within(*SUMS)] = True
        gains = np.zeros((2, self.width), dtype=bool)

        def pass_on(of_sums: Mask, index: Indices, weight: Array) -> None:
            """From some sums to the variables in them. A negative weight turns the way round."""
            for way, other_way in ((DOWN, UP), (UP, DOWN)):
                wanted = (of_sums[way] & (weight > 0)) | (of_sums[other_way] & (weight < 0))
                gains[way, index[wanted]] = True

        row, column, weight = self.entries
        pass_on(of_rows[:, row], column, weight)
        for numbers, derived in reversed(self.graph.derived):
            own = gains[:, numbers]
            if isinstance(derived, Hinge):
                pass_on(own[..., None], derived.argument.index, derived.argument.weight)
            elif isinstance(derived, RunningTotal):
                backward = own.reshape(2, *derived.steps.constant.shape)[:, ::-1]
                of_any_later = backward.cumsum(axis=1)[:, ::-1] > 0
                pass_on(of_any_later[..., None], derived.steps.index, derived.steps.weight)
            else:
                gains[:, derived.inputs[own.any(axis=0)]] = True
        return gains

    def enclosure(self, low: Array, high: Array, slack: float = 0.0) -> Range:
        """Bounds on all variables, for decisions in this range that keep the rows to `slack`."""
        lower, upper = self._bounds_from_rows(slack)

        def narrow(own: slice, least: Array, most: Array) -> None:
            """If the two ranges do not meet, the rows will tell of that."""
            lower[own] = np.clip(lower[own], least, most)
            upper[own] = np.maximum(np.clip(upper[own], least, most), lower[own])

        scale = self.graph.scale[: self.size]
        narrow(slice(self.size), low.ravel() / scale, high.ravel() / scale)
        for numbers, derived in self.graph.derived:
            narrow(numbers, *derived.range(lower, upper))
        return lower, upper

    def _bounds_from_rows(self, slack: float) -> Range:
        """What the constraints on a single variable say."""
        row = self.entries.row
        is_alone = (np.bincount(row, minlength=self.count) == 1) & self.within(ELASTIC)
        row, column, weight = (each[is_alone[row]] for each in self.entries)
        limits = np.array([self.lower[row] - slack, self.upper[row] + slack])
        least, most = np.sort((limits - self.constant[row]) / weight, axis=0)
        lower = np.full(self.width, -np.inf)
        upper = np.full(self.width, np.inf)
        np.maximum.at(lower, column, least)
        np.minimum.at(upper, column, most)
        return lower, upper
