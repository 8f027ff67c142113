"""The two ends of a system's trade-off: the scale of `normalized`, and the least possible cap."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.changes.scenario import with_free_surplus
from valvepoint.model.objectives import Extremes, Objective
from valvepoint.model.problem import Candidate, weighted
from valvepoint.model.system import System
from valvepoint.solvers.choice import is_provable, is_thermal, local_solver
from valvepoint.solvers.proof import prove_bound
from valvepoint.study.plan.algorithms import from_config
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.episodes import prices_shortfall
from valvepoint.study.plan.grid import Planned
from valvepoint.study.plan.hydra_config import Library
from valvepoint.study.plan.scenarios import BASE_CASE

_ITERATIONS = {1.0: 300, 0.0: 30}  # of pairdp by weight: emission has no ripple to escape from
_SEARCH_ITERATIONS = 3000
_PROOF_SECONDS = 10.0
_DISTINCT = 1e-7  # the least relative range that counts as a trade-off


def solve_extremes(system: System, periodic: bool) -> Extremes:
    cheapest, cleanest = (_best(system, periodic, weight).score for weight in (1.0, 0.0))
    found = Extremes.between(cheapest, cleanest)
    ranges = (found.cost_min, found.cost_max), (found.emission_min, found.emission_max)
    if any(high - low <= _DISTINCT * abs(high) for low, high in ranges):
        raise InputError(
            f"{system.name} has no trade-off: one schedule has both the least cost and the least "
            "emission, so objective=normalized has no scale. Use objective=weighted."
        )
    return found


def extremes_key(system_id: str, periodic: bool) -> str:
    return f"{system_id}-periodic" if periodic else system_id


def needed_extremes(plan: list[Planned]) -> dict[str, tuple[System, bool]]:
    return {
        extremes_key(c.system_id, c.periodic): (c.system, c.periodic)
        for c, _ in plan
        if c.objective.kind == "normalized" and not c.impossible
    }


def with_extremes(plan: list[Planned], found: Mapping[str, Extremes]) -> list[Planned]:
    return [
        Planned(replace(c, extremes=found[extremes_key(c.system_id, c.periodic)]), seeds)
        if c.objective.kind == "normalized" and not c.impossible
        else Planned(c, seeds)
        for c, seeds in plan
    ]


def check_caps(plan: list[Planned]) -> None:
    """Refuse a cap that even the cleanest schedule exceeds. Among several, a scenario just runs."""
    lowest: dict[tuple[System, bool], float] = {}
    possible = [c for c, _ in plan if not c.impossible]
    alone = len({c.system_id for c in possible}) == 1
    for c in possible:
        cap = dict(c.objective.caps).get("emission", c.objective.emission_cap)
        if cap is not None and (alone or _is_base(c)):
            lowest[c.system, c.periodic] = min(cap, lowest.get((c.system, c.periodic), cap))
    is_objective = any(c.objective.kind == "emission_cap" for c in possible)
    key = "emission_cap" if is_objective else "cap.emission"
    for (system, periodic), cap in lowest.items():
        if prices_shortfall(system):  # shedding load can keep a cap that no full service does
            continue
        _check_cap(with_free_surplus(system), periodic, cap, key)


def _check_cap(system: System, periodic: bool, cap: float, key: str) -> None:
    """Only a proof refuses it: a search may have missed a cleaner schedule."""
    problem = weighted(system, 0.0, periodic)
    middle = problem.judge(np.mean(system.decision_range(), axis=0))
    quick = local_solver(problem).descend(middle)
    if quick.feasible and quick.value <= cap:
        return
    least = _best(system, periodic, 0.0).value
    if cap >= least or not is_provable(system) or cap >= prove_bound(problem, _PROOF_SECONDS).value:
        return
    raise InputError(
        f"{key}={cap:.10g} is below the least possible emission of {system.name}, "
        f"{least:.2f} {system.emission_unit}".rstrip()
        + f". Give a cap of at least {np.ceil(least * 100) / 100:.2f}."
    )


def _is_base(configuration: Configuration) -> bool:
    return configuration.scenario == BASE_CASE and configuration.episode is None


def _best(system: System, periodic: bool, weight: float) -> Candidate:
    from valvepoint.study.execute.trial import run_trial

    parameters: dict[str, float]
    name = "pairdp"
    parameters = {"iterations": _ITERATIONS[weight]}
    if not is_thermal(system):  # a search with a fixed budget repeats itself exactly
        name = "de"
        parameters = {"iterations": _SEARCH_ITERATIONS}
    if system.commitment != "false":
        name = "auto"
        parameters = {"gap": 1e-4}
    method = from_config(*Library().compose("algorithm", name), []).with_parameters(parameters)
    objective = Objective("weighted", weight)
    configuration = Configuration(
        system, 1, method, "sqp", "repair", None, objective, periodic, None
    )
    best = run_trial(configuration, seed=0).final
    if not best.feasible:
        raise InputError(
            f"No feasible schedule of {system.name} was found: the best is off by "
            f"{best.max_violation:.3g} MW. Check its demand, ramps and zones."
        )
    return best
