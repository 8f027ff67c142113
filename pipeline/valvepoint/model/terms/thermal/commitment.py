"""Unit commitment: units start and stop, within their minimum times and at a cost.

The rows are those of Rajan and Takriti (2005) and of Gentile et al. (2017), which Knueven,
Ostrowski and Watson (2020) find tight. An outage may cut a run short.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.algebra.expression import Values, hinge
from valvepoint.model.decisions import Decision
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import Column, Fault, Label, Layout, faults_where
from valvepoint.model.term import Term

ON = ".on"
EARLY = 1e-9  # h: sums of periods' lengths are rounded
_UNITS = {
    "min_up": Column("h", 0.0, "the least time for which it runs", least=0),
    "min_down": Column("h", 0.0, "the least time for which it stays off", least=0),
    "initial_hours": Column("h", np.inf, "how long it has been on, or off if negative"),
    "must_run": Column("1 or 0", 0.0, "1 keeps it on whenever it is available", least=0),
    "ramp_start": Column("MW", np.inf, "the most output in the first period of a run", least=0),
    "ramp_stop": Column("MW", np.inf, "the most output in the last period of a run", least=0),
}
_STARTS = {
    "hours_off": Column("h", None, "the time off from which this cost applies", least=0),
    "cost": Column("$", None, "the cost of a start", "cost", least=0),
}
_LONGEST_SUM = 100  # periods: events over more are counted as a difference of running totals


class Commitment(Term):
    name = "commitment"
    layouts = (
        Layout("units", "units", {}, _UNITS),
        Layout("starts", "details", {"unit": Label("the unit that starts", "unit")}, _STARTS),
    )

    def applies(self, system: System) -> bool:
        return system.commitment != "false"

    def switchable(self, system: System) -> Mask:
        """By unit. One with no minimum, no-load terms or commitment data gains nothing when off."""
        no_load_cost = np.array([curve[0].cost_const for curve in system.cost_curves])
        no_load_emission = system.emission_const + system.emission_exp_scale
        given = [values != _UNITS[name].default for name, values in self.tables["units"].items()]
        priced = set(self.tables["starts"]["unit"])
        has_start_cost = [unit in priced for unit in system.units]
        reasons: list[Any] = [system.p_min, no_load_cost, no_load_emission, *given, has_start_cost]
        return np.any(reasons, axis=0)

    def decisions(self, system: System) -> Iterator[Decision]:
        must_run = self.tables["units"]["must_run"] > 0
        for unit in np.flatnonzero(self.switchable(system)).tolist():
            available = system.running[:, unit]
            yield Decision(system.units[unit] + ON, available & must_run[unit], available, unit)

    def state(self, model: Statement) -> None:
        system = model.system
        has_switch = system.committed
        change = (model.on - np.vstack([initially_on(system), model.on[:-1]])) * has_switch
        starts = model.starts = model.figures["start"] = hinge(change)
        stops = model.stops = starts - change
        if system.commitment == "true" and not model.is_symbolic:
            undecided = np.minimum(np.abs(model.on), np.abs(1 - model.on))
            model.require("on_or_off", undecided, high=0.0, owners=system.units)
        self._keep_minimum_times(model, starts, stops)
        self._limit_outputs(model, stops)
        model.figures["start_cost"] = self._start_costs(system, starts, stops)
        model.add_quantity("cost", model.figures["start_cost"])

    def _keep_minimum_times(self, model: Statement, starts: Values, stops: Values) -> None:
        system = model.system
        units = self.tables["units"]
        hours_on = units["initial_hours"]
        started = _recent(system, starts, hours_on, units["min_up"], is_out=~system.running)
        _require_room(model, "min_up", model.on - started, system.running)
        stopped = _recent(system, stops, -hours_on, units["min_down"])
        _require_room(model, "min_down", 1 - model.on - stopped)

    def _limit_outputs(self, model: Statement, stops: Values) -> None:
        system = model.system
        above_least = model.output - system.lower * model.on
        _require_room(model, "p_min", above_least, system.lower != 0, kind="limits", role="limit")
        below_most = system.upper * model.on - model.output
        _require_room(model, "p_max", below_most, kind="limits", role="implied")

        name = "ramp_start_or_stop"
        by_start = room_between(model, 0, system.upper, by_start=True)
        by_stop = room_between(model, 0, system.upper, by_start=False)
        is_brief = _may_run_one_period(system, *_taken_by_switching(system, 0, system.upper))
        _require_room(model, name, by_start - model.output, kind="ramps", role="limit")
        _require_room(model, name, by_stop - model.output, is_brief, kind="ramps")
        if "spinning_reserve" in system.term_names:  # no other term needs these hinges
            model.available_capacity = np.minimum(by_start, np.where(is_brief, by_stop, np.inf))

        # A unit whose output is too high at the outset cannot stop in the first period.
        # Where that output is not given, it is NaN.
        too_high = np.nan_to_num(system.p_initial - self.tables["units"]["ramp_stop"], neginf=0)
        too_high = too_high * system.running[0]
        _require_room(model, name, -stops[:1] * too_high, too_high > 0, kind="ramps")

    def start_steps(self, system: System) -> tuple[Array, Array]:
        """[step, unit]: from how many hours off each step counts, and what it adds to the cost.

        A unit's first step counts for every start, however soon it comes.
        """
        rows = self.tables["starts"]
        place = {name: number for number, name in enumerate(system.units)}
        unit = np.array([place[name] for name in rows["unit"]], dtype=int)
        order = np.lexsort([rows["hours_off"], unit])
        unit = unit[order]
        cost = rows["cost"][order]
        step = np.arange(len(unit)) - np.searchsorted(unit, unit)
        hours, added = np.zeros((2, step.max(initial=0) + 1, system.n_units))
        hours[step, unit] = np.where(step > 0, rows["hours_off"][order], 0.0)
        added[step, unit] = np.where(step > 0, cost - np.roll(cost, 1), cost)
        return hours, added

    def _start_costs(self, system: System, starts: Values, stops: Values) -> Values:
        """[period, unit]. A start pays each further step, unless the unit stopped too recently."""
        hours, added = self.start_steps(system)
        initially_off = -self.tables["units"]["initial_hours"]
        total = added[0] * starts
        for hours_off, extra in zip(hours[1:], added[1:], strict=True):
            own = np.flatnonzero(extra)  # for a few units, the sums are far shorter
            if not len(own):
                continue
            recent = _recent(system, stops[:, own], initially_off[own], hours_off[own])
            is_cold = hinge(starts[:, own] - (recent - stops[:, own]))
            total = total + extra * _for_all_units(is_cold, extra != 0)
        return total

    def faults(self, system: System) -> Iterator[Fault]:
        units = self.tables["units"]
        yield from faults_where(
            "units",
            units["initial_hours"] == 0,
            "initial_hours is 0. Give the hours for which it has been on, or minus those for which "
            "it has been off.",
        )
        is_unclear = ~np.isin(units["must_run"], (0, 1))
        yield from faults_where(
            "units", is_unclear, "must_run is neither 1 nor 0. Give one of them."
        )
        for event in ("start", "stop"):
            yield from faults_where(
                "units",
                units[f"ramp_{event}"] < system.p_min,
                f"ramp_{event} is below p_min, so the unit could never {event}. It is the most MW "
                "in that period: raise it, or leave it out.",
            )
        starts = self.tables["starts"]
        seen = set()
        for row, (unit, hours) in enumerate(zip(starts["unit"], starts["hours_off"], strict=True)):
            if (unit, hours) in seen:
                yield Fault("starts", row, f"{unit} has {hours:g} hours twice. Keep one row.")
            seen.add((unit, hours))


def _require_room(
    model: Statement, name: str, room: Values, where: Any = True, **about: Any
) -> None:
    """`room[period, unit]` is not negative for the committed units, `where` it applies."""
    least = np.where(where & model.system.committed, 0, -np.inf)
    model.require(name, room, least, owners=model.system.units, **about)


def room_between(model: Statement, low: Any, high: Any, by_start: bool = True) -> Values:
    """[period, unit]: the most that a unit can give between these outputs, given its switching.

    It is (high − low)·on, less what a start in that period and a stop in the next take away.
    Where a run may last one period, a start's limit and a stop's cannot both count in full. Then
    one of them does: the start's, if `by_start`.
    """
    system = model.system
    stops_next = np.vstack([(model.stops * system.running)[1:], np.zeros(system.n_units)])
    at_start, at_stop = _taken_by_switching(system, low, high)
    if by_start:
        is_brief = _may_run_one_period(system, at_start, at_stop)
        at_stop = np.where(is_brief, hinge(at_stop - at_start), at_stop)
    else:
        at_start = hinge(at_start - at_stop)
    return (high - low) * model.on - at_start * model.starts - at_stop * stops_next


def _taken_by_switching(system: System, low: Any, high: Any) -> tuple[Array, Array]:
    """What a start, and a stop, take away from the range between these outputs."""
    at_start = high - np.clip(unit_column(system, "ramp_start"), low, high)
    at_stop = high - np.clip(unit_column(system, "ramp_stop"), low, high)
    return at_start, at_stop


def _may_run_one_period(system: System, at_start: Array, at_stop: Array) -> Mask:
    """[period, unit]: whether it may start and stop at once, and both take from its range."""
    period_is_a_whole_run = unit_column(system, "min_up") <= system.hours[:, None] + EARLY
    return period_is_a_whole_run & (at_start > 0) & (at_stop > 0)


def _recent(
    system: System, events: Values, since: Array, hours: Array, is_out: Mask | None = None
) -> Values:
    """[period, unit]: the events in that period and less than `hours` before it.

    A positive `since` is an event so many hours before the first period. An outage ends the count.
    """
    begins = system.hours.cumsum() - system.hours
    now = np.arange(system.n_periods)[:, None]
    earliest = np.searchsorted(begins, begins[:, None] - hours + EARLY, side="right")
    earliest = np.minimum(earliest, now)
    before_first = (since > 0) & (since + begins[:, None] < hours - EARLY)
    if is_out is not None:
        latest_outage = np.maximum.accumulate(np.where(is_out, now, -1), axis=0)
        earliest = np.maximum(earliest, latest_outage)
        before_first &= latest_outage < 0
    is_long = (now - earliest).max(axis=0) > _LONGEST_SUM
    counted = _summed_from(events, np.where(is_long, now + 1, earliest))
    if is_long.any():
        long = _totalled_from(events[:, is_long], earliest[:, is_long])
        counted = counted + _for_all_units(long, is_long) * is_long
    return counted + before_first


def _for_all_units(values: Values, is_given: Mask) -> Values:
    """[period, unit] from the columns of some units. The other columns must be multiplied by 0."""
    return values[:, np.maximum(is_given.cumsum() - 1, 0)]


def _summed_from(events: Values, earliest: Indices) -> Values:
    """[period, unit]: the sum of the events from the `earliest` period to this one."""
    now = np.arange(len(earliest))[:, None]
    then = now - np.arange(max((now - earliest).max(), 0) + 1)  # [period, lag]
    counts = then[..., None] >= earliest[:, None]
    return (events[np.maximum(then, 0)] * counts).sum(axis=1)


def _totalled_from(events: Values, earliest: Indices) -> Values:
    """The same, in memory that does not grow with the length of the sums."""
    totals = np.vstack([np.zeros(earliest.shape[1]), events.cumsum(axis=0)])
    return totals[1:] - totals[earliest, np.arange(earliest.shape[1])]


def commitment_of(system: System) -> Commitment:
    """The system's own data, also if they do not apply; or else the defaults."""
    own = (term for term in system.terms if isinstance(term, Commitment))
    return next(own, None) or Commitment.of(system)


def unit_column(system: System, name: str) -> Array:
    return commitment_of(system).tables["units"][name]


def can_switch(system: System) -> Mask:
    return commitment_of(system).switchable(system)


def initially_on(system: System) -> Mask:
    return ~system.committed | (unit_column(system, "initial_hours") > 0)
