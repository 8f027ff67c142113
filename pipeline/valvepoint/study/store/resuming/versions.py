"""The versions of a system that one folder holds, each whole and apart from the others.

Ids rest on a system's numbers. So an edit of its names, its dates, one weather year or a term's
data leaves some ids as they were. Each id belongs to the version that had it first. A later version
gets one of its own, and a new folder has the same ids as every earlier release gave it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.errors import InputError
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.scoring import score
from valvepoint.model.system import System
from valvepoint.study.plan.configuration import Configuration, revised, unrevised
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.plan.grid import Planned
from valvepoint.study.plan.terms import TermCode
from valvepoint.study.store.plans import read_plan
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.digests import digest, full_digest, names_digest
from valvepoint.study.store.run_again import older_launches
from valvepoint.study.store.schema import SCENARIO_AXES, joined

Row = dict[str, Any]
# With the base, these say which system a row was asked to solve.
_ASKED = [*SCENARIO_AXES, "weather", "window", "draw", "first_period"]
_SYSTEM = ["system", "system_id", "base_id", "whole_id"]
_ROUNDING = 1e-9  # relative


@dataclass(eq=False)
class Version:
    """One state of a system's files, as far as the launches have read them."""

    system: str  # its name
    id: str
    contents: dict[str, str]  # a hash of each weather year, and of what the user's terms state
    bases: dict[str, str] = field(default_factory=dict)  # each base_id, by its fingerprint
    current: bool = True

    def has(self, base_id: str) -> bool:
        return self.bases.get(unrevised(base_id)) == base_id

    def agrees_with(self, contents: dict[str, str]) -> bool:
        return all(self.contents.get(part, own) == own for part, own in contents.items())


class Versions:
    """Gives a plan the ids that it has in this folder. It writes nothing."""

    def __init__(self, study: StudyFolder) -> None:
        self._study = study
        self._versions = [Version(**each) for each in study.manifest.get("versions", [])]
        self._launched: set[Version] = set()
        self._rows = study.known_configurations(read_plan(study), [*_ASKED, *_SYSTEM])
        self._owners = {row["system_id"]: row for row in reversed(self._rows.values())}
        self._planned: dict[str, System] = {}  # the copies that the launch will store
        self._full_digest = cache(full_digest)
        self._names_digest = cache(names_digest)
        self._signature = cache(_signature)
        self._stored_copy = cache(study.system)

    def as_json(self) -> list[dict[str, Any]]:
        return [asdict(version) for version in self._versions]

    def placed(self, plan: list[Planned]) -> list[Planned]:
        """The plan with its systems' ids. The extremes of `normalized` are kept under those."""
        by_folder: dict[System, list[Configuration]] = defaultdict(list)
        for configuration, _ in plan:
            by_folder[configuration.as_read[0]].append(configuration)
        found: dict[Configuration, Configuration] = {}
        for configurations in by_folder.values():
            version = self._version_of(configurations)
            self._add_bases(version, configurations)
            found |= {each: self._placed(each, version) for each in configurations}
        return [Planned(found[configuration], seeds) for configuration, seeds in plan]

    def distinct(self, plan: list[Planned]) -> list[Planned]:
        """The placed plan, with an id of its own for each that another version has taken."""
        found = []
        for configuration, seeds in plan:
            owner = self._rows.setdefault(configuration.id, configuration.axes)
            if not self._is_of_same_version(owner, configuration):
                configuration = replace(configuration, repeats=configuration.id)
            found.append(Planned(configuration, seeds))
        return found

    def can_copy(self, configuration: Configuration) -> bool:
        """Whether the trials that it `repeats` are its own too, as in an unedited year."""
        if configuration.repeats is None:
            return False
        return self._shares_copy(self._rows[configuration.repeats], configuration)

    def _version_of(self, configurations: Sequence[Configuration]) -> Version:
        name = configurations[0].whole.name
        contents = dict(part for each in configurations for part in self._contents(each))
        namesakes = [version for version in self._versions if version.system == name]
        fitting = [version for version in namesakes if version.agrees_with(contents)]
        if fitting:
            version = max(fitting, key=lambda version: version.current)
            version.contents |= contents
        else:
            version = Version(name, digest(contents)[:6], contents)
            self._versions.append(version)
        self._launched.add(version)
        for each in (*namesakes, version):
            each.current = each in self._launched
        return version

    def _contents(self, configuration: Configuration) -> Iterator[tuple[str, str]]:
        own, year, base = configuration.as_read
        yield "own", self._full_digest(own)
        if year is not own:
            yield f"weather {configuration.weather}", self._full_digest(year)
        scenario = configuration.scenario
        if scenario.terms:
            case = base.fingerprint, configuration.weather, scenario.columns(configuration.whole)
            yield f"terms {digest(case)}", self._signature(configuration.whole)
        for term in scenario.terms:  # by this, two launches with no scenario in common differ too
            part = f"terms {digest(base.fingerprint, term.digest, term.settings)}"
            yield part, self._signature(base, term)

    def _add_bases(self, version: Version, configurations: Sequence[Configuration]) -> None:
        by_base: dict[str, list[Configuration]] = defaultdict(list)
        for configuration in configurations:
            by_base[configuration.axes["base_id"]].append(configuration)
        for base, own in by_base.items():
            if base not in version.bases:
                is_free = self._is_free(base, own)
                version.bases[base] = base if is_free else revised(base, version.id)

    def _is_free(self, base: str, configurations: Sequence[Configuration]) -> bool:
        name = configurations[0].whole.name
        if any(each.system == name and each.has(base) for each in self._versions):
            return False
        older = self._rows_by_base.get((name, base))  # of a release that kept no versions
        if older:
            return self._is_unedited(older, configurations)
        twin = self._owners.get(base)  # another system with the same numbers
        return twin is None or self._has_names_of(twin, configurations[0].whole)

    def _placed(self, configuration: Configuration, version: Version) -> Configuration:
        plain = configuration.axes["base_id"]
        base = version.bases[plain]
        if base != plain or not self._can_keep_copy(configuration, base):
            revision = version.id
            if configuration.weather != OWN_WEATHER:  # two years may differ in their dates alone
                revision = digest(version.id, configuration.weather)[:6]
            configuration = replace(configuration, base_id=base, revision=revision).identified()
        self._owners.setdefault(configuration.system_id, configuration.axes)
        self._planned.setdefault(configuration.stored_id, configuration.whole)
        return configuration

    def _can_keep_copy(self, configuration: Configuration, base: str) -> bool:
        """Whether the copy that the folder has of its numbers, if any, is true of it."""
        owner = self._owners.get(configuration.system_id)
        user = configuration.whole.name, configuration.weather, base
        if owner is None or user in self._users.get(configuration.system_id, ()):
            return True
        if owner["weather"] == configuration.weather and self._is_of_same_version(
            owner, configuration
        ):
            return True
        return self._shares_copy(owner, configuration)

    def _is_of_same_version(self, row: Row, configuration: Configuration) -> bool:
        name = configuration.whole.name
        bases = row["base_id"], configuration.axes["base_id"]
        namesakes = (version for version in self._launched if version.system == name)
        return row["system"] == name and any(all(map(each.has, bases)) for each in namesakes)

    def _shares_copy(self, row: Row, configuration: Configuration) -> bool:
        """A stored copy does not say what a user's term states, so none with a term is shared."""
        return not configuration.scenario.terms and self._has_names_of(row, configuration.whole)

    def _has_names_of(self, row: Row, system: System) -> bool:
        copy = self._copy(row)
        return copy is None or self._names_digest(copy) == self._names_digest(system)

    def _copy(self, row: Row) -> System | None:
        """None if it is lost, and so will be written again."""
        key = row["whole_id"] or row["system_id"]
        if key in self._planned:
            return self._planned[key]
        return self._stored_copy(key) if self._study.has_system(key) else None

    @cached_property
    def _rows_by_base(self) -> dict[tuple[str, str], list[Row]]:
        found = defaultdict(list)
        for row in self._rows.values():
            found[row["system"], row["base_id"]].append(row)
        return found

    @cached_property
    def _users(self) -> dict[str, set[tuple[str, str, str]]]:
        """By system_id, the name, the weather and the base of the rows that have it."""
        found = defaultdict(set)
        for row in self._rows.values():
            found[row["system_id"]].add((row["system"], row["weather"], row["base_id"]))
        return found

    def _is_unedited(self, rows: Sequence[Row], configurations: Sequence[Configuration]) -> bool:
        """Whether these rows of an earlier release are of today's files, as far as they show."""
        asked = {_asked(each.axes): each for each in configurations}
        for row in rows:
            today = asked.get(_asked(row))
            if today and any(row[key] != today.axes[key] for key in ("system_id", "whole_id")):
                return False
        years = {each.weather: each.whole for each in configurations}
        for row in {row["weather"]: row for row in rows if row["weather"] in years}.values():
            if self._shows_names(row) and not self._has_names_of(row, years[row["weather"]]):
                return False
        return self._scores_alike([each for each in configurations if each.scenario.terms])

    def _shows_names(self, row: Row) -> bool:
        """Earlier releases kept one copy of all systems that have the same numbers."""
        years = {(name, weather) for name, weather, _ in self._users[row["system_id"]]}
        return len(years) == 1 and not older_launches(self._study)  # those stored no dates

    def _scores_alike(self, configurations: Sequence[Configuration]) -> bool:
        """Whether today's terms give the stored solutions the scores that they were stored with."""
        by_system = {each.system_id: each for each in configurations}
        wanted = pa.array(list(by_system), pa.string())
        columns = ["system_id", "status", "cost", "emission", "schedule", "other_decisions"]
        for table in self._study.tables([*columns, "feasible"]) if by_system else ():
            for row in table.filter(pc.is_in(table["system_id"], wanted)).to_pylist():
                if row["status"] != "ok":
                    continue
                decisions = joined(row["schedule"], row["other_decisions"])
                found = score(by_system[row["system_id"]].system, decisions)
                if row["feasible"] and not found.feasible:
                    return False
                for name in ("cost", "emission"):
                    if not math.isclose(row[name], getattr(found, name), rel_tol=_ROUNDING):
                        return False
        return True


def check_combinable(studies: Sequence[StudyFolder]) -> None:
    """Refuse folders in which one id stands for two versions of a system."""
    first: dict[tuple[str, str], tuple[Version, StudyFolder]] = {}
    for study in studies if len(studies) > 1 else ():
        for version in (Version(**each) for each in study.manifest.get("versions", [])):
            for base in version.bases.values():
                other, holder = first.setdefault((version.system, base), (version, study))
                if not other.agrees_with(version.contents):
                    raise InputError(
                        f"{holder.path} and {study.path} hold different versions of "
                        f"{version.system} under the same ids: its names, its dates, a weather "
                        "year or a term's data differ. Report them one by one, or run both into "
                        "one folder, which keeps them apart."
                    )


def _asked(row: Row) -> tuple[Any, ...]:
    return tuple(row[key] for key in _ASKED)


def _signature(system: System, added: TermCode | None = None) -> str:
    """Of the user's terms of a system. One that is `added` may need its scenario, and give none."""
    with suppress(InputError):
        system = added.added_to(system) if added else system
        theirs = [term for term in system.terms if isinstance(term, OwnTerm) and term.load]
        return digest([term.signature(system) for term in theirs])
    return ""
