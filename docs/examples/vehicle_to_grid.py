"""A fleet of vehicles that is away by day, and that may feed back what it has charged.

valvepoint run system=ded4_wind algorithm=auto,lshade term=vehicle_to_grid.py term.wear=3,30
"""

import numpy as np


def term(model, mw: float = 50, mwh: float = 300, efficiency: float = 0.9, wear: float = 3):
    period = np.arange(1, len(model.hours) + 1)
    plugged_in = (period < 8) | (period > 17)
    taken = model.decision("taken", 0, mw * plugged_in)
    given = model.decision("given", 0, mw * plugged_in)
    model.supply(given - taken)
    model.add_cost(wear * given * model.hours)

    driving = np.where(plugged_in, 0, 10)  # MW
    level = mwh / 2 + np.cumsum((efficiency * taken - given / efficiency - driving) * model.hours)
    model.require("level", level, at_least=0.2 * mwh, at_most=mwh)
    model.require("morning_level", level[6], at_least=0.9 * mwh)
    model.require("final_level", level[-1], at_least=mwh / 2, at_most=mwh / 2)
