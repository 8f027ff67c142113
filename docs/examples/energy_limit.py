"""A limit on one unit's energy, as a fuel contract or a water right sets it.

valvepoint run system=deed5 term=energy_limit.py term.unit=G4 term.mwh=3000,3500
"""


def term(model, unit: str, mwh: float):
    energy = (model[unit] * model.hours).sum()
    model.require("energy_limit", energy, at_most=mwh)
