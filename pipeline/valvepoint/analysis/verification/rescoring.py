"""Scores each stored solution again, on the study's own copy of its system. It runs no code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from valvepoint.analysis.verification.verdict import Verdict
from valvepoint.errors import InputError
from valvepoint.model.energy import AMOUNTS, energy_rows
from valvepoint.model.objectives import Extremes, Objective, make_problem
from valvepoint.model.own_term import OwnTerm
from valvepoint.model.problem import Problem
from valvepoint.model.scoring import TOLERANCE, as_decisions, energy_and_starts
from valvepoint.model.system import Array, System
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.episodes import Episode, whole_id
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import TRIALS

Row = Mapping[str, Any]

_UNREAD = ("history", "series", "marginal_price", "prices")
_OBJECTIVE = ("objective", "weight", "price_penalty", "emission_cap", "periodic", "carbon_price")
_KEPT_CASES = 256  # a study of windows and draws has thousands
_BOUND_SLACK = 1e-6  # relative: a schedule may use the tolerance of its constraints


class _Case(NamedTuple):
    problem: Problem
    id: str  # of the problem with all its terms
    system_id: str
    extremes: Extremes | None
    hidden: frozenset[str] = frozenset()  # what the users' terms add, where their code is not run


def rescore(study: StudyFolder, verdict: Verdict, loaded: Mapping[str, Configuration]) -> None:
    """`loaded` has the configurations whose code may run, so that their terms count too."""
    bounds = study.bounds()

    @cache
    def stored(key: str, is_whole: bool) -> System | None:
        where = f"systems/{key}"
        try:
            found = study.system(key)
        except InputError as error:
            verdict.compare(where, "files", "a system", str(error))
            return None
        own = whole_id(found) if is_whole else found.fingerprint
        verdict.compare(where, "id of its numbers", key, own)
        return found

    @lru_cache(_KEPT_CASES)
    def case(system_id: str, episode: Episode | None, *objective: Any) -> _Case | None:
        system = stored(episode.whole_id if episode else system_id, bool(episode))
        if system:
            system = episode.taken_from(system) if episode else system
        return _case(study, system, system_id, *objective) if system else None

    for table in study.tables([name for name in TRIALS.names if name not in _UNREAD]):
        for row in (row for batch in table.to_batches(100) for row in batch.to_pylist()):
            where = f"trial {row['trial_id']}"
            if row["status"] != "ok":
                for name, nothing in (("feasible", False), ("value", None)):
                    verdict.compare(where, f"{name} of a failed trial", row[name], nothing)
                continue
            try:
                episode = Episode.of_row(row) if row["whole_id"] else None
                own = case(row["system_id"], episode, *map(row.get, _OBJECTIVE))
                if not own:
                    continue
                if own.hidden and (whole := loaded.get(row["configuration_id"])):
                    own = own._replace(problem=whole.problem, hidden=frozenset())
                _check_problem(row, own, verdict, where)
                _check_solution(row, own, verdict, where)
                _check_front(row, own, verdict, where)
                _check_bounds(row, own, bounds.get(row["problem_id"], {}), verdict, where)
            except (ValueError, TypeError, LookupError, ZeroDivisionError) as error:
                verdict.compare(where, "row", "one that can be scored", str(error))
                continue
            verdict.rescored += 1
            if own.hidden:
                verdict.unchecked[_left_out(row["term"], own.hidden)] += 1


def _case(study: StudyFolder, system: System, system_id: str, *objective: Any) -> _Case:
    kind, weight, rule, cap, periodic, price = objective
    rule = rule if rule in (None, "interpolated", "step") else float(rule)
    extremes = study.extremes(system_id, periodic) if kind == "normalized" else None
    if kind == "normalized" and extremes is None:
        raise InputError("study.json lacks its extremes")
    problem = make_problem(system, Objective(kind, weight, rule, cap), periodic, extremes, price)
    theirs = [term for term in system.terms if isinstance(term, OwnTerm)]
    hidden = frozenset(what for term in theirs for what, _, _ in term.outline)
    # A term that says nothing keeps its decisions' columns and their limits.
    terms = [replace(t, load=_silence, outline=()) if t in theirs else t for t in system.terms]
    silent = replace(problem, system=replace(system, terms=tuple(terms))) if theirs else problem
    return _Case(silent, problem.fingerprint, system.fingerprint, extremes, hidden)


def _silence() -> Any:
    return lambda model, **_: None


def _left_out(names: str, hidden: frozenset[str]) -> str:
    words = {"constraint": "its constraints", "cost": "the cost", "emission": "the emission"}
    lost = [text for what, text in (words | {"supply": "the balance"}).items() if what in hidden]
    return f"the term {names}, and so {' and '.join(lost)}"


def _check_problem(row: Row, case: _Case, verdict: Verdict, where: str) -> None:
    system = case.problem.system
    if row["whole_id"]:
        verdict.compare(where, "system_id", row["system_id"], case.system_id)
    verdict.compare(where, "reserve", row["reserve"], float(system.reserve))
    demand = float(system.demand[0]) if system.n_periods == 1 else None
    verdict.compare(where, "demand", row["demand"], demand)
    if row["price_penalty"] is None:
        verdict.compare(where, "problem_id", row["problem_id"], case.id)
        return
    # These come from sines, or from text of 12 digits, so their hash may differ.
    for stored, found in zip(
        row["price_penalty_factor"], case.problem.emission_weight, strict=True
    ):
        verdict.compare(where, "price_penalty_factor", stored, float(found), 10 * abs(found))


def _check_solution(row: Row, case: _Case, verdict: Verdict, where: str) -> None:
    problem = case.problem
    hidden = case.hidden
    if row["price_penalty"] is not None:
        problem = replace(problem, emission_weight=np.array(row["price_penalty_factor"]))
    system = problem.system
    found = problem.judge(_decisions(system, row["schedule"], row["other_decisions"]))
    # What a hidden term adds is taken from the row, so the rest must still agree with it.
    cost = row["cost"] if "cost" in hidden else found.score.cost
    emission = row["emission"] if "emission" in hidden else found.score.emission
    weights = problem.emission_weight
    totals = {"cost": cost, "emission": emission, "loss": found.score.loss}
    totals |= {"carbon_cost": row["carbon_price"] * emission}
    for name, total in (totals | energy_and_starts(system, found.decisions)).items():
        verdict.compare(where, name, row[name], float(total))
    if "emission" not in hidden or np.ptp(weights) == 0:
        value = found.value + problem.cost_weight * (cost - found.score.cost)
        value += weights[0] * (emission - found.score.emission)
        verdict.compare(where, "value", row["value"], float(value), abs(problem.offset))
    if row["energy"]:
        _check_energy(row, energy_rows(system, found.decisions), bool(hidden), verdict, where)
    ends = case.extremes
    if ends:
        sizes = np.abs(ends.normalize(0, 0)) + 1
        for name, share, size in zip(
            ("nofv_cost", "nofv_emission"), ends.normalize(cost, emission), sizes, strict=True
        ):
            verdict.compare(where, name, row[name], float(share), size)

    stored = row["max_violation"]
    violation = found.max_violation
    if hidden:  # the term can only add to the violation, except that its supply mends the balance
        violation = replace(found.score, balance=0.0).max_violation
        violation = max(stored, violation if "supply" in hidden else found.score.max_violation)
        if problem.emission_cap is not None:
            violation = max(violation, emission - problem.emission_cap)
    size = max(float(np.abs(system.demand).max()), abs(problem.emission_cap or 0.0))
    verdict.compare(where, "max_violation", stored, float(violation), size)
    verdict.compare(where, "feasible", row["feasible"], stored <= TOLERANCE)


def _check_energy(
    row: Row, parts: Sequence[Row], has_hidden: bool, verdict: Verdict, where: str
) -> None:
    """Systems with equal numbers share one copy, whose groups may have other names."""
    stored, found = (
        {" ".join(filter(None, (p["source"], p["area"], p["month"]))): p for p in each}
        for each in (row["energy"], parts)
    )
    for amount in AMOUNTS:
        size = sum(abs(part[amount]) for part in parts)
        if stored.keys() != found.keys() and not has_hidden:
            totals = (sum(part[amount] for part in each) for each in (row["energy"], parts))
            verdict.compare(where, f"{amount} of all sources", next(totals), next(totals), size)
            continue
        for name in (name for name in found if name in stored):
            own = found[name][amount]
            verdict.compare(where, f"{amount} of {name}", stored[name][amount], own, size)


def _check_front(row: Row, case: _Case, verdict: Verdict, where: str) -> None:
    schedules = row["front_schedules"]
    if not schedules:
        if row["front"]:
            verdict.unchecked["the front, which was stored without its schedules"] += 1
        return
    others = row["front_other_decisions"] or [None] * len(schedules)
    for number, (point, *table) in enumerate(zip(row["front"], schedules, others, strict=True), 1):
        found = case.problem.judge(_decisions(case.problem.system, *table)).score
        for name in sorted({"cost", "emission"} - case.hidden):
            verdict.compare(
                where, f"{name} of front point {number}", point[name], getattr(found, name)
            )
        if "supply" not in case.hidden:
            verdict.compare(where, f"front point {number} feasible", True, found.feasible)


def _check_bounds(row: Row, case: _Case, proof: Row, verdict: Verdict, where: str) -> None:
    """A bound cannot be proven again here, but no feasible value may lie below it."""
    for bound in (row["lower_bound"], proof.get("lower_bound")):
        if row["feasible"] and bound is not None:
            slack = _BOUND_SLACK * (abs(bound) + abs(case.problem.offset))
            if row["value"] < bound - slack:
                verdict.compare(where, "lower_bound", bound, f"a feasible value of {row['value']}")


def _decisions(system: System, schedule: Any, others: list[Row] | None) -> Array:
    """By place: systems with equal numbers share one copy, whose units may have other names."""
    columns = [one["values"] for one in others or ()]
    return as_decisions(system, np.column_stack([np.array(schedule, dtype=float), *columns]))
