"""The effect of a swept parameter, taken only from cells of the grid that are alike in all else."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.statistics import ALPHA, TIE, holm, levels, mean_interval, ranked_values
from valvepoint.rank_tests import any_difference_test
from valvepoint.study.store.labels import chosen_settings, optimiser_of, plain_rows
from valvepoint.wording import spelled

Cell = tuple[str, ...]  # a setting for each swept parameter


@dataclass(frozen=True)
class ParameterSweep:
    """The configurations of one algorithm and polish on one problem."""

    problem: str
    method: str
    settings: dict[str, list[str]]  # by swept parameter, in rising order
    values: dict[Cell, Array]  # infinite where a trial is infeasible
    evaluations: dict[Cell, float]


def families(summary: pd.DataFrame, trials: pd.DataFrame) -> list[ParameterSweep]:
    reached = dict(list(ranked_values(trials).groupby(trials["configuration_id"])))
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in plain_rows(summary[summary["configuration_id"].isin(reached)]):
        key = row["problem"], row["algorithm"], row["polish"], row["constraints"]
        groups.setdefault((*key, row["algorithm_id"], optimiser_of(row)), []).append(row)
    found = []
    for (problem, algorithm, polish, constraints, source, optimiser), rows in groups.items():
        swept = _swept(rows)
        cells = list(zip(*(map(spelled, column) for column in swept.values()), strict=True))
        if len(set(cells)) < max(len(rows), 2):
            continue
        method = f"{algorithm}+{polish}".removesuffix("+none")
        if constraints != "repair":
            method += f" {constraints}"
        method += f" name={optimiser}" if optimiser else ""
        if source and summary.loc[summary["algorithm"] == algorithm, "algorithm_id"].nunique() > 1:
            method += f" source={source[:6]}"
        settings = {name: in_order(map(spelled, column)) for name, column in swept.items()}
        by_cell = dict(zip(cells, rows, strict=True))
        values = {cell: reached[r["configuration_id"]].to_numpy() for cell, r in by_cell.items()}
        spent = {cell: row["mean_evaluations"] for cell, row in by_cell.items()}
        found.append(ParameterSweep(problem, method, settings, values, spent))
    return found


def parameter_effects(summary: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting. Rows with one `held` share their cells' other settings."""
    blocks = [
        _effect(family, parameter, settings, contexts)
        for family in families(summary, trials)
        for parameter in family.settings
        for settings, contexts in _balanced(family, parameter)
    ]
    if not blocks:
        return pd.DataFrame()
    firsts = pd.concat([block.head(1) for block in blocks], ignore_index=True)
    adjusted = firsts.groupby("problem")["p"].transform(lambda p: holm(p.to_numpy()))
    adjusted_blocks = [b.assign(p_holm=p) for b, p in zip(blocks, adjusted, strict=True)]
    return pd.concat(adjusted_blocks, ignore_index=True)


def surfaces(family: ParameterSweep) -> Iterator[tuple[pd.DataFrame, str]]:
    """For each two parameters, the mean of each pair of settings, and what was held meanwhile.

    A pair that was not run is NaN, and one with an infeasible trial is infinite.
    """
    names = list(family.settings)
    for first, second in combinations(range(len(names)), 2):
        planes: dict[Cell, dict[Cell, float]] = {}
        for cell, values in family.values.items():
            rest = tuple(part for k, part in enumerate(cell) if k not in (first, second))
            planes.setdefault(rest, {})[cell[first], cell[second]] = float(values.mean())
        fullest = max(planes.values(), key=len).keys()
        alike = [rest for rest, plane in planes.items() if plane.keys() >= fullest]
        means = pd.Series({pair: np.mean([planes[r][pair] for r in alike]) for pair in fullest})
        grid = means.unstack()
        rows, columns = (
            pd.Index([s for s in family.settings[names[k]] if s in axis], name=names[k])
            for k, axis in ((first, grid.index), (second, grid.columns))
        )
        if min(len(rows), len(columns)) > 1:
            others = [name for k, name in enumerate(names) if k not in (first, second)]
            yield grid.reindex(index=rows, columns=columns), _held(others, alike)


def in_order(settings: Iterable[str]) -> list[str]:
    """Each once: numbers by size, and then the rest."""
    return sorted(set(settings), key=_order)


def _swept(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """By parameter that varies, its value in each row. Those that vary together count once."""
    settings = [chosen_settings(row) for row in rows]
    names = dict.fromkeys(name for own in settings for name in own)
    columns = {name: [own.get(name) for own in settings] for name in names}
    codes = {n: tuple(pd.factorize(pd.Series(map(spelled, c)))[0]) for n, c in columns.items()}
    codes = {name: code for name, code in codes.items() if any(code)}
    if "iterations" in codes and any(row["max_evaluations"] for row in rows):
        rest = set(zip(*(c for name, c in codes.items() if name != "iterations"), strict=True))
        if len(rest) == len(rows):  # the budget has set them
            del codes["iterations"]
    together: dict[tuple[int, ...], list[str]] = {}
    for name, code in codes.items():
        together.setdefault(code, []).append(name)
    return {
        (f"{first} (with {', '.join(others)})" if others else first): columns[first]
        for first, *others in together.values()
    }


def _balanced(family: ParameterSweep, parameter: str) -> Iterator[tuple[list[str], list[Cell]]]:
    """Settings, and the other parameters' settings under each of which all of them ran."""
    place = list(family.settings).index(parameter)
    order = family.settings[parameter]
    ran: dict[Cell, set[str]] = {}
    for cell in family.values:
        ran.setdefault(cell[:place] + cell[place + 1 :], set()).add(cell[place])
    shown = set[str]()
    for settings in sorted(ran.values(), key=len, reverse=True):
        if len(settings) > 1 and not settings <= shown:
            shown |= settings
            yield [s for s in order if s in settings], [c for c in ran if ran[c] >= settings]


def _effect(
    family: ParameterSweep, parameter: str, settings: list[str], contexts: list[Cell]
) -> pd.DataFrame:
    place = list(family.settings).index(parameter)
    cells = [[(*c[:place], setting, *c[place:]) for c in contexts] for setting in settings]
    samples = [[family.values[cell] for cell in row] for row in cells]
    held = _held([name for name in family.settings if name != parameter], contexts)
    rows = []
    for setting, own, parts in zip(settings, cells, samples, strict=True):
        feasible = [part[np.isfinite(part)] for part in parts]
        pooled = pd.Series(np.concatenate(feasible))
        means = mean_interval(feasible, [1 / len(parts)] * len(parts))  # each cell counts equally
        quantiles = pooled.quantile([0, 0.25, 0.5, 0.75, 1])
        names = "best", "lower_quartile", "median", "upper_quartile", "worst"
        rows.append(
            {"problem": family.problem, "method": family.method, "parameter": parameter}
            | {"setting": setting, "trials": sum(map(len, parts)), "feasible": len(pooled)}
            | dict(zip(("mean", "mean_low", "mean_high"), means, strict=True))
            | dict(zip(names, quantiles, strict=True))
            | {"best_cell": min(part.mean() for part in parts)}
            | {"evaluations": np.mean([family.evaluations[cell] for cell in own]), "held": held}
        )
    return pd.DataFrame(rows).assign(p=any_effect(samples))


def any_effect(samples: list[list[Array]]) -> float:
    """p for samples by setting and cell. Ranks are taken within each set of alike cells."""
    if min(sum(map(len, cells)) for cells in samples) < 2:
        return np.nan
    return any_difference_test(
        [
            np.split(levels(np.concatenate(alike)), np.cumsum([len(cell) for cell in alike])[:-1])
            for alike in zip(*samples, strict=True)
        ]
    )


def reverses(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[str, str] | None:
    """Two settings, of which the first is clearly better in one block and worse in the other."""
    here = _clearly_better(ours)
    there = _clearly_better(theirs)
    return next(((good, bad) for good, bad in here if (bad, good) in there), None)


def _clearly_better(rows: pd.DataFrame) -> dict[tuple[str, str], None]:
    """The two ends of an effect that the test shows, and settings whose intervals lie apart."""
    rows = rows.assign(lost=1 - rows["feasible"] / rows["trials"]).sort_values(["lost", "mean"])
    pairs = [tuple(rows["setting"].iloc[[0, -1]])] if rows["p_holm"].iloc[0] < ALPHA else []
    pairs += [
        (good.setting, bad.setting)
        for good, bad in combinations(rows.itertuples(), 2)
        if good.mean_high + TIE * abs(good.mean_high) < bad.mean_low
    ]
    return dict.fromkeys(pairs)


def _held(names: list[str], contexts: list[Cell]) -> str:
    columns = map(in_order, zip(*contexts, strict=True))
    return " ".join(f"{n}={','.join(c)}" for n, c in zip(names, columns, strict=True))


def _order(setting: str) -> tuple[float, str]:
    try:
        return float(setting), setting
    except ValueError:
        return np.inf, setting
