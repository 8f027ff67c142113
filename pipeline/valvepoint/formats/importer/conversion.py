"""The money and the mass that an imported system is in: as its headers say, or as is asked."""

import warnings
from dataclasses import replace
from typing import Any

from valvepoint.errors import InputWarning
from valvepoint.formats.cells.measures import amount_in, multiplied, ratio
from valvepoint.model.system import UNIT_COLUMNS, System

_MASSES = [name for name, about in UNIT_COLUMNS.items() if about.measure.startswith("mass")]


def with_measures(
    system: System, currency: str, cost_unit: str | None, emission_unit: str
) -> System:
    """`currency` is that of the headers. Emission is converted where both masses are known."""
    asked = amount_in(f"cost ({cost_unit}/h)")
    if currency not in ("", "$", asked) and ratio(asked, "$") == 1:
        _warn(f"The costs are in {currency}. --cost-unit {cost_unit} only labels them.")
    system = replace(system, cost_unit=cost_unit or currency or "$")
    own = system.emission_unit
    if not own or not emission_unit:
        return replace(system, emission_unit=own or emission_unit)
    factor = ratio(own, emission_unit)
    if all(1 in (ratio(mass, "t"), ratio(mass, "ton")) for mass in (own, emission_unit)):
        factor = 1.0
    if factor is None or any(term.emits for term in system.terms):
        _warn(
            f"The emission stays in {own}, since it is not clear how much of that is one "
            f"'{emission_unit}'. Known masses are g, kg, lb, short ton, t and kt."
        )
        return system
    converted: dict[str, Any] = {
        name: multiplied(getattr(system, name), factor) for name in _MASSES
    }
    return replace(system, emission_unit=emission_unit, **converted)


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=3)
