"""A hash of live Python objects: a user's code, and all the values that it can reach.

A pickle will not do as a hash: it holds file names, line numbers and the order of sets.
"""

import copyreg
import dis
import hashlib
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)


@cache
def is_library_folder(folder: Path) -> bool:
    libraries = {Path(sysconfig.get_path(kind)) for kind in ("purelib", "platlib", "stdlib")}
    return folder in libraries or folder.name in ("site-packages", "dist-packages")


def is_installed(module: str | None) -> bool:
    """Whether a worker has this loaded module too."""
    if module is None or module.partition(".")[0] in ("valvepoint", *sys.builtin_module_names):
        return True
    found = sys.modules.get(module) if module != "__main__" else None
    file = getattr(found, "__file__", None) or next(iter(getattr(found, "__path__", ())), None)
    if file is None:  # made by a library, or else by a user's own loader
        return found is not None and (module in sys.stdlib_module_names or "." in module)
    return any(map(is_library_folder, Path(file).parents))


class Contents:
    """Equal objects have an equal `digest` in every process of one Python version."""

    def __init__(self, root: Any) -> None:
        self.modules: set[str] = set()  # the user's own, among those reached
        self.imports: set[str] = set()  # what the functions import when they run
        self._seen: dict[int, tuple[int, Any]] = {}  # which keeps each alive, and so its id unique
        self.digest = self._hash(root)[:16]

    def _hash(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return ascii(value)
        if id(value) in self._seen:
            return f"@{self._seen[id(value)][0]}"
        if not isinstance(value, tuple | frozenset):  # equal ones may or may not be one object
            self._seen[id(value)] = len(self._seen), value
        parts = [type(value).__name__, *map(self._hash, self._parts(value))]
        return hashlib.sha256("|".join(parts).encode()).hexdigest()

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(value, key=lambda item: Contents(item).digest)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, value.co_consts, *names]
        if isinstance(value, ModuleType):
            return [value.__name__, *(members(value) if self._is_own(value.__name__) else ())]
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [value.__qualname__, *((value.__bases__, members(value)) if own else ())]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if hasattr(value, "__wrapped__"):  # a static method, a cache, a Numba function
            return [value.__wrapped__]
        return self._instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        self._is_own(function.__module__)
        if is_installed(function.__globals__.get("__name__", "")):  # or a library's decorator
            wraps = "<locals>" in function.__code__.co_qualname
            return [function.__module__, function.__qualname__, *(cells if wraps else ())]
        steps = _instructions(function.__code__)
        self.imports |= _imports(steps)
        names = sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, *defaults, vars(function), cells, used]

    def _instance(self, value: Any) -> list[Any]:
        reducer = copyreg.dispatch_table.get(type(value))
        try:
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except TypeError:  # a descriptor of a slot, a lock: its kind is all that can be known
            return []
        if isinstance(reduced, str):
            return [reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

    def _is_own(self, module: str | None) -> bool:
        if module is None or is_installed(module):
            return False
        self.modules.add(module)
        return True


def members(holder: Any) -> list[tuple[str, Any]]:
    """Without Python's own records, such as the file and the line."""
    return [
        (name, value)
        for name, value in sorted(vars(holder).items())
        if not name.startswith(("__", "_abc_")) or isinstance(value, FunctionType)
    ]


def _instructions(code: CodeType) -> list[dis.Instruction]:
    inner = (_instructions(const) for const in code.co_consts if isinstance(const, CodeType))
    return [*dis.get_instructions(code), *(step for steps in inner for step in steps)]


def _imports(steps: list[dis.Instruction]) -> set[str]:
    found = set()
    module = ""
    for step in steps:
        if step.opname == "IMPORT_NAME":
            module = step.argval
            found.add(module)
        elif step.opname == "IMPORT_FROM":
            found.add(f"{module}.{step.argval}")
    return found


def _is_filled(cell: Any) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False
