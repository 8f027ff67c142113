"""Unit commitment: units start and stop, within their minimum times and at a cost.

The rows are those of Rajan and Takriti (2005) and of Gentile et al. (2017), which Knueven,
Ostrowski and Watson (2020) find tight. An outage may cut a run short.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.expression import Values, hinge
from valvepoint.model.statement import Statement
from valvepoint.model.system import Array, Column, Decision, System
from valvepoint.model.term import Fault, Label, Layout, Term

ON = ".on"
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
EARLY = 1e-9  # h: sums of periods' lengths are rounded


class Commitment(Term):
    name = "commitment"
    layouts = (
        Layout("units", "units", {}, _UNITS),
        Layout("starts", "details", {"unit": Label("the unit that starts", "unit")}, _STARTS),
    )

    def applies(self, system: System) -> bool:
        return system.commitment != "false"

    def switchable(self, system: System) -> NDArray[np.bool_]:
        """By unit. One with no minimum, constant terms or commitment data gains nothing by it."""
        at_rest = (system.cost_table[2, :, 0], system.emission_const + system.emission_exp_scale)
        data = [values != _UNITS[name].default for name, values in self.tables["units"].items()]
        starts = np.isin(system.units, self.tables["starts"]["unit"])
        return np.any([system.p_min, *at_rest, *data, starts], axis=0)

    def decisions(self, system: System) -> Iterator[Decision]:
        must = self.tables["units"]["must_run"] > 0
        for unit in np.flatnonzero(self.switchable(system)):
            runs = system.running[:, unit]
            yield Decision(system.units[unit] + ON, runs * must[unit], runs, switches=int(unit))

    def state(self, model: Statement) -> None:
        system = model.system
        units = self.tables["units"]
        on = model.on
        change = on - np.vstack([initially_on(system), on[:-1]])
        start = hinge(change * system.committed)
        stop = start - change * system.committed
        model.figures |= {"start": start, "stop": stop}

        def require(name: str, room: Values, where: Any, **about: Any) -> None:
            least = np.where(where & system.committed, 0, -np.inf)
            model.require(name, room, least, owners=system.units, **about)

        before = units["initial_hours"]
        outages = (~system.running).cumsum(axis=0)
        started = _recent(system, start, before, units["min_up"], outages)
        require("min_up", on - started, system.running)
        require("min_down", 1 - on - _recent(system, stop, -before, units["min_down"]), np.True_)
        require(
            "p_min",
            model.output - system.lower * on,
            system.lower != 0,
            kind="limits",
            role="limit",
        )
        require("p_max", system.upper * on - model.output, np.True_, kind="limits", role="implied")
        one, other = (room_between(model, 0, system.upper, by_start) for by_start in (True, False))
        brief = _is_brief(system, *_cuts(system, 0, system.upper))
        require("ramp_start_or_stop", one - model.output, np.True_, kind="ramps", role="limit")
        require("ramp_start_or_stop", other - model.output, brief, kind="ramps")
        if "spinning_reserve" in system.term_names:
            model.figures["ceiling"] = np.minimum(one, np.where(brief, other, np.inf))
        beyond = np.nan_to_num(system.p_initial - units["ramp_stop"], neginf=0) * system.running[0]
        require("ramp_start_or_stop", -stop[:1] * beyond, beyond > 0, kind="ramps")
        model.figures["start_cost"] = self._start_costs(system, start, stop)
        model.costs.append(model.figures["start_cost"])

    def start_steps(self, system: System) -> tuple[Array, Array]:
        """[step, unit]: from how many hours off each step counts, and what it adds to the cost."""
        rows = self.tables["starts"]
        place = {name: k for k, name in enumerate(system.units)}
        unit = np.array([place[name] for name in rows["unit"]], dtype=int)
        order = np.lexsort([rows["hours_off"], unit])
        unit = unit[order]
        hours_off = rows["hours_off"][order]
        cost = rows["cost"][order]
        step = np.arange(len(unit)) - np.searchsorted(unit, unit)
        hours, added = np.zeros((2, step.max(initial=0) + 1, system.n_units))
        hours[step, unit] = hours_off * (step > 0)
        added[step, unit] = cost - np.roll(cost, 1) * (step > 0)
        return hours, added

    def _start_costs(self, system: System, start: Values, stop: Values) -> Values:
        hours, added = self.start_steps(system)
        total = added[0] * start
        before = -self.tables["units"]["initial_hours"]
        for least, extra in zip(hours[1:], added[1:], strict=True):
            own = np.flatnonzero(extra)
            if len(own):  # for a few units, the sums are far shorter
                sooner = _recent(system, stop[:, own], before[own], least[own]) - stop[:, own]
                places = np.maximum(np.cumsum(extra != 0) - 1, 0)
                total = total + extra * hinge(start[:, own] - sooner)[:, places]
        return total

    def faults(self, system: System) -> Iterator[Fault]:
        units = self.tables["units"]
        starts = self.tables["starts"]
        wrong = {
            "initial_hours is 0. Give the hours for which it has been on, or minus those for which "
            "it has been off.": units["initial_hours"] == 0,
            "must_run is neither 1 nor 0. Give one of them.": ~np.isin(units["must_run"], (0, 1)),
            **{
                f"{name} is below p_min, so the unit could never {name[5:]}. It is the most MW in "
                "that period: raise it, or leave it out.": units[name] < system.p_min
                for name in ("ramp_start", "ramp_stop")
            },
        }
        for text, rows in wrong.items():
            yield from (Fault("units", row, text) for row in np.flatnonzero(rows).tolist())
        seen = set()
        for row, step in enumerate(zip(starts["unit"], starts["hours_off"], strict=True)):
            if step in seen:
                yield Fault("starts", row, f"{step[0]} has {step[1]:g} hours twice. Keep one row.")
            seen.add(step)


def room_between(model: Statement, low: Any, high: Any, by_start: bool = True) -> Values:
    """[period, unit]: the most that a unit can give between these outputs, given its switching.

    Where a run may last one period, a start's limit and a stop's cannot both count in full.
    """
    system = model.system
    start = model.figures["start"]
    stop = np.vstack([(model.figures["stop"] * system.running)[1:], np.zeros(system.n_units)])
    first, last = _cuts(system, low, high)
    brief = _is_brief(system, first, last)
    if by_start:
        last = np.where(brief, hinge(last - first), last)
    else:
        first = hinge(first - last)
    return (high - low) * model.on - first * start - last * stop


def _cuts(system: System, low: Any, high: Any) -> tuple[Array, Array]:
    """What a start, and a stop, take away from the range between these outputs."""
    limits = (unit_column(system, name) for name in ("ramp_start", "ramp_stop"))
    first, last = (high - np.clip(limit, low, high) for limit in limits)
    return first, last


def _is_brief(system: System, first: Array, last: Array) -> NDArray[np.bool_]:
    once = unit_column(system, "min_up") <= system.hours[:, None] + EARLY
    return once & (first > 0) & (last > 0)


def _recent(
    system: System, events: Values, since: Array, hours: Array, outages: Array | None = None
) -> Values:
    """[period, unit]: the events in that period and less than `hours` before it.

    A positive `since` is an event so many hours before the first period. An outage ends the count.
    """
    begins = (system.hours.cumsum() - system.hours)[:, None]
    now = np.arange(system.n_periods)
    earliest = np.searchsorted(begins[:, 0], begins - hours + EARLY, side="right")
    earliest = np.minimum(earliest, now[:, None])
    lags = np.arange((now[:, None] - earliest).max() + 1)
    then = np.maximum(now[:, None] - lags, 0)  # [period, lag]
    counts = (now[:, None] - lags)[..., None] >= earliest[:, None]
    initial = (since > 0) & (since + begins < hours - EARLY)
    if outages is not None:
        counts &= outages[then] == outages[:, None]
        initial &= outages == 0
    return (events[then] * counts).sum(axis=1) + initial


def commitment_of(system: System) -> Commitment:
    """The system's own data, also if they do not apply; or else the defaults."""
    own = (term for term in system.terms if isinstance(term, Commitment))
    return next(own, None) or Commitment.of(system)


def unit_column(system: System, name: str) -> Array:
    return commitment_of(system).tables["units"][name]


def can_switch(system: System) -> NDArray[np.bool_]:
    return commitment_of(system).switchable(system)


def initially_on(system: System) -> NDArray[np.bool_]:
    return ~system.committed | (unit_column(system, "initial_hours") > 0)
