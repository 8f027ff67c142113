"""What nameless columns may mean, judged by the curves that they give. It is only ever offered.

A reading's doubt is how far its units lie outside the ranges of real ones, in powers of ten. Its
disorder is how far it breaks the habits of printed tables.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array

_SENSIBLE = 1.1  # the most doubt of a reading that makes sense
_MARGIN = 0.5  # a reading within this of the best is its rival
_UNEXPLAINED = 1.2  # for each column left over
_SHORT = 0.6  # for a cost of fewer than three terms, or one ramp for both ways
_SCATTERED = 0.55  # the most disorder: columns that belong together are not together, in order
_BEAM = 60
_MOST_COLUMNS = 24
_MOST_SCATTERED = 7
_MOST_UNITS = 200

Terms = Mapping[str, Array]  # by name, a column's numbers


class ColumnReading(NamedTuple):
    places: dict[str, int]  # by name, the column
    doubt: float = 0.0
    disorder: float = 0.0


def likely_readings(
    columns: Mapping[int, Array], known: Terms, allowed: Mapping[int, Sequence[str]], costs: bool
) -> list[ColumnReading]:
    """The reading of `columns`, in their order, that makes most sense, then its rivals.

    `allowed` limits what some may be. Without `costs`, the table need have none.
    """
    if len(columns) > _MOST_COLUMNS:
        return []
    step = -(-len(next(iter(columns.values()))) // _MOST_UNITS)
    numbers = {column: values[::step] for column, values in columns.items()}
    given = {name: values[::step] for name, values in known.items()}
    needed = set((*_LIMITS, "cost_linear") if costs else _LIMITS) - set(given)

    def doubt(reading: ColumnReading) -> float:
        left = numbers.keys() - reading.places.values()
        return reading.doubt + sum(_UNEXPLAINED if numbers[c].any() else 0.01 for c in left)

    def total(reading: ColumnReading) -> float:
        return doubt(reading) + reading.disorder

    readings = [ColumnReading({})]
    for group in _GROUPS:
        grown = [new for old in readings for new in _extended(old, group, given, numbers, allowed)]
        if needed.isdisjoint(group.names):
            grown += readings
        readings = sorted(grown, key=total)[:_BEAM]
    distinct: dict[object, ColumnReading] = {}  # where a column of zeros goes makes no difference
    for reading in readings:
        effect = {(n, numbers[c].tobytes()) for n, c in reading.places.items() if numbers[c].any()}
        distinct.setdefault(frozenset(effect), reading)
    ranked = list(distinct.values())
    if not ranked or doubt(ranked[0]) > _SENSIBLE:
        return []
    # A table that breaks one habit may break any.
    measure = doubt if ranked[0].disorder else total
    return [reading for reading in ranked if measure(reading) < measure(ranked[0]) + _MARGIN]


class _Group(NamedTuple):
    names: tuple[str, ...]
    doubt: Callable[[Terms], Array]  # by unit
    shorter: tuple[tuple[str, ...], ...] = ()  # forms with fewer columns
    turned: float = 0.0  # the disorder of the reverse order
    after: str = ""  # the column that it usually follows


def _extended(
    reading: ColumnReading,
    group: _Group,
    given: Terms,
    numbers: Mapping[int, Array],
    allowed: Mapping[int, Sequence[str]],
) -> Iterator[ColumnReading]:
    """`reading` with each choice of columns for the group that is not hopeless."""
    order = list(numbers)
    free = [column for column in order if column not in reading.places.values()]
    terms = {**given, **{name: numbers[column] for name, column in reading.places.items()}}
    for names in (group.names, *group.shorter):
        missing = [name for name in names if name not in given]
        runs = [order[k : k + len(missing)] for k in range(len(order) - len(missing) + 1)]
        runs = [free] if len(order) <= _MOST_SCATTERED else [r for r in runs if set(r) <= set(free)]
        for chosen in (c for run in runs if missing for c in permutations(run, len(missing))):
            placed = dict(zip(missing, chosen, strict=True))
            if any(name not in allowed.get(column, [name]) for name, column in placed.items()):
                continue
            ranks = [order.index(column) for column in chosen]
            if group.names == _RAMPS and ranks != sorted(ranks):
                continue  # no curve tells the two apart, and up comes first in every table we know
            if group.names == ("unit",) and chosen[0]:
                continue
            with np.errstate(all="ignore"):
                doubts = group.doubt(terms | {n: numbers[c] for n, c in placed.items()})
            doubt = float(np.nan_to_num(doubts, nan=9.0).mean()) + _SHORT * (names != group.names)
            if group.names == _LIMITS:
                doubt += _unround(chosen, numbers)
            if reading.doubt + doubt < _SENSIBLE + _MARGIN:
                before = reading.places.get(group.after)
                early = before is not None and min(ranks) < order.index(before)
                disorder = reading.disorder + _disorder(ranks, group) + 0.25 * early
                yield ColumnReading(
                    reading.places | placed, reading.doubt + doubt, min(disorder, _SCATTERED)
                )


def _disorder(ranks: list[int], group: _Group) -> float:
    if max(ranks) - min(ranks) >= len(ranks) or sorted(ranks) not in (ranks, ranks[::-1]):
        return _SCATTERED
    return 0.0 if ranks == sorted(ranks) else group.turned


def _unround(chosen: Sequence[int], numbers: Mapping[int, Array]) -> float:
    """Limits tend to be a table's roundest numbers."""

    def digits(values: Array) -> float:
        grains = ((5, 0.0), (1, 0.2), (0.1, 0.5))
        return next(
            (d for g, d in grains if np.allclose(np.round(values / g) * g, values, 1e-9, 0)), 1.0
        )

    roundest = sorted(map(digits, numbers.values()))[len(chosen) - 1]
    return max(digits(numbers[column]) for column in chosen) - roundest


def _outside(values: Array, low: float, high: float) -> Array:
    """By how many powers of ten; 3 at most, and for what is not positive."""
    powers = np.log10(np.where(values > 0, values, 1e-99))
    return np.clip(np.maximum(np.log10(low) - powers, powers - np.log10(high)), 0, 3)


def _unless_zero(values: Array, low: float, high: float) -> Array:
    return np.where(values == 0, 0.0, _outside(values, low, high))


def _limits(terms: Terms) -> Array:
    low = terms["p_min"]
    high = terms["p_max"]
    if ((low > high) | (low < 0)).any():
        return np.array([np.nan])
    share = _unless_zero(low / high, 0.03, 0.7)
    return np.where(high == 0, 1.0, _outside(high, 10, 1500) + 3 * share)


def _at_most(terms: Terms, kind: str) -> list[Array]:
    """The constant, linear and quadratic parts of a curve at p_max."""
    parts = enumerate(("const", "linear", "quad"))
    return [terms.get(f"{kind}_{part}", 0.0) * terms["p_max"] ** power for power, part in parts]


def _cost(terms: Terms) -> Array:
    const, linear, quad = _at_most(terms, "cost")
    doubt = _outside(terms["cost_linear"], 1, 200) / 2 + _unless_zero(const / linear, 0.005, 1.5)
    doubt += np.where(quad < 0, 1.0, 0.0) + _unless_zero(np.abs(quad) / linear, 0.003, 5)
    free = (linear == 0) & (quad == 0) & (const == 0)  # wind
    # Rising, and at the price of some fuel in some currency.
    doubt += _outside((const + linear + quad) / terms["p_max"], 0.5, 1000)
    return np.where(free, 3.0 * free.all(), np.where(linear > 0, doubt, 3.0))


def _valve(terms: Terms) -> Array:
    amplitude, frequency = (np.abs(terms[name]) for name in _VALVE)
    angle = frequency * np.maximum(terms["p_max"] - terms["p_min"], terms["p_max"] / 4)
    cost = sum(_at_most(terms, "cost"))
    doubt = _outside(amplitude / cost, 0.001, 0.6) + 2 * _outside(angle, 2, 60)
    doubt += terms["valve_amplitude"] < 0
    used = (amplitude != 0) | (frequency != 0)
    return doubt[used] if used.any() else np.zeros(1)


def _emission(terms: Terms) -> Array:
    const, linear, quad = parts = _at_most(terms, "emission")
    largest = np.abs(parts).max(axis=0)
    doubt = sum(_unless_zero(np.abs(part) / largest, 0.002, 1) for part in parts) / 1.5
    shares = np.linspace(terms["p_min"] / terms["p_max"], 1, 5)
    lowest = (const + linear * shares + quad * shares**2).min(axis=0)
    doubt += 2.0 * (lowest < 0) + 1.0 * (const < 0) + 1.0 * (quad < 0)
    doubt += _outside((const + linear + quad) / terms["p_max"], 1e-4, 2000)
    # A curve has three terms, and its linear one is usually negative.
    lacking = sum(not np.any(part) for part in parts)
    return np.where(largest == 0, 0.0, doubt) + 0.3 * lacking + 0.1 * (linear > 0)


def _exponential(terms: Terms) -> Array:
    scale, rate = (terms[name] for name in _EXPONENTIAL)
    power = rate * terms["p_max"]
    share = scale * np.exp(np.minimum(power, 50)) / np.abs(sum(_at_most(terms, "emission")))
    doubt = 2 * _outside(power, 0.8, 15) + _outside(share, 1e-5, 10)
    used = (scale != 0) | (rate != 0)
    return doubt[used] if used.any() else np.zeros(1)


def _ramps(terms: Terms) -> Array:
    ramps = [terms[name] for name in (*_RAMPS, "ramp") if name in terms]
    # Small whole numbers are more often the least hours up and down.
    shares = [ramp / terms["p_max"] for ramp in ramps]
    doubt = sum(_outside(share, 0.08, 1) + _outside(share, 0.08, np.inf) for share in shares)
    return doubt + _outside(ramps[0] / ramps[-1], 0.4, 2.5)


def _initial(terms: Terms) -> Array:
    start = terms["p_initial"]
    outside = (start < 0.5 * terms["p_min"]) | (start > 1.2 * terms["p_max"]) | (start <= 0)
    ramps = [terms[name] for name in (*_RAMPS, "ramp") if name in terms]
    # Two columns that are often equal are the two ramps.
    return 2.0 * outside + (0.1 + np.equal(ramps, start).any(axis=0) if ramps else _UNEXPLAINED)


def _label(terms: Terms) -> Array:
    """Numbers of buses or of units, in rising order."""
    labels = terms["unit"]
    rising = len(labels) > 1 and (np.diff(labels) > 0).all() and not np.any(labels % 1)
    return np.array([_SHORT if rising else np.nan])


_LIMITS = ("p_min", "p_max")
_COST = ("cost_const", "cost_linear", "cost_quad")
_VALVE = ("valve_amplitude", "valve_frequency")
_EMISSION = ("emission_const", "emission_linear", "emission_quad")
_EXPONENTIAL = ("emission_exp_scale", "emission_exp_rate")
_RAMPS = ("ramp_up", "ramp_down")
# Each group's doubt may depend on those before it.
_GROUPS = (
    _Group(_LIMITS, _limits, turned=0.1),
    _Group(_COST, _cost, (_COST[:2], _COST[1:], _COST[1:2])),
    _Group(_VALVE, _valve, turned=0.2, after="cost_linear"),
    _Group(_EMISSION, _emission),
    _Group(_EXPONENTIAL, _exponential, turned=0.2, after="emission_linear"),
    _Group(_RAMPS, _ramps, (("ramp",),)),
    _Group(("p_initial",), _initial),
    _Group(("unit",), _label),
)
