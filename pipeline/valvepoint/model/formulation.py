"""The terms of a system as sparse rows over the decisions and the variables that follow from them.

The units' own cost and emission curves are no part of it: each solver has its way with those.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Indices
from valvepoint.algebra.expression import Expression, Graph, Values, lifted
from valvepoint.algebra.nodes import (
    Hinge,
    PlainFunction,
    Range,
    RunningTotal,
    Smooth,
)
from valvepoint.algebra.polygons import half_planes, hull
from valvepoint.model.statement import Constraint, Statement
from valvepoint.model.system import Array, System
from valvepoint.model.term import Term

BLOCKS = BALANCES, HARD, HINGES, ELASTIC, CUTS, TOTALS, COST, CHARGES, EMISSIONS = range(9)


class Entries(NamedTuple):
    row: Indices
    column: Indices
    weight: Array


class _Rows(NamedTuple):
    expression: Expression  # flat
    lower: Any = -np.inf
    upper: Any = np.inf
    period: Any = 0
    source: int = -1


class Formulation:
    """lower ≤ Σ weight·variable + constant ≤ upper, for each row. The rows come in `BLOCKS`.

    A hinge u has the row u − argument ≥ 0, which relaxes it. A running total has an equation. The
    last three blocks are sums without limits: one of cost, one of charges, and the emission by
    period. Constraints that the decisions' bounds keep from binding have no rows.
    """

    def __init__(
        self,
        system: System,
        terms: Iterable[Term],
        periodic: bool = False,
        on: Array | None = None,
        unit_emissions: bool = False,
    ) -> None:
        """`on` fixes which units run. With `unit_emissions`, the emission rows hold theirs too."""
        self.system = system
        self.size = system.decisions.lower.size
        self.graph = graph = Graph(system.decisions.lower, system.decisions.upper)
        self.model = model = Statement(system, graph.decisions, periodic, on)
        for term in terms:
            term.state(model)
        if unit_emissions:
            model.emissions.append(_unit_emissions(model))
        blocks = self._blocks()
        parts = [part for block in blocks for part in block]
        sizes = [part.expression.size for part in parts]
        ends = np.cumsum([0, *(sum(part.expression.size for part in block) for block in blocks)])
        self.rows = [slice(int(a), int(b)) for a, b in pairwise(ends)]
        self.count = int(ends[-1])
        self.width = len(graph.lower)
        self.constant = np.concatenate([part.expression.constant for part in parts])
        self.lower, self.upper = np.empty((2, self.count))
        self.period = np.empty(self.count, dtype=np.int64)
        self.source = np.repeat([part.source for part in parts], sizes)  # in `model.constraints`
        entries = []
        first = 0
        for part, size in zip(parts, sizes, strict=True):
            own = slice(first, first + size)
            row, k = np.nonzero(part.expression.weight)
            self.lower[own], self.upper[own], self.period[own] = part[1:4]
            entries.append(
                (first + row, part.expression.index[row, k], part.expression.weight[row, k])
            )
            first += size
        self.entries = Entries(*map(np.concatenate, zip(*entries, strict=True)))
        self.smooth: list[tuple[slice, Smooth]] = [
            (own, node) for own, node in graph.nodes if not isinstance(node, Hinge | RunningTotal)
        ]
        self.hinges = self._variables_of(Hinge)  # in the order of their rows
        self.totals = self._variables_of(RunningTotal)

    def _variables_of(self, kind: type) -> Indices:
        own = (np.r_[numbers] for numbers, node in self.graph.nodes if isinstance(node, kind))
        return np.concatenate([np.zeros(0, dtype=np.int64), *own])

    def _blocks(self) -> list[list[_Rows]]:
        graph = self.graph
        model = self.model
        periods = np.arange(self.system.n_periods)
        blocks: list[list[_Rows]] = [[] for _ in BLOCKS]
        blocks[BALANCES] = [_Rows(lifted(net, graph), 0, 0, periods) for net in model.imbalances()]
        roles = {"hard": HARD, "elastic": ELASTIC, "limit": ELASTIC, "cut": CUTS}
        for source, constraint in enumerate(model.constraints):
            if constraint.role in roles:
                blocks[roles[constraint.role]].append(self._binding(constraint, source))
        for polygon in model.polygons:
            normals, offsets = half_planes(hull(polygon.corners))
            sides = (model.decisions[:, polygon.columns] @ normals.T - offsets).ravel()
            blocks[CUTS].append(_Rows(sides, -np.inf, 0, sides.periods()))
        for numbers, node in graph.nodes:
            own: Values = graph.named(np.r_[numbers])
            period = graph.period[numbers]
            if isinstance(node, Hinge):
                blocks[HINGES].append(_Rows(own - node.argument, 0, np.inf, period))
            elif isinstance(node, RunningTotal):
                own = own.reshape(node.steps.shape)
                before = np.vstack([np.zeros(own.shape[1]), own[:-1]])
                blocks[TOTALS].append(_Rows((own - before - node.steps).ravel(), 0, 0, period))
        for block, amounts in ((COST, model.costs), (CHARGES, model.charges)):
            total = sum((np.sum(each) for each in amounts), 0.0)
            blocks[block] = [_Rows(lifted(total, graph).reshape(1))]
        blocks[EMISSIONS] = [_Rows(lifted(sum(model.emissions, 0.0 * periods), graph))]
        return blocks

    def _binding(self, constraint: Constraint, source: int) -> _Rows:
        value = lifted(constraint.value, self.graph)
        least, most = value.range(self.graph.lower, self.graph.upper)
        binds = (least < constraint.low) | (most > constraint.high)
        low, high = np.broadcast_arrays(constraint.low, constraint.high, least)[:2]
        if constraint.role == "hard":
            low = np.maximum(low, least)
            high = np.minimum(high, most)
        value = value[binds]
        period = value.periods()
        if constraint.first_period is not None:
            period = np.maximum(period, constraint.first_period + np.nonzero(binds)[0])
        return _Rows(value, low[binds], high[binds], period, source)

    def variables(self, decisions: Array) -> Array:
        """All of them, from `decisions[decision]` or `decisions[decision, member]`."""
        if not self.graph.nodes:
            return decisions
        values = np.zeros((self.width, *decisions.shape[1:]))
        values[: self.size] = decisions
        for numbers, node in self.graph.nodes:
            values[numbers] = node.forward(values)
        return values

    def row_values(self, variables: Array) -> Array:
        row, column, weight = self.entries
        return np.bincount(row, weight * variables[column], self.count) + self.constant

    def excesses(self, values: Array) -> Array:
        """By how much each row's value lies beyond its limits."""
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0)

    @cached_property
    def matrix(self) -> Any:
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
        weights[self.rows[EMISSIONS]] = emission_weight
        return weights

    def pull(self, weights: Array) -> Array:
        """Each variable's factor in Σ weight·row."""
        row, column, weight = self.entries
        return np.bincount(column, weight * weights[row], self.width).astype(np.float64)

    @cached_property
    def has_plain_function(self) -> bool:
        return any(isinstance(node, PlainFunction) for _, node in self.smooth)

    @cached_property
    def is_curved(self) -> NDArray[np.bool_]:
        """By row, whether a smooth function enters it, also by way of other variables."""
        curved = self.graph.is_smooth.copy()
        for numbers, node in self.graph.nodes:
            if isinstance(node, Hinge):
                curved[numbers] = (curved[node.argument.index] * node.argument.weight).any(axis=-1)
            elif isinstance(node, RunningTotal):
                steps = (curved[node.steps.index] * node.steps.weight).any(axis=-1)
                curved[numbers] = steps.cumsum(axis=0).ravel()
        return np.bincount(self.entries.row, curved[self.entries.column], self.count) > 0

    @cached_property
    def leanings(self) -> NDArray[np.bool_]:
        """[(down, up), variable]: whether a lower value, or a higher one, can serve a solution.

        Where only a lower one can, a convex node may give way to its epigraph.
        """
        row, column, weight = self.entries
        pays = np.zeros((2, self.count), dtype=bool)
        for block in (BALANCES, HARD, ELASTIC):
            rows = self.rows[block]
            pays[:, rows] = np.isfinite([self.upper[rows], self.lower[rows]])
        pays[0, self.rows[COST].start :] = True
        leans = np.zeros((2, self.width), dtype=bool)

        def mark(wanted: NDArray[np.bool_], index: Indices, factor: Array) -> None:
            for way in (0, 1):
                leans[
                    way, index[(wanted[way] & (factor > 0)) | (wanted[1 - way] & (factor < 0))]
                ] = 1

        mark(pays[:, row], column, weight)
        for numbers, node in reversed(self.graph.nodes):
            own = leans[:, numbers]
            if isinstance(node, Hinge):
                mark(own[..., None], node.argument.index, node.argument.weight)
            elif isinstance(node, RunningTotal):
                later = own.reshape(2, *node.steps.shape)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
                mark(later[..., None], node.steps.index, node.steps.weight)
            else:
                leans[:, node.inputs[own.any(axis=0)]] = True
        return leans

    def enclosure(self, low: Array, high: Array, slack: float = 0.0) -> Range:
        """Bounds on all variables, for decisions in this range that keep the rows to `slack`."""
        lower = np.full(self.width, -np.inf)
        upper = np.full(self.width, np.inf)
        row, column, weight = self.entries
        alone = np.bincount(row, minlength=self.count)[row] == 1
        alone &= (row >= self.rows[ELASTIC].start) & (row < self.rows[ELASTIC].stop)
        row = row[alone]
        column = column[alone]
        weight = weight[alone]
        limits = np.array([self.lower[row] - slack, self.upper[row] + slack])
        ends = np.sort((limits - self.constant[row]) / weight, axis=0)
        np.maximum.at(lower, column, ends[0])
        np.minimum.at(upper, column, ends[1])

        def narrow(own: slice, least: Array, most: Array) -> None:  # the rows tell of a conflict
            lower[own] = np.clip(lower[own], least, most)
            upper[own] = np.clip(upper[own], least, most)
            upper[own] = np.maximum(lower[own], upper[own])

        narrow(slice(self.size), low.ravel(), high.ravel())
        for numbers, node in self.graph.nodes:
            narrow(numbers, *node.range(lower, upper))
        return lower, upper


class Tangent:
    """A formulation's rows to first order, over the variables that are no smooth function's.

    Those are `kept`: the decisions, the hinges and the running totals, in that order. The pattern
    of `row` and `column` is set up once, and may name a place twice.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = f = formulation
        self.kept = np.concatenate([np.arange(f.size), f.hinges, f.totals])
        self.place = np.full(f.width, -1)
        self.place[self.kept] = np.arange(len(self.kept))
        row, column, weight = f.entries
        direct = ~f.graph.is_smooth[column]
        rows = [row[direct]]
        columns = [column[direct]]
        self._direct = weight[direct]
        self._chained: list[tuple[Indices, Array]] = []
        for numbers, node in f.smooth:
            own = (column >= numbers.start) & (column < numbers.stop)
            output = column[own] - numbers.start
            count = node.inputs.shape[1]
            rows.append(row[own].repeat(count))
            columns.append(node.inputs[output].ravel())
            slopes = (output[:, None] * count + np.arange(count)).ravel()
            self._chained.append((slopes, weight[own].repeat(count)))
        self.row, self.column = np.concatenate(rows), self.place[np.concatenate(columns)]

    def weights(self, variables: Array) -> Array:
        pairs = zip(self.formulation.smooth, self._chained, strict=True)
        chained = (node.slopes(variables)[own] * weight for (_, node), (own, weight) in pairs)
        return np.concatenate([self._direct, *chained])

    def matrix(self, variables: Array) -> Any:
        from scipy import sparse

        shape = self.formulation.count, len(self.kept)
        return sparse.csr_array((self.weights(variables), (self.row, self.column)), shape)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """The pattern of `curvatures`, in the upper triangle."""
        found: list[Any] = [
            np.zeros((2, 0), dtype=np.int64),
            *(n.pairs for _, n in self.formulation.smooth),
        ]
        one, other = self.place[np.concatenate(found, axis=1)]
        return np.minimum(one, other), np.maximum(one, other)

    def curvatures(self, variables: Array, pull: Array) -> Array:
        """A convex model of the Hessian of Σ pull·variable."""
        found = (node.curvatures(variables, pull[own]) for own, node in self.formulation.smooth)
        return np.concatenate([np.zeros(0), *found])

    def remainders(self, variables: Array, lower: Array, upper: Array) -> Range:
        """By variable, the least and the most that the first order misses within the bounds."""
        below, above = np.zeros((2, self.formulation.width))
        for numbers, node in self.formulation.smooth:
            below[numbers], above[numbers] = node.remainder(variables, lower, upper)
        return below, above


def secants(tangent: Tangent, variables: Array, lower: Array, upper: Array) -> tuple[Any, Array]:
    """matrix·kept ≤ limit: each hinge lies under a chord, over its argument's tangent here."""
    from scipy import sparse

    f = tangent.formulation
    kept = tangent.kept
    own = sparse.eye_array(len(f.hinges), len(kept), k=f.size, format="csr")
    slopes = own - tangent.matrix(variables)[f.rows[HINGES]]
    below, above = tangent.remainders(variables, lower, upper)
    rows = f.matrix[f.rows[HINGES]]
    missed = rows.minimum(0) @ above + rows.maximum(0) @ below
    argument = variables[f.hinges] - f.row_values(variables)[f.rows[HINGES]]
    constant = argument - slopes @ variables[kept] - missed
    rising = slopes.maximum(0)
    falling = slopes.minimum(0)
    least = np.minimum(constant + rising @ lower[kept] + falling @ upper[kept], 0)
    most = np.maximum(constant + rising @ upper[kept] + falling @ lower[kept], 0)
    share = np.divide(most, most - least, out=np.zeros_like(most), where=most > least)
    return own - sparse.diags_array(share) @ slopes, share * (constant - least)


def _unit_emissions(model: Statement) -> Values:
    """By period. The constant parts count while a unit is on."""
    s = model.system
    output = model.output
    hourly = (s.emission_const * model.on + s.emission_linear * output).sum(axis=1)
    curved = s.emission_quad != 0
    if curved.any():
        hourly = hourly + output[:, curved] ** 2 @ s.emission_quad[curved]
    rising = s.emission_exp_scale != 0
    if rising.any():
        growth = np.exp(s.emission_exp_rate[rising] * output[:, rising]) - 1 + model.on[:, rising]
        hourly = hourly + growth @ s.emission_exp_scale[rising]
    return hourly * s.hours
