"""Hydra: finds and composes configuration files, and reads overrides."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hydra import compose, initialize_config_dir, version
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf

from valvepoint.errors import InputError, unknown
from valvepoint.formats.folder import builtin_names
from valvepoint.formats.text import decode, read_bytes
from valvepoint.resources import CONF
from valvepoint.study.plan.grammar import Unparsable, check_count, values_of
from valvepoint.study.plan.interpolation import resolved
from valvepoint.study.plan.study_yaml import StudySource, load_study, study_folder

# These take paths and addresses, which may hold what Hydra's grammar does not allow.
_ONE_TEXT: tuple[str, ...] = ("study", "output", "experiment", "executor.address")
_ONE_TEXT += ("executor.time", "executor.partition", "executor.account", "executor.options")
_PATHS = ("system", "algorithm", "constraints")


class Composed(NamedTuple):
    path: Path
    content: dict[str, Any]  # with each ${…} as it is written


class Library:
    """The configuration files: a user's folder first, then the shipped one."""

    def __init__(self, config_dir: str | Path | None = None) -> None:
        self.folders = [CONF]
        if config_dir is not None:
            if not Path(config_dir).is_dir():
                raise InputError(f"The config folder {config_dir} does not exist. Check the path.")
            self.folders.insert(0, Path(config_dir).resolve())

    def defaults(self) -> dict[str, Any]:
        """The shipped config.yaml, under the user's if there is one."""
        paths = [folder / "config.yaml" for folder in reversed(self.folders)]
        found = (_compose(path, (), is_study=True) for path in paths if path.exists())
        return {key: value for content in found for key, value in content.items()}

    def names(self, group: str) -> list[str]:
        return sorted({path.stem for f in self.folders for path in (f / group).glob("*.yaml")})

    def compose(self, group: str, name: str) -> Composed:
        """The file of this name in a group, or at this path. Its `defaults:` search the group."""
        folders = tuple(folder / group for folder in self.folders if (folder / group).is_dir())
        paths = [Path(name).expanduser()] if name.lower().endswith((".yaml", ".yml")) else []
        paths += [folder / f"{name}.yaml" for folder in folders]
        path = next((path for path in paths if path.is_file()), None)
        if path is None:
            kinds = ".yaml or .py" if group == "algorithm" else ".yaml"
            raise unknown(group, name, self.names(group), f"Or give the path of a {kinds} file.")
        if path.suffix != ".yaml":
            raise InputError(f"Hydra reads only files that end in .yaml. Rename {path}.")
        path = path.resolve()
        return Composed(path, _compose(path, folders, is_study=group != "algorithm"))

    def sweep(self, key: str, value: Any) -> list[Any]:
        """The values of an axis: text is in Hydra's grammar, and a list is one value per item."""
        value = value.tolist() if hasattr(value, "tolist") else value  # from NumPy or pandas
        if isinstance(value, Sequence) and not isinstance(value, str):
            check_count(key, len(value))
            return [_path_text(key, item) for item in value]
        if not isinstance(value, str):
            return [_path_text(key, value)]
        if "${oc.env:" in value and not key.startswith("algorithm."):
            value = str(resolved({key: value}, {}, "")[key])
        if key in _ONE_TEXT or (key in _PATHS and Path(value).exists()):
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            return [None if value == "null" else value[1:-1] if quoted else value]
        if key in (*_PATHS, "outage") and not set(value) & set("(\"'\\"):  # names, not numbers
            if "[" not in value:
                return [None if n == "null" else n for n in map(str.strip, value.split(","))]
            value = (
                re.sub(r"[^][,\s]([^][,]*[^][,\s])?", _quoted, value) if key == "outage" else value
            )
        names: dict[str, Any] = {
            "system": builtin_names,
            "algorithm": partial(self.names, "algorithm"),
        }
        try:
            return values_of(key, value, names.get(key))
        except Unparsable:
            if key in _PATHS:
                return list(value.split(","))
            raise


def split_overrides(overrides: Sequence[str]) -> dict[str, str]:
    """`key=value` words as a mapping. The last of a key wins, and a + before it stays."""
    pairs = {}
    for word in overrides:
        key, equals, value = word.partition("=")
        if not equals or key.startswith("~"):
            raise InputError(f"'{word}' is not a setting. Write key=value, as in study=demo.")
        pairs[key.strip()] = value
    return pairs


def flattened(content: Mapping[str, Any]) -> dict[str, Any]:
    """`algorithm: {population: 30}` as `algorithm.population: 30`."""
    flat: dict[str, Any] = {}
    for key, value in content.items():
        if key in ("algorithm", "executor", "cap") and isinstance(value, Mapping):
            flat |= {f"{key}.{name}": item for name, item in value.items()}
        elif str(key).partition(".")[0] == "scale" and isinstance(value, Mapping):
            flat |= flattened({f"{key}.{name}": item for name, item in value.items()})
        else:
            flat[str(key)] = value
    return flat


def _path_text(key: str, value: Any) -> Any:
    """A `Path` as text that cannot be taken for a built-in name."""
    if not isinstance(value, Path):
        return value
    return f"./{value}" if key in _PATHS and len(value.parts) == 1 else str(value)


def _quoted(name: re.Match[str]) -> str:
    return name[0] if name[0] == "null" else f"'{name[0]}'"


def _compose(path: Path, search: tuple[Path, ...], is_study: bool) -> dict[str, Any]:
    text = decode(read_bytes(path), path)  # which has a size limit
    try:
        config: Any
        if re.search(r"defaults\W*:|hydra|@package", text):
            config = _with_hydra(path, search, is_study)
        elif is_study:  # nothing to compose, and Hydra would take a tenth of a second to see that
            config = load_study(path)
        else:
            config = OmegaConf.load(path)
        if not OmegaConf.is_dict(config):
            raise ValueError("it holds a list, and not lines of key: value")
        content: Any = OmegaConf.to_container(config, resolve=False)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not in UTF-8. Save it as UTF-8.") from None
    except Exception as error:  # Hydra, OmegaConf and PyYAML share no base class
        cause = " ".join(str(error).split("Config search path")[0].split())
        raise InputError(f"{path} cannot be composed. Correct the file: {cause}") from None
    return dict(content)


def _with_hydra(path: Path, search: tuple[Path, ...], is_study: bool) -> DictConfig:
    """A caller's Hydra is set aside meanwhile: there can be only one at a time."""
    main = str(path.parent.absolute())
    scheme = "file"
    if is_study:
        main = study_folder(main)
        scheme = StudySource.scheme()
    quoted = (f"'{scheme}://" + str(folder).replace("'", r"\'") + "'" for folder in search)
    their_hydra = GlobalHydra.instance().hydra
    their_version = version.getbase()
    GlobalHydra.instance().clear()
    try:
        initialize_config_dir(main, "valvepoint", version_base="1.3")
        return compose(path.name, [f"hydra.searchpath=[{','.join(quoted)}]"])
    finally:
        GlobalHydra.instance().hydra = their_hydra
        version.VersionBase.instance().version_base = their_version
