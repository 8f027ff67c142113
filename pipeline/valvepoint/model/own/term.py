"""A user's own term: a function in plain NumPy.

Its code runs on numbers for the exact score. Solvers first try it on symbols, which gives exact
sparse rows if it keeps to what `algebra/expression.py` follows. Otherwise they call it as it is.
"""

import hashlib
import json
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, Self

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.derived import PlainFunction
from valvepoint.algebra.expression import Values, decisions_of, lifted, standing_for
from valvepoint.algebra.graph import Graph
from valvepoint.errors import InputError
from valvepoint.model.decisions import Decision
from valvepoint.model.nodes import HEAT
from valvepoint.model.own.model import CONSTRAINT, IN_EACH_WINDOW, SUPPLY, Call, Model, TermRun
from valvepoint.model.own.scales import Scales
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of

_PROBES = 3
_LEVELS = 101  # of each decision, for a signature. It is prime, so any stride visits them all
_UNSEEN = 10  # times the supply at the probes: what a plain function is taken to stay below

Outline = tuple[tuple[str, str, tuple[int, ...]], ...]  # each call's what, name and shape


@dataclass(frozen=True, eq=False)
class OwnTerm(Term):
    """Without `load`, it only marks a stored system as one that had the term."""

    title: str = ""
    digest: str = ""  # of its code
    parameters: Mapping[str, Any] = field(default_factory=dict)
    load: Callable[[], Callable[..., Any]] | None = None
    declared: tuple[Decision, ...] = ()
    outline: Outline = ()  # its calls, which never vary
    probe: str = ""  # a hash of what it says at one point: it may read data too
    is_traced: bool = False  # whether symbols give what numbers do
    stopped_at: str = ""  # if not, the line that they could not follow
    scales: tuple[float, ...] = ()  # by call
    supply_limit: float = 0.0  # MW
    in_each_window: bool = False
    first_period: int = 0  # of a window, within the whole

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"term {self.title}"

    @property
    def can_be_cut(self) -> bool:  # type: ignore[override]
        return self.in_each_window

    @property
    def emits(self) -> bool:
        return any(what == "emission" for what, _, _ in self.outline)

    def quantities(self, system: System) -> dict[str, str]:
        others = SUPPLY, CONSTRAINT, "cost", "emission"
        return {what: "" for what, _, _ in self.outline if what not in others}

    def decisions(self, system: System) -> tuple[Decision, ...]:
        return self.declared

    def most_supply(self) -> float:
        return self.supply_limit

    def identity(self, system: System) -> list[Any]:
        text = json.dumps([self.digest, self.parameters, self.probe, system.units], sort_keys=True)
        return [list(text.encode()), *([self.first_period] if self.first_period else ())]

    def replicated(self, copies: int) -> Self:
        raise InputError(f"copies cannot repeat the {self.name}. Start from the system without it.")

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

    def _with(self, **changes: Any) -> Self:
        """It keeps the function that is loaded already."""
        term = replace(self, **changes)
        vars(term)["_function"] = self._function
        return term

    # Getting to know the function

    def added_to(self, system: System) -> System:
        """Runs the function to learn its decisions, and whether it has an exact form."""
        declared: dict[str, Decision] = {}
        run = self._run(self._before(system, next(_points(system))), declared)
        calls = run.calls
        if not calls:
            raise InputError(
                f"The {self.name} adds nothing. Call model.require, add_cost or supply."
            )
        term = self._with(
            declared=tuple(declared.values()),
            outline=_outline(calls),
            in_each_window=IN_EACH_WINDOW in run.promises,
        )
        for learn in (OwnTerm._probed, OwnTerm._scaled, OwnTerm._traced):
            term = learn(term, replace(system, terms=(*system.terms, term)))
        whole = replace(system, terms=(*system.terms, term))
        Statement(whole, next(_points(whole))).of(terms_of(whole))  # it may be out of order
        return whole

    def added_to_window(self, window: System, periods: range) -> System:
        """It keeps the whole's `probe`, so that a stored mark gives the same id without code."""
        start = self.first_period + periods.start
        if self.load is None:
            rows = np.s_[periods.start : periods.stop]
            cut = (x._replace(low=x.low[rows], high=x.high[rows]) for x in self.declared)
            term = replace(self, first_period=start, declared=tuple(cut))
            return replace(window, terms=(*window.terms, term))
        fresh = self._with(first_period=start, declared=(), scales=(), is_traced=False)
        try:
            *others, term = fresh.added_to(window).terms
        except InputError as error:
            hint = "A series of the whole needs an index, as in series[model.periods]."
            raise InputError(f"{error} That is in a window. {hint}") from None
        if [x.name for x in term.declared] != [x.name for x in self.declared]:
            raise InputError(f"The {self.name} has other decisions in a window. Keep them alike.")
        return replace(window, terms=(*others, OwnTerm._with(term, probe=self.probe)))

    def _probed(self, system: System) -> Self:
        points = list(_points(system))
        runs = [self._calls_at(system, point) for point in points]
        again = self._calls_at(system, points[0])
        if not np.array_equal(_numbers(runs[0]), _numbers(again)):
            raise InputError(
                f"The {self.name} gives different results for the same decisions. It must not draw "
                "random numbers, read the clock, or keep anything from one call to the next."
            )
        if not all(np.array_equal(_limits(runs[0]), _limits(calls)) for calls in runs):
            raise InputError(
                f"In the {self.name}, a limit depends on the decisions. Move it into the value."
            )
        bounds = (limit for each in self.declared for limit in (each.low, each.high))
        numbers = _flat([_numbers(runs[0]), *bounds])
        text = " ".join(f"{number:.6g}" for number in numbers + 0.0)
        supplies = [_flat(call.value for call in calls if call.what == SUPPLY) for calls in runs]
        greatest = np.abs(supplies).max(initial=0) * len(self.outline)
        probe = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self._with(probe=probe, supply_limit=float(_UNSEEN * greatest))

    def _scaled(self, system: System) -> Self:
        scales = Scales(system, len(self.declared), partial(self._calls_at, system))
        pairs = zip(self.declared, scales.of_decisions, strict=True)
        declared = tuple(decision._replace(scale=scale) for decision, scale in pairs)
        return self._with(declared=declared, scales=tuple(scales.of_calls))

    def _traced(self, system: System) -> Self:
        decisions = system.decisions
        graph = Graph(decisions.lower, decisions.upper, decisions.scale)
        try:
            calls = self._calls_at(system, decisions_of(graph))
        except InputError as error:  # numbers passed, so the symbols are the cause
            return self._with(stopped_at=_line(error.__context__))
        symbols = [lifted(call.value, graph) for call in calls]
        for point in _points(system):
            variables = graph.variables(point.ravel())
            for symbol, call in zip(symbols, self._calls_at(system, point), strict=True):
                rounding = 1e-9 * np.abs(symbol.range()).max(initial=0)
                if not np.allclose(symbol.at(variables), call.value, rtol=1e-9, atol=rounding):
                    return self
        supplies = (x for x, call in zip(symbols, calls, strict=True) if call.what == SUPPLY)
        supply_limit = sum(max(supply.range()[1].max(), 0.0) for supply in supplies)
        return self._with(is_traced=True, supply_limit=float(supply_limit))

    def signature(self, system: System) -> str:
        """A hash of all that it states, over the whole range of every decision.

        It changes with the data that the function reads. Ids rest on `probe`, which may not.
        """
        sums = np.zeros((len(self.outline), 2))  # of the positive and the negative numbers
        rng = np.random.default_rng(1)
        for point in _levels(system):
            with suppress(InputError):  # as where it takes the logarithm of a limit of 0
                for k, call in enumerate(self._calls_at(system, point)):
                    numbers = np.nan_to_num(_numbers([call]), posinf=0, neginf=0)
                    weights = rng.uniform(1, 2, numbers.size)
                    sums[k] += weights @ np.maximum(numbers, 0), weights @ np.minimum(numbers, 0)
        text = " ".join(f"{number:.10g}" for number in sums.ravel())
        return hashlib.sha256(f"{self.probe} {text}".encode()).hexdigest()[:16]

    # Stating it

    def state(self, model: Statement) -> None:
        if self.is_traced or not model.is_symbolic:
            calls = self._calls(model)
        else:
            calls = self._as_plain_function(model.system, model.decisions.graph)
        for call, scale in zip(calls, self.scales or [1.0] * len(calls), strict=False):
            if call.what == CONSTRAINT:
                _require(model, call, scale)
            elif call.what == SUPPLY:
                _supply(model, call)
            else:
                model.add_quantity(call.what, call.value)

    def _as_plain_function(self, system: System, graph: Graph) -> list[Call]:
        def values(variables: Array) -> Array:
            return _flat(call.value for call in self._calls_at(system, graph.decisions(variables)))

        sample = self._calls_at(system, next(_points(system)))
        ends = np.cumsum([0, *(np.size(call.value) for call in sample)])
        own = slice(system.decisions.lower.size)
        function = PlainFunction(values, int(ends[-1]), graph.lower[own], graph.upper[own])
        numbers = graph.add(function, np.full(ends[-1], system.n_periods - 1), 1.0)
        outputs = standing_for(graph, numbers)
        return [
            call._replace(value=outputs[start:end].reshape(np.shape(call.value)))
            for call, start, end in zip(sample, ends, ends[1:], strict=False)
        ]

    def _before(self, system: System, decisions: Values) -> Statement:
        """A statement from which it can read the quantities of the terms before it."""
        earlier = takewhile(lambda term: term is not self, terms_of(system))
        return Statement(system, decisions, unstated=tuple(earlier))

    def _calls_at(self, system: System, decisions: Values) -> list[Call]:
        return self._calls(self._before(system, decisions))

    def _calls(self, model: Statement) -> list[Call]:
        calls = self._run(model, None).calls
        if _outline(calls) != self.outline:
            raise InputError(
                f"The {self.name} makes other calls, or gives other shapes, for other decisions. "
                "Keep its calls out of any `if` on the decisions: use np.where or np.maximum."
            )
        return calls

    def _run(self, model: Statement, declared: dict[str, Decision] | None) -> TermRun:
        decisions = model.decisions
        if not model.is_symbolic:
            decisions = decisions.view()
            decisions.flags.writeable = False
        run = TermRun(decisions, model.on, model.quantity, declared, [], self.first_period, set())
        function = self._function
        parameters = json.loads(json.dumps(self.parameters))  # a copy, which it may change
        try:
            with np.errstate(all="ignore"):
                returned = function(Model(model.system, run), **parameters)
        except InputError as error:
            cause = str(error).rstrip(".")
            raise InputError(f"In the {self.name}{_line(error)}: {cause}.") from None
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
            raise InputError(f"The {self.name} raised {cause}{_line(error)}. Correct it.") from None
        if returned is not None:
            raise InputError(
                f"The {self.name} returns a value, which would be lost. Pass it to model.add_cost "
                "or model.require, and return nothing."
            )
        return run


def _require(model: Statement, call: Call, scale: float) -> None:
    system = model.system
    shape = np.shape(call.value)
    owners = system.units if shape == model.output.shape else None
    first_period = 0 if shape[:1] == (system.n_periods,) else None
    limits = call.low, call.high
    model.require(
        call.name, call.value, *limits, owners=owners, first_period=first_period, scale=scale
    )


def _supply(model: Statement, call: Call) -> None:
    nodes = model.system.nodes
    if call.name == HEAT:
        model.supply(call.value[:, None], nodes.index([HEAT]))
    elif call.bus is not None and nodes.label == "bus":
        model.supply(call.value[:, None], nodes.index([call.bus]))
    else:
        model.supply_to_loads(call.value, call.name)


def _outline(calls: list[Call]) -> Outline:
    return tuple((call.what, call.name, np.shape(call.value)) for call in calls)


def _flat(arrays: Iterable[Any]) -> Array:
    return np.concatenate([np.zeros(0), *map(np.ravel, arrays)])


def _limits(calls: list[Call]) -> Array:
    constraints = (call for call in calls if call.what == CONSTRAINT)
    return _flat(limit for call in constraints for limit in (call.low, call.high))


def _numbers(calls: list[Call]) -> Array:
    """Their values, and then their limits."""
    return _flat([*(call.value for call in calls), _limits(calls)])


def _line(error: BaseException | None) -> str:
    """The first frame is ours, and the next the user's."""
    frames = traceback.extract_tb(error.__traceback__)[1:] if error else []
    return f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""


def _points(system: System) -> Iterator[Array]:
    """A few tables of decisions within their limits, always the same."""
    rng = np.random.default_rng(0)
    lower = system.decisions.lower
    span = system.decisions.upper - lower
    for _ in range(_PROBES):
        yield lower + rng.random(lower.shape) * span


def _levels(system: System) -> Iterator[Array]:
    """Tables that take each decision through its range: all in step, and each in its own order."""
    lower = system.decisions.lower
    span = system.decisions.upper - lower
    starts, strides = np.random.default_rng(0).integers(1, _LEVELS, (2, *lower.shape))
    for level in range(_LEVELS):
        yield lower + span * level / (_LEVELS - 1)
        yield lower + span * ((starts + level * strides) % _LEVELS) / (_LEVELS - 1)
