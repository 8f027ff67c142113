"""What this process may use of its machine: processors, and a folder for Ray's sockets."""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from valvepoint.errors import InputError

# A socket's path has 103 bytes on macOS and 107 on Linux. Ray adds up to 64 to its folder's.
_LONGEST_FOLDER = 39
_PREFIX = "vp-"
_RANDOM_LETTERS = 8  # that tempfile adds


def processors(root: Path = Path("/")) -> int:
    """The least of the affinity mask, any cgroup's quota and SLURM's allocation; at least 1."""
    affinity = getattr(os, "sched_getaffinity", None)  # which a cpuset narrows too
    limits: list[float] = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_quotas(root)]
    allocated = os.environ.get("SLURM_CPUS_ON_NODE", "")
    if allocated.isdecimal():
        limits.append(int(allocated))
    return max(math.floor(min(limits)), 1)


def _quotas(root: Path) -> Iterator[float]:
    """In processors, of this process's cgroup and of each above it, in either version."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield quota / period


def is_compiling() -> bool:
    """Whether some process holds the compiler's lock. A driver is spared the import of Numba."""
    with suppress(ImportError, OSError, KeyError, RuntimeError):  # no flock, or no home
        import fcntl

        root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("valvepoint"))
        for path in root.glob("kernels-*/compile.lock"):
            with path.open() as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return True
    return False


def usual_ray_folder_fits() -> bool:
    usual = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"
    return os.name == "nt" or len(os.fsencode(f"{usual}/ray")) <= _LONGEST_FOLDER


def private_ray_folder() -> tempfile.TemporaryDirectory[str]:
    """In the first of the usual places that is short enough and can be written."""
    places = os.environ.get("RAY_TMPDIR"), os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm"
    for place in (Path(name).absolute() for name in places if name):
        if len(os.fsencode(place / _PREFIX)) + _RANDOM_LETTERS <= _LONGEST_FOLDER:
            with suppress(OSError):
                return tempfile.TemporaryDirectory("", _PREFIX, place, ignore_cleanup_errors=True)
    raise InputError(
        "Ray needs a folder with a short path for its sockets, and /tmp cannot be written. Set "
        f"RAY_TMPDIR to one of at most {_LONGEST_FOLDER - len(_PREFIX) - _RANDOM_LETTERS - 1} "
        "characters."
    )
