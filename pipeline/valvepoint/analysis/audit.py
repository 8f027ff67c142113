"""Checks anyone's schedule, and what is claimed of it, against the formulas."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.errors import InputError
from valvepoint.formats.folder import load_system
from valvepoint.formats.series.schedule import read_schedule
from valvepoint.model.problem import weighted
from valvepoint.model.scenario import with_reserve
from valvepoint.model.scoring import Scoresheet, as_decisions
from valvepoint.model.system import System
from valvepoint.study.store.records import known_lower_bound

PRINT_TOLERANCE = 0.01  # MW: printed tables are rounded
CLAIM_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Violation:
    constraint: str  # such as shortfall, p_max, ramp_up, zone, reserve, or a term's own name
    period: int | None  # from 1; a ramp counts in the period that it arrives in
    unit: str | None  # or other plant, an area or a decision; None for the whole system
    size: float  # MW, or the constraint's own measure


@dataclass(frozen=True)
class Claim:
    quantity: str  # cost or emission
    claimed: float
    recomputed: float
    matches: bool
    lower_bound: float | None  # proven for every feasible schedule, if one is known
    below_bound: bool


@dataclass(frozen=True)
class Audit:
    feasible: bool
    passed: bool  # feasible, and every claim holds
    cost: float
    emission: float
    loss: float
    max_violation: float
    violations: tuple[Violation, ...]
    claims: tuple[Claim, ...]


def audit(
    system: System | str | Path,
    schedule: ArrayLike | str | Path,
    *,
    cost: float | None = None,
    emission: float | None = None,
    periodic: bool = False,
    tolerance: float = PRINT_TOLERANCE,
    claim_tolerance: float = CLAIM_TOLERANCE,
    reserve: float | None = None,
    column: str | None = None,
    term: Any = None,
    term_parameters: Mapping[str, Any] | None = None,
) -> Audit:
    """Audit a schedule, a table of decisions or a file, with its claimed `cost` and `emission`.

    `tolerance` is in MW, and `claim_tolerance` is relative. `reserve` is a share of the demand,
    in place of the system's own. `column` names one of a file's several schedules.
    `term` adds the user's own terms, as in `solve`.
    """
    for name, value in {"tolerance": tolerance, "claim tolerance": claim_tolerance}.items():
        if not 0 <= value < math.inf:
            raise InputError(f"The {name} is {value}. Give a number from 0 upward.")
    fleet = system if isinstance(system, System) else load_system(system)
    if reserve is not None:
        fleet = with_reserve(fleet, reserve)
    if term is not None or term_parameters:
        from valvepoint.study.plan.planner import plan_system, term_keys

        fleet = plan_system({"system": fleet} | term_keys(term, term_parameters))
    if emission is not None and not fleet.has_emission:
        raise InputError(f"{fleet.name} has no emission data. Leave the claimed emission out.")
    if isinstance(schedule, str | Path):
        schedule = read_schedule(schedule, fleet, column)
    elif column is not None:
        raise InputError("`column` chooses from a file. Leave it out, or give a file's path.")
    output = as_decisions(fleet, schedule)
    with np.errstate(over="ignore", invalid="ignore"):
        sheet = Scoresheet(fleet, output, periodic)
        totals = sheet.score()
    if not np.isfinite([totals.cost, totals.emission, totals.loss]).all():
        raise InputError(
            f"The schedule reaches {np.abs(output).max():g}, at which the formulas overflow. "
            "Give the outputs in MW."
        )

    found = list(_violations(sheet, tolerance))
    stated = [("cost", cost, totals.cost, 1.0), ("emission", emission, totals.emission, 0.0)]
    claims = tuple(
        _check(quantity, claimed, actual, _bound(fleet, weight), claim_tolerance)
        for quantity, claimed, actual, weight in stated
        if claimed is not None
    )
    return Audit(
        feasible=not found,
        passed=not found and all(claim.matches and not claim.below_bound for claim in claims),
        cost=totals.cost,
        emission=totals.emission,
        loss=totals.loss,
        max_violation=totals.max_violation,
        violations=tuple(sorted(found, key=lambda violation: violation.period or math.inf)),
        claims=claims,
    )


def _violations(sheet: Scoresheet, tolerance: float) -> Iterator[Violation]:
    for name, sizes, constraint in sheet.excesses():
        owners = constraint.owners
        first = constraint.first_period
        for place in np.argwhere(np.atleast_1d(sizes) > tolerance).tolist():
            period = None if first is None else first + place[0] + 1
            owner = owners[place[1] if len(place) > 1 else 0] if owners is not None else None
            size = np.atleast_1d(sizes * constraint.scale)[tuple(place)]
            case = "" if constraint.cases is None else f" without {constraint.cases[tuple(place)]}"
            yield Violation(name + case, period, owner, float(size))


def _bound(system: System, weight: float) -> float | None:
    """A bound without periodic ramps or a reserve holds with them too."""
    cases = [system, replace(system, reserve=0.0)] if system.reserve else [system]
    bounds = (known_lower_bound(weighted(case, weight)) for case in cases)
    return max((bound for bound in bounds if bound is not None), default=None)


def _check(
    quantity: str, claimed: float, actual: float, bound: float | None, tolerance: float
) -> Claim:
    if not math.isfinite(claimed):
        raise InputError(f"The claimed {quantity} is {claimed}. Give a finite number.")
    # A rounded optimum may fall a little below a tight bound, so the same tolerance applies.
    below = bound is not None and claimed < bound - tolerance * abs(bound)
    matches = abs(claimed - actual) <= tolerance * abs(actual)
    return Claim(quantity, claimed, actual, matches, bound, below)
