"""How far a study is, from its folder alone."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.study.store.labels import plain_rows, with_labels
from valvepoint.study.store.lock import Driver, driver_of
from valvepoint.study.store.order import in_order
from valvepoint.study.store.plans import AXES, PLAN, read_plan
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.standing import in_order_of_scenarios, with_standing
from valvepoint.study.store.schema import ABSENT
from valvepoint.study.store.trials.journal import Journal

_COLUMNS = ["configuration_id", "seed", "status", "feasible", "value", "finished_at"]
_COLUMNS += ["search_seconds", "polish_seconds", "error", "node"]


@dataclass(frozen=True)
class Status:
    """`planned` counts the trials of the last launch, and all that earlier ones stored."""

    driver: Driver
    planned: int
    done: int
    failed: int
    waiting: int  # finished, and so far in the journal alone
    rate: float | None  # the last driver's trials a second
    seconds_left: float | None
    configurations: pd.DataFrame  # with their axes, labels, counts, best values and times
    failures: pd.DataFrame  # error, node and trials

    @property
    def state(self) -> str:
        if self.driver.alive:
            return "running"
        if self.done + self.failed < self.planned or (self.driver.pid and not self.planned):
            return "killed" if self.driver.pid else "interrupted"
        return "finished with failures" if self.failed else "finished"

    def best(self) -> list[dict[str, Any]]:
        """For each problem with a feasible trial: values compare only there."""
        found = self.configurations.dropna(subset="best").sort_values(["best", "method"])
        found = found.drop_duplicates(["problem_id", "current"]).sort_index()
        names = {"best": "value", "best_seed": "seed"}
        return plain_rows(found[["problem", "method", *names]].rename(columns=names))


def read_status(study: StudyFolder, driver: Driver | None = None) -> Status:
    # In this order, a driver that ends meanwhile is not taken for one that left work undone.
    driver = driver or driver_of(study.path)
    study = study.snapshot()
    waiting = len(Journal(study.path))
    plan = read_plan(study)
    proofs = [
        ABSENT | row | {"configuration_id": key}
        for key, row in study.manifest.get("impossible", {}).items()
    ]
    asked = pa.concat_tables([plan, pa.Table.from_pylist(proofs, PLAN)])
    known = [asked.select(["configuration_id", *AXES]).to_pandas(), study.configurations(AXES)]
    configurations = pd.concat([frame for frame in known if len(frame)] or known)
    configurations = configurations.drop_duplicates("configuration_id")
    configurations = in_order(with_standing(study, configurations))
    configurations = with_labels(in_order_of_scenarios(study, configurations))
    ids = pa.array(configurations["configuration_id"].tolist(), pa.string())
    trials, failures = _trials(study, ids)

    groups = trials.groupby("number")
    every = configurations.index
    configurations["done"] = groups["ok"].sum().reindex(every, fill_value=0).astype("int64")
    stored = groups.size().reindex(every, fill_value=0)
    configurations["failed"] = stored - configurations["done"]
    configurations["planned"] = stored + _missing(trials, plan, ids)
    feasible = trials[trials["feasible"]].sort_values(["value", "seed"])
    best = feasible.drop_duplicates("number").set_index("number")
    configurations["best"] = best["value"]
    configurations["best_seed"] = best["seed"].astype("Int64")

    latest = plan.filter(plan["latest"])["configuration_id"].to_pylist()
    configurations["latest"] = is_latest = configurations["configuration_id"].isin(latest)
    configurations["last_finished"] = groups["finished_at"].max()
    starts = trials["finished_at"] - trials["seconds"].fillna(0)
    configurations["first_started"] = starts.groupby(trials["number"]).min()
    planned = int(configurations["planned"].where(is_latest, stored).sum())
    if not len(plan) and study.manifest["launches"]:
        planned = _estimate(study.manifest["launches"][-1], configurations)
    done, failed = (int(configurations[count].sum()) for count in ("done", "failed"))

    recent = trials[trials["finished_at"] >= (driver.started or np.inf)]
    rate = _rate(recent["finished_at"].to_numpy(), waiting, driver)
    to_retry = ~trials["ok"] & ~trials.index.isin(recent.index) & trials["number"].map(is_latest)
    left = max(planned - done - failed + int(to_retry.sum()) - waiting, 0)
    seconds = (left / rate if rate else None) if driver.alive else None
    waiting = min(waiting, planned - done)
    return Status(driver, planned, done, failed, waiting, rate, seconds, configurations, failures)


def _rate(moments: np.ndarray, waiting: int, driver: Driver) -> float | None:
    """Since the first trial ended, once that is longer ago than the start-up took."""
    if not driver.started or not len(moments):
        return None
    end = time.time() if driver.alive else moments.max()
    first = moments.min()
    count = len(moments) + waiting * driver.alive
    if count > 10 and end - first > first - driver.started:
        return float((count - 1) / (end - first))
    return float(count / (end - driver.started)) if end > driver.started else None


def _trials(study: StudyFolder, ids: pa.Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trials in a few bytes each, with their configuration's number, and the failures."""
    table = study.table(_COLUMNS)
    is_ok = pc.equal(table["status"], "ok")
    trials = pd.DataFrame(
        {
            "number": pc.index_in(table["configuration_id"], ids).to_numpy(),
            "seed": table["seed"].to_numpy(),
            "ok": is_ok.to_numpy(),
            "feasible": table["feasible"].fill_null(False).to_numpy(),
            "value": table["value"].to_numpy(),
            "finished_at": table["finished_at"].cast(pa.int64()).to_numpy() / 1000,
            "seconds": pc.add(table["search_seconds"], table["polish_seconds"]).to_numpy(),
        }
    )
    failed = table.select(["error", "node"]).filter(pc.invert(is_ok)).to_pandas()
    counts = failed.groupby(["error", "node"], dropna=False).size().reset_index(name="trials")
    return trials, counts.sort_values("trials", ascending=False, kind="stable")


def _missing(trials: pd.DataFrame, plan: pa.Table, ids: pa.Array) -> np.ndarray:
    """By configuration, how many of its planned seeds have no row."""
    seeds = plan["seeds"].combine_chunks()
    numbers = pc.index_in(plan["configuration_id"], ids)
    owners = numbers.to_numpy()[pc.list_parent_indices(seeds).to_numpy()]
    asked = pd.DataFrame({"number": owners, "seed": seeds.flatten().to_numpy()})
    is_stored = (
        pd.concat([trials[["number", "seed"]], asked]).duplicated().to_numpy()[len(trials) :]
    )
    return np.bincount(owners[~is_stored], minlength=len(ids))


def _estimate(launch: dict[str, Any], configurations: pd.DataFrame) -> int:
    """A folder of format 1 says only how many trials a launch had, and which seeds its grids."""
    stored = int(configurations["planned"].sum())
    if stored < launch["trials"]:
        fewest = min(_count(grid["seed"]) for grid in launch["grids"])
        configurations["planned"] = configurations["planned"].clip(lower=fewest)
    return max(stored, int(launch["trials"]))


def _count(seeds: str) -> int:
    numbers = seeds.removeprefix("range(").removesuffix(")").split(",")
    return int(numbers[1]) - int(numbers[0]) if seeds.startswith("range") else len(numbers)
