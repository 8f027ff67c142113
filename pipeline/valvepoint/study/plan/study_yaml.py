"""YAML in which names stay text. Left to itself, it reads the unit NO as false and 010 as 8."""

from dataclasses import replace
from pathlib import Path

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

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


class StudySource(FileConfigSource):
    """Hydra's source of the files that set a study's keys, also through `defaults:`."""

    @staticmethod
    def scheme() -> str:
        return "valvepoint"

    def load_config(self, config_path: str) -> ConfigResult:
        loaded = super().load_config(config_path)  # its errors name the file's own lines
        text = Path(self.path, self._normalize_file_name(config_path)).read_text("utf-8")
        root = yaml.compose(text, yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            return loaded
        return replace(loaded, config=OmegaConf.create(yaml.serialize(_quoted(root, ""))))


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
