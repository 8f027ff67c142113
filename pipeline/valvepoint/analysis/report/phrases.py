"""Numbers and lists, as the findings say them."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from valvepoint.analysis.objectives import weights_of
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import ALPHA
from valvepoint.model.system import System
from valvepoint.wording import WIDEST_GAP

ABOUT_TOTAL_COST = (
    "Total cost adds any carbon cost, and the charges for unserved and surplus energy, to the "
    "cost. It has no investment."
)
NOISE = 1e-9  # in any measure; a figure that is smaller is only rounding
_LISTED = 3
_LARGE = {1e9: "billion", 1e6: "million"}
_ENERGIES = {1e6: "TWh", 1e3: "GWh"}


def p_text(p: float) -> str:
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.3g}" if 0.045 <= p < 0.055 else f"p = {p:.2g}"


def friedman_text(row: Any) -> str:
    """Of a row of `friedman_ranks`."""
    if math.isnan(row["friedman_statistic"]):
        return f"Friedman, {p_text(row['friedman_p'])}"
    return f"Friedman's statistic {row['friedman_statistic']:.2f}, {p_text(row['friedman_p'])}"


def by_chance(p_values: Any) -> str:
    """A sentence, if the best of these problems' tests would not stand a correction for all."""
    doubtful = ALPHA / len(p_values) <= p_values.min() < ALPHA
    return " Among so many problems, chance alone can give that." if doubtful else ""


def amount(value: float) -> str:
    if abs(value) < NOISE:
        return "0"
    return f"{value:z,.2f}" if abs(value) >= 10 else f"{value:z.6g}"


def sized(value: float, measure: str = "") -> str:
    """To three digits, or to the last whole one: 20,767 $, 12.3 million t, 45.6 GWh."""
    steps = _ENERGIES if measure == "MWh" else {k: f"{x} {measure}" for k, x in _LARGE.items()}
    for size, words in steps.items():
        if abs(value) >= size * (10 if words == "GWh" else 0.9995):
            value /= size
            measure = words
            break
    number = f"{value:z,.0f}" if abs(value) >= 99.95 else f"{round(value, 4):z.3g}"
    return f"{number.replace('-', '−')} {measure}".strip()


def measure_of(system: System, column: str) -> str:
    """Of a column of a planner's table, by the words in its name."""
    money = system.cost_unit
    kinds = {"cost": money, "charges": money, "price": f"{money}/MWh"}
    kinds["emission"] = system.emission_unit or "mass units"
    kinds |= {"energy": "MWh", "curtailment": "MWh", "hours": "h", "lole": "h"}
    return next((kinds[word] for word in column.split("_") if word in kinds), "")


def percent(share: float) -> str:
    """Two significant digits, and no exponent."""
    size = abs(100 * share)
    if size < 0.999e-4:
        return "less than 0.0001%" if size else "0%"
    return (
        f"{size:,.0f}%"
        if size >= 10
        else f"{float(f'{size:.2g}'):.6f}".rstrip("0").rstrip(".") + "%"
    )


def gap(difference: float, base: float, objective: str) -> str:
    """A share of `base`, unless that is too small, or on a scale whose zero is arbitrary."""
    if objective == "normalized" or not abs(difference) < WIDEST_GAP * base:
        return f"{abs(difference):.3g}" if abs(difference) >= NOISE else "0"
    return percent(difference / base)


def listed(items: Iterable[str], most: int = _LISTED) -> str:
    names = list(dict.fromkeys(items))
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def valued(results: Results, row: Any, value: float) -> str:
    """A value of this configuration's objective, with its measure where it has a single one."""
    unit = measure(results, row)[1]
    if not unit or " and " in unit:
        return amount(value)
    return f"{amount(value)} {unit}"


def axis_label(measure: tuple[str, str]) -> str:
    return "{} ({})".format(*measure).removesuffix(" ()")


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def quantity_measure(system: System, name: str) -> str:
    if name == "emission":
        return system.emission_unit or "mass"
    return system.quantities.get(name, "")


def measure(results: Results, row: Any) -> tuple[str, str]:
    """What the value of a configuration's problem is, and its unit."""
    if row["objective"] == "normalized":
        return "Normalised objective", ""
    system = results.system(row["system_id"])
    weights = weights_of(row)
    if row["objective"] == "price_penalty":
        name = "Cost + h × emission"
    elif row["objective"] == "weighted" and len(weights) > 1:
        name = "Weighted sum"
    else:
        name = _sum_text(weights)
    if "cost" in weights and row.get("carbon_price", 0) > 0:
        name += " + carbon cost"
    units = _objective_units(system, row)
    if pd.notna([row["unserved_price"], row["surplus_price"]]).any():
        name += " + charges"
        units = [system.cost_unit, *units]
    return name, " and ".join(dict.fromkeys(filter(None, units)))


def _sum_text(weights: dict[str, float]) -> str:
    text = ""
    for name, weight in weights.items():
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} × "
        text += f" {'+' if weight > 0 else '−'} {factor}{name.replace('_', ' ')}"
    text = text.removeprefix(" +").strip()
    return text[0].upper() + text[1:]


def _objective_units(system: System, row: Any) -> list[str]:
    """Beside the whole cost, a weight is a price. Any other sum has no single measure."""
    weights = weights_of(row)
    if weights.get("cost") == 1:
        return [system.cost_unit]
    if len(weights) == 1 and abs(*weights.values()) != 1:
        return []
    units = [quantity_measure(system, name) for name in weights]
    return units if len(set(units)) == 1 or all(units) else []


def price_measure(system: System, row: Any) -> str:
    """A price is money only where the objective is."""
    in_money = row["objective"] != "normalized" and weights_of(row).get("cost") == 1
    return f"{system.cost_unit if in_money else 'objective'}/MWh"


def price_basis(system: System) -> str:
    """The words that follow "prices" under commitment."""
    words = {"true": " at the fixed on/off pattern", "relaxed": " of the relaxation"}
    return words.get(system.commitment, "")
