"""The words for what makes a system impossible."""

from typing import TYPE_CHECKING

from valvepoint.model.impossible import Impossible, short_or_over
from valvepoint.model.system import System

if TYPE_CHECKING:  # it imports a solver, which a plain system's launch is spared
    from valvepoint.solvers.general.horizon import (
        MissedConstraint,
        MissedDemand,
        Overload,
    )

# No user would change these to make a system possible, or the reason names them in other words.
_UNSPOKEN = frozenset(
    {
        *("ramps", "zones", "losses", "duration_hours", "availability", "segments"),
        *("cost_cubic", "unserved", "network"),
    }
)


def with_prices_hint(system: System, found: Impossible) -> Impossible:
    """Where power is short or over, a price would turn the refusal into a figure."""
    if found.shortfall is None:
        return found
    kind = "unserved" if found.shortfall > 0 else "surplus"
    if _is_priced(system, kind):
        return found
    hint = f"To measure what is missing instead, give it a price, as in {kind}_price=1000."
    return found._replace(remedy=f"{found.remedy} {hint}")


def _is_priced(system: System, kind: str) -> bool:
    others = system.decisions.names[system.n_units :]
    return any(name.partition(".")[0] == kind for name in others)


def of_unwrapped(system: System) -> Impossible:
    duty = _duty(system, "hold", "keep")
    also = f" and {duty}" if duty else ""
    return Impossible(
        f"the fleet cannot follow the demand{also} and also ramp from period {system.n_periods} "
        "back to period 1",
        f"{_change(system)}, or set periodic=false.",
        period=1,
        shortfall=None,
    )


def of_constraint(missed: "MissedConstraint") -> Impossible:
    when = f" in period {missed.period}" if missed.has_periods else ""
    return Impossible(
        f"{missed.name} cannot be kept{when} while the demand is met: it is missed by at least "
        f"{missed.size:g}",
        f"Loosen {missed.name}, or change the demand.",
        missed.period,
        shortfall=None,
    )


def of_demand(system: System, missed: "MissedDemand") -> Impossible:
    period, shortfall = missed
    verb = "ramp to" if system.has_ramps and period > 1 else "meet"
    asked = f"the demand of {system.demand[period - 1]:g} MW"
    if system.nodes.has_heat:  # the MW that are missed may be of either
        asked += f" together with the heat demand of {system.loads[period - 1, -1]:g} MW"
    duties = ["meets the demand before it"] if period > 1 else []
    duties += filter(None, [_duty(system, "holds", "keeps")])
    reason = f"the fleet cannot {verb} {asked} in period {period}"
    if duties:
        reason += f" while it {' and '.join(duties)}"
    if shortfall:
        reason += f": at least {short_or_over(shortfall)}"
    found = Impossible(reason, f"{_change(system)}.", period, shortfall)
    return found if system.nodes.has_heat else with_prices_hint(system, found)


def of_overload(system: System, overload: "Overload") -> Impossible:
    reason = f"in period {overload.period}, branch {overload.branch} carries "
    reason += f"{overload.megawatts:.6g} MW more than "
    if overload.limit is None:
        reason += "the limits of its angle allow"
        remedy = "Widen the branches' angle_min and angle_max"
    else:
        reason += f"its limit of {overload.limit:g} MW"
        remedy = "Raise the limits, as with scale.lines"
    if overload.contingency:
        reason += f" after the loss of {overload.contingency}"
        remedy += ", or leave out secure=true"
    reason += ", even in the schedule that overloads the network least"
    if overload.total > overload.megawatts * (1 + 1e-6):
        reason += f"; all overloads of that period come to {overload.total:.6g} MW"
    remedy += "."
    missing = [
        f"{kind}_price=1000" for kind in ("unserved", "surplus") if not _is_priced(system, kind)
    ]
    if missing:
        remedy += (
            f" To measure what cannot be carried instead, give it a price: {' '.join(missing)}."
        )
    return Impossible(reason, remedy, overload.period, shortfall=None)


def _spoken(system: System) -> list[str]:
    return [name for name in system.term_names if name not in _UNSPOKEN]


def _duty(system: System, hold: str, keep: str) -> str:
    """What the fleet must do besides, with these forms of the two verbs."""
    names = _spoken(system)
    if names == ["reserve"]:
        return f"{hold} the reserve"
    return f"{keep} to its {', '.join(names)}" if names else ""


def _change(system: System) -> str:
    causes = ["the demand", *(f"the {name}" for name in _spoken(system))]
    if system.has_ramps:
        causes.append("the ramp limits")
    if len(causes) == 1:
        return f"Change {causes[0]}"
    return f"Change {', '.join(causes[:-1])} or {causes[-1]}"
