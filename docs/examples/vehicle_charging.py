"""A fleet of vehicles that needs so much energy, and takes it whenever that is cheapest.

valvepoint run system=deed5 algorithm=auto term=vehicle_charging.py term.mwh=400,800
"""

import numpy as np


def term(model, mwh: float = 400, mw: float = 80, away_from: int = 8, away_until: int = 17):
    period = np.arange(1, len(model.hours) + 1)
    plugged_in = (period < away_from) | (period > away_until)
    charging = model.decision("charging", 0, mw * plugged_in)
    model.supply(-charging)
    model.require("vehicle_energy", (charging * model.hours).sum(), at_least=mwh, at_most=mwh)
