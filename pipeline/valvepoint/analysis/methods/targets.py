"""How near the searches come to each problem's optimum, on a scale that problems share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.methods.budgets import counts_evaluations
from valvepoint.analysis.results import History
from valvepoint.analysis.statistics import is_below

TARGETS = np.logspace(-1, -5, 21)  # shares above the optimum: five to a decade


class KnownOptimum(NamedTuple):
    """What a problem's values are measured from."""

    value: float
    scale: float
    proven: bool  # a lower bound; otherwise only the best value found

    def excess(self, values: Any) -> Any:
        return (values - self.value) / self.scale


def optima(summary: pd.DataFrame) -> dict[str, KnownOptimum]:
    """By problem with a feasible trial. A bound that some value lies below counts as none."""
    found = {}
    best = summary.dropna(subset="best").sort_values("best").drop_duplicates("problem")
    for row in best.sort_index().itertuples():
        proven = bool(pd.notna(row.lower_bound) and not is_below(row.best, row.lower_bound))
        value = row.lower_bound if proven else row.best
        scale = 1.0 if row.objective == "normalized" else abs(value) or 1.0
        found[row.problem] = KnownOptimum(value, scale, proven)
    return found


def by_evaluations(searches: pd.DataFrame) -> pd.DataFrame:
    """The trials whose histories hold feasible values against comparable evaluations."""
    rows = searches[(searches["constraints"] != "penalty") & (searches["evaluations"] > 0)]
    kinds = rows.drop_duplicates("configuration_id")
    counted = kinds.loc[counts_evaluations(kinds), "configuration_id"] if len(kinds) else []
    return rows[rows["configuration_id"].isin(counted)]


def reached(history: History | None, marks: Array) -> Array:
    """The best value by each of these counts of evaluations; infinite before the first."""
    counts, _, values = history or History(*np.empty((3, 0)))
    return np.append(np.inf, values)[np.searchsorted(counts, marks, "right")]


def share_of_targets(
    problems: Iterable[tuple[KnownOptimum, list[History | None]]], marks: Array
) -> Array:
    """The share of all pairs of trial and target that is met by each mark. Problems count alike."""
    shares = []
    for optimum, histories in problems:
        excess = optimum.excess(np.array([reached(history, marks) for history in histories]))
        shares.append((excess[..., None] <= TARGETS).mean(axis=(0, 2)))
    return np.mean(shares, axis=0)
