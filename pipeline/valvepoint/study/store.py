"""A study's folder, for the one driver that writes to it."""

import platform
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
from filelock import FileLock, Timeout

from valvepoint.errors import InputError
from valvepoint.model.folder import write_system
from valvepoint.model.objectives import Extremes
from valvepoint.model.system import System
from valvepoint.study.extremes import solve_extremes
from valvepoint.study.folder import MANIFEST, StudyFolder, extremes_key
from valvepoint.study.grid import Planned
from valvepoint.study.request import Request
from valvepoint.study.schema import BOUNDS, FORMAT_VERSION
from valvepoint.study.storage import write_json, write_parquet, write_text, writing
from valvepoint.version import __version__

_OUR_NAMES = ("trials", "systems", "algorithms", "tables", "figures", "schedules", "report.html")
_PACKAGES = ("numpy", "scipy", "numba", "piqp", "highspy", "pymoo", "mealpy", "pandas", "pyarrow")
_PACKAGES_AROUND = ("hydra-core", "ray", "mlflow")


@contextmanager
def locked_study(path: Path) -> Iterator[StudyFolder]:
    """Open or create the folder. The system drops the lock when its holder dies."""
    if not (path / MANIFEST).exists():
        for name in _OUR_NAMES:
            if (path / name).exists():
                raise InputError(
                    f"{path} is not a study folder, and a study would write over its {name}. "
                    "Choose another with output=FOLDER."
                )
    lock = FileLock(path / ".lock", timeout=0)
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another driver is running a study in {path} and holds its lock. "
                "Wait for it to end, or choose another folder with output=FOLDER."
            ) from None
    try:
        if not (path / MANIFEST).exists():
            manifest = {"format_version": FORMAT_VERSION, "study_id": uuid.uuid4().hex}
            write_json(path / MANIFEST, manifest | {"launches": [], "extremes": {}})
        yield StudyFolder.open(path)
    finally:
        lock.release()


def stored_extremes(study: StudyFolder, system: System, periodic: bool) -> Extremes:
    """Solved once, so that the trials of every later launch share the scale."""
    if (found := study.extremes(system.fingerprint, periodic)) is None:
        found = solve_extremes(system, periodic)
        key = extremes_key(system.fingerprint, periodic)
        study.manifest.setdefault("extremes", {})[key] = asdict(found)
        write_json(study.path / MANIFEST, study.manifest)
    return found


def record_launch(study: StudyFolder, request: Request, plan: list[Planned]) -> None:
    """Keep all that is needed to read the results without the user's own files."""
    for system in {planned.configuration.system for planned in plan}:
        if not (folder := study.path / "systems" / system.fingerprint).exists():
            with writing(folder):
                write_system(system, folder)
    sources = {s.digest: s for c, _ in plan if (s := c.algorithm.source) and not s.installed}
    for digest, source in sources.items():
        for name, text in source.files.items():
            write_text(study.path / "algorithms" / digest / name, text)
    settings = asdict(request.settings)
    del settings["output"], settings["executor_address"]  # a folder is copied and published
    launch = {
        "grids": [grid | {"seed": _seed_text(grid["seed"])} for grid in request.grids],
        "settings": settings,
        "trials": sum(len(seeds) for _, seeds in plan),
        "versions": _versions(),
    }
    launches = study.manifest["launches"]
    if not launches or launches[-1] != launch | {"started": launches[-1].get("started")}:
        launches.append({"started": datetime.now(UTC).isoformat(timespec="seconds"), **launch})
        write_json(study.path / MANIFEST, study.manifest)


def store_bound(study: StudyFolder, row: dict[str, Any]) -> None:
    bounds = study.bounds()
    if (old := bounds.get(row["problem_id"])) and old["lower_bound"] > row["lower_bound"]:
        row = old | {"time_limit": row["time_limit"]}
    rows = list((bounds | {row["problem_id"]: row}).values())
    write_parquet(study.path / "bounds.parquet", pa.Table.from_pylist(rows, BOUNDS))


def _seed_text(seeds: list[int]) -> str:
    if len(seeds) > 2 and seeds == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"range({seeds[0]},{seeds[-1] + 1})"
    return ",".join(map(str, seeds))


def _versions() -> dict[str, str]:
    versions = {"valvepoint": __version__, "python": platform.python_version()}
    for package in (*_PACKAGES, *_PACKAGES_AROUND):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
