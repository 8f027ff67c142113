"""A window: some consecutive periods of a system, as a system of their own."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.thermal.commitment import Commitment

WHOLE = "all"
CUTS = "days", "weeks", "months"
_FORMS = (
    f"Give {', '.join(CUTS)} or {WHOLE}, or the first and the last period, as in 1:168, or the "
    "first and the last day, as in 2030-07-01:2030-07-07."
)


def begins(system: System) -> Array:
    """The hours from the start to each period, and then to the end."""
    return np.append(0.0, system.hours.cumsum())


def by_the_clock(system: System) -> Array:
    """The hours from the start to each period, as the local clock shows them."""
    hours = begins(system)[:-1]
    for period, forward in system.clock_changes:
        hours[period:] += forward
    return hours


def times(system: System) -> NDArray[np.datetime64] | None:
    """When each period begins, by the local clock."""
    if system.start is None:
        return None
    seconds = np.rint(by_the_clock(system) * 3600).astype("timedelta64[s]")
    return np.datetime64(system.start, "s") + seconds


def dates(system: System) -> NDArray[np.datetime64] | None:
    """The day in which each period begins."""
    found = times(system)
    return None if found is None else found.astype("datetime64[D]")


def windows(system: System, text: str) -> list[range]:
    """The periods, from 0, of each window that this value of the key `window` stands for."""
    if text == WHOLE:
        return [range(system.n_periods)]
    if text not in CUTS:
        return [_named(system, text)]
    if text == "months":
        numbers = _dates_for(system, text).astype("datetime64[M]").astype(int)
    else:
        start = system.start or datetime.min
        clock = (start - datetime.combine(start, time())) / timedelta(hours=1)
        numbers = (by_the_clock(system) + clock + 1e-6) // (24 if text == "days" else 168)
    firsts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist()]
    return list(map(range, firsts, [*firsts[1:], system.n_periods]))


def _named(system: System, text: str) -> range:
    first, _, last = text.partition(":")
    if first.isdecimal() and last.isdecimal() and len(text) < 20:
        if not 1 <= int(first) <= int(last) <= system.n_periods:
            raise InputError(
                f"window={text} is not within {system.name}. Give a first and a last period from "
                f"1 to {system.n_periods}, in that order."
            )
        return range(int(first) - 1, int(last))
    try:
        ends = np.array([date.fromisoformat(day) for day in (first, last or first)], "M8[D]")
    except ValueError:
        raise InputError(f"window={text} is no window. {_FORMS}") from None
    days = _dates_for(system, text)
    inside = np.flatnonzero((ends[0] <= days) & (days <= ends[1]))
    if not len(inside) or ends[0] < days[0] or ends[1] > days[-1]:
        raise InputError(
            f"window={text} is not within {system.name}. Give a first and a last day from "
            f"{days[0]} to {days[-1]}, in that order."
        )
    return range(inside[0], inside[-1] + 1)


def _dates_for(system: System, text: str) -> NDArray[np.datetime64]:
    days = dates(system)
    if days is None:
        raise InputError(
            f"window={text} needs dates, and {system.name} has none. Add a line such as "
            "start: 2030-01-01 to its system.yaml, or use window=weeks."
        )
    return days


def uncuttable(system: System) -> list[str]:
    """The terms that tie the whole horizon together."""
    return [term.name for term in system.applied_terms if not term.can_be_cut]


def cut(system: System, periods: range) -> System:
    """A window that needs nothing from the others, so that all can be solved at once.

    After the first, units may start at any output, and have been on for long. At each cut, a store
    is on the straight line from its initial to its final level, so no energy is made there.
    """
    if len(periods) == system.n_periods:
        return system
    rows = np.s_[periods.start : periods.stop]
    times = begins(system)
    is_first = periods.start == 0

    def windowed(term: Term) -> Term:
        tables = dict(term.tables)
        for layout in (each for each in term.layouts if each.kind in ("series", "demand")):
            tables[layout.file] = {name: x[rows] for name, x in tables[layout.file].items()}
        if isinstance(term, Storage):
            stores = tables["storage"]
            initial = stores["energy_initial"]
            rise = (np.maximum(stores["energy_final"], stores["energy_min"]) - initial) / times[-1]
            tables["storage"] = {
                **stores,
                "energy_initial": initial + rise * times[periods.start],
                "energy_final": initial + rise * times[periods.stop],
            }
        if isinstance(term, Commitment) and not is_first:
            tables["units"] = {**tables["units"], "initial_hours": np.full(system.n_units, np.inf)}
        return replace(term, tables=tables) if tables else term

    series = ("demand", "duration_hours", "availability", "minimum")
    own_terms = [term for term in system.terms if isinstance(term, OwnTerm)]
    window = replace(
        system,
        **{name: values[rows] for name in series if (values := getattr(system, name)) is not None},
        areas=system.areas and system.areas._replace(demand=system.areas.demand[rows]),
        p_initial=system.p_initial if is_first else np.full(system.n_units, np.nan),
        terms=tuple(windowed(term) for term in system.terms if term not in own_terms),
        start=system.start and system.start + timedelta(hours=by_the_clock(system)[periods.start]),
        clock_changes=tuple(
            (period - periods.start, forward)
            for period, forward in system.clock_changes
            if period in periods[1:]
        ),
    )
    for term in own_terms:
        window = term.added_to_window(window, periods)
    return window
