"""Scores each stored solution again, on the study's own copy of its system. It runs no code."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.scaling import scale_of_size
from valvepoint.analysis.verification.identity import (
    Row,
    check_identity,
    configuration_of,
    is_older,
)
from valvepoint.analysis.verification.verdict import RELATIVE, Verdict
from valvepoint.errors import InputError
from valvepoint.model.energy import AMOUNTS, energy_rows
from valvepoint.model.objectives import COST_AND_EMISSION
from valvepoint.model.own.series import own_series
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.prices import Prices
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.scoring import as_decisions, energy_and_starts
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.terms.aims import Aims
from valvepoint.solvers.choice import marginal_prices
from valvepoint.solvers.threads import one_thread
from valvepoint.study.execute.network_columns import STEP, state_columns
from valvepoint.study.execute.trial import has_breakdown, price_columns
from valvepoint.study.plan.configuration import Configuration, unrevised
from valvepoint.study.plan.episodes import whole_id
from valvepoint.study.store.plans import AXES
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import ABSENT, LISTS, METRICS, TRIALS, joined
from valvepoint.version import __version__

_UNREAD = ("history", "series")
_WITH_COLUMNS = ("cost", "emission", "loss")
_IDENTIFYING = ("configuration_id", "version", *AXES)
_KEPT_CASES = 256  # a study of windows and draws has thousands
_BOUND_SLACK = 1e-6  # relative: a schedule may use the tolerance of its constraints
_PRICE_SCALE = 1e6  # so prices, which a linear programme gives, must agree to one part in 10⁶


class _Subject(NamedTuple):
    configuration: Configuration
    problem: Problem
    hidden: frozenset[str]  # what the users' terms add, where their code is not run
    aims: Aims  # the weights and caps that `problem` then lacks, since they may need those terms
    has_own_copy: bool  # earlier releases kept one for all systems with the same numbers


def rescore(study: StudyFolder, verdict: Verdict, loaded: Mapping[str, Configuration]) -> None:
    """`loaded` has the configurations whose code may run, so that their terms count too."""
    bounds = study.bounds()
    names = defaultdict(set)
    for row in study.configurations(["system", "weather", "system_id"]).itertuples():
        names[row.system_id].add((row.system, row.weather))

    @cache
    def stored(key: str, is_whole: bool) -> System | None:
        where = f"systems/{key}"
        try:
            found = study.system(key)
        except InputError as error:
            verdict.compare(where, "files", "a system", str(error))
            return None
        own = whole_id(found) if is_whole else found.fingerprint
        verdict.compare(where, "id of its numbers", unrevised(key), own)
        return found

    @lru_cache(_KEPT_CASES)
    def case(*values: Any) -> tuple[_Subject | None, Verdict]:
        """With what its keys alone show, which holds for each of its trials."""
        row = dict(zip(_IDENTIFYING, values, strict=True))
        found = Verdict()
        system = stored(row["whole_id"] or row["system_id"], bool(row["whole_id"]))
        if system is None:
            return None, found
        configuration = configuration_of(study, row, system)
        check_identity(study, row, configuration, found, "")
        problem, hidden, aims = _without_code(configuration.problem)
        if hidden and row["configuration_id"] in loaded:
            problem = loaded[row["configuration_id"]].problem
            hidden = frozenset()
            aims = Aims()
        has_own_copy = not is_older(row) or len(names[row["system_id"]]) == 1
        return _Subject(configuration, problem, hidden, aims, has_own_copy), found

    for table in study.tables([name for name in TRIALS.names if name not in _UNREAD]):
        for row in (row for batch in table.to_batches(100) for row in batch.to_pylist()):
            where = f"trial {row['trial_id']}"
            try:
                own, of_keys = case(*(row[column] for column in _IDENTIFYING))
                verdict.differences += [each._replace(where=where) for each in of_keys.differences]
                verdict.unchecked += of_keys.unchecked
                if row["status"] != "ok":
                    _check_failure(row, verdict, where)
                elif own:
                    _check_result(row, own, verdict, where)
                    _check_bounds(row, own, bounds.get(row["problem_id"], {}), verdict, where)
            except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
                verdict.compare(where, "row", "one that can be scored", str(error))


def _without_code(problem: Problem) -> tuple[Problem, frozenset[str], Aims]:
    """A user's term says nothing, and keeps its decisions' columns and their limits."""
    system = problem.system
    theirs = [term for term in system.terms if isinstance(term, OwnTerm)]
    if not theirs:
        return problem, frozenset(), Aims()
    hidden = frozenset(what for term in theirs for what, _, _ in term.outline)
    terms = [replace(t, load=_silence, outline=()) if t in theirs else t for t in system.terms]
    aims = problem.aims or Aims()
    silent = replace(
        problem,
        system=replace(system, terms=tuple(terms)),
        weights={name: x for name, x in problem.weights.items() if name not in aims.weights},
        caps={name: cap for name, cap in problem.caps.items() if name not in aims.caps},
    )
    return silent, hidden, aims


def _silence() -> Any:
    return lambda model, **_: None


def _left_out(names: str, hidden: frozenset[str]) -> str:
    words = {"constraint": "its constraints", "cost": "the cost", "emission": "the emission"}
    lost = [text for what, text in (words | {"supply": "the balance"}).items() if what in hidden]
    lost += [f"the quantity {name}" for name in sorted(hidden - {*words, "supply"})]
    return f"the term {names}, and so {' and '.join(lost)}"


def _check_failure(row: Row, verdict: Verdict, where: str) -> None:
    verdict.compare(where, "status", row["status"], "failed")
    for name in (name for name in (*METRICS, *LISTS) if name not in _UNREAD):
        nothing = False if name == "feasible" else None
        if row[name] != ABSENT.get(name, nothing):
            verdict.compare(where, f"{name} of a failed trial", row[name], nothing)


def _check_result(row: Row, case: _Subject, verdict: Verdict, where: str) -> None:
    problem = case.problem
    factors = row["price_penalty_factor"]
    if row["price_penalty"] is not None:  # from sines, or from a text of 12 digits
        weights = problem.emission_weight.tolist()
        verdict.compare(where, "price_penalty_factor", factors, weights, 10 * max(weights))
        problem = replace(problem, weights={**problem.weights, "emission": np.array(factors)})
    else:
        verdict.compare(where, "price_penalty_factor", factors, None)
    found = problem.judge(_decisions(case, row["schedule"], row["other_decisions"]))
    _check_totals(row, case._replace(problem=problem), found, verdict, where)
    _check_violation(row, case, found, verdict, where)
    _check_energy(row, case, found, verdict, where)
    _check_network(row, case, found, verdict, where)
    _check_prices(row, case, found, verdict, where)
    _check_front(row, case, verdict, where)
    verdict.rescored += 1
    if case.hidden:
        verdict.unchecked[_left_out(row["term"], case.hidden)] += 1
    elif not is_older(row):
        series = own_series(problem.system, found.decisions) or None
        size = float(np.abs(problem.system.demand).max())
        verdict.compare(where, "term_series", row["term_series"], series, size)


def _check_totals(row: Row, case: _Subject, found: Candidate, verdict: Verdict, where: str) -> None:
    problem = case.problem
    quantities = _quantities(row, case, found)
    cost = quantities["cost"]
    emission = quantities.get("emission", 0.0)
    totals = {"cost": cost, "emission": emission, "loss": quantities.get("loss", 0.0)}
    totals |= {"carbon_cost": row["carbon_price"] * emission}
    for name, total in (totals | energy_and_starts(problem.system, found.decisions)).items():
        verdict.compare(where, name, row[name], float(total))
    if not is_older(row):
        verdict.compare(where, "quantities", json.loads(row["quantities"]), quantities)
    weights = problem.emission_weight
    if "emission" not in case.hidden or np.ptp(weights) == 0:
        value = found.value + problem.cost_weight * (cost - found.score.cost)
        value += weights[0] * (emission - found.score.emission)
        value += sum(weight * quantities[name] for name, weight in case.aims.weights.items())
        size = abs(problem.offset) + abs(found.value)
        verdict.compare(where, "value", row["value"], float(value), size)
    ends = case.configuration.extremes
    shares = ends.normalize(cost, emission) if ends else (None, None)
    size = float(np.abs(ends.normalize(0, 0)).max() + 1) if ends else 0.0
    for name, share in zip(("nofv_cost", "nofv_emission"), shares, strict=True):
        verdict.compare(where, name, row[name], share, size)
    verdict.compare(where, "error", row["error"], None)


def _quantities(row: Row, case: _Subject, found: Candidate) -> dict[str, float]:
    """What a hidden term adds to is taken from the row, so the rest must still agree with it."""
    stored = json.loads(row["quantities"] or "{}") | {name: row[name] for name in _WITH_COLUMNS}
    return dict(found.score.quantities) | {name: stored[name] for name in case.hidden & {*stored}}


def _check_violation(
    row: Row, case: _Subject, found: Candidate, verdict: Verdict, where: str
) -> None:
    problem = case.problem
    stored = row["max_violation"]
    violation = found.max_violation
    if case.hidden:  # a term can only add to the violation, but its supply mends others
        violation = max(stored, found.score.max_violation)
        if "supply" in case.hidden:
            others = found.score.others if row["network"] == "none" else 0.0
            violation = max(stored, replace(found.score, balance=0.0, others=others).max_violation)
        quantities = _quantities(row, case, found)
        if problem.emission_cap is not None:
            violation = max(violation, quantities["emission"] - problem.emission_cap)
        for name, cap in case.aims.caps.items():
            violation = max(violation, (quantities[name] - cap) / float(scale_of_size(cap)))
    size = max(float(np.abs(problem.system.demand).max()), abs(problem.emission_cap or 0.0))
    verdict.compare(where, "max_violation", stored, float(violation), size)
    verdict.compare(where, "feasible", row["feasible"], stored <= TOLERANCE)


def _check_network(
    row: Row, case: _Subject, found: Candidate, verdict: Verdict, where: str
) -> None:
    if "supply" in case.hidden and row["network"] != "none":
        verdict.unchecked["the columns flows and voltages, which a term's supply moves"] += 1
        return
    for name, states in state_columns(case.problem.system, found.decisions).items():
        verdict.compare(where, name, row[name], states, 2 * STEP / RELATIVE)


def _check_energy(row: Row, case: _Subject, found: Candidate, verdict: Verdict, where: str) -> None:
    if row["energy"] is None:
        if has_breakdown(case.configuration) and not is_older(row):
            verdict.compare(where, "energy", None, "the energy by source")
        return
    system = case.problem.system
    theirs = {term.name for term in system.terms if isinstance(term, OwnTerm) and case.hidden}
    kept = [part for part in row["energy"] if part["source"] not in theirs]
    parts = energy_rows(system, found.decisions)
    if case.has_own_copy:
        stored = {_source(part): part for part in kept}
        verdict.compare(where, "sources of energy", [*map(_source, kept)], [*map(_source, parts)])
    else:
        stored = {"all sources": _summed(kept)}
        parts = [_summed(parts)]
    for amount in AMOUNTS:
        size = sum(abs(part[amount]) for part in parts)
        for part in (part for part in parts if _source(part) in stored):
            name = _source(part)
            verdict.compare(where, f"{amount} of {name}", stored[name][amount], part[amount], size)


def _source(part: Row) -> str:
    return " ".join(filter(None, (part["source"], part["area"], part["month"])))


def _summed(parts: list[dict[str, Any]]) -> dict[str, Any]:
    sums = {amount: sum(part[amount] for part in parts) for amount in AMOUNTS}
    return sums | {"source": "all sources", "area": None, "month": None}


def _check_prices(row: Row, case: _Subject, found: Candidate, verdict: Verdict, where: str) -> None:
    """The prices of a polished solution follow from it. Others come from a solver's own work."""
    system = case.problem.system
    stored = {column: row[column] for column in ("marginal_price", "prices", "shadow_prices")}
    is_polished = row["polish_evaluations"] and row["feasible"] and not system.is_partly_on
    if is_polished and row["version"] == __version__ and not case.hidden:
        with one_thread():
            columns = price_columns(system, marginal_prices(case.problem, found))
        size = max((abs(price or 0) for price in columns["marginal_price"]), default=0)
        for name, own in stored.items():
            verdict.compare(where, name, own, columns.get(name), _PRICE_SCALE * size)
        return
    if row["prices"]:
        prices = np.array([each["values"] for each in row["prices"]], dtype=float)
        mean = price_columns(system, Prices(prices))["marginal_price"]
        size = _PRICE_SCALE * float(np.abs(np.nan_to_num(prices)).max())
        verdict.compare(where, "marginal_price", row["marginal_price"], mean, size)
    if row["marginal_price"] is not None or row["lower_bound"] is not None or is_polished:
        verdict.unchecked["the columns marginal_price, prices and shadow_prices"] += 1
    else:
        verdict.compare(where, "prices", stored, dict.fromkeys(stored))


def _check_front(row: Row, case: _Subject, verdict: Verdict, where: str) -> None:
    schedules = row["front_schedules"]
    if row["front"] and not schedules and is_older(row):
        verdict.unchecked["the front, which was stored without its schedules"] += 1
        return
    others = row["front_other_decisions"] or [None] * len(schedules or ())
    points = zip(row["front"] or (), schedules or (), others, strict=True)
    names = case.configuration.objective.front
    values = []
    for number, (point, *table) in enumerate(points, 1):
        found = case.problem.judge(_decisions(case, *table)).score
        values.append([found.quantities.get(name) for name in names])
        for name in sorted({"cost", "emission"} - case.hidden):
            what = f"{name} of front point {number}"
            verdict.compare(where, what, point[name], getattr(found, name))
        if "supply" not in case.hidden:
            verdict.compare(where, f"front point {number} feasible", True, found.feasible)
    if names == COST_AND_EMISSION or row["front"] is None:
        verdict.compare(where, "front_values", row["front_values"], None)
    elif not case.hidden:
        verdict.compare(where, "front_values", row["front_values"], values)


def _check_bounds(row: Row, case: _Subject, proof: Row, verdict: Verdict, where: str) -> None:
    """A bound cannot be proven again here, but no feasible value may lie below it."""
    for bound in (row["lower_bound"], proof.get("lower_bound")):
        if row["feasible"] and bound is not None:
            slack = _BOUND_SLACK * (abs(bound) + abs(case.problem.offset))
            if row["value"] < bound - slack:
                verdict.compare(where, "lower_bound", bound, f"a feasible value of {row['value']}")


def _decisions(case: _Subject, schedule: Any, others: list[dict[str, Any]] | None) -> Array:
    system = case.problem.system
    names = tuple(each["name"] for each in others or ())
    if case.has_own_copy and names != system.decisions.names[system.n_units :]:
        raise ValueError("its other_decisions are not those of its system")
    return as_decisions(system, joined(schedule, others))
