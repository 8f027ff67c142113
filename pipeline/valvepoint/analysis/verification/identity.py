"""Whether a row's keys are those from which its ids were made."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product
from typing import Any

from valvepoint.analysis.verification.verdict import Verdict
from valvepoint.errors import InputError
from valvepoint.formats.additions import Addition
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.system import System
from valvepoint.study.plan.algorithms import Algorithm
from valvepoint.study.plan.configuration import Configuration, unrevised
from valvepoint.study.plan.episodes import Episode
from valvepoint.study.plan.hydra_config import Library
from valvepoint.study.plan.objectives import objective_of
from valvepoint.study.plan.own.sources import Source
from valvepoint.study.plan.scenarios import LINES, NO_OUTAGE, QUANTITIES, Scenario
from valvepoint.study.plan.terms import TermCode
from valvepoint.study.store.reader import StudyFolder

Row = Mapping[str, Any]

_METHOD = ("polish", "constraints", "penalty_factor", "max_evaluations", "descend_every")
_FULL_DIGITS = 12  # a price_penalty with so many may have had more


def configuration_of(study: StudyFolder, row: Row, stored: System) -> Configuration:
    """As the row and the folder's copy of its system state it. It cannot be run."""
    episode = None
    if row["whole_id"]:
        episode = replace(Episode.of_row(dict(row)), whole_id=unrevised(row["whole_id"]))
    extremes = None
    if row["objective"] == "normalized":
        extremes = study.extremes(row["system_id"], row["periodic"])
        if extremes is None:
            raise InputError("study.json lacks its extremes")
    source = Source({}, own_digest=row["algorithm_id"]) if row["algorithm_id"] else None
    return Configuration(
        whole=_renamed(stored, row["system"]),
        algorithm=Algorithm(row["algorithm"], "", json.loads(row["parameters"]), source),
        objective=objective_of(row),
        extremes=extremes,
        scenario=_scenario(row, stored),
        episode=episode,
        revision=row["system_id"].partition("-")[2],
        **{key: row[key] for key in ("copies", "periodic", "base_id", "weather", *_METHOD)},
    )


def check_identity(
    study: StudyFolder, row: Row, configuration: Configuration, verdict: Verdict, where: str
) -> None:
    for column, found in configuration.axes.items():
        if not (column == "term_parameters" and _says_the_same(row[column], found)):
            verdict.compare(where, column, row[column], found)
    bases = [base for each in study.manifest.get("versions", []) for base in each["bases"].values()]
    if not is_older(row) and row["base_id"] not in bases:
        verdict.compare(where, "base_id", row["base_id"], "none that study.json lists")
    if row["price_penalty"] is None:  # its factors come from sines, so their hash may differ
        verdict.compare(where, "problem_id", row["problem_id"], configuration.problem_id)
    if any(each.id == row["configuration_id"] for each in _readings(study, row, configuration)):
        return
    is_rounded = sum(map(str.isdigit, row["price_penalty"] or "")) >= _FULL_DIGITS
    if is_rounded or (row["algorithm_id"] and is_older(row)):
        verdict.unchecked["the keys against the id, since the folder lacks a part of it"] += 1
    else:
        verdict.compare(where, "configuration_id", row["configuration_id"], "not that of its keys")


def is_older(row: Row) -> bool:
    """Whether a release before format 4 wrote it."""
    return row["version"] in ("0.1.0", "0.3.0")


def _readings(study: StudyFolder, row: Row, stated: Configuration) -> Iterator[Configuration]:
    """A row leaves some parts of its id open. These are the ways to fill them in."""
    targets = dict.fromkeys([*study.manifest.get("targets", []), *_built_in_targets()])
    reserves = None, row["reserve"]  # the system's own, or the scenario's
    outages = dict.fromkeys([stated.scenario.outage, (row["outage"],)])  # a name may hold a +
    for outage, target, reserve in product(outages, targets, reserves):
        found = replace(
            stated,
            algorithm=replace(stated.algorithm, target=target),
            scenario=replace(stated.scenario, reserve=reserve, outage=outage),
        )
        yield found
        yield replace(found, repeats=found.id)


@cache
def _built_in_targets() -> list[str]:
    library = Library()
    files = (library.compose("algorithm", name) for name in library.names("algorithm"))
    return [file.content["_target_"] for file in files]


@lru_cache(maxsize=8)
def _renamed(system: System, name: str) -> System:
    return replace(system, name=name)


def _scenario(row: Row, stored: System) -> Scenario:
    """Its network, commitment and prices are no part of it here: the stored system has them."""
    factors = {name: row[f"scale_{name}"] for name in (*QUANTITIES, LINES)}
    factors |= json.loads(row["scales"])
    marks = [term for term in stored.terms if isinstance(term, OwnTerm)]
    return Scenario(
        scales=tuple(sorted(pair for pair in factors.items() if pair[1] != 1)),
        outage=() if row["outage"] == NO_OUTAGE else tuple(row["outage"].split("+")),
        carbon_price=row["carbon_price"],
        additions=(Addition(row["add"], row["add_id"]),) if row["add_id"] else (),
        terms=tuple(
            TermCode(mark.title, "", Source({}), mark.digest, json.dumps(mark.parameters))
            for mark in marks
        ),
    )


def _says_the_same(stored: str, found: str) -> bool:
    """Format 3 has `mw` alone, where format 4 has `grid.mw` beside it."""
    plain = {key: value for key, value in json.loads(found).items() if "." not in key}
    named = {key.partition(".")[2] for key in json.loads(found) if "." in key}
    return named <= plain.keys() and json.loads(stored) == plain
