"""Arrays of linear expressions, which stand in for the decisions while a term's code runs.

They follow NumPy for what has an exact sparse form: the usual calls on whole arrays, and any other
entry by entry, as NumPy treats objects. What has no such form raises, and the term is then taken
as a plain function.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.nodes import (
    ConvexCurve,
    Curve,
    Hinge,
    Node,
    Quadratic,
    Range,
    RunningTotal,
)

Values = Any  # an array of numbers, or an `Expression`

_FEW_TERMS = 256  # in a sum: so few are not worth merging

SQUARE = ConvexCurve(np.square, lambda x: 2 * x, lambda x: np.full_like(x, 2.0))
_EXPONENTIAL = ConvexCurve(np.exp, np.exp, np.exp)
_POSITIVE_CUBE = ConvexCurve(
    lambda x: np.maximum(x, 0) ** 3,
    lambda x: 3 * np.maximum(x, 0) ** 2,
    lambda x: 6 * np.maximum(x, 0),
)


class Graph:
    """The variables of one model: the decisions, and then each node's outputs."""

    def __init__(self, lower: Array, upper: Array) -> None:
        """The bounds are [period, decision]."""
        self.lower = lower.ravel()
        self.upper = upper.ravel()
        self.period = np.arange(len(lower)).repeat(lower.shape[1])  # the last that it depends on
        self.is_smooth = np.zeros(lower.size, dtype=bool)
        self.nodes: list[tuple[slice, Node]] = []
        self.decisions = self.named(np.arange(lower.size).reshape(lower.shape))

    def named(self, numbers: Indices) -> "Expression":
        weight = np.ones((*numbers.shape, 1))
        return Expression(self, numbers[..., None], weight, np.zeros(numbers.shape))

    def add(self, node: Node, period: Indices) -> "Expression":
        """The node's outputs, in the shape of `period`."""
        first = len(self.lower)
        low, high = node.range(self.lower, self.upper)
        self.nodes.append((slice(first, first + period.size), node))
        self.lower, self.upper = np.append(self.lower, low), np.append(self.upper, high)
        self.period = np.append(self.period, period)
        smooth = not isinstance(node, Hinge | RunningTotal)
        self.is_smooth = np.append(self.is_smooth, np.full(period.size, smooth))
        return self.named(first + np.arange(period.size).reshape(period.shape))


class Expression:
    """Σ weight[..., k]·variable[index[..., k]] + constant."""

    __array_priority__ = 100
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, graph: Graph, index: Indices, weight: Array, constant: Array) -> None:
        self.graph = graph
        self.index = index
        self.weight = weight
        self.constant = np.asarray(constant)
        self.shape, self.ndim = self.constant.shape, self.constant.ndim
        self.size = self.constant.size

    def at(self, values: Array) -> Array:
        if values.ndim == 1:
            return (self.weight * values[self.index]).sum(axis=-1) + self.constant
        terms = np.einsum("...k,...km->...m", self.weight, values[self.index])
        return terms + self.constant[..., None]

    def range(self, lower: Array, upper: Array) -> Range:
        rising = self.weight > 0
        used = self.weight != 0
        ends = lower[self.index], upper[self.index]
        low, high = (np.where(used, np.where(rising, *pair), 0) for pair in (ends, ends[::-1]))
        least, most = ((self.weight * end).sum(axis=-1) + self.constant for end in (low, high))
        return least, most

    def periods(self) -> Indices:
        return (self.graph.period[self.index] * (self.weight != 0)).max(axis=-1, initial=0)

    def variables(self) -> Indices:
        """The numbers of variables that equal these entries, and that are no smooth function's."""
        if self.index.shape[-1] == 1 and (self.weight == 1).all() and not self.constant.any():
            numbers = self.index[..., 0]
            if not self.graph.is_smooth[numbers].any():
                return numbers
        return self.graph.add(RunningTotal(self.reshape(1, -1)), self.periods()).index[..., 0]

    def rearranged(self, function: Callable[[Any], Any]) -> "Expression":
        """`function` picks or moves the entries of an array, and computes nothing."""
        places = function(np.arange(self.size).reshape(self.shape))
        flat = self.size, self.index.shape[-1]
        index = self.index.reshape(flat)[places]
        weight = self.weight.reshape(flat)[places]
        return Expression(self.graph, index, weight, self.constant.ravel()[places])

    def __getitem__(self, key: Any) -> "Expression":
        return self.rearranged(operator.itemgetter(key))

    def __setitem__(self, key: Any, values: Values) -> None:
        def assigned(places: list[Indices]) -> Indices:
            places[0][key] = places[1]
            return places[0]

        vars(self).update(vars(_join([self, gathered(values)], assigned)))

    def __len__(self) -> int:
        return len(self.constant)

    def __iter__(self) -> Iterator["Expression"]:
        return (self[k] for k in range(len(self)))

    def reshape(self, *shape: Any) -> "Expression":
        constant = self.constant.reshape(*shape)
        full = *constant.shape, self.index.shape[-1]
        return Expression(self.graph, self.index.reshape(full), self.weight.reshape(full), constant)

    def ravel(self) -> "Expression":
        return self.reshape(self.size)

    flatten = ravel

    def copy(self) -> "Expression":
        return self.reshape(self.shape)

    def astype(self, dtype: Any) -> "Expression":
        if np.dtype(dtype) != np.float64:
            raise TypeError("Rounding has no exact form.")
        return self.copy()

    @property
    def T(self) -> "Expression":
        return self.rearranged(np.transpose)

    def sum(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        if keepdims or isinstance(axis, tuple):
            return _by_entry(np.sum, self, axis, keepdims=keepdims)
        if axis is None:
            return self.ravel().sum(0)
        constant = self.constant.sum(axis=axis)
        full = *np.shape(constant), self.shape[axis] * self.index.shape[-1]
        parts = (np.moveaxis(a, axis % self.ndim, -2) for a in (self.index, self.weight))
        index, weight = (part.reshape(full) for part in parts)
        return Expression(self.graph, index, weight, constant)

    def mean(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        total = self.sum(axis, keepdims)
        return _scale(total, total.size / self.size)

    def cumsum(self, axis: int | None = None) -> "Expression":
        if axis is None:
            return self.ravel().cumsum(0)
        steps = self.rearranged(partial(np.swapaxes, axis1=0, axis2=axis))
        period = np.maximum.accumulate(steps.periods(), axis=0)
        totals = self.graph.add(RunningTotal(steps.reshape(len(steps), -1)), period)
        return totals.rearranged(partial(np.swapaxes, axis1=0, axis2=axis))

    def __bool__(self, *_: Any) -> bool:
        raise TypeError("A decision has no value yet.")

    __eq__ = __ne__ = __float__ = __bool__

    def __array__(self, dtype: Any = None, **_: Any) -> Any:
        """Its entries, as objects."""
        if dtype is not None and dtype != np.dtype(object):
            raise TypeError("A decision has no value yet.")
        entries = np.empty(self.shape, dtype=object)
        for place in np.ndindex(self.shape):
            entries[place] = self[place]
        return entries

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _UFUNCS or options.keys() - {"out", "axis"}:
            return NotImplemented
        if method != "__call__":
            return _by_entry(getattr(ufunc, method), *inputs, **options)
        return _UFUNCS[ufunc](*map(gathered, inputs))

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function in _REARRANGING:
            return arguments[0].rearranged(lambda a: function(a, *arguments[1:], **options))
        if function in _JOINING:
            return _join(arguments[0], lambda parts: function(parts, *arguments[1:], **options))
        if function not in _FUNCTIONS:
            return _by_entry(function, *arguments, **options)
        return _FUNCTIONS[function](*map(gathered, arguments), **options)

    def __neg__(self) -> "Expression":
        return _scale(self, -1.0)

    def __abs__(self) -> "Expression":
        return _add(_scale(hinge(self), 2.0), -self)


def hinge(argument: Values) -> Values:
    """max(0, argument). It takes a variable only where the bounds allow either sign."""
    if not isinstance(argument, Expression):
        return np.maximum(argument, 0)
    graph = argument.graph
    low, high = argument.range(graph.lower, graph.upper)
    kinked = (low < 0) & (high > 0)
    whole = (low >= 0) & (high > 0)
    linear = _where(whole, argument, 0.0) if whole.any() else np.zeros(argument.shape)
    if not kinked.any():
        return lifted(linear, graph)
    both = argument[kinked]
    numbers = np.zeros(argument.shape, dtype=np.int64)
    numbers[kinked] = graph.add(Hinge(both), both.periods()).index[:, 0]
    return _add(_scale(graph.named(numbers), kinked), linear)


def convex(function: ConvexCurve, argument: Values) -> Values:
    if not isinstance(argument, Expression):
        return function.value(argument)
    return argument.graph.add(
        Curve(argument.variables().reshape(-1, 1), function), argument.periods()
    )


def quadratic_form(x: Values, matrix: Array, linear: Array | None = None) -> Values:
    """xᵀ·matrix·x + linear·x along the last axis."""
    if not isinstance(x, Expression):
        return ((x @ matrix if linear is None else x @ matrix + linear) * x).sum(axis=-1)
    symmetric = (matrix + matrix.T) / 2
    linear = np.zeros(len(matrix)) if linear is None else linear
    if not symmetric.any():
        return _matmul(x, linear)
    used = symmetric.any(axis=0) | (linear != 0)
    if not used.all():
        x = x[..., used]
        symmetric = symmetric[used][:, used]
        linear = linear[used]
    sign = -1.0 if symmetric.trace() < 0 else 1.0  # solvers favour a convex node
    node = Quadratic(x.variables().reshape(-1, len(linear)), sign * symmetric, sign * linear)
    return _scale(x.graph.add(node, x.periods().max(axis=-1)), sign)


def lifted(values: Values, graph: Graph) -> Expression:
    if isinstance(values, Expression):
        return values
    constant = np.asarray(values, dtype=np.float64)
    none = *constant.shape, 0
    return Expression(graph, np.zeros(none, dtype=np.int64), np.zeros(none), constant)


def gathered(values: Any) -> Values:
    """One expression, if `values` is a list or an array that holds some. Else `values` itself."""
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        entries = np.asarray(values)
        if entries.dtype == object and any(isinstance(x, Expression) for x in entries.flat):
            return _join(list(entries.flat), np.stack).reshape(entries.shape)
    return values


def _by_entry(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """NumPy's own code, on arrays of objects. It is slow, but follows most linear functions."""

    def entries(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(entries, value))
        return np.asarray(value) if isinstance(value, Expression) else value

    result = function(*entries(arguments), **{k: entries(v) for k, v in options.items()})
    return list(map(gathered, result)) if isinstance(result, list) else gathered(result)


def _graph_of(operands: Sequence[Values]) -> Graph:
    return next(each.graph for each in operands if isinstance(each, Expression))


def _spread(values: Any, shape: tuple[int, ...]) -> Any:
    full = *shape, values.shape[-1]
    return values if values.shape == full else np.broadcast_to(values, full)


def _add(*operands: Values) -> Expression:
    a, b = (lifted(each, _graph_of(operands)) for each in operands)
    constant = a.constant + b.constant
    index, weight = (
        np.concatenate([_spread(part, np.shape(constant)) for part in pair], axis=-1)
        for pair in ((a.index, b.index), (a.weight, b.weight))
    )
    total = Expression(a.graph, index, weight, constant)
    return _merged(total) if index.shape[-1] > max(len(a.graph.lower), _FEW_TERMS) else total


def _merged(a: Expression) -> Expression:
    """With each variable once. A loop such as x = x + k·(y − x) doubles the terms at each step."""
    from scipy import sparse

    places = np.arange(a.size).repeat(a.index.shape[-1]), a.index.ravel()
    rows = sparse.csr_array((a.weight.ravel(), places), (a.size, len(a.graph.lower)))
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    used = np.arange(counts.max(initial=0)) < counts.reshape(*a.shape, 1)
    index = np.zeros(used.shape, dtype=np.int64)
    weight = np.zeros(used.shape)
    index[used] = rows.indices
    weight[used] = rows.data
    return Expression(a.graph, index, weight, a.constant)


def _scale(a: Expression, factor: Any) -> Expression:
    factor = np.asarray(factor, dtype=np.float64)
    constant = a.constant * factor
    weight = a.weight * factor[..., None]
    return Expression(a.graph, _spread(a.index, np.shape(constant)), weight, constant)


def _multiply(a: Values, b: Values) -> Expression:
    if not isinstance(b, Expression):
        return _scale(a, b)
    if not isinstance(a, Expression):
        return _scale(b, a)
    if a is b:
        return _power(a, 2)
    pair = _join([a + 0 * b.constant, b + 0 * a.constant], partial(np.stack, axis=-1))
    return quadratic_form(pair, np.array([[0, 0.5], [0.5, 0]]))


def _power(base: Values, exponent: Any) -> Expression:
    if isinstance(exponent, Expression) or np.ndim(exponent) or exponent not in (1, 2, 3):
        raise TypeError("Only squares and cubes have an exact form.")
    if exponent < 3:
        return base if exponent == 1 else convex(SQUARE, base)
    cube = convex(_POSITIVE_CUBE, base)
    signed = (base.range(base.graph.lower, base.graph.upper)[0] < 0).any()
    return cube - convex(_POSITIVE_CUBE, -base) if signed else cube


def _maximum(a: Values, b: Values) -> Expression:
    a, b = (a, b) if isinstance(a, Expression) else (b, a)
    if not isinstance(b, Expression) and np.isfinite(b).all():
        return _add(hinge(a - b), b)
    return _add(a, hinge(b - a))


def _minimum(a: Values, b: Values) -> Expression:
    return -_maximum(np.negative(a), np.negative(b))


def _clip(a: Values, low: Values, high: Values) -> Expression:
    a = a if low is None else _maximum(a, low)
    return a if high is None else _minimum(a, high)


def _max(a: Expression, axis: int | None = None) -> Expression:
    """By halves, so that few hinges lie within each other."""
    a = a.ravel() if axis is None else a.rearranged(lambda x: np.moveaxis(x, axis, 0))
    while half := len(a) // 2:
        a = _join([_maximum(a[:half], a[half : 2 * half]), a[2 * half :]], np.concatenate)
    return a[0]


def _matmul(a: Values, b: Values) -> Expression:
    a, b = (each if isinstance(each, Expression) else np.asarray(each) for each in (a, b))
    if not {a.ndim, b.ndim} <= {1, 2}:
        raise TypeError("Only vectors and matrices are multiplied.")
    return _multiply(a, b).sum(-1) if b.ndim == 1 else _multiply(a[..., None], b).sum(-2)


def _join(parts: Sequence[Values], function: Callable[[list[Any]], Any]) -> Expression:
    graph = _graph_of(parts)
    each = [lifted(part, graph) for part in parts]
    ends = np.cumsum([0, *(e.size for e in each)])
    terms = max(e.index.shape[-1] for e in each)
    index = np.zeros((ends[-1], terms), dtype=np.int64)
    weight = np.zeros((ends[-1], terms))
    places = []
    for start, part in zip(ends, each, strict=False):
        flat = part.ravel()
        own = part.index.shape[-1]
        index[start : start + part.size, :own] = flat.index
        weight[start : start + part.size, :own] = flat.weight
        places.append(start + np.arange(part.size).reshape(part.shape))
    constant = np.concatenate([part.constant.ravel() for part in each])
    return Expression(graph, index, weight, constant)[function(places)]


def _where(condition: Any, a: Values, b: Values) -> Expression:
    mask = np.asarray(condition)
    return _join([a, b], lambda places: np.where(mask, *places))


def _diff(a: Expression, n: int = 1, axis: int = -1, **ends: Values) -> Expression:
    if ends:
        return _by_entry(np.diff, a, n, axis, **ends)
    for _ in range(n):
        later, earlier = (a.rearranged(partial(np.delete, obj=k, axis=axis)) for k in (0, -1))
        a = _add(later, -earlier)
    return a


_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, -b if isinstance(b, Expression) else -np.asarray(b, float)),
    np.multiply: _multiply,
    np.true_divide: lambda a, b: _scale(a, 1 / np.asarray(b, dtype=np.float64)),
    np.negative: operator.neg,
    np.absolute: abs,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.power: _power,
    np.square: partial(convex, SQUARE),
    np.exp: partial(convex, _EXPONENTIAL),
    np.matmul: _matmul,
}
_REARRANGING = {np.roll, np.transpose, np.reshape, np.ravel, np.flip, np.broadcast_to, np.repeat}
_JOINING = {np.concatenate, np.stack, np.vstack, np.hstack, np.column_stack}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: Expression.sum,
    np.mean: Expression.mean,
    np.cumsum: Expression.cumsum,
    np.max: _max,
    np.min: lambda a, axis=None: -_max(-a, axis),
    np.diff: _diff,
    np.dot: _matmul,
    np.where: _where,
    np.clip: _clip,
    np.zeros_like: lambda a: lifted(np.zeros(a.shape), a.graph),
    np.shape: operator.attrgetter("shape"),
    np.ndim: operator.attrgetter("ndim"),
}


def _define(name: str, ufunc: Any) -> None:
    function = _UFUNCS[ufunc]
    setattr(Expression, f"__{name}__", lambda a, b: function(a, gathered(b)))
    setattr(Expression, f"__r{name}__", lambda a, b: function(gathered(b), a))


for _name, _ufunc in {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.true_divide,
    "pow": np.power,
    "matmul": np.matmul,
}.items():
    _define(_name, _ufunc)
for _name in ("clip", "dot", "max", "min", "repeat", "squeeze", "take", "transpose"):
    setattr(Expression, _name, lambda *a, _name=_name, **k: getattr(np, _name)(*a, **k))
