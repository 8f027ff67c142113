"""A trial: a pure function from a configuration and a seed to one row."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.energy import energy_rows
from valvepoint.model.objectives import COST_AND_EMISSION
from valvepoint.model.own.series import own_series
from valvepoint.model.prices import Prices, price_names, system_price
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.scoring import energy_and_starts
from valvepoint.model.system import System
from valvepoint.solvers.bracket import checked_bound
from valvepoint.solvers.choice import POLISHES, marginal_prices, prepare_evaluator, shed_late
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.global_random import seeded_globals
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.search import (
    BudgetSpent,
    Ledger,
    Listener,
    Searched,
    SearchProblem,
    ledger_of,
)
from valvepoint.solvers.threads import one_thread
from valvepoint.study.execute.network_columns import (
    limit_rows,
    listed,
    rounded_prices,
    state_columns,
)
from valvepoint.study.execute.timeout import time_limit
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.episodes import OWN_WEATHER


class Outcome(NamedTuple):
    searched: Searched
    final: Candidate
    polish_evaluations: int
    polish_seconds: float
    cpu_seconds: float  # of the search and the polish, in all threads of the process
    derived: dict[str, float]  # the values of the settings that were left to a rule


def run_trial(
    configuration: Configuration,
    seed: int,
    timeout: float | None = None,
    listener: Listener | None = None,
) -> Outcome:
    problem = configuration.problem
    factor = None
    if configuration.constraints == "penalty":
        factor = configuration.penalty_factor or objective_scale(problem)
    generators: Any = nullcontext()
    if configuration.own_repair or not configuration.algorithm.is_built_in:  # may use global ones
        generators = seeded_globals(int(configuration.generator(seed).integers(2**32)))
    own = configuration.own_repair.loaded() if configuration.own_repair else nullcontext()
    with configuration.algorithm.loaded() as algorithm, own as repair, one_thread():
        load_kernels()  # before any clock starts
        prepare_evaluator(problem, configuration.algorithm.has_population)
        for name in set(configuration.objective.front) - set(COST_AND_EMISSION):
            alone = Problem(problem.system, {name: 1.0})
            prepare_evaluator(alone, configuration.algorithm.has_population)
        cpu_start = time.process_time()
        with time_limit(timeout):
            search = SearchProblem(problem, factor, configuration.max_evaluations)
            ledger = ledger_of(search)
            rng = configuration.generator(seed)
            ledger.listener = listener
            ledger.front = configuration.objective.front
            ledger.repairs = configuration.constraints in ("repair", "penalty")
            ledger.descend_every = configuration.descend_every or np.inf
            if repair:
                ledger.own_repair = lambda members: repair(search, members, rng)
            with _until_spent(ledger), generators:
                _refuse_nan(algorithm(search, rng))
            searched = ledger.conclude()
            derived = _derived_parameters(configuration, ledger)
            exact = ledger.is_polished or problem.system.commitment == "relaxed"
            final = searched.best
            evaluations = 0
            seconds = 0.0
            if configuration.polish != "none" and not exact:
                started = time.perf_counter()
                final, evaluations = POLISHES[configuration.polish](problem, final)
                seconds = time.perf_counter() - started
            if configuration.polish != "none" or searched.lower_bound is not None:
                final = shed_late(problem, final)
            cpu_seconds = time.process_time() - cpu_start
            if final is not searched.best and final.feasible and searched.lower_bound is not None:
                bound = checked_bound(searched.lower_bound, final.value)
                searched = searched._replace(lower_bound=bound)
            return Outcome(searched, final, evaluations, seconds, cpu_seconds, derived)


def _derived_parameters(configuration: Configuration, ledger: Ledger) -> dict[str, float]:
    algorithm = configuration.algorithm
    found = algorithm.derived_parameters(ledger.problem.system.decisions.lower.size)
    if algorithm.parameters.get("population", 0) is None:
        found["population"] = ledger.first_population
    if ledger.penalty_factor and configuration.penalty_factor is None:
        found["penalty_factor"] = float(ledger.penalty_factor)
    return found


@contextmanager
def _until_spent(ledger: Ledger) -> Iterator[None]:
    """A compiled library may hand `BudgetSpent` back as an error of its own, or as NaN."""
    try:
        yield
    except (BudgetSpent, Exception, SystemExit, BaseExceptionGroup):
        if not ledger.is_cut_short:
            raise


def outcome_columns(configuration: Configuration, outcome: Outcome) -> dict[str, Any]:
    searched = outcome.searched
    final = outcome.final
    problem = configuration.problem
    if not np.isfinite([final.value, final.max_violation, *final.score.quantities.values()]).all():
        raise ValueError("The score of the final schedule is NaN or infinite.")
    columns = {
        "derived_parameters": json.dumps(outcome.derived, sort_keys=True),
        "status": "ok",
        "feasible": final.feasible,
        "value": final.value,
        "value_before_polish": searched.best.value,
        "feasible_before_polish": searched.best.feasible,
        **{total: getattr(final.score, total) for total in ("cost", "emission", "loss")},
        "quantities": json.dumps(dict(final.score.quantities), ensure_ascii=False),
        "max_violation": final.max_violation,
        "carbon_cost": configuration.scenario.carbon_price * final.score.emission,
        "lower_bound": searched.lower_bound,
        "evaluations": searched.evaluations,
        "polish_evaluations": outcome.polish_evaluations,
        "search_seconds": searched.seconds,
        "polish_seconds": outcome.polish_seconds,
        "cpu_seconds": outcome.cpu_seconds,
        "schedule": final.schedule.tolist(),
        "history": [point._asdict() for point in searched.history],
    }
    columns |= energy_and_starts(problem.system, final.decisions)
    columns |= state_columns(problem.system, final.decisions)
    if has_breakdown(configuration):
        columns["energy"] = energy_rows(problem.system, final.decisions)
    others = problem.system.decisions.names[problem.system.n_units :]
    units = problem.system.n_units
    if others:
        columns["other_decisions"] = _named(others, final.decisions[:, units:].T)
    columns["term_series"] = own_series(problem.system, final.decisions) or None
    if searched.series:
        columns["series"] = [reading._asdict() for reading in searched.series]
    if searched.front is not None:
        tables = searched.front_decisions or []
        columns["front"] = [{"cost": cost, "emission": mass} for cost, mass in searched.front]
        if configuration.objective.front != COST_AND_EMISSION:
            columns["front_values"] = list(map(list, searched.front_values or ()))
        columns["front_schedules"] = [table[:, :units].tolist() for table in tables]
        if others:
            columns["front_other_decisions"] = [_named(others, x[:, units:].T) for x in tables]
    if configuration.objective.price_penalty is not None:
        columns["price_penalty_factor"] = problem.emission_weight.tolist()
    prices = outcome_prices(configuration, outcome)
    if prices is not None:
        columns |= price_columns(problem.system, prices)
    if configuration.extremes:
        scaled = configuration.extremes.normalize(final.score.cost, final.score.emission)
        columns["nofv_cost"], columns["nofv_emission"] = scaled
    return columns


def price_columns(system: System, prices: Prices) -> dict[str, Any]:
    columns: dict[str, Any] = {"marginal_price": listed(system_price(system, prices.nodes))}
    if system.network != "none":
        columns["prices"] = _named(price_names(system), rounded_prices(prices.nodes))
        columns["shadow_prices"] = limit_rows(prices.limits)
    elif system.nodes.names != ("",):
        columns["prices"] = _named(price_names(system), prices.nodes)
    return columns


def has_breakdown(configuration: Configuration) -> bool:
    """Whether its energy is stored by source. A test system's short trials are spared the work."""
    if configuration.episode or configuration.weather != OWN_WEATHER:
        return True
    system = configuration.system
    return bool(system.groups or system.areas or system.start or system.availability is not None)


def _named(names: Sequence[str], series: Array) -> list[dict[str, Any]]:
    return [{"name": name, "values": listed(x)} for name, x in zip(names, series, strict=True)]


def outcome_prices(configuration: Configuration, outcome: Outcome) -> Prices | None:
    """Only a local optimum has any."""
    if outcome.searched.prices is not None:
        return outcome.searched.prices
    is_local_optimum = configuration.polish != "none" and outcome.final.feasible
    if not is_local_optimum or configuration.system.is_partly_on:
        return None
    with one_thread():
        return marginal_prices(configuration.problem, outcome.final)


def _refuse_nan(returned: Any) -> None:
    """What an algorithm returns is not used, but a NaN says that it went wrong."""
    for item in returned if isinstance(returned, tuple) else (returned,):
        if isinstance(item, float | np.ndarray) and np.any(item != item):
            raise ValueError("The algorithm returned NaN.")
