"""Numba compilation: once per machine, into a cache outside the installation."""

import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Fusing a multiply and an add is the only liberty: sums keep their order, and NaN its meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_pending: list[tuple[Any, tuple[Any, ...]]] = []
_records: dict[str, Any] = {}  # Numba's types of the named tuples that kernels take


def kernel(signature: str) -> Callable[[Function], Function]:
    """A function that Python calls. `load_kernels` compiles it for this signature alone.

    In the signature, `[]` after a type is a contiguous array, and `[,]` one of two dimensions.
    """
    types = _parse(signature)

    def decorate(function: Function) -> Function:
        if not function.__module__.startswith("valvepoint."):
            # A user's module may have no file to cache by. It compiles now, off the trial's clock.
            return numba.njit(types, **_OPTIONS)(function)
        # Numba fixes a function's cache folder as it is decorated; other code keeps its own.
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder())
        try:
            compiled: Function = numba.njit(cache=True, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = usual
        _pending.append((compiled, types))
        return compiled

    return decorate


def record(signature: str) -> Callable[[Function], Function]:
    """Gives a NamedTuple the exact types of its fields, so that signatures can name it."""

    def decorate(kind: Function) -> Function:
        _records[kind.__name__] = numba.types.BaseTuple.from_types(_parse(signature), kind)
        return kind

    return decorate


def _parse(signature: str) -> tuple[Any, ...]:
    """As Numba reads a signature, with our shorter arrays and our records."""
    spelled = signature.replace("[]", "[::1]").replace("[,]", "[:, ::1]")
    return tuple(eval(f"({spelled},)", {}, vars(numba.types) | _records))


def inlined(function: Function) -> Function:
    """A small function for kernels to call: it dissolves into the caller, so loops vectorise."""
    return numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """A larger function for kernels to call. It allocates nothing, so it counts no references."""
    return numba.njit(_nrt=False, **_OPTIONS)(function)


def load_kernels() -> None:
    """Load every kernel imported so far. If several workers lack one, only the first compiles."""
    while _pending:
        compiled, signature = _pending[-1]
        cached = cache_folder() / f"{compiled.__module__}.{compiled.__name__}.done"
        with nullcontext() if cached.exists() else _one_at_a_time():
            compiled.compile(signature)
            with suppress(OSError):
                cached.open("a").close()
        compiled.disable_compile()
        _pending.pop()


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Only saves work, since Numba renames whole files into its cache.

    So where there is no flock, each worker compiles. A lock that is a file's existence would
    outlive a killed holder, and hang all later starts.
    """
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            lock = held.enter_context((cache_folder() / "compile.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@cache
def cache_folder() -> Path:
    """A folder per state of the solvers' source, and per processor: nodes may share a home.

    Numba alone notices a change to a kernel's own file, but not to the functions that it inlines.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(f"{sys.version_info[:2]} {get_host_cpu_name()}".encode())
    with suppress(RuntimeError):  # LLVM knows no features of some processors
        digest.update(get_host_cpu_features().flatten().encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"kernels.compiler import" in source or path.parent.name == "kernels":
            digest.update(source)
    for root in (_chosen_root, _temporary_root):
        try:
            folder = root() / f"kernels-{digest.hexdigest()[:12]}"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
        except (OSError, KeyError, RuntimeError):  # read-only, or a user with no name or home
            continue
    return Path(tempfile.mkdtemp(prefix="valvepoint-"))


def _chosen_root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("valvepoint"))


def _temporary_root() -> Path:
    root = Path(tempfile.gettempdir()) / f"valvepoint-{getpass.getuser()}"
    root.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
        raise PermissionError(root)  # cached kernels are code: never load another user's
    return root
