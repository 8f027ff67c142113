"""Random forced outages. Each unit fails and returns as a two-state Markov chain.

A unit's history depends only on the draw, its name and its two figures. So it is the same in
every scenario, weather year and window.
"""

import hashlib
import json
from dataclasses import replace
from functools import lru_cache

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.thermal.failures import failure_columns

_SPELLS = 64  # drawn at a time
_SHORTEST = 0.01  # h, of a mean spell; a year of shorter ones would take too long to draw


def check_drawable(system: System) -> None:
    rates, repairs = failure_columns(system).values()
    if not rates.any():
        raise InputError(
            f"draw needs units that can fail, and {system.name} has none. Add the columns "
            "forced_outage_rate and repair_hours to its units.csv."
        )
    faults = {
        "a forced_outage_rate of 1 or more. Give a share, as 0.05 for 5%": rates >= 1,
        "no repair_hours, or too few. Give the mean length of its outages, in hours": (
            (rates > 0) & (repairs < _SHORTEST)
        ),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise InputError(f"Unit {system.units[wrong.argmax()]} of {system.name} has {fault}.")


def with_draw(system: System, draw: int, moments: Array) -> System:
    """`moments` are the hours from the start of the year to each period, which decide its state."""
    rates, repairs = failure_columns(system).values()
    shape = system.n_periods, system.n_units
    series = np.full(shape, np.inf) if system.availability is None else system.availability.copy()
    horizon = 2.0 ** np.ceil(np.log2(max(moments[-1], 2**14)))  # alike for the windows of a year
    for unit in np.flatnonzero(rates):
        changes = _changes(draw, system.units[unit], rates[unit], repairs[unit], horizon)
        series[np.searchsorted(changes, moments, side="right") % 2 == 1, unit] = 0.0

    def returning(term: Term) -> Term:
        """A unit that must run does so once it is repaired, so nothing may keep it from that."""
        if not isinstance(term, Commitment):
            return term
        units = dict(term.tables["units"])
        forced = (units["must_run"] > 0) & (rates > 0)
        units["min_down"] = np.where(forced, 0.0, units["min_down"])
        if system.minimum is not None:
            held = forced & (system.minimum > system.p_min).any(axis=0)
            units["ramp_start"] = np.where(held, np.inf, units["ramp_start"])
        return replace(term, tables={**term.tables, "units": units})

    return replace(system, availability=series, terms=tuple(map(returning, system.terms)))


@lru_cache(maxsize=8192)
def _changes(draw: int, unit: str, rate: float, repair: float, horizon: float) -> Array:
    """The hours at which it fails, returns, fails and so on. The first is 0 if it starts out."""
    digest = hashlib.sha256(json.dumps([draw, unit, rate, repair]).encode()).hexdigest()
    rng = np.random.default_rng(int(digest, 16))
    starts_out = rng.random() < rate  # the steady state; a spell has no memory
    means = np.tile([repair * (1 - rate) / rate, repair], _SPELLS // 2)
    found = list[Array]()
    end = 0.0
    while end <= horizon:
        spells = -means * np.log1p(-rng.random(_SPELLS))
        if starts_out and not found:
            spells[0] = 0.0
        found.append(end + spells.cumsum())
        end = found[-1][-1]
    return np.concatenate(found)
