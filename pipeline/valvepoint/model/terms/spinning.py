"""Spinning reserve in MW, as pglib-uc defines it.

It is what the committed units could add within their limits, ramps, starts and stops.
"""

import numpy as np

from valvepoint.model.statement import Statement
from valvepoint.model.system import Column, System
from valvepoint.model.term import Layout, Term
from valvepoint.model.terms.commitment import can_switch
from valvepoint.model.terms.ramps import ramp_room

_NEED = {"spinning_reserve": Column("MW", 0.0, "what the committed units must hold", least=0)}


class SpinningReserve(Term):
    name = "spinning_reserve"
    layouts = (Layout("demand", "demand", {}, _NEED),)

    def applies(self, system: System) -> bool:
        return bool(self.tables["demand"]["spinning_reserve"].any())

    def state(self, model: Statement) -> None:
        system = model.system
        room = model.figures.get("ceiling", system.upper) - model.output
        (rise, _), (holds, _) = ramp_room(model)
        room = np.minimum(room, np.where(holds, rise, np.inf))
        model.figures["held"] = room
        held = room[:, can_switch(system)].sum(axis=1)
        need = self.tables["demand"]["spinning_reserve"]
        model.require("spinning_reserve", held, need, kind="reserve")
