"""Proves that a system has no feasible solution. It never says so of one that has."""

from collections.abc import Iterator

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.formulation import BALANCES, Formulation
from valvepoint.model.scoring import Tally
from valvepoint.model.statement import Statement
from valvepoint.model.system import HEAT, TOLERANCE, Array, System
from valvepoint.model.term import Impossible, Term, other_periods, short_or_over
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.losses import delivered, delivered_shares
from valvepoint.model.terms.zones import usable_range

_LP_VARIABLES = 20_000  # past this, the whole-horizon check would take longer than a trial
_LP_SWITCHES = 2_000
_MEASURE = " To measure what is missing instead, give it a price, as in {}_price=1000."


def check_feasible(system: System, periodic: bool = False) -> None:
    """Raise an `InputError` that names the first period whose demand is out of reach."""
    found = why_impossible(system, periodic)
    if found:
        raise InputError(f"{system.name}: {found.reason}. {found.remedy}")


def why_impossible(system: System, periodic: bool = False) -> Impossible | None:
    """The proof that no solution is feasible, if there is one. None is no proof of the opposite."""
    return next(filter(None, _proofs(system, periodic and system.n_periods > 1)), None)


def with_prices_hint(system: System, found: Impossible) -> Impossible:
    """Where power is short or over, a price would turn the refusal into a figure."""
    if found.shortfall is None:
        return found
    kind = "unserved" if found.shortfall > 0 else "surplus"
    if any(name.partition(".")[0] == kind for name in system.decisions.names[system.n_units :]):
        return found
    return found._replace(remedy=found.remedy + _MEASURE.format(kind))


def _proofs(system: System, periodic: bool) -> Iterator[Impossible | None]:
    """The quick and telling ones first."""
    low, high = usable_range(system)
    if system.commitment == "false":
        yield _stuck_unit(system, low, high)
    if _units_stand_alone(system):
        if (delivered_shares(system)[0] <= 0).any():
            return  # more output may deliver less, so the corners of the range prove nothing
        yield _out_of_reach(system, "", delivered(system, low), delivered(system, high))
        yield from (term.why_impossible(system, periodic) for term in terms_of(system))
        linked = system.has_ramps and system.n_periods > 1
        is_plain = not (system.reserve or system.further_terms or (periodic and linked))
        if is_plain and (not linked or low.size > _LP_VARIABLES or _is_easy(system, low, high)):
            return
    else:
        yield from _beyond_all_plant(Formulation(system, _in_balances(system), periodic))
    switches = system.committed.sum() * system.n_periods
    if system.decisions.lower.size <= _LP_VARIABLES and switches <= _LP_SWITCHES:
        from valvepoint.solvers.general.horizon import lost_over_horizon

        found = lost_over_horizon(system, periodic, low, high)
        if found:
            yield found[0] if not found[1] else with_prices_hint(system, found[0])


def _units_stand_alone(system: System) -> bool:
    """Whether they all run, and nothing else serves their one demand."""
    if system.areas or system.commitment != "false":
        return False
    if not system.further_terms:
        return True
    supplies = Tally(system, system.decisions.lower).model.supplies
    return HEAT not in supplies and len(supplies[""]) == system.has_losses


def _in_balances(system: System) -> Iterator[Term]:
    """The terms that add to a balance. The rows of the others are many, and slow to state."""
    model = Statement(system, system.decisions.lower, False)
    for term in terms_of(system):
        before = sum(map(len, model.supplies.values()))
        term.state(model)
        if sum(map(len, model.supplies.values())) > before:
            yield term


def _stuck_unit(system: System, low: Array, high: Array) -> Impossible | None:
    stuck = np.argwhere(low > high + 2 * TOLERANCE)
    if not len(stuck):
        return None
    period, unit = stuck[0]
    return Impossible(
        f"unit {system.units[unit]} has no output in period {period + 1} that its limits, "
        f"zones and ramps allow: it must give at least {low[period, unit]:g} MW and at most "
        f"{high[period, unit]:g} MW",
        "Change its limits, its ramp limits or its p_initial.",
        int(period) + 1,
        None,
    )


def _beyond_all_plant(f: Formulation) -> Iterator[Impossible | None]:
    """Each balance, with everything at the end of its own range; then all areas together."""
    system = f.system
    lower, upper = f.enclosure(*system.decision_range(), TOLERANCE)
    rows = f.matrix[f.rows[BALANCES]]
    constant = f.constant[f.rows[BALANCES]] + system.loads.T.ravel()
    count = system.n_periods
    slack = TOLERANCE * len(system.decisions.names)

    def ends(matrix: object, shift: Array) -> tuple[Array, Array]:
        rising, falling = matrix.maximum(0), matrix.minimum(0)  # type: ignore[attr-defined]
        rising.eliminate_zeros(), falling.eliminate_zeros()
        return shift + rising @ lower + falling @ upper, shift + rising @ upper + falling @ lower

    parts = [np.s_[k * count : (k + 1) * count] for k in range(len(system.balances))]
    if system.areas:
        own = parts[: len(system.areas.names)]
        whole = sum(rows[part] for part in own), sum(constant[part] for part in own)
        yield _out_of_reach(system, "", *ends(*whole), slack)  # type: ignore[arg-type]
    for name, part in zip(system.balances, parts, strict=True):
        yield _out_of_reach(system, name, *ends(rows[part], constant[part]), slack)


def _out_of_reach(
    system: System, balance: str, least: Array, most: Array, slack: float = 0.0
) -> Impossible | None:
    demand = system.loads[:, system.balances.index(balance)] if balance else system.demand
    shortfall = demand - np.clip(demand, least, most)
    shortfall[np.abs(shortfall) <= TOLERANCE + slack] = 0
    if not shortfall.any():
        return None
    period = int(shortfall.nonzero()[0][0])
    further, others = other_periods(shortfall)
    notes = " after losses" if system.has_losses and balance != HEAT else ""
    if np.isfinite(system.p_initial).any() and system.commitment == "false" and balance != HEAT:
        notes += ", ramping from p_initial"
    what = {"": "demand", HEAT: "heat demand"}.get(balance, f"demand of area {balance}")
    by = "the fleet, which" if balance in ("", HEAT) else "its plant and ties, which"
    start = "at most" if least[period] < 0 < shortfall[period] else f"{least[period]:g} to"
    found = Impossible(
        f"the {what} of {demand[period]:g} MW in period {period + 1} is beyond {by} can deliver "
        f"{start} {most[period]:g} MW{notes}: "
        f"{short_or_over(shortfall[period])}{further}",
        "Change the demand or the units' limits.",
        period + 1,
        float(shortfall[period]),
        others,
    )
    return found if balance == HEAT else with_prices_hint(system, found)


def _is_easy(system: System, low: Array, high: Array) -> bool:
    """Whether a greedy schedule follows the demand. That spares a launch the import of a solver."""
    last = None
    for period, demand in enumerate(system.demand):
        floor = low[period]
        ceiling = high[period]
        if last is not None:
            holds = system.ramp_holds[period]
            floor = np.where(holds, np.maximum(floor, last - system.ramp_down), floor)
            ceiling = np.where(holds, np.minimum(ceiling, last + system.ramp_up), ceiling)
        # Each unit goes to one fraction of its whole range, as far as its ramps let it.
        path = low[period] + np.linspace(0, 1, 65)[:, None] * (high[period] - low[period])
        path = np.clip(path, floor, ceiling)
        served = delivered(system, path)
        if (floor > ceiling).any() or not served[0] <= demand <= served[-1]:
            return False
        step = np.interp(demand, served, np.arange(len(path)))
        below = min(int(step), len(path) - 2)
        last = path[below] + (step - below) * (path[below + 1] - path[below])
    return True
