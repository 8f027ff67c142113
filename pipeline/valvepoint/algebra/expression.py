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

from valvepoint.algebra.arrays import Array, Indices, Range, Sparse, positions_within
from valvepoint.algebra.cases import kinks_beyond_zero
from valvepoint.algebra.derived import ConvexCurve, Curve, Hinge, Quadratic, RunningTotal, Sums
from valvepoint.algebra.graph import Graph
from valvepoint.algebra.scaling import scale_of_size, scale_of_sum

Values = Any  # an array of numbers, or an `Expression`

_FEW_TERMS = 256  # in a sum: so few are not worth merging
_FEW_GROUPS = 8
_UNEVEN = 8  # times the mean length: a longer sum would pad all others of a product

SQUARE = ConvexCurve(np.square, lambda x: 2 * x, lambda x: np.full_like(x, 2.0))
_EXPONENTIAL = ConvexCurve(np.exp, np.exp, np.exp)
_POSITIVE_CUBE = ConvexCurve(
    lambda x: np.maximum(x, 0) ** 3,
    lambda x: 3 * np.maximum(x, 0) ** 2,
    lambda x: 6 * np.maximum(x, 0),
)


class Expression:
    """Σ weight[..., k]·variable[index[..., k]] + constant, over the variables of a graph."""

    __array_priority__ = 100
    __hash__ = None  # type: ignore[assignment]
    # These and the other `_OPERATORS` are set at the end of the file.
    __add__: Any
    __sub__: Any
    __mul__: Any
    __truediv__: Any

    def __init__(self, graph: Graph, index: Indices, weight: Array, constant: Array) -> None:
        self.graph = graph
        self.index = index
        self.weight = weight
        self.constant = np.asarray(constant)
        self.shape = self.constant.shape
        self.ndim = self.constant.ndim
        self.size = self.constant.size

    @property
    def sums(self) -> Sums:
        return Sums(self.index, self.weight, self.constant)

    def at(self, values: Array) -> Array:
        return self.sums.at(values)

    def range(self) -> Range:
        return self.sums.range(self.graph.lower, self.graph.upper)

    def periods(self) -> Indices:
        """By entry, the last period that it depends on."""
        return (self.graph.period[self.index] * (self.weight != 0)).max(axis=-1, initial=0)

    def matrix(self) -> Sparse:
        """The weights as [entry, variable]."""
        from scipy import sparse

        rows = np.arange(self.size).repeat(self.index.shape[-1])
        shape = self.size, len(self.graph.lower)
        matrix = sparse.csr_array((self.weight.ravel(), (rows, self.index.ravel())), shape)
        matrix.eliminate_zeros()
        return matrix

    def merged(self) -> "Expression":
        """With each variable once in each sum."""
        matrix = self.matrix()
        counts = np.diff(matrix.indptr)
        used = np.arange(counts.max(initial=0)) < counts.reshape(*self.shape, 1)
        index = np.zeros(used.shape, dtype=np.int64)
        weight = np.zeros(used.shape)
        index[used] = matrix.indices
        weight[used] = matrix.data
        return Expression(self.graph, index, weight, self.constant)

    def variables(self) -> Indices:
        """The numbers of variables that stand for these entries, and are no smooth function's."""
        if self.index.shape[-1] == 1 and not self.constant.any():
            numbers = self.index[..., 0]
            is_whole = self.weight[..., 0] == self.graph.scale[numbers]
            if is_whole.all() and not self.graph.is_smooth[numbers].any():
                return numbers
        return _running_totals(self.reshape(1, -1)).reshape(self.shape)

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
            own, given = places
            own[key] = given
            return own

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
        index = np.moveaxis(self.index, axis % self.ndim, -2).reshape(full)
        weight = np.moveaxis(self.weight, axis % self.ndim, -2).reshape(full)
        return Expression(self.graph, index, weight, constant)

    def mean(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        total = self.sum(axis, keepdims)
        return _times(total, total.size / self.size)

    def cumsum(self, axis: int | None = None) -> "Expression":
        if axis is None:
            return self.ravel().cumsum(0)
        to_front = partial(np.swapaxes, axis1=0, axis2=axis)
        steps = self.rearranged(to_front)
        totals = _running_totals(steps.reshape(len(steps), -1)).reshape(steps.shape)
        return standing_for(self.graph, to_front(totals))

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
        return _times(self, -1.0)

    def __abs__(self) -> "Expression":
        return _add(_times(hinge(self), 2.0), -self)


class Condition:
    """A comparison of expressions, for `np.where`. It holds where `margin` is above 0."""

    def __init__(self, margin: Expression) -> None:
        self.margin = margin

    def __bool__(self) -> bool:
        raise TypeError("A decision has no value yet.")

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A decision has no value yet.")

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        return _where(*map(gathered, arguments))


def standing_for(graph: Graph, numbers: Indices) -> Expression:
    """What these variables stand for: each times its scale."""
    weight = graph.scale[numbers][..., None]
    return Expression(graph, numbers[..., None], weight, np.zeros(numbers.shape))


def decisions_of(graph: Graph) -> Expression:
    """The table [period, decision]."""
    periods, decisions = graph.shape
    return standing_for(graph, np.arange(periods * decisions).reshape(graph.shape))


def lifted(values: Values, graph: Graph) -> Expression:
    """`values` as an expression, also if they are numbers."""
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


def summed_by(values: Values, groups: Indices, count: int) -> Values:
    """[row, group]: the sums of `values[row, column]` over the columns of each group."""
    if count == 1:
        return values.sum(axis=1)[:, None]
    if isinstance(values, Expression):
        from scipy import sparse

        entries = np.ones(len(groups)), (np.arange(len(groups)), groups)
        return values @ sparse.csc_array(entries, (len(groups), count))
    if count <= _FEW_GROUPS:
        return np.column_stack([values[:, groups == k].sum(axis=1) for k in range(count)])
    places = np.arange(len(values))[:, None] * count + groups
    return np.bincount(places.ravel(), values.ravel(), len(values) * count).reshape(-1, count)


def hinge(argument: Values) -> Values:
    """max(0, argument). It takes a variable only where the bounds allow either sign."""
    if not isinstance(argument, Expression):
        return np.maximum(argument, 0)
    graph = argument.graph
    low, high = argument.range()
    is_kinked = (low < 0) & (high > 0)
    is_positive = (low >= 0) & (high > 0)
    linear: Values = np.zeros(argument.shape)
    if is_positive.any():
        linear = _where(is_positive, argument, 0.0)
    if not is_kinked.any():
        return lifted(linear, graph)
    kinked = argument[is_kinked]
    scale = scale_of_sum(kinked.weight)
    numbers = np.zeros(argument.shape, dtype=np.int64)
    numbers[is_kinked] = graph.add(Hinge((kinked / scale).sums), kinked.periods(), scale)
    return _add(_times(standing_for(graph, numbers), is_kinked), linear)


def convex(function: ConvexCurve, argument: Values) -> Values:
    if not isinstance(argument, Expression):
        return function.value(argument)
    return _smooth(partial(Curve, function=function), argument[..., None])


def quadratic_form(x: Values, matrix: Array, linear: Array | None = None) -> Values:
    """xᵀ·matrix·x + linear·x along the last axis."""
    if not isinstance(x, Expression):
        factors = x @ matrix if linear is None else x @ matrix + linear
        return (factors * x).sum(axis=-1)
    if linear is None:
        linear = np.zeros(len(matrix))
    symmetric = (matrix + matrix.T) / 2
    if not symmetric.any():
        return _matmul(x, linear)
    used = symmetric.any(axis=0) | (linear != 0)
    sign = -1.0 if symmetric.trace() < 0 else 1.0  # solvers favour a convex function
    form = partial(
        Quadratic, matrix=sign * symmetric[np.ix_(used, used)], linear=sign * linear[used]
    )
    return _times(_smooth(form, x[..., used]), sign)


def _smooth(function: Callable[[Indices], Curve | Quadratic], x: Expression) -> Expression:
    """A smooth function of `x[..., input]`. Inputs with other scales get another variant of it."""
    graph = x.graph
    inputs = x.variables().reshape(-1, x.shape[-1])
    period = x.periods().max(axis=-1).ravel()
    scales = graph.scale[inputs]
    if (scales == 1).all():
        return standing_for(graph, graph.add(function(inputs), period, 1.0).reshape(x.shape[:-1]))
    numbers = np.zeros(len(inputs), dtype=np.int64)
    for of_inputs in np.unique(scales, axis=0):
        own = (scales == of_inputs).all(axis=1)
        unscaled = function(inputs[own])
        size = np.abs(unscaled.rescaled(of_inputs, 1.0).range(graph.lower, graph.upper)).max()
        of_output = float(scale_of_size(size))
        numbers[own] = graph.add(unscaled.rescaled(of_inputs, of_output), period[own], of_output)
    return standing_for(graph, numbers.reshape(x.shape[:-1]))


def _running_totals(steps: Expression) -> Indices:
    """The numbers of new variables for the totals down the columns of `steps[step, column]`."""
    scale = scale_of_sum(steps.weight.swapaxes(0, 1).reshape(steps.shape[1], -1))
    period = np.maximum.accumulate(steps.periods(), axis=0)
    return steps.graph.add(RunningTotal((steps / scale).sums), period, scale)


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


def _broadcast(terms: Any, shape: tuple[int, ...]) -> Any:
    """An expression's `index` or `weight`, for entries of this shape."""
    full = *shape, terms.shape[-1]
    return terms if terms.shape == full else np.broadcast_to(terms, full)


def _add(*operands: Values) -> Expression:
    graph = _graph_of(operands)
    a, b = (lifted(each, graph) for each in operands)
    constant = a.constant + b.constant
    shape = np.shape(constant)
    index = np.concatenate([_broadcast(a.index, shape), _broadcast(b.index, shape)], axis=-1)
    weight = np.concatenate([_broadcast(a.weight, shape), _broadcast(b.weight, shape)], axis=-1)
    total = Expression(graph, index, weight, constant)
    if index.shape[-1] > max(len(graph.lower), _FEW_TERMS):
        return total.merged()  # a loop such as x = x + k·(y − x) doubles the terms at each step
    return total


def _subtract(a: Values, b: Values) -> Expression:
    return _add(a, -b if isinstance(b, Expression) else -np.asarray(b, dtype=np.float64))


def _times(a: Expression, factor: Any) -> Expression:
    factor = np.asarray(factor, dtype=np.float64)
    constant = a.constant * factor
    weight = a.weight * factor[..., None]
    return Expression(a.graph, _broadcast(a.index, np.shape(constant)), weight, constant)


def _multiply(a: Values, b: Values) -> Expression:
    if not isinstance(b, Expression):
        return _times(a, b)
    if not isinstance(a, Expression):
        return _times(b, a)
    if a is b:
        return _power(a, 2)
    pair = _join([a + 0 * b.constant, b + 0 * a.constant], partial(np.stack, axis=-1))
    return quadratic_form(pair, np.array([[0, 0.5], [0.5, 0]]))


def _power(base: Values, exponent: Any) -> Expression:
    if isinstance(exponent, Expression) or np.ndim(exponent) or exponent not in (1, 2, 3):
        raise TypeError("Only squares and cubes have an exact form.")
    if exponent == 1:
        return base
    if exponent == 2:
        return convex(SQUARE, base)
    cube = convex(_POSITIVE_CUBE, base)
    least, _ = base.range()
    return cube - convex(_POSITIVE_CUBE, -base) if (least < 0).any() else cube


def _maximum(a: Values, b: Values) -> Expression:
    if not isinstance(a, Expression):
        a, b = b, a
    if not isinstance(b, Expression) and np.isfinite(b).all():
        return _add(hinge(a - b), b)
    return _add(a, hinge(b - a))


def _minimum(a: Values, b: Values) -> Expression:
    return -_maximum(np.negative(a), np.negative(b))


def _clip(a: Values, low: Values, high: Values) -> Expression:
    if low is not None:
        a = _maximum(a, low)
    return a if high is None else _minimum(a, high)


def _max(a: Expression, axis: int | None = None) -> Expression:
    """By halves, so that few hinges lie within each other."""
    a = a.ravel() if axis is None else a.rearranged(lambda x: np.moveaxis(x, axis, 0))
    while len(a) > 1:
        half = len(a) // 2
        a = _join([_maximum(a[:half], a[half : 2 * half]), a[2 * half :]], np.concatenate)
    return a[0]


def _matmul(a: Values, b: Values) -> Expression:
    if hasattr(b, "tocsc"):
        return _times_sparse(a, b.tocsc())
    a, b = (each if isinstance(each, Expression) else np.asarray(each) for each in (a, b))
    if not {a.ndim, b.ndim} <= {1, 2}:
        raise TypeError("Only vectors and matrices are multiplied.")
    if b.ndim == 1:
        return _multiply(a, b).sum(-1)
    if isinstance(a, Expression) and isinstance(b, Expression):
        return _multiply(a[..., None], b).sum(-2)
    if isinstance(b, Expression):
        return _matmul(b.T, a.T).T
    from scipy import sparse

    return _times_sparse(a, sparse.csc_array(b.astype(np.float64)))


def _times_sparse(a: Expression, matrix: Sparse) -> Expression:
    """a @ matrix, in memory that grows with the matrix's entries. The matrix is by columns."""
    if a.shape[-1:] != matrix.shape[:1]:
        raise ValueError(f"Shapes {a.shape} and {matrix.shape} cannot be multiplied.")
    counts = np.diff(matrix.indptr)
    is_long = counts > _UNEVEN * max(counts.mean(), 2)
    if is_long.any():  # these sums get variables of their own
        short = _times_sparse(a, matrix[:, ~is_long])
        long = standing_for(a.graph, _times_sparse(a, matrix[:, is_long]).variables())
        order = np.argsort(np.argsort(is_long, kind="stable"))
        return _join([short, long], partial(np.concatenate, axis=-1))[..., order]
    places = np.arange(len(counts)).repeat(counts), positions_within(counts)
    rows = np.zeros((len(counts), counts.max(initial=0)), dtype=np.int64)  # [column, entry]
    factors = np.zeros(rows.shape)
    rows[places] = matrix.indices
    factors[places] = matrix.data
    return _times(a[..., rows], factors).sum(-1)


def _join(parts: Sequence[Values], function: Callable[[list[Any]], Any]) -> Expression:
    """`function` joins arrays, or picks from them, and computes nothing."""
    graph = _graph_of(parts)
    expressions = [lifted(part, graph) for part in parts]
    size = sum(each.size for each in expressions)
    longest = max(each.index.shape[-1] for each in expressions)
    index = np.zeros((size, longest), dtype=np.int64)
    weight = np.zeros((size, longest))
    places = []
    start = 0
    for each in expressions:
        flat = each.ravel()
        own = np.s_[start : start + each.size, : each.index.shape[-1]]
        index[own] = flat.index
        weight[own] = flat.weight
        places.append(start + np.arange(each.size).reshape(each.shape))
        start += each.size
    constant = np.concatenate([each.constant.ravel() for each in expressions])
    return Expression(graph, index, weight, constant)[function(places)]


def _where(condition: Any, if_true: Values, if_false: Values) -> Expression:
    if isinstance(condition, Condition):
        return _joined_cases(condition.margin, if_true, if_false)
    mask = np.asarray(condition)
    return _join([if_true, if_false], lambda places: np.where(mask, *places))


def _joined_cases(margin: Expression, if_above: Values, if_below: Values) -> Expression:
    graph = margin.graph
    if_above = lifted(if_above, graph)
    difference = if_above - if_below + np.zeros(margin.shape)
    margin = margin + np.zeros(difference.shape)
    least, most = margin.range()
    is_undecided = (least <= 0) & (most >= 0) & (least < most)
    kinks = {
        place: kinks_beyond_zero(graph, difference[place].sums, margin[place].sums)
        for place in map(tuple, np.argwhere(is_undecided))
    }
    result = _where(least > 0, if_above, if_below)
    for k in range(max(map(len, kinks.values()), default=0)):
        at = np.full(margin.shape, np.inf)
        bend = np.zeros(margin.shape)
        for place, own in kinks.items():
            if k < len(own):
                at[place], bend[place] = own[k]
        result = result + bend * hinge(margin - at)
    return result


def _diff(a: Expression, n: int = 1, axis: int = -1, **ends: Values) -> Expression:
    if ends:
        return _by_entry(np.diff, a, n, axis, **ends)
    for _ in range(n):
        later = a.rearranged(partial(np.delete, obj=0, axis=axis))
        earlier = a.rearranged(partial(np.delete, obj=-1, axis=axis))
        a = later - earlier
    return a


def _greater(a: Values, b: Values) -> Condition:
    return Condition(_subtract(a, b))


def _less(a: Values, b: Values) -> Condition:
    return _greater(b, a)


_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.true_divide: lambda a, b: _times(a, 1 / np.asarray(b, dtype=np.float64)),
    np.negative: operator.neg,
    np.absolute: abs,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.power: _power,
    np.square: partial(convex, SQUARE),
    np.exp: partial(convex, _EXPONENTIAL),
    np.matmul: _matmul,
    # The cases must join, so it does not matter which of them holds on the boundary.
    np.greater: _greater,
    np.greater_equal: _greater,
    np.less: _less,
    np.less_equal: _less,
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
_OPERATORS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.true_divide,
    "pow": np.power,
    "matmul": np.matmul,
    "gt": np.greater,
    "ge": np.greater_equal,
    "lt": np.less,
    "le": np.less_equal,
}
_METHODS = "clip", "dot", "max", "min", "repeat", "squeeze", "take", "transpose"


def _define_operator(name: str, function: Callable[..., Any]) -> None:
    setattr(Expression, f"__{name}__", lambda a, b: function(a, gathered(b)))
    setattr(Expression, f"__r{name}__", lambda a, b: function(gathered(b), a))


def _define_method(name: str) -> None:
    setattr(Expression, name, lambda *given, **options: getattr(np, name)(*given, **options))


for _name, _ufunc in _OPERATORS.items():
    _define_operator(_name, _UFUNCS[_ufunc])
for _name in _METHODS:
    _define_method(_name)
