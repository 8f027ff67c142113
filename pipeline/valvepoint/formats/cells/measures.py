"""The measure in a header, such as €/kWh, and what turns its numbers into the model's measure.

This file only spells a measure out. Pint knows the sizes, and is loaded only when two differ.
"""

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import note_currency
from valvepoint.formats.cells.factors import UNCLEAR, factor_in, split_factor
from valvepoint.formats.cells.labels import split_label
from valvepoint.formats.table import Table
from valvepoint.model.system import UNIT_COLUMNS

Factor = float | Array
_Powers = dict[str, int]  # by Pint's name of a unit, its exponent

HEAT_FLOW = {"GJ/h": 1 / 3.6}  # in MW
_SIGNS = {"usd": "$", "dollar": "$", "eur": "€", "euro": "€", "gbp": "£", "inr": "₹", "rs": "₹"}
_MONEY = re.compile(rf"(k|m|c(?=€))?(?:us|au?|ca?|nz|r)?([$€£₹¥]|{'|'.join(_SIGNS)})s?(k|m|ct?)?")
_POWER = re.compile(r"([kmg]?)(?:w|var?)(?:th?|el?)?(h(?:ou)?r?s?)?(?:th?|el?)?")
# Heat is kept apart from other energy, so that a fuel's price cannot pass for a cost per MWh.
_WORDS: dict[str, tuple[float, _Powers]] = {
    "h|hrs?|hours?": (1, {"h": 1}),
    "mins?|minutes?": (1, {"minute": 1}),
    "periods?|steps?|intervals?|snapshots?": (1, {"period": 1}),
    "pu|share|fraction": (1, {}),
    "%|pct": (0.01, {}),
    "°|deg": (1, {"degree": 1}),
    "cents?|ct?|¢": (0.01, {"money": 1}),
    "m?mbtu": (1e6, {"Btu": 1, "heat": 1}),  # in this field, MBtu is a million too
    "btu": (1, {"Btu": 1, "heat": 1}),
    "gj": (1e9, {"J": 1, "heat": 1}),
    "mj": (1e6, {"J": 1, "heat": 1}),
    "kj": (1e3, {"J": 1, "heat": 1}),
    "gcal": (1e9, {"cal_it": 1, "heat": 1}),
    "kcal": (1e3, {"cal_it": 1, "heat": 1}),
    "t|(metric)?tonnes?|metrictons?": (1, {"tonne": 1}),
    "shorttons?": (1, {"short_ton": 1}),
    "kt": (1e3, {"tonne": 1}),  # and not the knot
    "tons?": (1, {"unclear_ton": 1}),  # metric in one source, and short in another
}
_NOT_PHYSICAL = {"money", "heat", "period", "unclear_ton"}
_NO_MONEY = "$", "GJ", "kg", "ton", "MW", "MWh", "h", "share"
_FILLER = re.compile(
    r"co2(-?eq?)?|nox|so[2x]|(?<![a-z])(in|as|of|p_?(max|nom)|max|cap(acity)?|th|el?|fuel|start(up)?)(?![a-z])"
    r"|(?<!\d)(19|20)\d\d(?!\d)",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"(\d+(?:\.\d+)?)|((?:[^\W\d_]|[$€£₹¥¢])+|[%°])\)?\^?(-?\d(?!\d))?")
_BARE_POWER = re.compile(r"(?<![A-Z\d/])[kKMG]Wh?\b")
_INDEX = re.compile(r"[gijkntx]|P_?[gGi]*|\d+")  # as in Pmax(i) and F(P)
# Papers leave the hour out of a curve's terms, and write MWh² for MW²h.
_CURVES = {
    "$/h": ("$",),
    "$/MWh": ("$/MW",),
    "$/MW²h": ("$/MW²", "$/MWh²"),
    "$/MW³h": ("$/MW³", "$/MWh³"),
}


def stated_measure(label: str) -> str:
    """As the header has it, less any factor. Empty if it states none."""
    measure = split_factor(split_label(label)[1])[0]
    bare = _BARE_POWER.search(label)
    if bare and not measure:
        return bare[0]
    return "" if _INDEX.fullmatch(measure) or not _TOKEN.search(measure) else measure


def amount_in(label: str) -> str:
    """What a header counts: "kg CO2/MWh" gives "kg", and "EUR/h" gives "€"."""
    amount = _FILLER.sub("", _with_bars(stated_measure(label)).partition("/")[0]).strip(" _-.,")
    money = _MONEY.fullmatch(amount.lower())
    return _SIGNS.get(money[2], money[2]) if money else amount


def fits(label: str, *measures: str) -> bool:
    """Whether a header states a measure that can be converted into one of these."""
    stated = stated_measure(label)
    return bool(stated) and any(ratio(stated, measure) for measure in measures)


def is_heat(label: str) -> bool:
    return _parsed(stated_measure(label))[1].get("heat", 0) > 0


def measured_as(label: str) -> list[str]:
    """The terms of a curve that a header's measure can belong to, the likeliest first."""
    if "/" not in _with_bars(stated_measure(label)):
        return []
    amounts = {"cost": ("$", "GJ"), "valve": ("$", "GJ"), "emission": ("kg", "ton")}
    names = [
        name
        for name, about in UNIT_COLUMNS.items()
        for amount in amounts.get(name.partition("_")[0], ())
        if about.measure.startswith(("$", "mass"))
        and fits(label, *_forms(about.measure.replace("mass", "$"), amount))
    ]
    if amount_in(label).lower() == "rad" and fits(label, "rad/MW"):
        names.append("valve_frequency")
    return names


def conversion(
    table: Table,
    column: int,
    name: str,
    measure: str,
    also: Mapping[str, Factor] = {},
    amount: str = "",
) -> Factor:
    """What gives the numbers of a column in `measure`. A header that cannot give it is refused.

    `also` has other measures that will do, each with its size: {"MWh": 1 / hours} for MW.
    `amount` stands for the mass, or for the heat that takes the place of money.
    """
    label = table.header[column] if table.header else ""
    stated = stated_measure(label)
    place = table.where(column=column)
    factor = factor_in(label)
    small = name.endswith(("_linear", "_quad", "_cubic", "cross", "frequency"))
    if factor == UNCLEAR or (factor != 1 and not small and not name.startswith(("emis", "power_"))):
        raise InputError(
            f"{place}: '{split_factor(label)[1]}' does not show whether the numbers have been "
            f"multiplied or are still to be. Give {name} in {measure}, with no factor."
        )
    if not stated:
        return factor
    own = amount_in(label)
    if measure.startswith("mass"):
        amount = amount or ("kg" if any(ratio(own, x) for x in ("$", "GJ", "MW")) else own)
    elif measure.startswith("$") and not amount:
        if "/" in stated and own.isalpha() and not any(ratio(own, x) for x in _NO_MONEY):
            amount = own  # a currency that has no sign here
        if amount or ratio(own, "$") == 1:
            note_currency(own, place)
    if _with_bars(stated).startswith("/") and measure.startswith(("$", "mass")):
        stated = f"{amount or '$'} {stated}"  # as in cost_per_MWh
    sizes = dict.fromkeys(_forms(measure.replace("mass", "$"), amount or "$"), 1.0) | dict(also)
    if not _TOKEN.search(_FILLER.sub(" ", stated)):  # it would pass for a share
        sizes = {}
    for form, size in sorted(sizes.items(), key=lambda item: _parsed(item[0]) != _parsed(stated)):
        found = ratio(stated, form)
        if found:
            return factor * found * size
    if measure != "h" and _is_remark(stated):
        doubt = f"{place}: '{stated}' is no measure. The numbers are read in {measure}."
        warnings.warn(doubt, InputWarning, stacklevel=2)
        return factor
    raise InputError(
        f"{place} is in {stated}, but {name} is read in {measure or 'no measure'}. Convert the "
        "numbers, or correct the header."
    )


def in_megawatts(
    values: Array, table: Table, column: int, hours: Array | None, capacity: float | None = None
) -> Array:
    """A series' numbers. They may be the energy of each period, or shares of a `capacity`."""
    energy = "MWh", "MWh/period"
    also = dict.fromkeys(energy, 1.0)
    if capacity is not None:
        also["share"] = capacity
    if table.label(column).lower().startswith("heat"):
        also |= HEAT_FLOW
    values = multiplied(values, conversion(table, column, "a series", "MW", also))
    if hours is not None and table.header and fits(table.header[column], *energy):
        return values / hours
    return values


def multiplied(values: Any, factor: Factor) -> Array:
    """The product, without the noise in the last digit that 3 × 0.1 has."""
    if np.all(np.equal(factor, 1)):
        return values
    product = np.asarray(values) * factor
    return np.array([float(f"{x:.15g}") for x in product.flat]).reshape(product.shape)


@lru_cache(maxsize=4096)
def ratio(stated: str, wanted: str) -> float | None:
    """How many of `wanted` one of `stated` is. None if they measure different things."""
    size, powers = _parsed(stated)
    wanted_size, wanted_powers = _parsed(wanted)
    difference = Counter(powers)
    difference.subtract(wanted_powers)
    left = {word: power for word, power in difference.items() if power}
    if math.isnan(size / wanted_size):
        return None
    if not left:
        return size / wanted_size
    if left.keys() & _NOT_PHYSICAL or left.keys() <= {"MW", "h"}:
        return None
    units = [_unit(word) for word in left]
    if any(unit is None for unit in units):
        return None
    rest: Any = math.prod(unit**power for unit, power in zip(units, left.values(), strict=True))
    return size / wanted_size * rest.to("").magnitude if rest.dimensionless else None


def _forms(measure: str, amount: str) -> list[str]:
    forms = [measure, *_CURVES.get(measure.replace("MWth·", "MW").replace("MWth", "MW"), ())]
    return [form.replace("$", amount) for form in forms]


def _is_remark(text: str) -> bool:
    """Whether it is just words, none of which is a unit: "Capacity (summer)"."""
    tokens = _TOKEN.findall(_FILLER.sub(" ", _with_bars(text)))
    words = [word for _, word, _ in tokens]
    if "/" in _with_bars(text) or any(_word(word) != (1, {word: 1}) or not word for word in words):
        return False
    return not any(word in _NOT_PHYSICAL or _unit(word) is not None for word in words)


def _with_bars(text: str) -> str:
    text = re.sub(r"(?i)per[ _-]?cent", "%", unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?i)\bp\.u\b\.?|per[ _-]?unit", "pu", text)
    text = re.sub(r"(?i)(metric|short|\b[kmg](?= wh?\b))[ _]", r"\1", text).replace("−", "-")
    return re.sub(r"(?i)per(?!iod)", "/", text)


@lru_cache(maxsize=4096)
def _parsed(text: str) -> tuple[float, _Powers]:
    """A size and units. All that follows a bar is below it. The size is NaN if it is in doubt."""
    text = _with_bars(text)
    power = _BARE_POWER.findall(text)
    if len(power) == 1 and not re.search(r"[\d/%$€£]|\b[Hh](ou)?r?s?\b", text):
        text = power[0]  # exports add remarks: "Load [MW] - BZN (DE)"
    size = 1.0
    powers = Counter[str]()
    for bars, part in enumerate(_FILLER.sub(" ", text).split("/")):
        for number, word, exponent in _TOKEN.findall(part):
            times = int(exponent or 1) * (-1 if bars else 1)
            if number:  # MW/15 min is plain, but (100 $/h) is used both ways
                size *= (
                    float(number) ** times if number == "1" or (bars and float(number)) else np.nan
                )
                continue
            own_size, own = _word(word)
            size *= own_size**times
            powers.update({name: count * times for name, count in own.items()})
    return size, {name: count for name, count in powers.items() if count}


def _word(word: str) -> tuple[float, _Powers]:
    """People write mw, KW and Kwh, which to Pint are other things or nothing."""
    folded = word.lower()
    power = _POWER.fullmatch(folded)
    if power:
        prefix = {"k": "k", "m": "M", "g": "G", "": ""}[power[1]]
        return 1, {f"{prefix}W": 1, "h": int(bool(power[2]))}
    money = _MONEY.fullmatch(folded)
    if money:
        return {"k": 1e3, "m": 1e6, None: 1}.get(money[1] or money[3], 0.01), {"money": 1}
    known = (meaning for words, meaning in _WORDS.items() if re.fullmatch(words, folded))
    return next(known, (1, {word: 1}))


def _unit(word: str) -> Any:
    """One of it, if Pint knows it."""
    registry = _registry()
    known = [spelling for spelling in (word, word.lower()) if registry.parse_unit_name(spelling)]
    return registry.Quantity(1.0, known[0]) if known else None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
