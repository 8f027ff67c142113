"""A study's folder, for reading. It is whole at any moment, also while a driver writes."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place, place
from valvepoint.filesystem.s3 import S3Path
from valvepoint.formats.folder import read_folder
from valvepoint.model.objectives import Extremes
from valvepoint.model.system import System
from valvepoint.study.execute.extremes import extremes_key
from valvepoint.study.plan.episodes import Episode
from valvepoint.study.store.atomic import read_json, read_parquet, reading
from valvepoint.study.store.schema import ABSENT, BOUNDS, EPISODE_AXES, TRIALS

MANIFEST = "study.json"
_PARTS = "[!._]*.parquet"
FORMAT_VERSION = 4  # a driver brings an older folder up to it; reading changes nothing
# Opening a small file costs more than reading it, and a launch reads its files again and again.
_SMALL_FILE = 200_000
_KEPT_BYTES = 10_000_000


@dataclass(frozen=True)
class StudyFolder:
    path: Place
    manifest: dict[str, Any]
    # By configuration, what the rounds of the launch that holds this object have asked for.
    asked: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False, repr=False)
    _listed: dict[Place, int] | None = field(default=None, compare=False, repr=False)
    _kept: dict[Place, tuple[int, pa.Table]] = field(
        default_factory=dict, compare=False, repr=False
    )

    @classmethod
    def open(cls, path: str | Place) -> "StudyFolder":
        folder = place(path)
        if not reading(folder, (folder / MANIFEST).is_file):
            raise InputError(
                f"{folder} is not a study folder: it has no {MANIFEST}. "
                "Give the folder that `valvepoint run` wrote, such as results/demo."
            )
        manifest = read_json(folder / MANIFEST)
        version = manifest.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {version}, and this Valvepoint reads up to version "
                f"{FORMAT_VERSION}. Upgrade Valvepoint."
            )
        missing = {"study_id", "launches"} - manifest.keys()
        if missing:
            raise InputError(f"{folder / MANIFEST} lacks {min(missing)}. Restore it from a copy.")
        key = _damaged_key(manifest)
        if key:
            raise InputError(f"{folder / MANIFEST} is damaged under {key}. Restore it from a copy.")
        return cls(folder, manifest)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    def parts(self) -> list[Place]:
        return list(self.sizes())

    def sizes(self) -> dict[Place, int]:
        """Of the files of trials. A file only ever grows, so its size is its version."""
        folder = self.path / "trials"

        def listing() -> dict[Place, int]:
            if isinstance(folder, S3Path):
                found = sorted(folder.sizes().items())
                return {folder / name: size for name, size in found if fnmatchcase(name, _PARTS)}
            return {path: path.stat().st_size for path in sorted(folder.glob(_PARTS))}

        return reading(folder, listing) if self._listed is None else self._listed

    def snapshot(self) -> "StudyFolder":
        """With the files that are there now, so that several readings agree."""
        return replace(self, _listed=self.sizes())

    def read(self, path: Place, size: int, columns: Sequence[str] | None = None) -> pa.Table:
        """One of the files in `sizes`."""
        if self._kept.get(path, (None,))[0] != size:
            is_full = sum(kept for kept, _ in self._kept.values()) > _KEPT_BYTES
            if size > _SMALL_FILE or is_full:
                return read_parquet(path, TRIALS, columns)
            self._kept[path] = size, read_parquet(path, TRIALS)
        return self._kept[path][1].select(columns or TRIALS.names)

    def tables(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The trials, one file at a time."""
        return (self.read(path, size, columns) for path, size in self.sizes().items())

    def table(self, columns: Sequence[str] | None = None) -> pa.Table:
        names = list(dict.fromkeys(["trial_id", *(columns or TRIALS.names)]))
        table = pa.concat_tables([TRIALS.empty_table().select(names), *self.tables(names)])
        if pc.count_distinct(table["trial_id"]).as_py() < len(table):
            repeated = table["trial_id"].to_pandas().duplicated()
            raise self.repetition(table["trial_id"][repeated.argmax()].as_py())
        return table

    def repetition(self, trial_id: str) -> InputError:
        return InputError(
            f"{self.path / 'trials'} holds trial {trial_id} twice. "
            "Move out the files that were copied in; `valvepoint query` reads several studies."
        )

    def configurations(self, columns: Sequence[str]) -> pd.DataFrame:
        """For each stored configuration, its id and these columns of its first trial."""
        return self._first_trials(columns).to_pandas()

    def known_configurations(
        self, plan: pa.Table, columns: Sequence[str]
    ) -> dict[str, dict[str, Any]]:
        """By id, these axes of each that is stored, planned or impossible."""
        tables = plan.select(["configuration_id", *columns]), self._first_trials(columns)
        found = {row["configuration_id"]: row for table in tables for row in table.to_pylist()}
        for key, proof in self.manifest.get("impossible", {}).items():
            found.setdefault(key, {name: proof.get(name, ABSENT.get(name)) for name in columns})
        return found

    def _first_trials(self, columns: Sequence[str]) -> pa.Table:
        names = ["configuration_id", *columns]
        seen = set[str]()
        found = [TRIALS.empty_table().select(names)]
        for path, size in self.sizes().items():
            keys = self.read(path, size, names[:1])[0]
            new = set(keys.unique().to_pylist()) - seen
            if new:
                firsts = pc.index_in(pa.array(sorted(new)), keys)
                found.append(self.read(path, size, names).take(firsts))
                seen |= new
        return pa.concat_tables(found)

    def trials(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.table(columns).to_pandas()

    def bounds(self) -> dict[str, dict[str, Any]]:
        path = self.path / "bounds.parquet"
        rows = read_parquet(path, BOUNDS).to_pylist() if reading(path, path.is_file) else []
        return {row["problem_id"]: row for row in rows}

    def system(self, system_id: str) -> System:
        """The system of an episode is not stored, and is taken from the whole again."""
        if not self._stores(system_id) and (episode := self._episodes.get(system_id)):
            return episode.taken_from(self._recent_copy(episode.whole_id))
        return self._recent_copy(system_id)

    def has_system(self, system_id: str) -> bool:
        return self._stores(system_id) or system_id in self._episodes

    def _stores(self, system_id: str) -> bool:
        path = self.path / "systems" / system_id / "units.csv"
        return reading(path, path.is_file)

    @cached_property
    def _episodes(self) -> dict[str, Episode]:
        rows = self.table(["system_id", *EPISODE_AXES])
        rows = rows.filter(pc.is_valid(rows["whole_id"])).to_pylist()
        rows += [row for row in self.manifest.get("impossible", {}).values() if row.get("whole_id")]
        return {row["system_id"]: Episode.of_row(row) for row in rows}

    @cached_property
    def _recent_copy(self) -> Callable[[str], System]:
        return lru_cache(maxsize=8)(self._stored_system)

    def _stored_system(self, system_id: str) -> System:
        folder = self.path / "systems" / system_id
        if isinstance(folder, Path):
            return read_folder(folder, checked=False)
        with TemporaryDirectory() as scratch:
            copy = Path(scratch, folder.name)
            copy.mkdir()
            for path in reading(folder, lambda: folder.glob("*")):
                (copy / path.name).write_bytes(reading(path, path.read_bytes))
            return read_folder(copy, checked=False)

    def extremes(self, system_id: str, periodic: bool) -> Extremes | None:
        return self.all_extremes().get(extremes_key(system_id, periodic))

    def all_extremes(self) -> dict[str, Extremes]:
        return {key: Extremes(**ends) for key, ends in self.manifest.get("extremes", {}).items()}


def _damaged_key(manifest: dict[str, Any]) -> str | None:
    """The first whose content is not of the shape that a driver writes."""
    checks: dict[str, Callable[[Any], object]] = {
        "format_version": lambda version: version in range(1, FORMAT_VERSION + 1),
        "launches": lambda launches: isinstance(launches, list) and all(map(_is_launch, launches)),
        "extremes": lambda found: all(Extremes(**ends) for ends in found.values()),
        "impossible": lambda found: all(map(_is_proof, found.values())),
        "versions": lambda versions: all(map(_is_version, versions)),
        "targets": lambda targets: all(isinstance(target, str) for target in targets),
        "scenarios": lambda found: all(isinstance(keys, dict) for keys in found.values()),
        "code": lambda found: all(isinstance(hashes, list) for hashes in found.values()),
    }
    for key, is_sound in checks.items():
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            if is_sound(manifest.get(key, {})):
                continue
        return key
    return None


def _is_launch(launch: dict[str, Any]) -> bool:
    return all(isinstance(part, dict) for part in (launch["settings"], *launch["grids"]))


def _is_version(version: dict[str, Any]) -> bool:
    kinds = {"system": str, "id": str, "contents": dict, "bases": dict, "current": bool}
    return {key: type(value) for key, value in version.items()} == kinds


def _is_proof(row: dict[str, Any]) -> bool:
    parts = (json.loads(row[name]) for name in ("scales", "parameters"))
    return isinstance(row["reason"], str) and all(isinstance(part, dict) for part in parts)
