"""Random systems that are built round a schedule, so that one feasible schedule is known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from support import random_system
from valvepoint.model.system import CostSegment
from valvepoint.model.terms.thermal import reserve
from valvepoint.model.terms.thermal.losses import losses

TERMS = ("duration_hours", "availability", "segments", "reserve")


def planted_system(seed, units=4, periods=4, terms=TERMS, **classic):
    """A system with these `terms`, and a schedule that is feasible on it, also if periodic.

    `classic` switches `zones`, `with_losses` and `ramps` off.
    """
    system, schedule = random_system(seed, units, periods, **classic)
    rng = np.random.default_rng([seed, 1])
    if "duration_hours" in terms:
        system = replace(system, duration_hours=rng.choice([0.25, 0.5, 1, 2, 3.5], periods))
    if "availability" in terms:
        system, schedule = _with_availability(system, schedule, rng)
    if "segments" in terms:
        system = replace(system, cost_segments=tuple(_segments(system, rng)))
    system = replace(system, demand=schedule.sum(axis=1) - losses(system, schedule))
    if "reserve" in terms:  # nearly all that the schedule holds, so that it often binds
        held = np.minimum(system.upper - schedule, reserve.reach(system)).sum(axis=2)
        most = (held / reserve.needed(replace(system, reserve=1.0))).min()
        system = replace(system, reserve=float(min(most * rng.uniform(0.7, 0.999), 1)))
    return system, schedule


def mixed_system(seed):
    """A planted system whose size and terms are drawn too."""
    rng = np.random.default_rng([seed, 2])
    terms = [term for term in TERMS if rng.random() < 0.75]
    classic = {name: rng.random() < 0.7 for name in ("zones", "with_losses", "ramps")}
    return planted_system(seed, rng.integers(2, 6), rng.choice([1, 2, 3, 6]), terms, **classic)


def _with_availability(system, schedule, rng):
    """Outages and deratings. The first unit always runs, and the last may be a wind farm."""
    shape = schedule.shape
    if shape[1] > 2 and rng.random() < 0.5:
        wind = np.arange(shape[1]) == shape[1] - 1
        free = ("p_min", "cost_const", "cost_linear", "cost_quad", "valve_amplitude")
        fields = {name: np.where(wind, 0, getattr(system, name)) for name in free}
        for name in ("ramp_up", "ramp_down"):
            fields[name] = np.where(wind, np.inf, getattr(system, name))
        system = replace(system, **fields, groups=tuple("wind" if w else "thermal" for w in wind))
    derated = schedule + rng.uniform(0, 25, shape) * (rng.random(shape) < 0.8)
    series = np.where(rng.random(shape) < 0.4, derated, np.inf)
    out = (rng.random(shape) < 0.2) | (rng.random(shape[1]) < 0.1)
    out[:, 0], series[:, 0] = False, np.inf
    return replace(system, availability=np.where(out, 0, series)), np.where(out, 0, schedule)


def _segments(system, rng):
    """Fuels with ripples and jumps either way, and piecewise-linear offers."""
    for unit in np.flatnonzero(rng.random(system.n_units) < 0.6).tolist():
        low, high = system.p_min[unit], system.p_max[unit]
        ends = [low, *np.sort(rng.uniform(low, high, rng.integers(0, 4))), high]
        offer, cost = rng.random() < 0.3, rng.uniform(100, 400)
        for number, (a, b) in enumerate(pairwise(ends)):
            linear = rng.uniform(2, 10)
            if offer:
                yield CostSegment(unit, a, b, cost - linear * a, linear)
                cost += linear * (b - a)
            else:
                ripple = rng.uniform(-60, 100) * (rng.random() < 0.7), rng.uniform(-0.1, 0.2)
                smooth = rng.uniform(20, 200), linear, rng.uniform(-0.001, 0.01)
                yield CostSegment(unit, a, b, *smooth, *ripple, f"fuel {number}")
