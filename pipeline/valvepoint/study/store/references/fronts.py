"""Stored fronts, the reference fronts that they are measured against, and their hypervolume."""

import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import moocore
import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.resources import SYSTEMS
from valvepoint.study.store.atomic import write_text
from valvepoint.study.store.reader import StudyFolder

FOLDER = "fronts"  # of reference fronts, in a study's folder and beside the built-in systems
CORNER = 1.1  # up to which the hypervolume reaches, in each normalised objective
PROBLEM = ["system_id", "periodic", "front_objectives"]  # fronts with these alike can be compared
COLUMNS = [*PROBLEM, "front", "front_values", "feasible", "cost", "emission", "quantities"]
_ABOUT = ["minimised", "gap", "system_id", "periodic"]  # a reference's columns after its objectives


class Scale(NamedTuple):
    """By objective, the values that count as 0 and as 1."""

    least: Array
    most: Array
    reference: Array | None = None  # [point, objective], if the scale is a reference front's

    @classmethod
    def of(cls, front: Array) -> "Scale":
        return cls(front.min(axis=0), front.max(axis=0))

    def normalised(self, points: Array) -> Array:
        return (points - self.least) / np.where(self.most > self.least, self.most - self.least, 1)

    def share(self, points: Array) -> float:
        """Of the reference's hypervolume. Without one, of the whole box up to the corner."""
        whole = CORNER ** len(self.least)
        if self.reference is not None:
            whole = hypervolume(self.normalised(self.reference))
        return hypervolume(self.normalised(points)) / whole


def hypervolume(normalised: Array) -> float:
    if not len(normalised):
        return 0.0
    return float(moocore.hypervolume(normalised, ref=[CORNER] * normalised.shape[1]))


def objectives_of(row: Mapping[str, Any]) -> list[str]:
    return list(row["front_objectives"].split(","))


def points_of(row: Mapping[str, Any]) -> Array:
    """[point, objective], of a trial that has a front."""
    points = row["front_values"]
    if points is None:
        points = [[point["cost"], point["emission"]] for point in row["front"]]
    return np.array(list(points), dtype=float).reshape(-1, len(objectives_of(row)))


def reference_scale(row: Mapping[str, Any], studies: Iterable[Place]) -> Scale | None:
    """For a row's `PROBLEM`. A study's own reference goes before a built-in one."""
    names = objectives_of(row)
    for folder in (*studies, SYSTEMS):
        files = list[Place]((folder / FOLDER).glob("*.csv"))
        for file in sorted(files, key=str):
            table = _read(file)
            is_ours = table["system_id"].eq(row["system_id"]) & table["periodic"].eq(
                row["periodic"]
            )
            if is_ours.any() and set(table) == {*names, *_ABOUT}:
                points = table.loc[is_ours, names].to_numpy()
                return Scale.of(points)._replace(reference=points)
    return None


def _read(file: Place) -> pd.DataFrame:
    try:
        table = pd.read_csv(io.BytesIO(file.read_bytes()), dtype={"system_id": str})
        values = table.drop(columns=_ABOUT).astype(float)
        if not np.isfinite(values).all(axis=None):
            raise ValueError("a value is missing")
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{file} is no reference front: {error}. Remove it, or write it again with "
            "valvepoint reference."
        ) from None
    return table


def write_reference(
    folder: Place, points: Iterable[Mapping[str, Any]], problem: Mapping[str, Any], name: str
) -> tuple[Place, pd.DataFrame]:
    """The file and its rows. `problem` has the columns of `PROBLEM`."""
    names = objectives_of(problem)
    table = pd.DataFrame(points).assign(
        system_id=problem["system_id"], periodic=problem["periodic"]
    )
    table = table[moocore.is_nondominated(table[names].to_numpy())].sort_values(names)
    table = table[[*names, *_ABOUT]]
    file = folder / FOLDER / f"{name}.csv"
    write_text(file, table.to_csv(index=False, float_format="%.12g"))
    return file, table


def _all_points(row: Mapping[str, Any]) -> Array:
    """Its front and its own polished schedule, as the report counts them."""
    if not row["feasible"]:
        return points_of(row)
    totals = json.loads(row["quantities"] or "{}") | {k: row[k] for k in ("cost", "emission")}
    return np.vstack([points_of(row), [totals[name] for name in objectives_of(row)]])


class Shares:
    """Judges stored trials by their fronts. A problem keeps the scale that it got first."""

    def __init__(self, study: Place) -> None:
        self._study = study
        self._scales: dict[tuple[Any, ...], Scale | None] = {}

    def of(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, float]:
        """By trial with a front, `Scale.share`. Without a reference, these rows give the scale."""
        problems: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
        for row in rows:
            if row["front"] is not None:
                problems.setdefault(tuple(row[name] for name in PROBLEM), []).append(row)
        shares: dict[str, float] = {}
        for key, own in problems.items():
            scale = self._scales[key] = self._scales.get(key) or self._scale(own)
            shares |= {
                row["trial_id"]: scale.share(_all_points(row)) if scale else 0.0 for row in own
            }
        return shares

    def _scale(self, rows: Sequence[Mapping[str, Any]]) -> Scale | None:
        reference = reference_scale(rows[0], [self._study])
        points = np.vstack([_all_points(row) for row in rows])
        if reference or not len(points):
            return reference
        return Scale.of(moocore.filter_dominated(points))


def median_shares(study: StudyFolder) -> dict[str, float]:
    """By configuration whose trials have fronts."""
    rows: list[dict[str, Any]] = []
    for table in study.tables(["trial_id", "configuration_id", *COLUMNS]):
        rows += table.filter(table["front"].is_valid()).to_pylist()
    shares = pd.Series(Shares(study.path).of(rows), dtype=float)
    owners = {row["trial_id"]: row["configuration_id"] for row in rows}
    return dict(shares.groupby(owners).median().items())
