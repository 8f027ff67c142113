"""The lasting names of the built-in algorithms: `valvepoint.solvers.<file>.<function>`.

A `_target_` enters trial ids and random streams, and users' YAML files hold it. So it is a name of
its own, which leads to the algorithm's file wherever that lies.
"""

import importlib
import importlib.util
import sys
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

BUILT_IN = "valvepoint.solvers."
_HOME = f"{BUILT_IN}algorithms."


def lasting_name(target: str) -> str:
    """One name for a built-in algorithm, also if it is given by the place of its file."""
    return BUILT_IN + ".".join(target.split(".")[-2:]) if target.startswith(_HOME) else target


def make_importable() -> None:
    sys.meta_path.append(_Forwarder())


@cache
def _homes() -> dict[str, str]:
    """Each algorithm's module, by its lasting name and by the one that it has in no subfolder."""
    root = Path(__file__).parent / "algorithms"
    return {
        prefix + file.stem: _HOME + ".".join(file.relative_to(root).with_suffix("").parts)
        for file in root.rglob("[!_]*.py")
        for prefix in (BUILT_IN, _HOME)
    }


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        is_ours = fullname.startswith(BUILT_IN) and fullname in _homes()
        return importlib.util.spec_from_loader(fullname, self) if is_ours else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_homes()[module.__name__])
