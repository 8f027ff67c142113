"""A report's files, and the index that says which are its own and what they were made from."""

import hashlib
import json
import re
import warnings

from valvepoint.errors import InputError, InputWarning
from valvepoint.filesystem.place import Place
from valvepoint.study.execute.ray.worker import release
from valvepoint.study.store.atomic import replacing
from valvepoint.study.store.reader import MANIFEST, StudyFolder

PAGE = "report.html"
WORKBOOK = "report.xlsx"
_INDEX = ".report-files"
_RESERVED = re.compile(r"(tables|figures|schedules)/\w[\w.-]*|report\.html")  # in a study's folder
_OURS = re.compile(rf"{_RESERVED.pattern}|ioh(/\w[\w.-]*)+")


class Files:
    """Writes a report, and removes what an earlier one wrote and this one did not."""

    def __init__(self, folder: Place) -> None:
        self._folder = folder
        self._earlier = set(_index(folder))
        self._contents: dict[str, bytes] = {}

    def add(self, path: str, content: bytes) -> None:
        self._contents[path] = content

    def write(self) -> None:
        is_study = (self._folder / MANIFEST).exists()
        for path in sorted(self._contents.keys() - self._earlier):
            if (is_study and _RESERVED.fullmatch(path)) or not (self._folder / path).exists():
                continue
            cause = f"{self._folder / path} is not a report's file"
            if path != WORKBOOK:
                raise InputError(
                    f"{cause}, and would be written over. "
                    "Move it, or choose another folder with --to."
                )
            del self._contents[path]
            remedy = "Move it to get the report's workbook."
            warnings.warn(f"{cause}, and is left as it is. {remedy}", InputWarning, stacklevel=2)
        names = self._contents.keys()
        _write_index(self._folder, sorted(n for n in self._earlier | names if " " not in n))
        for path, content in self._contents.items():
            with replacing(self._folder / path, durable=False) as file:
                file.write(content)
        for path in filter(_OURS.fullmatch, self._earlier - names):
            (self._folder / path).unlink(missing_ok=True)
        _write_index(self._folder, sorted(names))


def stamp_of(study: StudyFolder) -> str:
    """It changes with anything that the study's own report shows."""
    trials = study.trials(["trial_id", "status", "finished_at"]).sort_values("trial_id")
    shown = [release(), study.name, study.manifest, study.bounds(), trials.to_csv(index=False)]
    text = json.dumps(shown, default=str, sort_keys=True)
    return f"made from {hashlib.sha256(text.encode()).hexdigest()[:16]}"


def is_current(study: StudyFolder, stamp: str) -> bool:
    lines = _index(study.path)
    return stamp in lines and all((study.path / line).exists() for line in lines if line != stamp)


def mark_current(study: StudyFolder, stamp: str) -> None:
    _write_index(study.path, [*_index(study.path), stamp])


def _index(folder: Place) -> list[str]:
    index = folder / _INDEX
    return index.read_bytes().decode(errors="replace").splitlines() if index.exists() else []


def _write_index(folder: Place, lines: list[str]) -> None:
    with replacing(folder / _INDEX, durable=False) as file:
        file.write("\n".join(lines).encode())
