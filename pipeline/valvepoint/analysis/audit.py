"""Checks anyone's schedule, and what is claimed of it, against the formulas."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Mask
from valvepoint.errors import InputError
from valvepoint.formats.folder import load_system
from valvepoint.formats.series.schedule import read_schedule
from valvepoint.model.changes.scenario import with_reserve
from valvepoint.model.objectives import KINDS, Objective, check_objective, make_problem
from valvepoint.model.problem import weighted
from valvepoint.model.scoring import Excess, Scoresheet, as_decisions
from valvepoint.model.system import TOLERANCE, System
from valvepoint.study.plan.keys import checked
from valvepoint.study.plan.objectives import CAP, make_objective, spelled_objective
from valvepoint.study.store.references.records import known_lower_bound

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
    quantities: Mapping[str, float] = field(default_factory=dict, hash=False)  # all the system's
    within_rounding: tuple[Violation, ...] = ()  # what the controls' last digits can explain
    cost_bound: float | None = None  # of any feasible schedule, if this is none and one is known
    value: float | None = None  # of the objective, if one was given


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
    matpower: str | Path | None = None,
    objective: str | None = None,
    cap: Mapping[str, float] | None = None,
) -> Audit:
    """Audit a schedule, a table of decisions or a file, with its claimed `cost` and `emission`.

    `tolerance` is in MW, and `claim_tolerance` is relative. `reserve` is a share of the demand,
    in place of the system's own. `column` names one of a file's several schedules.
    `term` adds the user's own terms, as in `solve`. `matpower` names a file to which the power
    flow of the first period is written, under `network=ac`. `objective` is a quantity or a weighted
    sum. Each quantity in `cap` may pass its cap by `claim_tolerance`.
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
    aim = _aim(fleet, objective, cap or {})
    left_out = np.zeros(fleet.decisions.lower.shape, dtype=bool)
    if isinstance(schedule, str | Path) and fleet.network == "ac":
        from valvepoint.analysis.printed_controls import read_printed

        schedule, left_out = read_printed(schedule, fleet, column)
    elif isinstance(schedule, str | Path):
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

    found, within_rounding = _violations(sheet, tolerance, left_out)
    found += tuple(
        Violation(f"cap.{name}", None, None, totals.quantities[name] - most)
        for name, most in aim.caps
        if totals.quantities[name] - most > claim_tolerance * abs(most) + TOLERANCE
    )
    if matpower is not None:
        from valvepoint.formats.tools.matpower_writer import write_matpower

        write_matpower(matpower, fleet, output)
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
        max_violation=max([totals.max_violation, *(totals.quantities[k] - x for k, x in aim.caps)]),
        violations=found,
        claims=claims,
        quantities=totals.quantities,
        within_rounding=within_rounding,
        cost_bound=_bound(fleet, 1.0) if found else None,
        value=make_problem(fleet, aim, periodic).judge(output).value if objective else None,
    )


def _aim(system: System, objective: str | None, caps: Mapping[str, Any]) -> Objective:
    if objective in KINDS:
        raise InputError(
            f"An audit does not take objective={objective}. Give a quantity or a weighted sum, as "
            "in 'objective=0.5*cost+0.5*emission', and a cap as in cap.emission=19000."
        )
    limits = {name: checked(CAP + name, caps[name], float | None) for name in sorted(caps)}
    given = tuple(pair for pair in limits.items() if pair[1] is not None)
    aim = make_objective(spelled_objective(objective or "cost"), given)
    check_objective(system, aim)
    return aim


def _violations(
    sheet: Scoresheet, tolerance: float, left_out: Mask
) -> tuple[tuple[Violation, ...], tuple[Violation, ...]]:
    """Those that count, and those that rounded controls can explain. Each by period."""
    excesses = list(sheet.excesses())
    tolerances: list[Any] = [tolerance] * len(excesses)
    allowances: list[Any] = [0.0] * len(excesses)
    if sheet.system.network == "ac":
        from valvepoint.analysis import printed_controls

        tolerances = [printed_controls.tolerances(excess, tolerance) for excess in excesses]
        is_violated = any(np.any(e.sizes > t) for e, t in zip(excesses, tolerances, strict=True))
        if is_violated and tolerance >= PRINT_TOLERANCE:
            allowances = printed_controls.rounding_allowances(sheet, left_out)
    found: list[Violation] = []
    explained: list[Violation] = []
    for excess, passes, allowance in zip(excesses, tolerances, allowances, strict=True):
        counts = excess.sizes > passes + allowance
        found += _named(excess, counts)
        explained += _named(excess, (excess.sizes > passes) & ~counts)
    return _by_period(found), _by_period(explained)


def _by_period(violations: list[Violation]) -> tuple[Violation, ...]:
    return tuple(sorted(violations, key=lambda violation: violation.period or math.inf))


def _named(excess: Excess, chosen: Mask) -> Iterator[Violation]:
    name, sizes, constraint = excess
    owners = constraint.owners
    first = constraint.first_period
    for place in np.argwhere(np.atleast_1d(chosen)).tolist():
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
