"""Stores of energy. One signed decision, positive on discharge, so none does both at once.

A store's level is a running total of that decision. If it leaks, has an inflow or is cyclic, its
level is tracked as a second decision: what it spills and where it starts then follow from that.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.algebra.expression import Values
from valvepoint.model.decisions import Decision, decided, suffixed
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.tables import (
    AREA,
    Column,
    Columns,
    Fault,
    Layout,
    disordered,
    faults_where,
    plant,
)
from valvepoint.model.term import Term

LEVEL = ".level"
_NUMBERS = {
    "charge_max": Column("MW", None, "the most that it takes", "capacity", least=0),
    "discharge_max": Column("MW", None, "the most that it gives", "capacity", least=0),
    "energy_min": Column("MWh", 0.0, "the lowest level", "capacity", least=0),
    "energy_max": Column("MWh", None, "the highest level", "capacity", least=0),
    "energy_initial": Column("MWh", np.nan, "the level at the start", "capacity", least=0),
    "energy_final": Column("MWh", np.nan, "the least level at the end", "capacity", least=0),
    "charge_efficiency": Column("share", 1.0, "the part of what it takes that is stored"),
    "discharge_efficiency": Column("share", 1.0, "the part of what is drawn that it gives"),
}
# A system that uses none of these, and no inflow, has the id and the format that it had without.
LATER_NUMBERS = {
    "standing_loss": Column("share", 0.0, "the part of its level that it loses each hour", least=0),
    "cost_linear": Column("$/MWh", 0.0, "the cost of what it gives", "cost", least=0),
    "cyclic": Column("1 or 0", 0.0, "1 if it ends where it starts, at a free level", least=0),
}
_ENDS = "energy_initial", "energy_final"


class Storage(Term):
    name = "storage"
    layouts = (
        plant("storage", "unit", _NUMBERS | LATER_NUMBERS, area=AREA),
        Layout("inflows", "series", {}, {"": Column("MW", 0.0, "the natural inflow", least=0)}),
    )

    @classmethod
    def of(cls, system: System, **given: Columns) -> Self:
        """The ends of a cyclic store are free, so its two columns for them say nothing."""
        term = super().of(system, **given)
        stores = dict(term.tables["storage"])
        for end in _ENDS:
            stores[end] = np.where(stores["cyclic"] > 0, stores["energy_min"], stores[end])
        return replace(term, tables={**term.tables, "storage": stores})

    @property
    def is_tracked(self) -> Mask:
        """By store, whether its level is a decision."""
        stores = self.tables["storage"]
        inflows = self.tables["inflows"]
        has_inflow = [np.any(inflows.get(name, 0)) for name in stores["unit"]]
        return np.any([stores["standing_loss"], stores["cyclic"], has_inflow], axis=0)

    @property
    def uses_later_numbers(self) -> bool:
        return bool(self.is_tracked.any() or self.tables["storage"]["cost_linear"].any())

    def kept_shares(self, system: System) -> Array:
        """[period, store]: what is left of the level before. One that is out keeps it all."""
        stores = self.tables["storage"]
        return (1 - stores["standing_loss"] * stores["in_service"]) ** system.hours[:, None]

    def inflows(self, system: System) -> Array:
        """[period, store], MWh."""
        none = np.zeros(system.n_periods)
        rates = [self.tables["inflows"].get(name, none) for name in self.tables["storage"]["unit"]]
        return np.column_stack(rates) * system.hours[:, None]

    def greatest_gains(self, system: System) -> Array:
        """[period, store]: the MWh from its inflow and from charging at full power."""
        stores = self.tables["storage"]
        charged = stores["charge_max"] * stores["charge_efficiency"] * stores["in_service"]
        return self.inflows(system) + np.outer(system.hours, charged)

    def highest_levels(self, system: System, start: Array, top: Array | float) -> Array:
        """[period, store], if it gains all that it can."""
        levels = self.greatest_gains(system)
        level = start
        for t, kept in enumerate(self.kept_shares(system)):
            level = levels[t] = np.minimum(kept * level + levels[t], top)
        return levels

    def highest_cycle(self, system: System) -> Array:
        """By store, the highest level that it can start from and get back to."""
        full = self.tables["storage"]["energy_max"]
        lost = 1 - self.kept_shares(system).prod(axis=0)
        gained = self.highest_levels(system, 0 * full, np.inf)[-1]
        steady = np.divide(gained, lost, out=full.copy(), where=lost > 0)
        return np.minimum(steady, self.highest_levels(system, full, full)[-1])

    def decisions(self, system: System) -> list[Decision]:
        stores = self.tables["storage"]
        most_taken = stores["charge_max"] * stores["in_service"]
        most_given = stores["discharge_max"] * stores["in_service"]
        tracked = _selected(stores, self.is_tracked)
        return [
            *decided(stores["unit"], "", -most_taken, most_given),
            *decided(tracked["unit"], LEVEL, tracked["energy_min"], tracked["energy_max"]),
        ]

    def state(self, model: Statement) -> None:
        stores = self.tables["storage"]
        power = model[stores["unit"]]
        model.supply(power, model.system.nodes.of(stores))
        if stores["cost_linear"].any():
            model.add_hourly_cost(np.maximum(stores["cost_linear"] * power, 0))

        charging = stores["charge_efficiency"]
        drawn = charging * power + np.maximum(
            (1 / stores["discharge_efficiency"] - charging) * power, 0
        )
        drawn = drawn * model.hours[:, None]
        is_tracked = self.is_tracked
        levels = []
        if not is_tracked.all():
            levels.append(self._total_up(model, ~is_tracked, drawn[:, ~is_tracked]))
        if is_tracked.any():
            levels.append(self._track(model, is_tracked, drawn[:, is_tracked]))
        order = np.argsort(np.argsort(is_tracked, kind="stable"))
        level = model.figures["storage_level"] = np.concatenate(levels, axis=1)[:, order]

        final = stores["energy_final"] * stores["in_service"]
        last = len(model.hours) - 1
        model.require("energy_final", level[last:], final, owners=stores["unit"], first_period=last)

    def _total_up(self, model: Statement, chosen: Mask, drawn: Values) -> Values:
        stores = _selected(self.tables["storage"], chosen)
        level = stores["energy_initial"] - np.cumsum(drawn, axis=0)
        limits = stores["energy_min"], stores["energy_max"]
        model.require(("energy_min", "energy_max"), level, *limits, owners=stores["unit"])
        return level

    def _track(self, model: Statement, chosen: Mask, drawn: Values) -> Values:
        """What the level gains beyond its charge is the part of the inflow that is not spilled."""
        stores = _selected(self.tables["storage"], chosen)
        level = model[suffixed(stores["unit"], LEVEL)]
        first = np.where(stores["cyclic"] > 0, level[-1], stores["energy_initial"])
        before = np.vstack([first, level[:-1]])
        taken_in = level - self.kept_shares(model.system)[:, chosen] * before + drawn
        inflows = self.inflows(model.system)[:, chosen]
        model.require("energy_balance", taken_in, 0 * inflows, inflows, owners=stores["unit"])
        return level

    def identity(self, system: System) -> list[Any]:
        if self.uses_later_numbers:
            return super().identity(system)
        return _FirstStorage(self.tables).identity(system)

    def faults(self, system: System) -> Iterator[Fault]:
        stores = self.tables["storage"]
        for end in _ENDS:
            text = f"it has no {end}. Give that level in MWh, or 1 in the column cyclic."
            yield from faults_where("storage", np.isnan(stores[end]), text)
        text = "cyclic is neither 1 nor 0. Give one of them."
        yield from faults_where("storage", ~np.isin(stores["cyclic"], (0, 1)), text)
        for name in ("charge_efficiency", "discharge_efficiency"):
            for row in np.flatnonzero((stores[name] <= 0) | (stores[name] > 1)).tolist():
                text = f"{name} is {stores[name][row]:g}. Give a share up to 1, as 0.9 for 90%."
                yield Fault("storage", row, text)
        text = "standing_loss is 1 or more. Give a share of the level, as 0.01 for 1% an hour."
        yield from faults_where("storage", stores["standing_loss"] >= 1, text)
        for row in np.flatnonzero((self.inflows(system) < 0).any(axis=0)).tolist():
            yield Fault("storage", row, "it has a negative inflow. Give MW from 0 upward.")
        if (stores["standing_loss"] < 1).all():
            yield from self._faults_of_levels(system)

    def _faults_of_levels(self, system: System) -> Iterator[Fault]:
        stores = self.tables["storage"]
        # It may start above its greatest level by what it loses in the first period.
        first = stores["energy_initial"] * (1 - stores["standing_loss"]) ** system.hours[0]
        is_too_full = first > stores["energy_max"] * (1 + 1e-12)
        yield from disordered("storage", stores, "energy_min", "energy_initial")
        for fault in disordered("storage", stores, "energy_initial", "energy_max"):
            if is_too_full[fault.row]:
                yield fault
        yield from disordered("storage", stores, "energy_final", "energy_max")

        serving = replace(self, tables={**self.tables, "storage": {**stores, "in_service": 1.0}})
        start = np.where(
            stores["cyclic"] > 0, serving.highest_cycle(system), stores["energy_initial"]
        )
        highest = serving.highest_levels(system, start, stores["energy_max"])
        for row in np.flatnonzero(stores["energy_final"] > highest[-1] + TOLERANCE).tolist():
            if not stores["cyclic"][row]:
                text = f"energy_final is out of reach: it can charge to {highest[-1, row]:g} MWh."
                yield Fault("storage", row, f"{text} Lower it.")
        text = "it loses more than it can charge, and falls below energy_min. Lower that."
        yield from faults_where(
            "storage", highest.min(axis=0) < stores["energy_min"] - TOLERANCE, text
        )


class _FirstStorage(Term):
    """The table as it was when the ids of stored studies were made."""

    layouts = (plant("storage", "unit", _NUMBERS, area=AREA),)


def _selected(stores: Columns, chosen: Mask) -> Columns:
    return {name: values[chosen] for name, values in stores.items()}
