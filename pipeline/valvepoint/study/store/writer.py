"""A study's folder, for the one driver that writes to it."""

import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.study.execute.jobs import BoundResult, ExtremesResult, Result, TrialResult
from valvepoint.study.plan.configuration import trial_id
from valvepoint.study.plan.grid import Planned
from valvepoint.study.store.atomic import write_json, write_parquet, writing
from valvepoint.study.store.columns import with_typed
from valvepoint.study.store.lock import claimed
from valvepoint.study.store.reader import FORMAT_VERSION, MANIFEST, StudyFolder
from valvepoint.study.store.schema import BOUNDS
from valvepoint.study.store.summary import summarize, summary_table
from valvepoint.study.store.trials.writer import TrialWriter

_OUR_NAMES = ("trials", "systems", "algorithms", "tables", "figures", "schedules", "report.html")


@contextmanager
def locked_study(path: Place, patience: float = 0.0) -> Iterator["StudyWriter"]:
    """Open or create the folder, for this driver alone."""
    with writing(path):
        names = () if (path / MANIFEST).exists() else (*_OUR_NAMES, "plan.parquet")
        taken = [name for name in names if (path / name).exists()]
        if taken and not (path / MANIFEST).exists():  # else a driver has made them just now
            raise InputError(
                f"{path} is not a study folder, and a study would write over its {taken[0]}. "
                "Choose another with output=FOLDER."
            )
    with claimed(path, patience) as claim:
        if not (path / MANIFEST).exists():
            manifest = {"format_version": FORMAT_VERSION, "study_id": uuid.uuid4().hex}
            write_json(path / MANIFEST, manifest | {"launches": [], "extremes": {}})
        study = StudyFolder.open(path)
        with closing(TrialWriter(study, claim)) as trials:
            yield StudyWriter(study, trials)


class StudyWriter:
    def __init__(self, study: StudyFolder, trials: TrialWriter) -> None:
        self.study = study
        self._trials = trials

    def has(self, trial_id: str) -> bool:
        """Whether the trial is in `trials/`, and not as failed."""
        return self._trials.has(trial_id)

    def add(self, results: list[Result]) -> None:
        self._trials.add([result.row for result in results if isinstance(result, TrialResult)])
        for result in results:
            if isinstance(result, BoundResult):
                self._trials.patiently(partial(self._add_bound, asdict(result)))
            elif isinstance(result, ExtremesResult):  # every later launch shares this scale
                manifest = self.study.manifest
                manifest.setdefault("extremes", {})[result.key] = asdict(result.extremes)
                self._trials.patiently(partial(write_json, self.study.path / MANIFEST, manifest))

    def copy(self, plan: list[Planned]) -> int:
        """Give each configuration the trials that it `repeats`. Returns how many those were."""
        wanted = {
            trial_id(str(configuration.repeats), seed): configuration
            for configuration, seeds in plan
            for seed in seeds
            if not self.has(configuration.trial_id(seed))
        }
        keys = pa.array(list(filter(self.has, wanted)), pa.string())
        for table in self.study.tables() if len(keys) else ():
            rows = table.filter(pc.is_in(table["trial_id"], keys)).to_pylist()
            self._trials.add([row | wanted[row["trial_id"]].columns(row["seed"]) for row in rows])
            self._trials.flush()
        return len(keys)

    def conclude(self) -> pd.DataFrame:
        """Write what is waiting, and the summary, which is returned."""
        self._trials.flush()
        return self._trials.patiently(self._write_summary)

    def _write_summary(self) -> pd.DataFrame:
        summary = with_typed(summarize(self.study))
        write_parquet(self.study.path / "summary.parquet", summary_table(summary))
        return summary

    def _add_bound(self, row: dict[str, Any]) -> None:
        bounds = self.study.bounds()
        old = bounds.get(row["problem_id"])
        if old and old["lower_bound"] > row["lower_bound"]:
            row = old | {"time_limit": row["time_limit"]}
        rows = list((bounds | {row["problem_id"]: row}).values())
        write_parquet(self.study.path / "bounds.parquet", pa.Table.from_pylist(rows, BOUNDS))
