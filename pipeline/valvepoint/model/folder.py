"""System folders: one CSV file per table."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from valvepoint.errors import unknown
from valvepoint.model.system import UNIT_COLUMNS, System, Zone, make_system
from valvepoint.resources import SYSTEMS


def builtin_names() -> list[str]:
    return sorted(path.parent.name for path in SYSTEMS.glob("*/units.csv"))


def load_system(source: str | Path) -> System:
    """The built-in system of this name, or the system in this folder."""
    folder = SYSTEMS / source if source in builtin_names() else Path(source)
    if not folder.is_dir():
        raise unknown("system", source, builtin_names(), "Or give the path of a system folder.")
    units = _rows(folder / "units.csv")
    names = tuple(row["unit"] for row in units)
    fields: dict[str, Any] = {k: [float(u[k]) for u in units] for k in units[0] if k != "unit"}
    for key, ndmin in (("loss_b", 2), ("loss_b0", 1), ("loss_b00", 0)):
        if (path := folder / f"{key}.csv").exists():
            values = np.loadtxt(path, delimiter=",", ndmin=ndmin)
            fields[key] = values if ndmin else float(values)
    if (path := folder / "system.yaml").exists():
        fields |= {k: v for k, v in yaml.safe_load(path.read_text()).items() if k[0] != "f"}
    zones = tuple(
        Zone(names.index(row["unit"]), float(row["low"]), float(row["high"]))
        for row in _rows(folder / "zones.csv")
    )
    demand = [float(row["demand"]) for row in _rows(folder / "demand.csv")]
    return make_system(folder.resolve().name, demand, units=names, zones=zones, **fields)


def write_system(system: System, folder: Path) -> None:
    """Write `system` so that `load_system` gives back the same numbers."""
    folder.mkdir(parents=True, exist_ok=True)
    columns = [c for c in UNIT_COLUMNS if np.isfinite(getattr(system, c)).all()]
    tables: dict[str, Any] = {
        "units": [
            ["unit", *columns],
            *zip(system.units, *(getattr(system, c) for c in columns), strict=True),
        ],
        "demand": [["period", "demand"], *enumerate(system.demand, 1)],
        "zones": [["unit", "low", "high"], *((system.units[u], a, b) for u, a, b in system.zones)],
        "loss_b0": [system.loss_b0],
        "loss_b00": [[system.loss_b00]],
    }
    if system.loss_b is not None:
        tables["loss_b"] = system.loss_b
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
