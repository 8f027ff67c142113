"""What the function of a user's own term is given."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.expression import Expression, Values, gathered
from valvepoint.errors import InputError, unknown
from valvepoint.model.decisions import Decision
from valvepoint.model.nodes import HEAT
from valvepoint.model.statement import QUANTITY_NAME, by_period
from valvepoint.model.system import System
from valvepoint.model.terms.network import network_of

SUPPLY = "supply"
CONSTRAINT = "constraint"
IN_EACH_WINDOW = "holds_in_each_window"
_TAKEN = SUPPLY, CONSTRAINT, "weighted", "price_penalty", "normalized", "emission_cap"


class Call(NamedTuple):
    """One call by which a term adds to the problem."""

    what: str  # `SUPPLY`, `CONSTRAINT`, or the name of a quantity
    name: str  # of the constraint, or of the area that is supplied
    value: Values
    low: Any = None
    high: Any = None
    bus: str | None = None


class TermRun(NamedTuple):
    """One run of a term's function: what it reads, and what it leaves."""

    decisions: Values
    on: Values
    quantity: Callable[[str], Values]  # of the terms before it
    declared: dict[str, Decision] | None  # filled in the first run alone
    calls: list[Call]
    first_period: int  # of the system, within the whole that it was cut from
    promises: set[str]


class Model:
    """What a term's function is given: the decisions to read, and ways to add to the problem.

    `system` has the units' data, and `hours` the length of each period. `output` is the schedule
    [period, unit] in MW, and `model[name]` is any decision by its name, with a value each period.
    `periods` has their places in the whole horizon, from 0, by which a window indexes a series.
    """

    def __init__(self, system: System, run: TermRun) -> None:
        self.system = system
        self.hours = system.hours
        self.periods = run.first_period + np.arange(system.n_periods)
        self.output: Array = run.decisions[:, : system.n_units]
        self._run = run

    def __getitem__(self, name: str) -> Array:
        decisions = self.system.decisions
        declared = self._run.declared or {}
        if name in declared:
            return (declared[name].low + declared[name].high) / 2
        if name not in decisions.place:
            raise unknown(f"decision of {self.system.name}:", name, decisions.names)
        switched = np.flatnonzero(decisions.switch == decisions.place[name])
        if len(switched):
            return self._run.on[:, switched[0]]
        return self._run.decisions[:, decisions.place[name]]

    def holds_in_each_window(self) -> None:
        """Say that the term may be stated anew for each `window`, as if that were the whole."""
        self._run.promises.add(IN_EACH_WINDOW)

    def decision(self, name: str, low: ArrayLike, high: ArrayLike) -> Array:
        """A new decision for each period, between limits that are numbers or one for each."""
        declared = self._run.declared
        if declared is None:
            return self[name]
        if not isinstance(name, str) or not name.strip() or name == "period":
            raise InputError(f"{name!r} cannot name a decision. Give it a word of its own")
        if name in self.system.decisions.place or name in declared:
            raise InputError(f"there is a decision {name} already. Choose another name")
        least = self._for_each_period(f"a limit of {name}", low)
        most = self._for_each_period(f"a limit of {name}", high)
        if not (least <= most).all():
            raise InputError(f"{name} needs finite limits, with low not above high")
        declared[name] = Decision(name, least, most)
        return self[name]

    def quantity(self, name: str) -> Array:
        """By period, what the system and the terms before this one add to a quantity."""
        own = [call.value for call in self._run.calls if call.what == name]
        total = sum((by_period(value, self.hours) for value in own), 0.0 * self.hours)
        if own and name not in self.system.quantities:
            return total
        return total + self._run.quantity(name)

    def add_quantity(self, name: str, value: ArrayLike) -> None:
        """Add to a quantity, or start a new one. An array is summed; one by period stays so."""
        if not isinstance(name, str) or not re.fullmatch(QUANTITY_NAME, name) or name in _TAKEN:
            raise InputError(
                f"{name!r} cannot name a quantity. Give it a word of its own, of letters, digits "
                "and _"
            )
        amount = by_period(_checked(name, value), self.hours)
        self._run.calls.append(Call(name, "", amount))

    def add_cost(self, money: ArrayLike) -> None:
        """Money in total, not by the hour. An array is summed."""
        self._run.calls.append(Call("cost", "", np.sum(_checked("the cost", money))))

    def add_emission(self, mass: ArrayLike) -> None:
        """The mass emitted in each period, in the system's own measure."""
        self._run.calls.append(Call("emission", "", self._for_each_period("the emission", mass)))

    def supply(self, megawatts: ArrayLike, area: str | None = None, bus: str | None = None) -> None:
        """Put MW into the balance of each period; a load is negative. `area` may be "heat".

        On a network it goes to `bus`, or else is spread over the buses as the load is.
        """
        if bus is not None:
            area = self._area_of(bus)
        areas = self.system.areas.names if self.system.areas else ("",)
        if self.system.nodes.has_heat:
            areas = (*areas, HEAT)
        if (area or "") not in areas:
            remedy = f"Give one of {', '.join(areas)}" if self.system.areas else "Leave it out"
            raise InputError(f"supply() has area={area!r}, which is no balance here. {remedy}")
        value = self._for_each_period("the supply", megawatts)
        self._run.calls.append(Call(SUPPLY, area or "", value, bus=bus))

    def _area_of(self, bus: str) -> str:
        network = network_of(self.system)
        if network is None:
            raise InputError(f"supply() has bus={bus!r}, but there are no buses. Leave it out")
        buses = network.tables["buses"]
        if bus not in buses["bus"]:
            raise unknown(f"bus of {self.system.name}:", bus, buses["bus"])
        return buses["area"][buses["bus"] == bus][0] if self.system.areas else ""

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
        shape = np.shape(value)
        try:
            low = np.broadcast_to(np.asarray(at_least, float), shape)
            high = np.broadcast_to(np.asarray(at_most, float), shape)
        except ValueError:
            raise InputError(
                f"{name} has shape {shape}, but its limits have {np.shape(at_least)} and "
                f"{np.shape(at_most)}. Give them one shape"
            ) from None
        if not (low <= high).all() or (low.size and np.isinf([low, high]).all()):
            raise InputError(
                f"{name} needs at_least or at_most, with neither NaN nor the wrong way"
            )
        self._run.calls.append(Call(CONSTRAINT, str(name), value, low, high))

    def _for_each_period(self, what: str, values: Any) -> Values:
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
