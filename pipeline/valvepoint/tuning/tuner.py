"""A tuning from end to end: the races, the re-tests, and the files."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.study.execute.progress import Reporter
from valvepoint.study.plan.grid import Planned
from valvepoint.study.runner import Finished, Launch, launched
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.store.references.fronts import COLUMNS as FRONT_COLUMNS
from valvepoint.study.store.references.fronts import Shares
from valvepoint.tuning.budget import check_spent
from valvepoint.tuning.importance import parameter_rows
from valvepoint.tuning.plan import Tuning
from valvepoint.tuning.race import Contender, Race, Round
from valvepoint.tuning.ranks import COLUMNS, FAILED, FEASIBLE, TRIAL, Trials, as_trial, scores
from valvepoint.tuning.record import (
    Record,
    book_retests,
    count_tests,
    new_record,
    race_seeds,
    read_record,
    write_record,
)
from valvepoint.tuning.retest import plan_retests
from valvepoint.tuning.tables import candidate_table, gain_table, parameter_table
from valvepoint.tuning.tuned_file import check_room, tuned_text, write_tuned
from valvepoint.wording import counted


@dataclass(frozen=True, eq=False)
class Tuned:
    """What `tune` found for one algorithm. The frames are the report's tables."""

    parameters: dict[str, Any]  # all of the winner's
    file: Place | None  # works as `algorithm`; a function given as an object has none
    beats_default: bool  # in the re-test, on the problems that it was tuned for
    verdict: str
    retest: pd.DataFrame
    importance: pd.DataFrame
    candidates: pd.DataFrame


class Concluded(NamedTuple):
    tuned: dict[str, Tuned]
    finished: Finished
    whole: bool  # whether no trial of a re-test failed


class _Ran(NamedTuple):
    ids: list[str]  # of the configurations
    trials: Trials
    errors: list[str]
    has_fronts: bool


def run_tuning(
    tuning: Tuning, reporter: Reporter, make_report: Callable[[Place], Any]
) -> Concluded:
    check_room(tuning)
    with launched(tuning.request, reporter) as launch:
        study = launch.study
        write_record(study, record := read_record(study) or new_record())
        reporter.say(f"{study.path}: {size_of(tuning)}")
        shares = Shares(study.path)
        races = _race(tuning, launch, reporter, shares)
        retests, whole = _retest(tuning, races, record, launch, reporter, shares)
        record["tests"] = count_tests(record)
        record["effort"] = tuning.effort._asdict()
        record["algorithms"] = {
            name: _result(tuning, name, race, retests[name]) for name, race in races.items()
        }
        texts = {
            name: tuned_text(
                entrant.configurations(_chosen(races[name].winner)),
                entrant.problems(),
                _verdicts(record["algorithms"][name]),
            )
            for name, entrant in tuning.entrants.items()
        }
        files = write_tuned(study, texts)
        write_record(study, record)
        tuned = {name: _tuned(name, record["algorithms"][name], files.get(name)) for name in races}
        return Concluded(tuned, launch.finish(make_report), whole)


def size_of(tuning: Tuning) -> str:
    race, retest = tuning.trials()
    each = f", for each of {len(tuning.entrants)} algorithms" if len(tuning.entrants) > 1 else ""
    candidates = counted(tuning.effort.candidates, "candidate")
    return f"up to {candidates}, {race} trials to race them and {retest} to re-test{each}"


def _race(tuning: Tuning, launch: Launch, reporter: Reporter, shares: Shares) -> dict[str, Race]:
    """All algorithms share each round, which keeps more workers busy."""
    effort = tuning.effort
    entrants = tuning.entrants
    races = {
        name: Race(e.space, e.default, effort.candidates, effort.first_seeds, effort.seed)
        for name, e in entrants.items()
    }
    schedules = {name: race.rounds() for name, race in races.items()}
    while rounds := {name: due for name, own in schedules.items() if (due := next(own, None))}:
        reporter.say(_heading(next(iter(rounds.values())), effort.first_seeds))
        plans = {}
        for name, (candidates, count) in rounds.items():
            for candidate in candidates:
                seeds = list(race_seeds(effort.seed, count)[candidate.trials.shape[1] :])
                configurations = entrants[name].configurations(_chosen(candidate))
                plans[candidate] = [Planned(c, seeds) for c in configurations]
        ran = dict(zip(plans, _run(launch, list(plans.values()), shares), strict=True))
        for candidate, (_, trials, *_) in ran.items():
            earlier = [candidate.trials] if candidate.trials.size else []
            candidate.trials = np.hstack([*earlier, trials])
        for name, (candidates, _) in rounds.items():
            race = races[name]
            if all((candidate.trials["tier"] == FAILED).all() for candidate in race.candidates):
                raise InputError(
                    f"Every trial of {name} failed, so there is nothing to tune. Correct the "
                    f"cause, and run the same command again: {ran[candidates[0]].errors[0]}"
                )
            check_spent(entrants[name].configurations({}), race.candidates[0], candidates)
    return races


def _retest(
    tuning: Tuning,
    races: dict[str, Race],
    record: Record,
    launch: Launch,
    reporter: Reporter,
    shares: Shares,
) -> tuple[dict[str, list[dict[str, Any]]], bool]:
    count = tuning.effort.retest_seeds
    retests = [
        retest
        for name, entrant in tuning.entrants.items()
        for retest in plan_retests(name, entrant, races[name].winner, count)
    ]
    book_retests(record, {r.id: r.is_test for r in retests}, tuning.effort.seed, count)
    write_record(launch.study, record)  # first, so that a test that is cut short counts too
    reporter.say(f"The winner and the default, on {counted(count, 'fresh seed')}:")
    ran = _run(launch, [plan for retest in retests for plan in retest.plans(record)], shares)
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in races}
    remaining = iter(ran)
    for retest in retests:
        sides = list(islice(remaining, len(retest.sides)))
        ids = [key for side in sides for key in side.ids]
        result = retest.result(record, ids, [side.trials for side in sides])
        if sides[0].has_fronts:
            result["verdict"] += " A trial's value here is the share of hypervolume that it misses."
        results[retest.name].append(result)
    return results, not any(side.errors for side in ran)


def _run(launch: Launch, plans: list[list[Planned]], shares: Shares) -> list[_Ran]:
    """One round. Each plan is of one setting, with an entry for each problem."""
    done = iter(launch.run([planned for plan in plans for planned in plan], announce=False))
    parts = [list(islice(done, len(plan))) for plan in plans]
    wanted = {c.trial_id(seed) for part in parts for c, seeds in part for seed in seeds}
    stored = launch.study.trials([*COLUMNS, *FRONT_COLUMNS, "error"])
    rows = {row["trial_id"]: row for row in plain_rows(stored[stored["trial_id"].isin(wanted)])}
    for key, share in shares.of(list(rows.values())).items():
        rows[key] |= {"feasible": True, "value": 1 - share}
    found = []
    for part in parts:
        own = [[rows[c.trial_id(seed)] for seed in seeds] for c, seeds in part]
        trials = np.array([[as_trial(row) for row in line] for line in own], TRIAL)
        errors = [row["error"] for line in own for row in line if row["error"]]
        has_fronts = any(row["front"] is not None for line in own for row in line)
        found.append(_Ran([c.id for c, _ in part], trials, errors, has_fronts))
    return found


def _chosen(candidate: Contender) -> dict[str, Any]:
    """The default is what its file says, with the iterations that its budget gives."""
    return candidate.setting if candidate.number else {}


def _heading(due: Round, first_seeds: int) -> str:
    if due.seeds > first_seeds:
        return f"The best {len(due.candidates)}, up to {due.seeds} seeds:"
    first = due.candidates[0].number + 1
    last = due.candidates[-1].number + 1
    return f"Candidates {first} to {last}, on {due.seeds} seeds:"


def _result(tuning: Tuning, name: str, race: Race, retests: list[dict[str, Any]]) -> dict[str, Any]:
    entrant = tuning.entrants[name]
    first = race.first_trials()
    candidates = [
        {
            "setting": candidate.setting,
            "score": float(score),
            "seeds": candidate.trials.shape[1],
            "trials": candidate.trials.size,
            "feasible": int((candidate.trials["tier"] == FEASIBLE).sum()),
            "failed": int((candidate.trials["tier"] == FAILED).sum()),
        }
        for candidate, score in zip(race.candidates, scores(first), strict=True)
    ]
    return {
        "problems": entrant.problems(),
        "winner": race.winner.number,
        "parameters": entrant.algorithm(_chosen(race.winner)).parameters,
        "retests": retests,
        "importance": parameter_rows(race),
        "candidates": candidates,
    }


def _verdicts(result: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(retest["verdict"] for retest in result["retests"]))


def _tuned(name: str, result: dict[str, Any], file: Place | None) -> Tuned:
    return Tuned(
        parameters=result["parameters"],
        file=file,
        beats_default=result["retests"][0]["outcome"] == "gain",
        verdict=" ".join(_verdicts(result)),
        retest=gain_table(name, result),
        importance=parameter_table(name, result),
        candidates=candidate_table(name, result),
    )
