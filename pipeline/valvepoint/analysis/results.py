"""The results of one study or several, read once, with the labels that tables and figures share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import Operation
from valvepoint.model.objectives import Extremes
from valvepoint.model.prices import price_names
from valvepoint.model.system import System
from valvepoint.study.store.labels import method_labels, plain_rows, system_labels, with_labels
from valvepoint.study.store.order import in_order
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.standing import in_order_of_scenarios
from valvepoint.study.store.resuming.versions import check_combinable
from valvepoint.study.store.schema import METHOD_AXES, NOTES, PROBLEM_AXES, SCALARS, TRIALS, joined
from valvepoint.study.store.summary import summarize
from valvepoint.tuning.record import is_evidence

LABELS = ["problem", "method", "search", "system_label"]


class History(NamedTuple):
    evaluations: Array
    seconds: Array
    value: Array


@dataclass(frozen=True)
class Results:
    """Only rows of one `problem` are ever compared.

    Each frame has the `LABELS`. `search` is the `method` without its polish: trials with one
    `problem`, `search` and seed are the same up to the polish.
    """

    studies: Sequence[StudyFolder]
    summary: pd.DataFrame
    trials: pd.DataFrame  # those that did not fail, in the order of `summary`; no lists but fronts
    failures: pd.DataFrame
    chosen_base: str | None = None

    @property
    def base(self) -> str | None:
        """The name of the scenario that the others are compared with, if they have names."""
        names = (name for study in self.studies for name in study.manifest.get("scenarios", {}))
        present = set(self.summary["scenario"])
        return self.chosen_base or next((name for name in names if name in present), None)

    @classmethod
    def read(cls, *studies: StudyFolder) -> "Results":
        """A trial that several studies hold counts once. A tuning's race is left out."""
        check_combinable(studies)
        parts = [study.trials([*SCALARS, "front", "front_values"]) for study in studies]
        trials = pd.concat(t[is_evidence(s, t)] for s, t in zip(studies, parts, strict=True))
        trials = trials.sort_values("status", ascending=False, kind="stable")  # ok before failed
        trials = trials.drop_duplicates("trial_id", ignore_index=True)
        return cls._of(studies, trials, ())

    def narrowed(self, kept: Sequence[str], dropped: Sequence[str]) -> "Results":
        """`kept` selects trials, and `dropped` rules out impossible configurations, by their ids.

        The labels spell out only what varies among those that are left.
        """
        trials = pd.concat([self.trials, self.failures]).drop(columns=LABELS)
        return self._of(self.studies, trials[trials["trial_id"].isin(kept)], dropped)

    @classmethod
    def _of(
        cls, studies: Sequence[StudyFolder], trials: pd.DataFrame, dropped: Sequence[str]
    ) -> "Results":
        summary = _merged([summarize(study, trials) for study in studies])
        summary = summary[~summary["configuration_id"].isin(dropped)].reset_index(drop=True)
        summary = _labelled(in_order_of_scenarios(studies[0], summary))
        trials = summary[["configuration_id", *LABELS]].merge(
            trials.sort_values("seed"), on="configuration_id"
        )
        ok = trials["status"] == "ok"
        return cls(studies, summary, trials[ok], trials[~ok])

    def only(self, configurations: Iterable[str]) -> "Results":
        kept = list(configurations)
        summary, trials, failures = (
            frame[frame["configuration_id"].isin(kept)]
            for frame in (self.summary, self.trials, self.failures)
        )
        return replace(self, summary=summary, trials=trials, failures=failures)

    def without_relaxations(self) -> "Results":
        """Only schedules are ranked, and commitment=relaxed gives none."""
        real = self.summary["commitment"] != "relaxed"
        return self if real.all() else self.only(self.summary.loc[real, "configuration_id"])

    @cached_property
    def winners(self) -> pd.DataFrame:
        """Each problem's best feasible trial."""
        feasible = self.trials[self.trials["feasible"]]
        return feasible.loc[feasible.groupby("problem", sort=False)["value"].idxmin()]

    def relabelled(self, summary: pd.DataFrame) -> "Results":
        """With the labels of this version of the summary."""
        labels = summary.set_index("configuration_id")
        trials, failures = (
            frame.assign(**{name: frame["configuration_id"].map(labels[name]) for name in LABELS})
            for frame in (self.trials, self.failures)
        )
        return replace(self, summary=summary, trials=trials, failures=failures)

    def system(self, system_id: str) -> System:
        if system_id not in self._systems:
            holders = (s for s in self.studies[1:] if s.has_system(system_id))
            self._systems[system_id] = next(holders, self.studies[0]).system(system_id)
        return self._systems[system_id]

    def years(self, rows: pd.DataFrame) -> dict[tuple[str, str], System]:
        """By `base_id` and weather, any scenario's uncut system: a year takes long to read."""
        firsts = rows.drop_duplicates(["base_id", "weather"])
        stored = firsts["whole_id"].fillna(firsts["system_id"])
        keys = zip(firsts["base_id"], firsts["weather"], strict=True)
        return dict(zip(keys, map(self.system, stored), strict=True))

    def extremes(self, system_id: str, periodic: bool) -> Extremes | None:
        return next(filter(None, (s.extremes(system_id, periodic) for s in self.studies)), None)

    def lists(self, trial_ids: Iterable[str], column: str) -> dict[str, Any]:
        """By trial, a column that `trials` leaves out, such as `schedule`."""
        return {
            key: value
            for table in self._rows(trial_ids, column)
            for key, value in zip(*(part.to_pylist() for part in table.columns), strict=True)
        }

    def records(self, trial_ids: Iterable[str], column: str) -> pd.DataFrame:
        """A row for each entry of a list of records, such as `energy`, with its `trial_id`."""
        empty = TRIALS.empty_table().select(["trial_id", column])
        table = pa.concat_tables([empty, *self._rows(trial_ids, column)])
        table = table.take(np.unique(table["trial_id"].to_numpy(), return_index=True)[1])
        lists = table[column].combine_chunks()
        owners = table["trial_id"].take(pc.list_parent_indices(lists))
        rows = pa.Table.from_struct_array(lists.flatten())
        return rows.append_column("trial_id", owners).to_pandas()

    def operations(self, trials: pd.DataFrame) -> dict[str, Operation]:
        """By trial, its whole solution. `trials` has the columns `trial_id` and `system_id`."""
        systems = dict(zip(trials["trial_id"], map(self.system, trials["system_id"]), strict=True))
        schedules, single = (self.lists(systems, name) for name in ("schedule", "marginal_price"))
        wider = [
            key
            for key, system in systems.items()
            if system.terms or len(system.balances) > 1  # which spares a test system the reading
        ]
        others, several, of_terms = (
            self.lists(wider, name) for name in ("other_decisions", "prices", "term_series")
        )
        on_network = [key for key, system in systems.items() if system.network != "none"]
        flows = self.lists(on_network, "flows")
        voltages = self.lists(on_network, "voltages")
        binding = self.records(on_network, "shadow_prices")
        found = {}
        for key, system in systems.items():
            series = {each["name"]: each["values"] for each in several.get(key, ())}
            if not series and key in single:
                series = {"power": single[key]}
            found[key] = Operation(
                system,
                joined(schedules[key], others.get(key)),
                _price_table(system, series),
                tuple(of_terms.get(key, ())),
                flows=_by_period(flows.get(key), "values"),
                shadow_prices=binding[binding["trial_id"] == key] if series else None,
                apparent_flows=_by_period(flows.get(key), "mva"),
                voltages=_by_period(voltages.get(key), "voltage"),
            )
        return found

    def histories(self, trial_ids: Iterable[str]) -> dict[str, History]:
        found: dict[str, History] = {}
        for table in self._rows(trial_ids, "history"):
            lists = table["history"].combine_chunks()
            ends = np.cumsum(pc.list_value_length(lists).to_numpy())[:-1]
            fields = (lists.flatten().field(name).to_numpy() for name in History._fields)
            curves = map(History, *(np.split(field, ends) for field in fields))
            found |= dict(zip(table["trial_id"].to_pylist(), curves, strict=True))
        return found

    def _rows(self, trial_ids: Iterable[str], column: str) -> Iterator[pa.Table]:
        wanted = pa.array(list(trial_ids), pa.string())
        for study in self.studies if len(wanted) else ():
            for table in study.tables(["trial_id", column]):
                chosen = pc.and_(pc.is_in(table["trial_id"], wanted), pc.is_valid(table[column]))
                table = table.filter(chosen)
                if len(table):
                    yield table.select(["trial_id", column])

    @cached_property
    def _systems(self) -> dict[str, System]:
        return {}


def _by_period(rows: list[dict[str, Any]] | None, field: str) -> Array | None:
    """[period, row], of stored rows that each have a series."""
    if not rows or rows[0][field] is None:
        return None
    return np.array([row[field] for row in rows], dtype=float).T


def _price_table(system: System, series: dict[str, Any]) -> pd.DataFrame | None:
    """By place, since earlier releases kept one copy of systems that differ only in names."""
    if not series:
        return None
    return pd.DataFrame(np.array([*series.values()], dtype=float).T, columns=price_names(system))


def _merged(summaries: list[pd.DataFrame]) -> pd.DataFrame:
    """Each summarises all trials, with its own study's bounds. The tightest bound is kept."""
    if len(summaries) == 1:
        return summaries[0]
    rows = pd.concat(summaries, ignore_index=True).sort_values("lower_bound", ascending=False)
    rows[list(NOTES)] = rows.groupby("configuration_id")[list(NOTES)].transform("first")
    rows["current"] = rows.groupby("configuration_id")["current"].transform("all")
    return in_order(rows.drop_duplicates("configuration_id"))


def _labelled(summary: pd.DataFrame) -> pd.DataFrame:
    """Labels that never join what differs, such as two studies' scales of `normalized`."""
    rows = plain_rows(summary[[*PROBLEM_AXES, *METHOD_AXES, "scenario", "current"]])
    summary = with_labels(summary).assign(
        search=method_labels([row | {"polish": "none"} for row in rows]),
        system_label=system_labels(rows),
    )
    if not len(summary):
        return summary
    clashes = summary.groupby("problem")["problem_id"].transform("nunique") > 1
    summary.loc[clashes, "problem"] += " #" + summary["problem_id"].str[:6]
    clashes = summary.duplicated(["problem", "method"], keep=False)
    for label in ("method", "search"):
        summary.loc[clashes, label] += " #" + summary["configuration_id"].str[:6]
    return summary
