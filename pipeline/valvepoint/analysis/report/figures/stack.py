"""Who gives what: plant as coloured layers, and what else closes the balance as hatched ones."""

import re
from collections.abc import Callable, Iterable
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import SURPLUS, UNSERVED, Operation, Plant

IMBALANCE_COLOUR = "#D00000"
HATCHED: dict[str, dict[str, Any]] = {
    name: {"facecolor": "white", "edgecolor": colour, "hatch": hatch, "linewidth": 0}
    for name, colour, hatch in (
        (UNSERVED, IMBALANCE_COLOUR, "xxxxx"),
        (SURPLUS, IMBALANCE_COLOUR, "\\\\\\\\"),
        ("curtailed", "#777777", "////"),
    )
}

# Places in tab20. A reader takes green for clean, whatever the legend says.
_FUELS = {
    "(hard )?coal|lignite": 14,
    "(natural )?gas|ng": 2,
    "oil|diesel": 10,
    "nuclear": 8,
    "wind( farms)?": 4,
    "solar( farms)?|sun|pv": 17,
    "hydro|water|reservoirs": 0,
}


class Layer(NamedTuple):
    name: str
    plants: list[int]
    colour: Any


def hatches_of(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """For what is no plant. Each of the user's terms has a pattern of its own."""
    patterns = cycle([".....", "ooo", "+++", "|||"])
    dark = HATCHED[UNSERVED] | {"edgecolor": "#222222"}
    return {name: HATCHED.get(name) or dark | {"hatch": next(patterns)} for name in names}


def layers_of(plants: list[Plant], most: int, grouped: bool = False) -> list[Layer]:
    """One by one; if they are too many, by group or by area, or else in runs of neighbours.

    Plant of different tables never shares a run. If `grouped`, any groups go first.
    """
    sets = [(plant.name, [k]) for k, plant in enumerate(plants)]
    by_group = _by(plants, lambda p: p.group or (_kind(p) if p.table != "units" else ""))
    has_groups = any(plant.group for plant in plants) and 1 < len(by_group) <= most
    if len(sets) > most or (grouped and has_groups):
        by_area = _by(plants, lambda p: f"{_kind(p)} in {p.area}" if p.area else "")
        if has_groups:
            sets = [(name or "no group", own) for name, own in by_group.items()]
        elif 1 < len(by_area) <= most:
            sets = list(by_area.items())
        else:
            (_, units), *others = _by(plants, _kind).items()
            runs = np.array_split(units, min(len(units), most - len(others)))
            ends = (dict.fromkeys(plants[k].name for k in run[[0, -1]]) for run in runs)
            sets = [(" to ".join(x), run.tolist()) for x, run in zip(ends, runs, strict=True)]
            sets += others
    colours = colours_of([name for name, _ in sets], range(20))
    return [Layer(*named, colour) for named, colour in zip(sets, colours, strict=True)]


def colours_of(names: list[str], order: Iterable[int]) -> list[Any]:
    """A fuel has its usual colour. The others get those that are left of tab20, in this order."""
    usual: dict[int, int] = {}
    for fuel, place in _FUELS.items():
        matches = (k for k, name in enumerate(names) if re.fullmatch(fuel, name, re.IGNORECASE))
        usual |= dict.fromkeys(islice(matches, 1), place)
    left = cycle(place for place in order if place not in usual.values())
    return [colormaps["tab20"](usual[k] if k in usual else next(left)) for k in range(len(names))]


def draw_stack(
    panel: Any,
    operation: Operation,
    layers: list[Layer],
    edges: Array,
    curtailed: Any = 0.0,
    periods: Any = np.s_[:],
) -> list[tuple[Any, str]]:
    """What gives power lies above zero, and what takes it below. Returns the legend's entries."""
    parts = [
        (layer.name, operation.power[:, layer.plants].sum(axis=1), {"fc": layer.colour})
        for layer in layers
    ]
    beside = operation.beside_plant | {"curtailed": np.asarray(curtailed)}
    looks = hatches_of(beside)
    parts += [(name, mw, looks[name]) for name, mw in beside.items() if np.abs(mw).max() > 1e-3]
    entries = []
    top, bottom = np.zeros((2, len(edges) - 1))
    for name, whole, look in parts:
        mw = whole[periods]
        higher = top + np.maximum(mw, 0)
        lower = bottom + np.minimum(mw, 0)
        entries.append((panel.stairs(higher, edges, baseline=top, fill=True, **look), name))
        if mw.min() < 0:
            panel.stairs(lower, edges, baseline=bottom, fill=True, **look)
        top = higher
        bottom = lower
    if bottom.any():
        panel.axhline(0, color="black", linewidth=0.6)
    demand = panel.stairs(
        operation.system.demand[periods], edges, baseline=None, color="black", lw=1.4
    )
    return [*entries, (demand, "demand")]


def _kind(plant: Plant) -> str:
    return plant.table.replace("_", " ")


def _by(plants: list[Plant], key: Callable[[Plant], str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for number, plant in enumerate(plants):
        found.setdefault(key(plant), []).append(number)
    return found
