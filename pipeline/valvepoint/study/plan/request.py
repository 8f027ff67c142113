"""Merges the defaults, a study file and overrides into grids of checked values."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.filesystem.place import place
from valvepoint.formats.table_choice import locate
from valvepoint.model.changes.windows import WHOLE
from valvepoint.study.plan.additions import NO_ADDITION, split_additions
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.plan.hydra_config import Library, flattened
from valvepoint.study.plan.interpolation import is_formula, references, resolved
from valvepoint.study.plan.keys import AXES, SCENARIO_KEYS, SETTINGS, Settings, checked
from valvepoint.study.plan.objectives import CAP, spelled_fronts, spelled_objective
from valvepoint.study.plan.own.sources import is_python_file
from valvepoint.study.plan.scenarios import NO_OUTAGE, general_key
from valvepoint.study.plan.terms import NO_TERM, TERM, split_terms
from valvepoint.wording import spelled

Grid = dict[str, list[Any]]  # by key, its values
PARAMETER = "algorithm."
RIVALS = "rivals"
SCENARIOS = "scenarios"  # by name, the keys of each
NAME = "scenario"  # in a grid, the name of its scenario
_NAME_LENGTH = 100


@dataclass(frozen=True)
class Request:
    name: str  # of the study
    library: Library
    grids: list[Grid]
    settings: Settings
    named: set[str]  # keys that the user set and expects to take effect
    added: set[str]  # parameters with a +, which an algorithm need not list
    overrides: Mapping[str, Any]  # as they were given
    verb: str = "run"  # the command that they were given to
    rivals: tuple[Grid, ...] = ()  # the same grids, for the algorithms of the key `rivals`
    file: Path | None = None  # the study file
    tuning_keys: Mapping[str, Any] = field(default_factory=dict)  # as a tuning's file has them
    scenarios: Mapping[str, Grid] = field(default_factory=dict)  # the first is the base
    # By key and name, the systems and algorithms that were read to plan it.
    loaded: dict[tuple[str, str], Any] = field(default_factory=dict, compare=False, repr=False)


def make_request(
    overrides: Mapping[str, Any], config_dir: str | Path | Library | None = None
) -> Request:
    """Later wins: the defaults, the study file, its grid, the overrides, a named scenario."""
    library = config_dir if isinstance(config_dir, Library) else Library(config_dir)
    added = set[str]()

    def parse(content: Mapping[str, Any], origin: str, folder: Path | None = None) -> Grid:
        grid = {}
        for written, value in flattened(content).items():
            key = written.lstrip("+")
            if key != written:
                added.add(key)
            grid[key] = _values(library, key, value, origin, folder)
        return grid

    def late(content: Mapping[str, Any], origin: str) -> dict[str, Any]:
        for part in (content, *_listed(content)):
            links.update((key, other) for key in part for other in references(part[key]))
        return resolved(content, context, origin)

    def parse_scenarios(listed: Any, origin: str, folder: Path | None) -> dict[str, Grid]:
        found = {k: parse(v, origin, folder) for k, v in _scenarios(listed, origin).items()}
        for title, keys in found.items():
            for key in (key for key in keys if general_key(key) not in SCENARIO_KEYS):
                remedy = f"Any other holds for all scenarios, so move it out of {SCENARIOS}."
                raise unknown(f"key of the scenario {title}{origin}:", key, SCENARIO_KEYS, remedy)
        return found

    given = dict(overrides)
    scenarios: dict[str, Grid] = {}
    from_python = given.pop(SCENARIOS, None)
    links = set[tuple[str, str]]()
    study = library.sweep("study", given.pop("study", None))[0]
    base = library.defaults()
    context = base | given
    name = "sweep"
    shared = Grid()
    parts = [Grid()]
    path = None
    if study is not None:
        path, content = library.compose("study", str(study))
        if not content:
            raise InputError(f"{path} sets no key. Add lines such as system: deed5")
        name = path.stem
        origin = f" in {path}"
        context = base | content | given
        content = late(_in_force(content, given), origin)
        listed = content.pop("grids", [{}])
        if not (isinstance(listed, list) and listed and all(isinstance(g, dict) for g in listed)):
            raise InputError(f"grids{origin} must be a list of grids, each a set of key: value.")
        if SCENARIOS in content:
            scenarios = parse_scenarios(content.pop(SCENARIOS), origin, path.parent)
        shared = parse(content, origin, path.parent)
        parts = [parse(grid, origin, path.parent) for grid in listed]
        for key in SETTINGS.keys() & {key for part in parts for key in part}:
            raise InputError(f"{key}{origin} holds for the whole study. Move it out of grids.")
    if from_python is not None:
        scenarios = parse_scenarios(from_python, "", None)
    chosen = parse(late(given, ""), "")
    defaults = parse(late(_in_force(base, given), " in config.yaml"), " in config.yaml")
    executor = (defaults | shared | chosen)["executor"][0]
    content = library.compose("executor", executor).content
    origin = f" in {executor}.yaml"
    own = parse({"executor": resolved(content, content, origin)}, origin)
    everywhere = own | defaults | shared | chosen

    grids = [own | defaults | shared | part for part in parts]
    for key in ("system", "algorithm"):
        if key in chosen:
            grids = _select(grids, key, chosen[key])
    rest = {key: values for key, values in chosen.items() if key not in ("system", "algorithm")}
    grids = [{k: v for k, v in (grid | rest).items() if k not in SETTINGS} for grid in grids]
    if scenarios:
        grids = _for_each_scenario(grids, scenarios)
    if any(len(grid.get(NAME, ())) > 1 for grid in grids):
        raise InputError(
            f"{NAME} names one scenario. Give several, with their keys, as {SCENARIOS}."
        )
    rivals = tuple(
        {k: v for k, v in grid.items() if not k.startswith(PARAMETER)} | {"algorithm": names}
        for grid in grids
        if (names := grid.pop(RIVALS, None))
    )
    _check_links(links, grids)
    # What a file says of its own algorithms and objectives lapses when those are overridden.
    named = (
        set(chosen)
        if AXES.keys() & set(map(general_key, chosen)) - {"seed"}
        else set(chosen).union(shared, *parts)
    )
    named = named.union(*(scenarios.get(name, ()) for grid in grids for name in grid.get(NAME, ())))
    if "algorithm" not in chosen:
        named |= {key for grid in (shared, *parts) for key in grid if key.startswith(PARAMETER)}
    if "term" not in chosen:
        named |= {key for grid in (shared, *parts) for key in grid if key.startswith(TERM)}
    settings = {key.replace(".", "_"): everywhere.get(key, [None])[0] for key in SETTINGS}
    settings["output"] = place(settings["output"] or Path("results", name))
    return Request(
        name,
        library,
        grids,
        Settings(**settings),
        named,
        added,
        overrides,
        rivals=rivals,
        file=path,
        scenarios=scenarios,
    )


def _scenarios(listed: Any, origin: str) -> dict[str, Mapping[str, Any]]:
    is_mapping = isinstance(listed, Mapping) and len(listed) > 0
    if not (is_mapping and all(isinstance(keys, Mapping | None) for keys in listed.values())):
        raise InputError(
            f"{SCENARIOS}{origin} must give each name its keys. In a study file, write lines such "
            "as `Today: {}` and `Retire coal: {outage: Coal}` under it."
        )
    found = {_name(name): keys or {} for name, keys in listed.items()}
    if len(found) < len(listed):
        raise InputError(f"Two {SCENARIOS}{origin} have one name. Rename one of them.")
    return found


def _name(given: Any) -> str:
    name = " ".join(str(given).split())
    if not 0 < len(name) <= _NAME_LENGTH:
        raise InputError(f"A scenario's name needs 1 to {_NAME_LENGTH} characters: '{name[:200]}'.")
    return name


def _for_each_scenario(grids: list[Grid], scenarios: Mapping[str, Grid]) -> list[Grid]:
    """A grid that names some has just those. A scenario's keys win, so that its name stays true."""
    found = []
    for grid in grids:
        given = grid.get(NAME, list(scenarios))
        if len(given) == 1 and given[0] not in scenarios:  # as the command line lists several
            given = [name.strip() for name in given[0].strip("[]").split(",")]
        for name in given:
            if name not in scenarios:
                raise unknown(NAME, name, scenarios)
            found.append(grid | scenarios[name] | {NAME: [name]})
    return found


def _in_force(content: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Without the formulas that are overridden: those need not have a value."""
    return {
        key: value
        for key, value in content.items()
        if not (key in overrides and isinstance(value, str) and is_formula(value))
    }


def _listed(content: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    grids = content.get("grids")
    return [grid for grid in grids if isinstance(grid, Mapping)] if isinstance(grids, list) else []


def _check_links(links: set[tuple[str, str]], grids: list[Grid]) -> None:
    """A key that takes another's sweep is swept on its own, which its author may not expect."""
    for key, other in sorted(links):
        if key != other and any(min(len(g.get(k, ())) for k in (key, other)) > 1 for g in grids):
            warnings.warn(
                f"{key} takes all the values of {other}, and the study runs every combination of "
                "the two. To pair them, write one entry of `grids` for each pair.",
                InputWarning,
                stacklevel=2,
            )


def _values(library: Library, key: str, value: Any, origin: str, folder: Path | None) -> list[Any]:
    if key == RIVALS:
        return (
            []
            if value in (None, "null", [])
            else _values(library, "algorithm", value, origin, folder)
        )
    if key == NAME:  # a name may hold a comma
        return [_name(item) for item in (value if isinstance(value, list | tuple) else [value])]
    kinds = AXES | SETTINGS
    if general_key(key) not in kinds and not key.startswith(PARAMETER):
        known = ["study", RIVALS, SCENARIOS, NAME, *kinds, f"{PARAMETER}<parameter>"]
        raise unknown(f"key{origin}", key, known)
    if folder and key in ("system", "algorithm", "term", "add") and isinstance(value, str):
        value = [value] if (folder / value).exists() else value
    values = library.sweep(key, value)
    if not values or values == [""]:
        raise InputError(f"{key}{origin} has no values. Give at least one.")
    if key in SETTINGS and len(values) > 1:
        raise InputError(
            f"{key}{origin} does not shape a trial and cannot be swept. Give one value."
        )
    if key in ("system", "algorithm"):
        values = [beside(folder, str(item)) for item in values]
    if key == "constraints":
        return [
            beside(folder, item) if is_python_file(item) else checked(key, item, AXES[key])
            for item in map(str, values)
        ]
    if key == "term":
        files = (split_terms(_joined(item)) for item in values)
        return ["+".join(beside(folder, name) for name in each) or NO_TERM for each in files]
    if key == "add":
        return [_additions(folder, _joined(item)) for item in values]
    if key == "objective":
        values = list(map(spelled_objective, values))
    if key == "front":
        values = spelled_fronts(values)
    if key in ("cap", CAP):
        raise InputError(f"{key}{origin} needs the name of a quantity, as in cap.loss=2.")
    if key == "weather":  # a year's name may look like a number
        values = [OWN_WEATHER if item is None else str(item) for item in values]
    if key == "window":
        values = [_window(item, origin) for item in values]
    if key == "commitment":
        values = [spelled(item) if isinstance(item, bool) else item for item in values]
    if key == "outage":
        values = [_joined(item) for item in values]
    return [checked(key, item, kinds.get(general_key(key), Any)) for item in values]


def _additions(folder: Path | None, text: str) -> str:
    paths = split_additions(text, folder or Path())
    if folder:
        paths = [_portable(folder / x) if locate(folder / x)[0].exists() else x for x in paths]
    return "+".join(paths) or NO_ADDITION


def _window(value: Any, origin: str) -> str:
    if isinstance(value, int | float):
        raise InputError(
            f"window={value}{origin} is no window. Give the first and the last period, as in "
            "1:24. In a YAML file that needs quotes, or it is read as minutes and seconds."
        )
    return WHOLE if value is None else str(value)


def _joined(value: Any) -> str:
    """A list is several together."""
    names = value if isinstance(value, list | tuple) else [value]
    return "+".join(str(name) for name in names if name is not None) or NO_OUTAGE


def beside(folder: Path | None, name: str) -> str:
    """A path in a study file is looked for beside that file first."""
    if folder is None:
        return name
    path = folder / name
    file = folder / re.sub(r"(?<=\.py):\w+$", "", name)
    is_named = file.is_file() if file.suffix in (".yaml", ".py") else any(path.glob("[uU]nits.*"))
    return _portable(path) if is_named else name


def _portable(path: Path) -> str:
    """study.json is shared, so it holds a whole path only if it must."""
    return f"./{path.relative_to(Path.cwd())}" if path.is_relative_to(Path.cwd()) else str(path)


def _select(grids: list[Grid], key: str, values: list[str]) -> list[Grid]:
    """A system or an algorithm that some grids have stays in just those. Any other joins all."""
    present = {value for grid in grids for value in grid[key]}
    kept = [{key: [v for v in values if v in grid[key] or v not in present]} for grid in grids]
    return [grid | part for grid, part in zip(grids, kept, strict=True) if part[key]]
