"""What an audit must allow for in printed controls: an output that is left out, and rounding."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.formats.series.controls import read_controls
from valvepoint.model.network.power_flow import BASE
from valvepoint.model.scoring import Excess, Scoresheet
from valvepoint.model.system import System
from valvepoint.model.terms.network import ac_case

_PER_UNIT = ".voltage", ".ratio"
# A round figure is taken to be exact to so many decimals, per unit or in MW and MVAr.
_FEWEST_DECIMALS = {True: 3, False: 2}
_MOST_DECIMALS = 8


def read_printed(path: str | Path, system: System, column: str | None) -> tuple[Array, Mask]:
    """The decisions, and which of them the table left to the power flow."""
    printed = read_controls(path, system, column)
    with np.errstate(all="ignore"):
        return _with_reference_output(system, printed), np.isnan(printed)


def _with_reference_output(system: System, decisions: Array) -> Array:
    """An output that is NaN becomes what the power flow asks of its bus."""
    periods, units = np.nonzero(np.isnan(decisions))
    completed = np.nan_to_num(decisions)
    completed[periods, units] = system.lower[periods, units]
    surplus = Scoresheet(system, completed).imbalances
    completed[periods, units] -= surplus[system.nodes.unit_index[units], periods]
    return completed


def tolerances(excess: Excess, megawatts: float) -> Array:
    """By owner. A voltage or a ratio gets the same tolerance per unit as a power does."""
    owners = excess.constraint.owners
    if owners is None:
        return np.array(megawatts)
    is_per_unit = _is_per_unit(owners) | (excess.name in ("v_min", "v_max"))
    return np.where(is_per_unit, megawatts / BASE, megawatts)


def rounding_allowances(sheet: Scoresheet, was_left_out: Mask) -> list[Array]:
    """For each of the sheet's excesses, the most that the last printed digits can explain.

    Each control is moved by half a unit of its last digit, and the effects are added up.
    """
    system = sheet.system
    decisions = sheet.model.decisions
    sizes = _sizes(sheet)
    allowances: list[Array] = [np.zeros(each.shape) for each in sizes]
    for column, half_digit in enumerate(_half_digits(system, decisions, was_left_out)):
        if half_digit:
            moved = np.where(was_left_out, np.nan, decisions)
            moved[:, column] += half_digit
            if was_left_out.any():
                moved = _with_reference_output(system, moved)
            other = Scoresheet(system, moved, sheet.model.periodic)
            if np.isfinite([each.model.figures["voltage"] for each in (sheet, other)]).all():
                for allowance, before, after in zip(allowances, sizes, _sizes(other), strict=True):
                    allowance += np.abs(after - before)
    return allowances


def _sizes(sheet: Scoresheet) -> list[Array]:
    return [np.nan_to_num(excess.sizes, neginf=0) for excess in sheet.excesses()]


def _half_digits(system: System, decisions: Array, was_left_out: Mask) -> Array:
    """By decision, or 0 if it is exact. A kind has the decimals of its longest figure."""
    names = system.decisions.names
    kinds = np.zeros(len(names), dtype=np.int64)
    case = ac_case(system)
    for kind, columns in enumerate(case.network.split(case.columns), 1):
        kinds[columns] = kind
    is_printed = ~was_left_out.any(axis=0) & (system.decisions.lower < system.decisions.upper).any(
        0
    )
    halves = np.zeros(len(names))
    for kind in np.unique(kinds[is_printed]):
        own = is_printed & (kinds == kind)
        fewest = _FEWEST_DECIMALS[bool(_is_per_unit(names)[own].any())]
        for decimals in range(fewest, _MOST_DECIMALS):
            if np.abs(decisions[:, own].round(decimals) - decisions[:, own]).max() < 1e-11:
                halves[own] = 0.5 * 10.0**-decimals
                break
    return halves


def _is_per_unit(names: Sequence[str]) -> Mask:
    return np.array([name.endswith(_PER_UNIT) for name in names], dtype=bool)
