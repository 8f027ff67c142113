"""The money and the mass that an imported system is in: as its headers say, or as is asked."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.cells.measures import measure_of
from valvepoint.formats.units.quantities import multiplied
from valvepoint.model.system import COST_COLUMNS, System

_MASSES = ("emission_const", "emission_linear", "emission_quad", "emission_exp_scale")
_KILOGRAMS = {"g": 1e-3, "kg": 1.0, "lb": 0.45359237, "shortton": 907.18474, "t": 1e3, "kt": 1e6}
_TON = "ton"  # metric in one source, and short in another
_SPELLINGS = {"tonne": "t", "metricton": "t", "metrictonne": "t", "pound": "lb", "kilogram": "kg"}
_MONEY = {"usd": "$", "eur": "€", "gbp": "£", "inr": "₹", "rs": "₹", **{s: s for s in "$€£₹¥"}}


def with_measures(
    system: System, headers: Mapping[str, str], cost_unit: str | None, emission_unit: str
) -> System:
    """`headers` are by column of the system. Emission is converted where both masses are known."""
    above = {name: measure_of(label).partition("/")[0] for name, label in headers.items()}
    priced = (*COST_COLUMNS, "fuel_price")
    money = {_MONEY[sign] for name in priced if (sign := above.get(name, "")) in _MONEY}
    if len(money) > 1:
        raise InputError(f"The costs are in {' and '.join(sorted(money))}. Convert them to one.")
    if cost_unit and _MONEY.get(cost_unit.lower()) not in (None, *(money - {"$"} or _MONEY)):
        _warn(f"The costs are in {min(money)}. --cost-unit {cost_unit} only labels them.")
    system = replace(system, cost_unit=cost_unit or min(money, default="$"))

    stated = {name: mass for name in _MASSES if (mass := _mass(above.get(name, "")))}
    own = system.emission_unit or next(iter(stated.values()), "")
    if not own:
        return replace(system, emission_unit=emission_unit)
    masses = {own, *stated.values()}
    wanted = _mass(emission_unit or own)
    if masses == {wanted} or masses | {wanted} <= {"t", _TON}:
        return replace(system, emission_unit=emission_unit or own)
    if masses == {own} and (_TON in (own, wanted) or not wanted):
        _warn(
            f"The emission stays in {own}, since it is not clear how much of that is one "
            f"'{emission_unit}'. Known masses are g, kg, lb, short ton, t and kt."
        )
        return replace(system, emission_unit=own)
    if _TON in (*masses, wanted) or not wanted:
        raise InputError(
            f"The emission terms are in {' and '.join(sorted(masses))}. Convert them to one."
        )
    converted: dict[str, Any] = {
        name: multiplied(
            getattr(system, name), _KILOGRAMS[stated.get(name, own)] / _KILOGRAMS[wanted]
        )
        for name in _MASSES
    }
    return replace(system, emission_unit=emission_unit or own, **converted)


def _mass(text: str) -> str:
    """The one spelling of a mass, or "" for any other text: "Tonnes of CO2" gives "t"."""
    key = re.sub(r"[\s_-]|(of ?)?(co[2₂]-?(eq?)?|nox|so[2x₂])", "", text.lower()).removesuffix("s")
    key = _SPELLINGS.get(key, key)
    return key if key in (*_KILOGRAMS, _TON) else ""


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=3)
