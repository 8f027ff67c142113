"""A user's own term: a function in plain NumPy, and what it is given.

Its code runs on numbers for the exact score. Solvers first try it on symbols, which gives exact
sparse rows if it keeps to what `algebra/expression.py` follows. Otherwise they call it as it is.
"""

# ruff: noqa: SLF001 - a term reads what its `Model` has gathered, which is no public name
import hashlib
import json
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.expression import Expression, Graph, Values, gathered, lifted
from valvepoint.algebra.nodes import PlainFunction
from valvepoint.errors import InputError, unknown
from valvepoint.model.statement import Statement, running
from valvepoint.model.system import Array, Decision, System
from valvepoint.model.term import Term

_PROBES = 3
_LEVELS = 101  # of each decision, for a signature. It is prime, so any stride visits them all


class _Said(NamedTuple):
    """One call of a `Model`'s methods."""

    what: str  # cost, emission, supply or constraint
    name: str  # of the balance or the constraint
    value: Values
    low: Any = None
    high: Any = None


class Model:
    """What a term's function is given: the decisions to read, and ways to add to the problem.

    `system` has the units' data, and `hours` the length of each period. `output` is the schedule
    [period, unit] in MW, and `model[name]` is any decision by its name, with a value each period.
    """

    def __init__(self, system: System, decisions: Values, on: Values, declaring: bool) -> None:
        self.system = system
        self.hours = system.hours
        self.output: Array = decisions[:, : system.n_units]
        self._decisions = decisions
        self._on = on
        self._declared: dict[str, Decision] | None = {} if declaring else None
        self._said: list[_Said] = []

    def __getitem__(self, name: str) -> Array:
        decisions = self.system.decisions
        if self._declared and (own := self._declared.get(name)):
            return (own.low + own.high) / 2
        if name not in decisions.place:
            raise unknown(f"decision of {self.system.name}:", name, decisions.names)
        units = np.flatnonzero(decisions.switch == decisions.place[name])
        if len(units):
            return self._on[:, units[0]]
        return self._decisions[:, decisions.place[name]]

    def decision(self, name: str, low: ArrayLike, high: ArrayLike) -> Array:
        """A new decision for each period, between limits that are numbers or one for each."""
        if self._declared is not None:
            if not isinstance(name, str) or not name.strip() or name == "period":
                raise InputError(f"{name!r} cannot name a decision. Give it a word of its own")
            if name in self.system.decisions.place or name in self._declared:
                raise InputError(f"there is a decision {name} already. Choose another name")
            least, most = (self._by_period(f"a limit of {name}", limit) for limit in (low, high))
            if not (np.isfinite([least, most]).all() and (least <= most).all()):
                raise InputError(f"{name} needs finite limits, with low not above high")
            self._declared[name] = Decision(name, least, most)
        return self[name]

    def add_cost(self, money: ArrayLike) -> None:
        """Money in total, not by the hour. An array is summed."""
        self._said.append(_Said("cost", "", np.sum(_checked("the cost", money))))

    def add_emission(self, mass: ArrayLike) -> None:
        """The mass emitted in each period, in the system's own measure."""
        self._said.append(_Said("emission", "", self._by_period("the emission", mass)))

    def supply(self, megawatts: ArrayLike, area: str | None = None) -> None:
        """Put MW into the balance of each period; a load is negative. `area` may be "heat"."""
        if (area or "") not in self.system.balances:
            names = ", ".join(name for name in self.system.balances if name)
            remedy = f"Give one of {names}" if self.system.areas else "Leave it out"
            raise InputError(f"supply() has area={area!r}, which is no balance here. {remedy}")
        self._said.append(_Said("supply", area or "", self._by_period("the supply", megawatts)))

    def require(
        self,
        name: str,
        value: ArrayLike,
        *,
        at_least: ArrayLike = -np.inf,
        at_most: ArrayLike = np.inf,
    ) -> None:
        """A constraint on a number or on each entry of an array. Equal limits make an equation."""
        value = _checked(name, value)
        low = at_least
        high = at_most
        try:
            low, high = (
                np.broadcast_to(np.asarray(x, float), np.shape(value)) for x in (low, high)
            )
        except ValueError:
            shapes = f"{np.shape(value)}, but its limits have {np.shape(low)} and {np.shape(high)}"
            raise InputError(f"{name} has shape {shapes}. Give them one shape") from None
        if not (low <= high).all() or (low.size and np.isinf([low, high]).all()):
            raise InputError(
                f"{name} needs at_least or at_most, with neither NaN nor the wrong way"
            )
        self._said.append(_Said("constraint", str(name), value, low, high))

    def _by_period(self, what: str, values: Any) -> Values:
        values = _checked(what, values)
        count = self.system.n_periods
        if np.shape(values) not in ((), (count,)):
            raise InputError(
                f"{what} has shape {np.shape(values)}. Give a value for each of {count} periods"
            )
        return values + np.zeros(count)


def _checked(what: str, values: Any) -> Values:
    values = gathered(values)
    if isinstance(values, Expression):
        return values
    if values is None or np.iscomplexobj(values) or np.asarray(values).dtype.kind not in "iuf":
        raise InputError(f"{what} is {str(values)[:40]}. Give numbers, and no comparison")
    if not np.isfinite(values).all():
        raise InputError(f"{what} is NaN or infinite. It must be a number within all the limits")
    return np.asarray(values, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class OwnTerm(Term):
    """Without `load`, it only marks a stored system as one that had the term."""

    can_be_cut = False
    title: str = ""
    digest: str = ""  # of its code
    parameters: Mapping[str, Any] = field(default_factory=dict)
    load: Callable[[], Callable[..., Any]] | None = None
    declared: tuple[Decision, ...] = ()
    outline: tuple[tuple[str, str, tuple[int, ...]], ...] = ()  # its calls, which never vary
    probe: str = ""  # a hash of what it says at one point: it may read data too
    is_traced: bool = False  # whether symbols give what numbers do
    stopped_at: str = ""  # if not, the line that they could not follow

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"term {self.title}"

    @property
    def emits(self) -> bool:
        return any(what == "emission" for what, _, _ in self.outline)

    @cached_property
    def _function(self) -> Callable[..., Any]:
        if self.load is None:
            raise InputError(
                f"This system was stored with the {self.name}, and a folder runs no code. Give "
                "its file with term=FILE.py; a study keeps a copy in its folder terms."
            )
        return self.load()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def added_to(self, system: System) -> System:
        """Runs the function to learn its decisions, and whether it has an exact form."""
        first = self._run(system, next(_points(system)), None, declaring=True)
        outline = tuple((s.what, s.name, np.shape(s.value)) for s in first._said)
        declared = tuple((first._declared or {}).values())
        if not outline:
            raise InputError(
                f"The {self.name} adds nothing. Call model.require, add_cost or supply."
            )
        term = replace(self, declared=declared, outline=outline)
        vars(term)["_function"] = self._function
        whole = replace(system, terms=(*system.terms, term))
        points = list(_points(whole))
        runs = [term._say(whole, point, None) for point in (*points, points[0])]
        said = [_flat(each.value for each in run) for run in runs]
        limits = [
            _flat(x for each in run if each.low is not None for x in each[3:]) for run in runs
        ]
        if not (np.array_equal(said[0], said[-1]) and np.array_equal(limits[0], limits[-1])):
            raise InputError(
                f"The {self.name} gives different results for the same decisions. It must not draw "
                "random numbers, read the clock, or keep anything from one call to the next."
            )
        if not all(np.array_equal(limits[0], each) for each in limits):
            raise InputError(
                f"In the {self.name}, a limit depends on the decisions. Move it into the value."
            )
        numbers = _flat([said[0], limits[0], *(x for each in declared for x in each[1:3])])
        text = " ".join(f"{number:.6g}" for number in numbers + 0.0)
        probe = hashlib.sha256(text.encode()).hexdigest()[:16]
        try:
            term = replace(term, probe=probe, is_traced=term._traces(whole, points, said[:-1]))
        except InputError as error:  # numbers passed, so the symbols are the cause
            term = replace(term, probe=probe, stopped_at=_line(error.__context__))
        return replace(system, terms=(*system.terms, term))

    def decisions(self, system: System) -> tuple[Decision, ...]:
        return self.declared

    def identity(self, system: System) -> list[Any]:
        text = json.dumps([self.digest, self.parameters, self.probe, system.units], sort_keys=True)
        return [list(text.encode())]

    def signature(self, system: System) -> str:
        """A hash of all that it states, over the whole range of every decision.

        It changes with the data that the function reads. Ids rest on `probe`, which may not.
        """
        sums = np.zeros((len(self.outline), 2))  # of the positive and the negative numbers
        rng = np.random.default_rng(1)
        for point in _levels(system):
            with suppress(InputError):  # as where it takes the logarithm of a limit of 0
                for call, each in enumerate(self._say(system, point, None)):
                    numbers = _flat(x for x in (each.value, each.low, each.high) if x is not None)
                    numbers = np.nan_to_num(numbers, posinf=0, neginf=0)
                    weights = rng.uniform(1, 2, numbers.size)
                    sums[call] += weights @ np.maximum(numbers, 0), weights @ np.minimum(numbers, 0)
        text = " ".join(f"{number:.10g}" for number in sums.ravel())
        return hashlib.sha256(f"{self.probe} {text}".encode()).hexdigest()[:16]

    def replicated(self, copies: int) -> Self:
        raise InputError(f"copies cannot repeat the {self.name}. Start from the system without it.")

    def state(self, model: Statement) -> None:
        system = model.system
        decisions = model.decisions
        if self.is_traced or not isinstance(decisions, Expression):
            said = self._say(system, decisions, model.on)
        else:
            said = list(self._as_plain_function(system, decisions.graph))
        for what, name, value, low, high in said:
            if what == "constraint":
                by_period = np.shape(value)[:1] == (system.n_periods,)
                owners = system.units if np.shape(value) == model.output.shape else None
                first = 0 if by_period else None
                model.require(name, value, low, high, owners=owners, first_period=first)
            elif what == "supply":
                model.supplies[name].append(value)
            else:
                (model.costs if what == "cost" else model.emissions).append(value)

    def _as_plain_function(self, system: System, graph: Graph) -> Iterator[_Said]:
        lower = system.decisions.lower
        upper = system.decisions.upper
        sample = self._say(system, next(_points(system)), None)
        ends = np.cumsum([0, *(np.size(each.value) for each in sample)])
        node = PlainFunction(
            lambda flat: self._numbers(system, flat.reshape(lower.shape)),
            int(ends[-1]), lower.ravel(), upper.ravel(),
        )  # fmt: skip
        outputs = graph.add(node, np.full(ends[-1], system.n_periods - 1))
        for each, start, end in zip(sample, ends, ends[1:], strict=False):
            yield each._replace(value=outputs[start:end].reshape(np.shape(each.value)))

    def _traces(self, system: System, points: list[Array], said: list[Array]) -> bool:
        graph = Graph(system.decisions.lower, system.decisions.upper)
        symbols = [lifted(each.value, graph) for each in self._say(system, graph.decisions, None)]
        for point, numbers in zip(points, said, strict=True):
            values = np.append(point, np.zeros(len(graph.lower) - point.size))
            for own, node in graph.nodes:
                values[own] = node.forward(values)
            traced = np.concatenate([np.ravel(each.at(values)) for each in symbols])
            if not np.allclose(
                traced, numbers, rtol=1e-9, atol=1e-9 * np.abs(numbers).max(initial=1)
            ):
                return False
        return True

    def _numbers(self, system: System, decisions: Array) -> Array:
        return _flat(each.value for each in self._say(system, decisions, None))

    def _say(self, system: System, decisions: Values, on: Values) -> list[_Said]:
        said = self._run(system, decisions, on)._said
        if tuple((s.what, s.name, np.shape(s.value)) for s in said) != self.outline:
            raise InputError(
                f"The {self.name} makes other calls, or gives other shapes, for other decisions. "
                "Keep its calls out of any `if` on the decisions: use np.where or np.maximum."
            )
        return said

    def _run(self, system: System, decisions: Values, on: Values, declaring: bool = False) -> Model:
        if isinstance(decisions, np.ndarray):
            decisions = decisions.view()
            decisions.flags.writeable = False
        model = Model(
            system, decisions, running(system, decisions) if on is None else on, declaring
        )
        function = self._function
        try:
            with np.errstate(all="ignore"):
                returned = function(model, **json.loads(json.dumps(self.parameters)))
        except InputError as error:
            raise InputError(
                f"In the {self.name}{_line(error)}: {str(error).rstrip('.')}."
            ) from None
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
            raise InputError(f"The {self.name} raised {cause}{_line(error)}. Correct it.") from None
        if returned is not None:
            raise InputError(
                f"The {self.name} returns a value, which would be lost. Pass it to model.add_cost "
                "or model.require, and return nothing."
            )
        return model


def _flat(arrays: Iterable[Any]) -> Array:
    return np.concatenate([np.zeros(0), *map(np.ravel, arrays)])


def _line(error: BaseException | None) -> str:
    """The first frame is ours, and the next the user's."""
    frames = traceback.extract_tb(error.__traceback__)[1:] if error else []
    return f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""


def _points(system: System) -> Iterator[Array]:
    """A few tables of decisions within their limits, always the same."""
    rng = np.random.default_rng(0)
    lower, upper = system.decisions[2:4]
    for _ in range(_PROBES):
        yield lower + rng.random(lower.shape) * (upper - lower)


def _levels(system: System) -> Iterator[Array]:
    """Tables that take each decision through its range: all in step, and each in its own order."""
    lower = system.decisions.lower
    span = system.decisions.upper - lower
    starts, strides = np.random.default_rng(0).integers(1, _LEVELS, (2, *lower.shape))
    for level in range(_LEVELS):
        yield lower + span * level / (_LEVELS - 1)
        yield lower + span * ((starts + level * strides) % _LEVELS) / (_LEVELS - 1)
