"""The folder `run-again`: a study file that needs nothing but the study's own copies.

It gives the same trial ids, so each system and algorithm is kept under its own name.
"""

import filecmp
import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from valvepoint.filesystem.place import Place
from valvepoint.formats.folder import weather_files, weather_years, write_system
from valvepoint.formats.table_choice import locate
from valvepoint.model.system import System
from valvepoint.study.plan.additions import NO_ADDITION, split_additions
from valvepoint.study.plan.algorithms import FIXED_ITERATIONS, Algorithm
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.plan.grammar import typed
from valvepoint.study.plan.hydra_config import Library
from valvepoint.study.plan.own.sources import file_source, is_python_file
from valvepoint.study.plan.request import NAME, PARAMETER, RIVALS, Grid, Request
from valvepoint.study.plan.scenarios import EACH
from valvepoint.study.plan.terms import NO_TERM, TERM, split_terms
from valvepoint.study.store.atomic import reading, replacing, write_text, writing
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.digests import full_digest

FOLDER = "run-again"
FILES = {"run": "study.yaml", "tune": "tuning.yaml"}  # by the command that takes it
KEPT_FOLDERS = (FOLDER, "algorithms", "terms")
_HEAD = """\
# Valvepoint wrote this file. It runs this folder's {noun} again, from the copies beside it:
#   valvepoint {verb} study=THIS_FILE output=again
"""
_LACKS = "# Left out, since it was an object in Python and has no file: {}\n"
_WITHOUT = "0.1.0"  # the version that wrote formats 1 and 2
_WORTH_SHARING = 100_000  # bytes
_PRIVATE = re.compile(r"\b(address|account|partition|options)['\"]?\s*:")  # of a cluster


def keep_system(system: System, folder: Place) -> None:
    with writing(folder):
        if isinstance(folder, Path):
            if not folder.exists():
                write_system(system, folder)
                _share_series(folder)
        elif not (folder / "units.csv").is_file():  # it goes last, and marks the copy as whole
            with TemporaryDirectory() as scratch:
                write_system(system, copy := Path(scratch, "system"))
                for path in sorted(copy.iterdir(), key=lambda path: path.name == "units.csv"):
                    (folder / path.name).write_bytes(path.read_bytes())


def _share_series(folder: Path) -> None:
    """Most scenarios leave a year's series as they are, so hard links keep each just once."""
    for path in (path for path in folder.iterdir() if path.stat().st_size > _WORTH_SHARING):
        others = (other for other in folder.parent.glob(f"[!.]*/{path.name}") if other != path)
        twin = next((other for other in others if filecmp.cmp(path, other, shallow=False)), None)
        if twin:
            with suppress(OSError):  # a file system without links keeps the copy
                link = path.with_name(f".{path.name}")
                link.hardlink_to(twin)
                link.replace(path)


def seed_text(seeds: list[int]) -> str:
    if len(seeds) > 2 and seeds == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"range({seeds[0]},{seeds[-1] + 1})"
    return ",".join(map(str, seeds))


def keep_study_file(study: Place, request: Request, redefined: set[str]) -> None:
    """A study's launches add up. Of a tuning, the last one counts."""
    keeper = _Keeper(study / FOLDER, request)
    path = study / FOLDER / FILES[request.verb]
    earlier = reading(path, path.read_bytes).decode(errors="replace") if path.is_file() else ""
    content: dict[str, Any] = {}
    with suppress(yaml.YAMLError, ValueError, TypeError):  # else it starts anew
        content = dict(yaml.safe_load(earlier) or {}) if request.verb == "run" else {}
    grids = content.pop("grids", [])
    for grid in (grid for grid in grids if redefined.intersection(grid.get(NAME, ()))):
        del grid[NAME]
    own = dict(request.tuning_keys)
    for grid in filter(None, map(keeper.grid, own.pop("grids", request.grids))):
        for other in (other for other in grids if NAME in grid and _covers(other, grid)):
            other[NAME] = grid[NAME]
        if not any(_covers(other, grid) for other in grids):
            grids = [other for other in grids if not _covers(grid, other)] + [grid]
    if request.settings.bounds:
        content |= {"bounds": True, "bound_time_limit": request.settings.bound_time_limit}
    for key, value in own.items():
        if value:
            content[key] = keeper.kept("system", value) if isinstance(value, list) else value
    lacking = {*map(_LACKS.format, keeper.lacking), *re.findall(r"(?m)^# Left out.*\n", earlier)}
    head = _HEAD.format(verb=request.verb, noun=Path(path.name).stem)
    text = "".join([head, *sorted(lacking), _as_yaml(content | {"grids": grids})])
    if text != earlier:
        write_text(path, text)
    file = request.file
    if file and file.parent.name != FOLDER:
        given = file.read_text("utf-8")
        if not _PRIVATE.search(given):
            _write_once(study / FOLDER / "as-given" / _digest(given) / file.name, given)


def older_launches(study: StudyFolder) -> list[dict[str, Any]]:
    """Those of the releases that kept no study file."""
    launches = study.manifest["launches"]
    return [one for one in launches if one.get("versions", {}).get("valvepoint") == _WITHOUT]


def ways_to_run_again(study: StudyFolder) -> tuple[list[str], bool]:
    """The commands, from inside the study's folder, and whether they give all of its trials."""
    commands = []
    is_whole = not older_launches(study)
    for verb, name in FILES.items():
        path = study.path / FOLDER / name
        if reading(path, path.is_file):
            commands.append(f"valvepoint {verb} study={FOLDER}/{name} output=again")
            is_whole &= b"\n# Left out" not in reading(path, path.read_bytes)
    return commands, is_whole


class _Keeper:
    """Copies what a request names, and gives each copy's path from the study file."""

    def __init__(self, folder: Place, request: Request) -> None:
        self._folder = folder
        self._request = request
        self._copy = cache(self._copied)
        self._defaults = Library().defaults()
        self.lacking: set[str] = set()

    def grid(self, grid: Grid) -> dict[str, Any] | None:
        """Without the keys that are at their defaults, or that apply to nothing here."""
        request = self._request
        found = dict[str, Any]()
        algorithms = [request.loaded["algorithm", name] for name in grid["algorithm"]]
        for key, values in (grid | self._rivals(grid)).items():
            if key in ("system", "algorithm", RIVALS, "constraints", "term", "add"):
                values = self.kept("algorithm" if key == RIVALS else key, values)
                if not values and key != RIVALS:
                    return None
            elif key.startswith(PARAMETER):
                if key in request.added and any(each.takes_options for each in algorithms):
                    key = f"+{key}"
                elif not any(key.removeprefix(PARAMETER) in a.parameters for a in algorithms):
                    continue
            elif key.startswith(TERM) and grid["term"] == [NO_TERM]:
                continue
            if values and values != [self._defaults.get(key, ...)]:
                is_counted = key in ("seed", "draw") and None not in values
                is_range = is_counted and (text := seed_text(values)).startswith("range")
                found[key] = text if is_range else values
        return dict(json.loads(json.dumps(found)))

    def kept(self, key: str, names: list[str]) -> list[str]:
        copies = {name: self._copy(key, name) for name in names}
        self.lacking |= {" ".join(name.split()) for name, copy in copies.items() if not copy}
        return list(filter(None, copies.values()))

    def _rivals(self, grid: Grid) -> Grid:
        for theirs in self._request.rivals:
            if all(grid.get(key) == theirs[key] for key in theirs.keys() - {"algorithm"}):
                return {RIVALS: theirs["algorithm"]}
        return {}

    def _copied(self, key: str, name: str) -> str | None:
        if key == "system":
            return self._system(name)
        if key == "algorithm":
            return self._algorithm(self._request.loaded[key, name])
        if key == "add":
            return "+".join(map(self._addition, split_additions(name))) or NO_ADDITION
        if key == "constraints":
            return _code(name, "repair", "algorithms") if is_python_file(name) else name
        files = [_code(file, "term", "terms") for file in split_terms(name)]
        return ("+".join(map(str, files)) or NO_TERM) if all(files) else None

    def _system(self, name: str) -> str | None:
        """The series of other years are copied as they are, since their dates give their start."""
        system = self._request.loaded["system", name]
        series = dict[str, bytes]()
        if not _is_file_name(system.name):
            return None
        asked = {text for grid in self._request.grids for text in grid["weather"]} - {OWN_WEATHER}
        for year, folder in weather_years(name).items() if asked else ():
            for file in weather_files(folder).values() if {year, EACH} & asked else ():
                series[f"weather/{year}/{file.name}"] = file.read_bytes()
        hashes = {file: hashlib.sha256(content).hexdigest() for file, content in series.items()}
        key = _digest(repr([full_digest(system), hashes]))
        keep_system(system, self._folder / (path := f"systems/{key}/{system.name}"))
        self._keep(path, series)
        return path

    def _addition(self, written: str) -> str:
        """Its files as they are, with their annual costs."""
        addition = self._request.loaded["add", written]
        given, sheet = locate(written)
        files = {given.name: given}
        if given.is_dir():
            paths = [*addition.files.values()]
            paths += [path for year in addition.weather.values() for path in year.values()]
            files = {f"{addition.name}/{x.relative_to(given).as_posix()}": x for x in paths}
        contents = {inner: file.read_bytes() for inner, file in files.items()}
        path = f"additions/{_digest(repr(contents))}"
        self._keep(path, contents)
        name = addition.name if given.is_dir() else given.name
        return f"{path}/{name}#{sheet}" if sheet else f"{path}/{name}"

    def _keep(self, path: str, contents: Mapping[str, bytes]) -> None:
        for inner, content in contents.items():
            copy = self._folder / path / inner
            if not copy.is_file():
                with replacing(copy) as draft:
                    draft.write(content)

    def _algorithm(self, algorithm: Algorithm) -> str | None:
        source = algorithm.source
        content = dict[str, Any](_target_=algorithm.target)
        if (source and source.pickled) or not _is_file_name(algorithm.name):
            return None
        if source and not source.installed:
            content["_folder_"] = f"../../../algorithms/{source.digest}"
        if algorithm.has_fixed_iterations:
            content[FIXED_ITERATIONS] = True
        text = _as_yaml(json.loads(json.dumps(content | algorithm.parameters)), flow=False)
        _write_once(
            self._folder / (path := f"algorithms/{_digest(text)}/{algorithm.name}.yaml"), text
        )
        return path


def _code(written: str, role: str, folder: str) -> str | None:
    """Where the launch has put this Python file."""
    if not is_python_file(written):
        return None
    _, module, function, source = file_source(written, role)
    file = f"../{folder}/{source.digest}/{module.replace('.', '/')}.py"
    return f"{file}:{function}" if function else file


def _covers(wide: Mapping[str, Any], narrow: Mapping[str, Any]) -> bool:
    """Whether the two differ at most in seeds and name, and the first has the second's seeds."""
    same = all(wide.get(key) == narrow.get(key) for key in {*wide, *narrow} - {"seed", NAME})
    return same and set(_seeds(narrow)) <= set(_seeds(wide))


def _seeds(grid: Mapping[str, Any]) -> Any:
    seeds = grid.get("seed", [0])
    return range(*map(int, re.findall(r"\d+", seeds))) if isinstance(seeds, str) else seeds


def _is_file_name(name: str) -> bool:
    return bool(re.fullmatch(r"[^/\\\0]{1,100}", name)) and name not in (".", "..")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _write_once(path: Place, text: str) -> None:
    if not path.is_file():
        write_text(path, text)


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        """OmegaConf reads 1e3 as a number, and PyYAML would not quote it."""
        style = "'" if data[:1] in "+-.0123456789" and not isinstance(typed(data), str) else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def _as_yaml(content: Any, flow: bool | None = None) -> str:
    return yaml.dump(
        content, Dumper=_Dumper, default_flow_style=flow, sort_keys=False, allow_unicode=True
    )
