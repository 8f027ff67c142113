"""YAML in which names stay text. Left to itself, it reads the unit NO as false and 010 as 8."""

from pathlib import Path

import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import Container, OmegaConf

from valvepoint.study.plan.grammar import typed

_EXECUTOR_NAMES = {"address", "time", "partition", "account", "options"}
_NAMES = {
    "system",
    "retest_system",
    "algorithm",
    "rivals",
    "term",
    "add",
    "outage",
    "scenario",
    "output",
    "experiment",
}
_NAMES |= _EXECUTOR_NAMES | {f"executor.{key}" for key in _EXECUTOR_NAMES}
_NOTHING = ("", "~", "null")
_TEXT = "tag:yaml.org,2002:str"
_MERGE = "tag:yaml.org,2002:merge"


def load_study(path: Path) -> Container:
    plain = OmegaConf.load(path)  # its errors name the file's own lines
    root = yaml.compose(path.read_text("utf-8"), yaml.SafeLoader)
    if not isinstance(root, yaml.MappingNode):
        return plain
    return OmegaConf.create(yaml.serialize(_quoted(root, "")))


def study_folder(path: str) -> str:
    """For `initialize_config_dir`: a main folder that Hydra will read through `StudySource`."""
    Plugins.instance().register(StudySource)
    Plugins.instance().register(_StudySearch)
    return _StudyFolder(path)


class _StudyFolder(str):
    """Hydra takes its main folder only without a scheme, so the type stands for that."""


class _StudySearch(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for element in search_path.get_path():
            if isinstance(element.path, _StudyFolder):
                element.path = f"{StudySource.scheme()}://{element.path}"


class StudySource(ConfigSource):
    """Hydra's source of the files that set a study's keys, also through `defaults:`."""

    @staticmethod
    def scheme() -> str:
        return "valvepoint"

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        header = self._get_header_dict(file.read_text("utf-8"))
        return ConfigResult(self.provider, self.full_path(), load_study(file), header)

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        """Hydra shows them when a name is unknown."""
        found: list[str] = []
        for entry in Path(self.path, config_path).iterdir():
            self._list_add_result(
                found, str(Path(config_path, entry.name)), entry.name, results_filter
            )
        return sorted(set(found))

    def _file(self, config_path: str) -> Path:
        return Path(self.path, self._normalize_file_name(config_path)).resolve()


def _quoted(node: yaml.Node, key: str) -> yaml.Node:
    """A copy, since an anchor may stand for a name in one place and a number in another."""
    if isinstance(node, yaml.SequenceNode):
        items = [_quoted(item, "" if key == "grids" else key) for item in node.value]
        return yaml.SequenceNode(node.tag, items)
    if isinstance(node, yaml.MappingNode):
        pairs = []
        for name, value in node.value:
            if name.tag == _MERGE:
                pairs.append((name, _quoted(value, key)))
            elif key == "scenarios":  # under each name are keys as at the top
                pairs.append((_text(name), _quoted(value, "")))
            else:
                inner = f"{key}.{name.value}".lstrip(".+")
                pairs.append(
                    (
                        _text(name) if key.startswith(("scale", "cap")) else name,
                        _quoted(value, inner),
                    )
                )
        return yaml.MappingNode(node.tag, pairs)
    # A term's parameter may name a unit. It is what the same word is on the command line.
    is_name = key in _NAMES or (key.startswith("term.") and isinstance(typed(node.value), str))
    return _text(node) if is_name and node.value not in _NOTHING else node


def _text(node: yaml.Node) -> yaml.Node:
    return yaml.ScalarNode(_TEXT, node.value, style='"')
