"""Spinning reserve in MW, as pglib-uc defines it.

It is what the committed units could add within their limits, ramps, starts and stops.
"""

import numpy as np

from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import Column, Layout
from valvepoint.model.term import Term
from valvepoint.model.terms.thermal.commitment import can_switch
from valvepoint.model.terms.thermal.ramps import ramp_rooms

_NEED = {"spinning_reserve": Column("MW", 0.0, "what the committed units must hold", least=0)}


class SpinningReserve(Term):
    name = "spinning_reserve"
    layouts = (Layout("demand", "demand", {}, _NEED),)

    def applies(self, system: System) -> bool:
        return bool(self.tables["demand"]["spinning_reserve"].any())

    def state(self, model: Statement) -> None:
        system = model.system
        upward, _ = ramp_rooms(model)
        within_ramp = np.where(upward.is_limited, upward.megawatts, np.inf)
        room = np.minimum(model.available_capacity - model.output, within_ramp)
        model.spinning_room = room
        held = room[:, can_switch(system)].sum(axis=1)
        need = self.tables["demand"]["spinning_reserve"]
        model.require("spinning_reserve", held, need, kind="reserve")
