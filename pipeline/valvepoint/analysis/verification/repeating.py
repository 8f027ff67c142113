"""Runs stored trials again from the study's own files, its users' code included."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import product
from json import loads
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.analysis.verification.verdict import Verdict
from valvepoint.errors import InputError, InputWarning
from valvepoint.filesystem.s3 import S3Path, file_system
from valvepoint.formats.folder import builtin_names
from valvepoint.study.execute.extremes import with_extremes
from valvepoint.study.execute.jobs import TrialJob, TrialResult
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.grid import Planned
from valvepoint.study.plan.hydra_config import Library
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.atomic import reading
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.versions import Versions
from valvepoint.study.store.run_again import FILES, FOLDER, KEPT_FOLDERS, older_launches
from valvepoint.tuning.plan import plan_tuning
from valvepoint.tuning.retest import renamed
from valvepoint.wording import counted

_COMPARED = ["status", "error", "evaluations", "value_before_polish", "value", "feasible"]
_COMPARED += ["feasible_before_polish", "polish_evaluations"]
_TABLES = ["schedule", "other_decisions", "front", "marginal_price", "prices", "shadow_prices"]


def load_configurations(study: StudyFolder, verdict: Verdict) -> dict[str, Configuration]:
    """By id, those that the folder's files give. An id holds the hash of its code and numbers."""
    plan: list[Planned] = []
    with _on_disk(study) as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they were for the study's author
        for verb, name in FILES.items():
            file = folder / FOLDER / name
            if file.is_file():
                try:
                    plan += (
                        _tuned(study, file) if verb == "tune" else plan_study({"study": file})[1]
                    )
                except InputError as error:
                    verdict.notes.append(f"{FOLDER}/{name} cannot be run: {error}")
        plan += _built_in(study)
    versions = Versions(study)
    extremes = study.all_extremes()
    found = {}
    for planned in versions.placed(plan):
        with suppress(KeyError):  # the launch ended before it had found them
            configuration = versions.distinct(with_extremes([planned], extremes))[0].configuration
            found[configuration.id] = configuration
    return found


def repeat(
    study: StudyFolder, verdict: Verdict, loaded: Mapping[str, Configuration], count: int
) -> Iterator[str]:
    """Yields each trial's id once it has run. They are spread over the configurations."""
    trials = study.table(["configuration_id", "status"]).sort_by("trial_id").to_pylist()
    trials = [row for row in trials if row["status"] == "ok"]
    turns = Counter[str]()
    order = []
    for row in trials:
        key = row["configuration_id"]
        if key in loaded:
            turns[key] += 1
            order.append((turns[key], row["trial_id"]))
    left = len(trials) - len(order)
    if left:
        verdict.notes.append(
            f"{counted(left, 'trial')} cannot be repeated from this folder. Their code was an "
            "object in Python, an earlier release kept too little, or a copy has been changed."
        )
    chosen = pa.array([key for _, key in sorted(order)[:count]], pa.string())
    for table in study.tables(["trial_id", "configuration_id", "seed", *_COMPARED, *_TABLES]):
        for row in table.filter(pc.is_in(table["trial_id"], chosen)).to_pylist():
            result = TrialJob(loaded[row["configuration_id"]], row["seed"], None).run("here")
            assert isinstance(result, TrialResult)
            _compare(row, result.row, verdict)
            yield row["trial_id"]


def _compare(stored: Mapping[str, Any], again: Mapping[str, Any], verdict: Verdict) -> None:
    where = f"rerun of {stored['trial_id']}"
    error = again.get("error")
    if error:
        verdict.compare(where, "error", None, error)
        return
    for name in _COMPARED:
        verdict.compare(where, name, stored[name], again.get(name))
    for name in _TABLES:
        if stored[name] is not None and stored[name] != again.get(name):  # older rows lack some
            verdict.compare(where, name, "one", "another")


def _tuned(study: StudyFolder, file: Path) -> Iterator[Planned]:
    """A tuning's candidates are in its rows."""
    entrants = plan_tuning({"study": file}).entrants
    stored = study.configurations(["algorithm", "parameters"])
    for name, text in set(zip(stored["algorithm"], stored["parameters"], strict=True)):
        entrant = entrants.get(name) or entrants.get(name.rpartition("_")[0])
        if entrant:  # in a re-test
            setting = {key: value for key, value in loads(text).items() if key in entrant.space}
            for own, elsewhere in product((setting, {}), (False, True)):
                with suppress(InputError):  # of another tuning in this folder
                    for configuration in entrant.configurations(own, elsewhere):
                        yield Planned(renamed(configuration, name), [])


def _built_in(study: StudyFolder) -> Iterator[Planned]:
    """Before format 3, a folder can only repeat the systems and algorithms that ship with us."""
    names = {"system": builtin_names(), "algorithm": Library().names("algorithm")}
    for grid in (grid for launch in older_launches(study) for grid in launch["grids"]):
        ours = {key: [name for name in grid.get(key, ()) if name in names[key]] for key in names}
        with suppress(InputError):
            yield from plan_study(grid | ours)[1]


@contextmanager
def _on_disk(study: StudyFolder) -> Iterator[Path]:
    remote = study.path
    if not isinstance(remote, S3Path):
        yield remote
        return
    with TemporaryDirectory() as scratch:
        for key in reading(remote, lambda: file_system().find(remote.key)):
            parts = key.removeprefix(f"{remote.key}/").split("/")
            if parts[0] in KEPT_FOLDERS and ".." not in parts:
                copy = Path(scratch, *parts)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(reading(remote, S3Path(key).read_bytes))
        yield Path(scratch)
