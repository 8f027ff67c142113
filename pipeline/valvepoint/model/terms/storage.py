"""Stores of energy. One signed decision, positive on discharge, so none does both at once."""

from collections.abc import Iterator

import numpy as np

from valvepoint.model.decisions import Decision, decided
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, Column, System
from valvepoint.model.tables import AREA, Fault, disordered, plant
from valvepoint.model.term import Term

_NUMBERS = {
    "charge_max": Column("MW", None, "the most that it takes", "capacity", least=0),
    "discharge_max": Column("MW", None, "the most that it gives", "capacity", least=0),
    "energy_min": Column("MWh", 0.0, "the lowest level", "capacity", least=0),
    "energy_max": Column("MWh", None, "the highest level", "capacity", least=0),
    "energy_initial": Column("MWh", None, "the level at the start", "capacity", least=0),
    "energy_final": Column("MWh", None, "the least level at the end", "capacity", least=0),
    "charge_efficiency": Column("share", 1.0, "the part of what it takes that is stored"),
    "discharge_efficiency": Column("share", 1.0, "the part of what is drawn that it gives"),
}


class Storage(Term):
    name = "storage"
    layouts = (plant("storage", "unit", _NUMBERS, area=AREA),)

    def decisions(self, system: System) -> list[Decision]:
        stores = self.tables["storage"]
        low, high = (stores[k] * stores["in_service"] for k in ("charge_max", "discharge_max"))
        return decided(stores["unit"], "", -low, high)

    def state(self, model: Statement) -> None:
        stores = self.tables["storage"]
        power = model[stores["unit"]]
        kept = stores["charge_efficiency"]
        drawn = kept * power + np.maximum((1 / stores["discharge_efficiency"] - kept) * power, 0)
        level = stores["energy_initial"] - np.cumsum(drawn * model.hours[:, None], axis=0)
        model.supply(power, model.system.nodes.of(stores))
        names = ("energy_min", "energy_max")
        owners = stores["unit"]
        model.require(names, level, stores["energy_min"], stores["energy_max"], owners=owners)
        final = stores["energy_final"] * stores["in_service"]
        last = len(model.hours) - 1
        model.require("energy_final", level[last:], final, owners=owners, first_period=last)
        model.figures["storage_level"] = level

    def faults(self, system: System) -> Iterator[Fault]:
        stores = self.tables["storage"]
        yield from disordered("storage", stores, "energy_min", "energy_initial", "energy_max")
        yield from disordered("storage", stores, "energy_final", "energy_max")
        for name in ("charge_efficiency", "discharge_efficiency"):
            for row in np.flatnonzero((stores[name] <= 0) | (stores[name] > 1)).tolist():
                text = f"{name} is {stores[name][row]:g}. Give a share up to 1, as 0.9 for 90%."
                yield Fault("storage", row, text)
        gain = stores["charge_max"] * stores["charge_efficiency"] * system.hours.sum()
        most = stores["energy_initial"] + gain
        for row in np.flatnonzero(stores["energy_final"] > most + TOLERANCE).tolist():
            text = f"energy_final is out of reach: it can charge to {most[row]:g} MWh. Lower it."
            yield Fault("storage", row, text)
