"""Proves that a system has no feasible solution. It never says so of one that has."""

from collections.abc import Iterator

import numpy as np

from valvepoint.algebra.arrays import Array, Range, product_range
from valvepoint.errors import InputError
from valvepoint.model.formulation import BALANCES, Formulation
from valvepoint.model.impossible import Impossible, other_periods, short_or_over
from valvepoint.model.nodes import HEAT
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.network import ac_case, network_of
from valvepoint.model.terms.thermal.losses import Losses, delivered, delivered_shares
from valvepoint.model.terms.thermal.units import Units
from valvepoint.model.terms.thermal.zones import usable_range
from valvepoint.solvers.general import reasons

# Past these, a check by linear programme would take longer than a trial.
_LP_DECISIONS = 20_000
_LP_SWITCHES = 2_000
_NETWORK_DECISIONS = 200_000  # with only the terms that feed the nodes
_GREEDY_STEPS = 64


def check_feasible(system: System, periodic: bool = False) -> None:
    """Raise an `InputError` that names the first period whose demand is out of reach."""
    found = why_impossible(system, periodic)
    if found:
        raise InputError(f"{system.name}: {found.reason}. {found.remedy}")


def why_impossible(system: System, periodic: bool = False) -> Impossible | None:
    """The proof that no solution is feasible, if there is one. None is no proof of the opposite."""
    return next(filter(None, _proofs(system, periodic and system.n_periods > 1)), None)


def _proofs(system: System, periodic: bool) -> Iterator[Impossible | None]:
    """The quick and telling ones first."""
    outputs = usable_range(system)
    if system.commitment == "false":
        yield _stuck_unit(system, *outputs)
    if system.network == "ac":  # no linear programme holds its flows
        yield from _on_ac_network(system, periodic)
        return
    numbers = Statement(system, system.decisions.lower, periodic).of(terms_of(system))
    suppliers = {supply.term for supply in numbers.supplies}
    feeding = [term for term in terms_of(system) if term.name in suppliers]
    if _units_stand_alone(system, feeding):
        if (delivered_shares(system)[0] <= 0).any():
            return  # more output may deliver less, so the corners of the range prove nothing
        least, most = (delivered(system, end) for end in outputs)
        yield _out_of_reach(system, "", system.demand, (least, most))
        yield from (term.why_impossible(system, periodic) for term in terms_of(system))
        if _needs_no_programme(system, numbers, outputs):
            return
    else:
        yield from _beyond_all_plant(Formulation(system, feeding, periodic))
    yield from _by_programme(system, periodic, outputs, feeding)


def _on_ac_network(system: System, periodic: bool) -> Iterator[Impossible | None]:
    """A bus without a voltage, or too little plant. A surplus may be lost in the branches."""
    network = ac_case(system).network
    for bus in np.setdiff1d(network.references, network.held):
        reason = f"bus {system.balances[bus]} is cut off from every unit, so it has no voltage"
        yield Impossible(reason, "Connect it, or take it out of the tables.", 1, None)
    if network.is_passive:
        found = next(_beyond_all_plant(Formulation(system, terms_of(system), periodic)))
        if found and min(found.shortfall or 0.0, *found.others, 0.0) >= 0:
            yield found


def _units_stand_alone(system: System, feeding: list[Term]) -> bool:
    """Whether they all run, and nothing else serves their one demand."""
    if system.nodes.names != ("",) or system.commitment != "false":
        return False
    return all(isinstance(term, Units | Losses) for term in feeding)


def _needs_no_programme(system: System, numbers: Statement, outputs: Range) -> bool:
    """Whether at most ramps are left to check, and one pass shows that they can be met."""
    kinds = {each.term for each in numbers.constraints} - {"units", "zones", "ramps"}
    is_linked = system.has_ramps and system.n_periods > 1
    if kinds or (numbers.periodic and is_linked):
        return False
    return not is_linked or system.lower.size > _LP_DECISIONS or _is_easy(system, *outputs)


def _by_programme(
    system: System, periodic: bool, outputs: Range, feeding: list[Term]
) -> Iterator[Impossible]:
    size = system.decisions.lower.size
    is_small = size <= _LP_DECISIONS and system.committed.sum() * system.n_periods <= _LP_SWITCHES
    network = network_of(system) if system.network == "dc" else None
    if not (is_small or network):
        return
    from valvepoint.solvers.general import horizon

    obstacle = horizon.first_obstacle(system, periodic, outputs) if is_small else None
    if isinstance(obstacle, horizon.Unwrapped):
        yield reasons.of_unwrapped(system)
    elif isinstance(obstacle, horizon.MissedConstraint):
        yield reasons.of_constraint(obstacle)
    elif isinstance(obstacle, horizon.MissedDemand):
        yield reasons.of_demand(system, obstacle)
    if network and size <= _NETWORK_DECISIONS:
        terms = terms_of(system) if is_small else [*feeding, network]
        overload = horizon.worst_overload(system, terms, periodic, outputs)
        if overload:
            yield reasons.of_overload(system, overload)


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


def _beyond_all_plant(formulation: Formulation) -> Iterator[Impossible | None]:
    """All areas together, and then each balance, with everything at the end of its own range."""
    system = formulation.system
    bounds = formulation.enclosure(*system.decision_range(), TOLERANCE)
    slack = TOLERANCE * len(system.decisions.names)
    rows = np.r_[formulation.rows[BALANCES]].reshape(-1, system.n_periods)  # [balance, period]

    def check(name: str, balances: list[int]) -> Impossible | None:
        demand = system.loads[:, balances].sum(axis=1)
        matrix = sum(formulation.matrix[rows[balance]] for balance in balances)
        given = formulation.constant[rows[balances]].sum(axis=0) + demand
        least, most = product_range(matrix, *bounds)
        return _out_of_reach(system, name, demand, (given + least, given + most), slack)

    of_power = [k for k, name in enumerate(system.balances) if name != HEAT]
    if of_power != [0] or system.balances[0]:
        yield check("", of_power)
    for balance, name in enumerate(system.balances):
        yield check(name, [balance])


def _out_of_reach(
    system: System, balance: str, demand: Array, reach: Range, slack: float = 0.0
) -> Impossible | None:
    least, most = reach
    shortfall = demand - np.clip(demand, least, most)
    shortfall[np.abs(shortfall) <= TOLERANCE + slack] = 0
    if not shortfall.any():
        return None
    period = int(shortfall.nonzero()[0][0])
    if balance in ("", HEAT):
        what = f"{balance} demand".strip()
        supplier = "the fleet"
    else:
        what = f"demand of {'area' if system.nodes.label == 'area' else 'the'} {balance}"
        supplier = "its plant and ties"
    can_deliver = f"{least[period]:g} to {most[period]:g} MW"
    if least[period] < 0 < shortfall[period]:
        can_deliver = f"at most {most[period]:g} MW"
    if balance != HEAT and system.has_losses:
        can_deliver += " after losses"
    if balance != HEAT and np.isfinite(system.p_initial).any() and system.commitment == "false":
        can_deliver += ", ramping from p_initial"
    further, others = other_periods(shortfall)
    found = Impossible(
        f"the {what} of {demand[period]:g} MW in period {period + 1} is beyond {supplier}, which "
        f"can deliver {can_deliver}: {short_or_over(shortfall[period])}{further}",
        "Change the demand or the units' limits.",
        period + 1,
        float(shortfall[period]),
        others,
    )
    return found if balance == HEAT else reasons.with_prices_hint(system, found)


def _is_easy(system: System, low: Array, high: Array) -> bool:
    """Whether a greedy schedule follows the demand. That spares a launch the import of a solver."""
    fractions = np.linspace(0, 1, _GREEDY_STEPS + 1)[:, None]
    last = None
    for period, demand in enumerate(system.demand):
        floor = low[period]
        ceiling = high[period]
        if last is not None:
            holds = system.ramp_holds[period]
            floor = np.where(holds, np.maximum(floor, last - system.ramp_down), floor)
            ceiling = np.where(holds, np.minimum(ceiling, last + system.ramp_up), ceiling)
        # Each unit goes to one fraction of its whole range, as far as its ramps let it.
        path = np.clip(low[period] + fractions * (high[period] - low[period]), floor, ceiling)
        served = delivered(system, path)
        if (floor > ceiling).any() or not served[0] <= demand <= served[-1]:
            return False
        step = np.interp(demand, served, np.arange(len(path)))
        below = min(int(step), _GREEDY_STEPS - 1)
        last = path[below] + (step - below) * (path[below + 1] - path[below])
    return True
