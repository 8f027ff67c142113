"""`valvepoint audit`."""

import argparse
import json
from dataclasses import asdict

from valvepoint.analysis.audit import CLAIM_TOLERANCE, PRINT_TOLERANCE, Audit, Violation, audit
from valvepoint.commands.terminal.text import print_table
from valvepoint.errors import unknown
from valvepoint.formats.folder import load_system
from valvepoint.model.system import System
from valvepoint.study.plan.grammar import typed
from valvepoint.study.plan.hydra_config import split_overrides
from valvepoint.study.plan.keys import PROBLEM_KEYS
from valvepoint.study.plan.objectives import CAP
from valvepoint.study.plan.scenarios import general_key

_KEYS = [key for key in PROBLEM_KEYS[1 : PROBLEM_KEYS.index("weight")] if key != "carbon_price"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("system", metavar="SYSTEM", help="a built-in name, or a system folder")
    add("schedule", metavar="SCHEDULE", help="the outputs in MW, and any other decisions, by name")
    add("overrides", nargs="*", metavar="KEY=VALUE", help=f"as in a study: {', '.join(_KEYS)}")
    add("--column", metavar="NAME", help="one of several schedules in the file")
    add("--cost", type=float, metavar="X", help="the claimed cost")
    add("--emission", type=float, metavar="X", help="the claimed emission")
    add("--periodic", action="store_true", help="check the ramp from the last period to the first")
    add("--demand", type=float, metavar="MW", help="replaces a one-period demand")
    add("--reserve", type=float, metavar="SHARE", help="spinning reserve, as in 0.05")
    add("--tolerance", type=float, default=PRINT_TOLERANCE, metavar="MW", help="default: 0.01")
    add("--claim-tolerance", type=float, default=CLAIM_TOLERANCE, metavar="X", help="default: 1e-4")
    add("--matpower", metavar="FILE.m", help="under network=ac, write the solved case")
    add("--json", action="store_true", help="print one JSON object")
    parser.epilog = "The exit status is 1 if a constraint is violated or a claim does not hold."


def run(args: argparse.Namespace) -> int:
    system = load_system(args.system, demand=args.demand)
    keys = split_overrides(args.overrides)
    objective = keys.pop("objective", None)
    caps = {key.removeprefix(CAP): typed(keys.pop(key)) for key in [*keys] if key.startswith(CAP)}
    if keys:
        from valvepoint.study.plan.planner import plan_system

        for key in (key for key in keys if general_key(key) not in _KEYS):
            raise unknown("key", key, _KEYS)
        by_name = {"system": [args.system], "demand": [args.demand]}  # it has the weather years
        system = plan_system((by_name if "weather" in keys else {"system": system}) | keys)
    found = audit(
        system,
        args.schedule,
        cost=args.cost,
        emission=args.emission,
        periodic=args.periodic,
        tolerance=args.tolerance,
        claim_tolerance=args.claim_tolerance,
        reserve=args.reserve,
        column=args.column,
        matpower=args.matpower,
        objective=objective,
        cap=caps,
    )
    if args.json:
        print(json.dumps(asdict(found)))
    else:
        _print_audit(found, system, args.tolerance, args.claim_tolerance)
    return int(not found.passed)


def _print_audit(found: Audit, system: System, tolerance: float, claim_tolerance: float) -> None:
    print(f"cost      {found.cost:.4f} {system.cost_unit}")
    if system.has_emission:
        print(f"emission  {found.emission:.4f} {system.emission_unit}")
    print(f"loss      {found.loss:.4f} {'MW' if system.duration_hours is None else 'MWh'}")
    for name in [name for name in found.quantities if name not in ("cost", "emission", "loss")]:
        print(f"{name:8}  {found.quantities[name]:.4f} {system.quantities[name]}".rstrip())
    if found.value is not None:
        print(f"objective {found.value:.4f}")
    most = f"{tolerance:g} MW"
    if system.network == "ac":
        most += f", or {tolerance / 100:g} per unit"
    if found.feasible and found.within_rounding:
        print("Feasible, as far as the printed digits show.")
    elif found.feasible:
        print(f"Feasible: no constraint is violated by more than {most}.")
    else:
        print(f"Infeasible: these constraints are violated by more than {most}.")
        _print_violations(found.violations, system)
    if found.within_rounding:
        print("The rounding of the controls can explain these:")
        _print_violations(found.within_rounding, system)
    bound = found.cost_bound
    is_told = any(claim.quantity == "cost" and claim.below_bound for claim in found.claims)
    if bound is not None and found.cost < bound - claim_tolerance * abs(bound) and not is_told:
        print(f"Its cost is below {bound:.2f}, a lower bound for any feasible schedule.")
    if system.commitment == "relaxed":
        print("With commitment=relaxed, units may be partly on: a lower estimate, not a schedule.")
    for claim in found.claims:
        verdict = "matches" if claim.matches else "does not match"
        print(
            f"The claimed {claim.quantity}, {claim.claimed:.10g}, {verdict} the recomputed one "
            f"({claim.claimed - claim.recomputed:+.4f})."
        )
        if claim.below_bound:
            print(f"It is below {claim.lower_bound:.2f}, a lower bound for any feasible schedule.")


def _print_violations(violations: tuple[Violation, ...], system: System) -> None:
    rows = (
        [str(v.period or "all"), v.unit or "all", v.constraint, f"{v.size:.4f}"] for v in violations
    )
    owner = "unit" if system.network == "none" else "where"
    has_others = system.applied_terms or any(v.constraint.startswith(CAP) for v in violations)
    print_table(["period", owner, "constraint", "size" if has_others else "MW"], rows)
