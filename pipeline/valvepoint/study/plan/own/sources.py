"""A user's algorithm as text: gathered on the driver, imported on workers that lack the files."""

import ast
import hashlib
import importlib
import importlib.util
import json
import linecache
import pickle
import re
import sys
import tokenize
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from valvepoint.errors import InputError
from valvepoint.study.plan.own.contents import Contents, is_library_folder, members

# By digest, modules whose compiled code is too dear to drop, and the hash of their first state.
_kept: dict[str, tuple[dict[str, ModuleType], str]] = {}


@dataclass(frozen=True)
class Source:
    """A module and the modules beside it that it imports, by their paths under their folder."""

    files: dict[str, str]
    installed: bool = False  # then workers import their own copy, and `files` only identifies it
    pickled: bytes | None = field(default=None, compare=False)  # a function given as an object
    own_digest: str | None = None  # of that function

    @cached_property
    def digest(self) -> str:
        text = json.dumps(self.files, sort_keys=True)
        return self.own_digest or hashlib.sha256(text.encode()).hexdigest()[:16]


def gather(target: str, folders: Sequence[Path]) -> Source:
    """The source of `module.function`, looked for in `folders` and then on Python's path."""
    module = target.rpartition(".")[0]
    for root in (*folders, *map(Path, sys.path)):
        if module and (path := _find(root, module)):
            if is_library_folder(root):
                return Source({path: _read(root / path)}, installed=True)
            files: dict[str, str] = {}
            _collect(root, module, files)
            return Source(files)
    raise InputError(
        f"_target_: {target} was not found. Write it as module.function, with module.py in "
        f"{' or '.join(map(str, dict.fromkeys(folders)))}, or on Python's path."
    )


def is_python_file(name: str) -> bool:
    """Whether it reads `file.py` or `file.py:function`."""
    return bool(re.search(r"\.py(:\w+)?$", name))


def file_source(name: str, role: str) -> tuple[Path, str, str, Source]:
    """Of `file.py` or `file.py:function`: the path, the module, the function or "", the source."""
    stem, _, chosen = name.rpartition(".py")
    path = Path(f"{stem}.py").expanduser()
    chosen = chosen.removeprefix(":")
    if not path.is_file():
        raise InputError(f"The {role}'s file {path} does not exist. Check the path.")
    if "." in path.stem:
        raise InputError(f"Python cannot import {path}, since its name has a dot. Rename it.")
    root, module = module_of(path)
    return path, module, chosen, gather(f"{module}.{chosen}", [root])


@contextmanager
def importing(what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # importing runs a user's code
        raise InputError(
            f"The {what} cannot be imported. Correct it: {type(error).__name__}: {error}"
        ) from None


def local_files(modules: Iterable[str]) -> dict[str, str]:
    """The files of those of these modules that are on Python's path and not installed."""
    files: dict[str, str] = {}
    for module in modules:
        root = next((root for root in map(Path, sys.path) if _find(root, module)), None)
        if root and not is_library_folder(root):
            _collect(root, module, files)
    return files


def module_of(file: Path) -> tuple[Path, str]:
    """The folder from which this file is imported, and its name from there."""
    file = file.absolute()
    root = next(folder for folder in file.parents if not (folder / "__init__.py").is_file())
    return root, _module_name(file.relative_to(root).as_posix())


@contextmanager
def imported(target: str, source: Source | None) -> Iterator[Any]:
    """The object that `target` names; a user's is new each time, so that no state is left over.

    Inside the block, imports find the modules of `source`.
    """
    module, _, name = target.rpartition(".")
    if source is None:
        yield getattr(importlib.import_module(module), name)
    elif source.installed:
        modules = _unchanged(source) or {module: _run_again(importlib.import_module(module))}
        _keep_if_compiled(source, modules)
        yield getattr(modules[module], name)
    else:
        finder = _TextImporter(source)
        hidden = {key: sys.modules.pop(key) for key in finder.paths if key in sys.modules}
        sys.modules.update(_unchanged(source))
        sys.meta_path.insert(0, finder)
        try:
            if source.pickled:
                found = pickle.loads(source.pickled)
            else:
                found = getattr(importlib.import_module(module), name)
            _keep_if_compiled(source, {k: sys.modules[k] for k in finder.paths if k in sys.modules})
            yield found
        finally:
            sys.meta_path.remove(finder)
            for key in finder.paths:
                sys.modules.pop(key, None)
            sys.modules.update(hidden)


def _keep_if_compiled(source: Source, modules: dict[str, ModuleType]) -> None:
    kinds = (type(value) for module in modules.values() for value in vars(module).values())
    if source.digest not in _kept and any(str(k.__module__).startswith("numba.") for k in kinds):
        _kept[source.digest] = modules, _state(modules)


def _unchanged(source: Source) -> dict[str, ModuleType]:
    modules, state = _kept.get(source.digest, ({}, None))
    if modules and _state(modules) != state:
        del _kept[source.digest]
        return {}
    return modules


def _state(modules: dict[str, ModuleType]) -> str:
    return Contents([members(module) for module in modules.values()]).digest


def _run_again(module: ModuleType) -> ModuleType:
    """A second copy of an installed module, where it bears one."""
    spec = module.__spec__
    if spec and spec.loader:
        with suppress(Exception):
            copy = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(copy)
            return copy
    return module


@cache
def _compiled(text: str, path: str) -> CodeType:
    return compile(text, path, "exec")


class _TextImporter(MetaPathFinder, Loader):
    def __init__(self, source: Source) -> None:
        self._files = source.files
        self.paths = {_module_name(path): path for path in source.files}
        for folder in {str(f.as_posix()) for path in source.files for f in Path(path).parents[:-1]}:
            self.paths.setdefault(_module_name(folder), f"{folder}/__init__.py")

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        path = self.paths.get(fullname)
        if path is None:
            return None
        is_package = path.endswith("__init__.py")
        return importlib.util.spec_from_loader(fullname, self, origin=path, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        path = module.__file__ = self.paths[module.__name__]
        text = self._files.get(path, "")
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        exec(_compiled(text, path), module.__dict__)


def _module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _find(root: Path, module: str) -> str | None:
    stem = module.replace(".", "/")
    return next((p for p in (f"{stem}/__init__.py", f"{stem}.py") if (root / p).is_file()), None)


def _read(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (SyntaxError, UnicodeDecodeError) as error:
        raise InputError(f"{path} cannot be decoded ({error}). Save it as UTF-8.") from None


def _collect(root: Path, module: str, files: dict[str, str]) -> None:
    if module.partition(".")[0] == "valvepoint":
        return
    parent = module.rpartition(".")[0]
    if parent:
        _collect(root, parent, files)
    path = _find(root, module)
    if path is None or path in files:
        return
    files[path] = _read(root / path)
    try:
        tree = ast.parse(files[path])
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{root / path} is not valid Python. Correct it: {error}") from None
    package = path.split("/")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = []
            if isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                base += [node.module] if node.module else []
            for alias in node.names:
                _collect(root, ".".join([*base, alias.name]), files)
