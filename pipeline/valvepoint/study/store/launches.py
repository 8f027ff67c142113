"""What a folder keeps of each launch: its grids, versions, systems and algorithms."""

import hashlib
import json
import platform
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

from valvepoint.study.plan.grid import Planned
from valvepoint.study.plan.request import NAME, Request
from valvepoint.study.store.atomic import reading, write_json, write_text
from valvepoint.study.store.plans import NO_NOTES, notes_after, record_plan
from valvepoint.study.store.reader import MANIFEST, StudyFolder
from valvepoint.study.store.resuming.standing import code_in_use
from valvepoint.study.store.resuming.versions import Versions
from valvepoint.study.store.run_again import keep_study_file, keep_system, seed_text
from valvepoint.study.store.summary import impossible_rows
from valvepoint.version import __version__
from valvepoint.wording import spelled

REPORT = "report.html"
_PACKAGES = ("numpy", "scipy", "numba", "piqp", "highspy", "pymoo", "mealpy", "minionpy")
_PACKAGES_AROUND = ("pandas", "pyarrow", "hydra-core", "ray", "mlflow")
# A folder is copied and published.
_PRIVATE = (
    "output",
    "executor_address",
    "executor_account",
    "executor_partition",
    "executor_options",
)


def record_launch(
    study: StudyFolder, request: Request, plan: list[Planned], versions: Versions
) -> None:
    """Keep all that is needed to read the results without the user's own files.

    The rounds under one lock make one launch.
    """
    for key, system in {c.stored_id: c.whole for c, _ in plan}.items():
        keep_system(system, study.path / "systems" / key)
    sources = {s.digest: s for c, _ in plan for s in c.sources if not s.installed}
    terms = {term.digest for c, _ in plan for term in c.scenario.terms}
    for digest, source in sources.items():
        folder = study.path / ("terms" if digest in terms else "algorithms") / digest
        for name, text in source.files.items():
            path = folder / name
            if not path.is_file():
                write_text(path, text)
    kept: dict[str, Any] = {"versions": versions.as_json()}
    # They enter the ids, which `verify` works out again.
    targets = {configuration.algorithm.target for configuration, _ in plan}
    kept["targets"] = sorted(targets.union(study.manifest.get("targets", [])))
    scenarios = _scenarios(request)
    earlier = study.manifest.get("scenarios", {})
    redefined = {name for name, keys in scenarios.items() if earlier.get(name, keys) != keys}
    kept["scenarios"] = scenarios | earlier | scenarios  # in this launch's order
    notes = notes_after(study, plan, redefined)
    proofs = study.manifest.get("impossible", {}) | impossible_rows(plan)
    kept["impossible"] = {key: row | notes.get(key, NO_NOTES) for key, row in proofs.items()}
    kept["code"] = study.manifest.get("code", {}) | code_in_use(plan)
    _update(study, {key: entry for key, entry in kept.items() if entry})
    is_first_round = not study.asked
    if is_first_round:
        keep_study_file(study.path, request, redefined)
    launch = {
        "study": request.name,
        "command": _command(request),
        "grids": [grid | {"seed": seed_text(grid["seed"])} for grid in request.grids],
        "settings": {k: v for k, v in asdict(request.settings).items() if k not in _PRIVATE},
        "trials": record_plan(study, plan, notes),
        "versions": _versions(),
    }
    if request.rivals and request.verb == "run":
        sides = {"rivals": True, "challengers": False}
        launch["league"] = {k: [c.id for c, _ in plan if c.is_rival is v] for k, v in sides.items()}
    launches = study.manifest["launches"]
    if launches and launches[-1] == launch | {"started": launches[-1].get("started")}:
        return
    if is_first_round:
        launches.append({"started": datetime.now(UTC).isoformat(timespec="seconds")})
    launches[-1] |= launch
    write_json(study.path / MANIFEST, study.manifest)


def _scenarios(request: Request) -> dict[str, Any]:
    """By name, the keys of each. One that only a grid names has none."""
    names: dict[str, Any] = {name: {} for grid in request.grids for name in grid.get(NAME, ())}
    found = dict(request.scenarios) or names
    return dict(json.loads(json.dumps(found)))


def outdate_report(study: StudyFolder) -> None:
    """The folder is about to get results that its report lacks."""
    report = _report_digest(study)
    if report:
        _update(study, {"outdated_report": report})


def has_outdated_report(study: StudyFolder) -> bool:
    outdated = study.manifest.get("outdated_report")
    return outdated is not None and outdated == _report_digest(study)


def _report_digest(study: StudyFolder) -> str | None:
    path = study.path / REPORT
    if not reading(path, path.is_file):
        return None
    return hashlib.sha256(reading(path, path.read_bytes)).hexdigest()[:16]


def _update(study: StudyFolder, entries: dict[str, Any]) -> None:
    earlier = {key: study.manifest.get(key) for key in entries}
    if json.dumps(earlier, default=str) != json.dumps(entries, default=str):  # the order counts
        study.manifest.update(entries)
        write_json(study.path / MANIFEST, study.manifest)


def _command(request: Request) -> list[str]:
    """The words after `valvepoint`, less those that say where it ran."""
    words = [request.verb]
    for key, value in request.overrides.items():
        if key.lstrip("+").replace(".", "_") not in (*_PRIVATE, "scenarios"):
            if isinstance(value, range) and key == "seed":
                value = seed_text(list(value))
            values = value.tolist() if hasattr(value, "tolist") else value
            values = values if isinstance(values, list | tuple | range) else [values]
            texts = (getattr(item, "__name__", None) or spelled(item) for item in values)
            words.append(f"{key}={','.join(texts)}")
    return words


@cache
def _versions() -> dict[str, str]:
    versions = {"valvepoint": __version__, "python": platform.python_version()}
    for package in (*_PACKAGES, *_PACKAGES_AROUND):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
