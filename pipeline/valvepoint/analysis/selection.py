"""What a report is about: which studies, which of their trials, and under which names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.results import LABELS, Results
from valvepoint.errors import InputError, unknown
from valvepoint.filesystem.place import Place
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import METRICS

# By the column that holds a name, the labels that begin with it.
_LEADS = {"algorithm": ("method", "search"), "system": ("problem", "system_label")}
_WHOLE = ("method", "search", "problem")


@dataclass(frozen=True)
class Selection:
    where: str | None = None
    reference: str | None = None  # a method's label, old or new
    rename: Mapping[str, str] | Sequence[str] = field(default_factory=dict)  # or OLD=NEW words
    methods: Sequence[str] | str = ()  # labels or algorithms, old or new; none is all
    base: str | None = None  # a scenario's name

    @property
    def outcomes(self) -> list[str]:
        """The results that `where` looks at. To select by them flatters what is left."""
        words = re.findall(r"\w+", re.sub(r"'[^']*'", "", (self.where or "").lower()))
        return [name for name in (*METRICS, "status") if name in words]


class Selected(NamedTuple):
    results: Results  # on each problem, the chosen methods or else the user's own go first
    reference: str | None  # labels, as `results` has them
    methods: list[str]
    whole: pd.DataFrame  # the summary of all trials
    names: dict[str, str]  # the new by the old

    def named(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With the new names of systems and algorithms, for those who make labels of their own."""
        return rows.assign(**{column: rows[column].replace(self.names) for column in _LEADS})


def select(folders: Sequence[str | Place], selection: Selection) -> Selected:
    """Labels are those of all trials, so that one name means one thing under any condition."""
    if not folders:
        raise InputError("No study was named. Give at least one folder, such as results/demo.")
    studies = [StudyFolder.open(folder) for folder in folders]
    original = brief = whole = Results.read(*studies)
    if selection.where:
        brief = whole.narrowed(*_matching(folders, selection.where))
        labels = whole.summary.set_index("configuration_id").loc[brief.summary["configuration_id"]]
        original = brief.relabelled(
            brief.summary.assign(**{name: labels[name].to_numpy() for name in LABELS})
        )
    names = _new_names(brief.summary, whole.summary, selection.rename)
    results = original.relabelled(_renamed(original.summary, brief.summary, names))
    new = results.summary["method"]
    olds = (one.summary["method"] for one in (brief, original, results))
    labels = {old: name for some in olds for old, name in zip(some, new, strict=True)}
    methods = _chosen_methods(selection.methods, labels, results.summary, names)
    if methods:
        results = results.only(results.summary.loc[new.isin(methods), "configuration_id"])
    reference = selection.reference
    if reference is not None:
        if labels.get(reference) not in set(results.summary["method"]):
            raise unknown("reference method", reference, results.summary["method"].unique())
        reference = labels[reference]
    results = _with_first(results, methods or Comparisons(results).own)
    scenarios = results.summary["scenario"].dropna().unique()
    if selection.base is not None and selection.base not in scenarios:
        raise unknown("scenario", selection.base, scenarios, "A study file names its scenarios.")
    results = replace(results, chosen_base=selection.base)
    return Selected(results, reference, methods, whole.summary, names)


def _chosen_methods(
    given: Sequence[str] | str, labels: dict[str, str], summary: pd.DataFrame, names: dict[str, str]
) -> list[str]:
    """An algorithm stands for all its methods. Commas part the names, unless they are in one."""
    found = []
    for text in [given] if isinstance(given, str) else given:
        for word in [text] if text in labels else map(str.strip, text.split(",")):
            is_meant = (summary["algorithm"] == word) | (summary["algorithm"].map(names) == word)
            if word not in labels and not is_meant.any():
                raise unknown("method", word, summary["method"].unique())
            found += [labels[word]] if word in labels else list(summary.loc[is_meant, "method"])
    return list(dict.fromkeys(found))


def _with_first(results: Results, methods: list[str]) -> Results:
    if not methods:
        return results
    problems = {name: k for k, name in enumerate(results.summary["problem"].unique())}
    places = {name: k for k, name in enumerate(methods)}

    def ordered(rows: pd.DataFrame) -> pd.DataFrame:
        keys = rows["method"].map(places).fillna(len(places)), rows["problem"].map(problems)
        return rows.iloc[np.lexsort(keys)].reset_index(drop=True)

    return replace(results, summary=ordered(results.summary), trials=ordered(results.trials))


def _matching(folders: Sequence[str | Place], condition: str) -> tuple[list[str], list[str]]:
    """The trials that meet the condition, and the impossible configurations that do not."""
    from valvepoint.analysis.query import query

    def ids(sql: str) -> list[str]:
        with query(folders, sql.format(f"(\n{condition}\n)")) as answer:
            return list(answer.read_all()[0].to_pylist())

    kept = ids("SELECT trial_id FROM trials WHERE {}")
    if not kept:
        raise InputError(
            f'No trial meets the condition "{condition}". Loosen it. '
            'To see the values, use `valvepoint query DIR "FROM summary"`.'
        )
    with suppress(InputError):  # a condition on a trial's own columns says nothing of those
        return kept, ids("SELECT configuration_id FROM summary WHERE impossible AND {} IS NOT TRUE")
    return kept, []


def _new_names(
    brief: pd.DataFrame, whole: pd.DataFrame, names: Mapping[str, str] | Sequence[str]
) -> dict[str, str]:
    columns = [frame[column] for frame in (whole, brief) for column in (*_LEADS, *_WHOLE)]
    known = list(dict.fromkeys(name for column in columns for name in column))
    names = dict(names if isinstance(names, Mapping) else (_split(word, known) for word in names))
    for old, new in names.items():
        if old not in known:
            raise unknown("name to replace:", old, known)
        if not new.strip():
            raise InputError(f"The new name of {old} is empty. Give one, as in {old}=Ours.")
    return names


def _renamed(summary: pd.DataFrame, brief: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """An algorithm or a system is renamed wherever it leads a label; a whole label wins.

    `brief` has the same rows, with the shorter labels that they would have alone. Those serve too.
    """
    renamed = summary.copy()
    for column, labels in _LEADS.items():
        for old in names.keys() & set(summary[column]):
            rows = summary[column] == old
            for label in labels:
                renamed.loc[rows, label] = names[old] + summary[label].str[len(old) :]
    for label in _WHOLE:
        taken = {*summary[label], *summary["algorithm"]}
        aliases = {old: new for old, new in names.items() if old not in taken}
        renamed[label] = list(map(aliases.get, brief[label], renamed[label]))
        renamed[label] = list(map(names.get, summary[label], renamed[label]))
    # A search that has only one method here goes by that method's new name.
    is_alone = summary.groupby("search")["method"].transform("nunique") == 1
    is_renamed = summary["method"].isin(names) | brief["method"].isin(names)
    follows = is_alone & is_renamed & (renamed["search"] == summary["search"])
    renamed.loc[follows, "search"] = renamed["method"]
    shared = [
        *renamed.loc[renamed.duplicated(["problem", "method"]), "method"],
        *_joined(summary, renamed, ["problem"]),
        *_joined(summary, renamed, ["system_label"]),
        *_joined(summary, renamed, ["problem", "search"]),
    ]
    if shared:
        raise InputError(f"Renaming would call different rows '{shared[0]}'. Use distinct names.")
    return renamed


def _joined(old: pd.DataFrame, new: pd.DataFrame, labels: list[str]) -> pd.Series:
    distinct = new.loc[~old.duplicated(labels), labels]
    return distinct.loc[distinct.duplicated(), labels[-1]]


def _split(word: str, known: Iterable[str]) -> tuple[str, str]:
    """Labels hold = themselves, so OLD is the longest known name that fits."""
    if "=" not in word:
        raise InputError(f"--rename {word} gives no new name. Write OLD=NEW, as in fpa=FPA.")
    fits = [name for name in known if word.startswith(f"{name}=")]
    old = max(fits, key=len, default=word.rpartition("=")[0])
    return old, word[len(old) + 1 :]
