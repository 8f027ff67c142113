"""What a Ray worker does with one task: check that its node is like the driver's, and run it."""

import faulthandler
import hashlib
import importlib
import os
import pickle
import platform
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from valvepoint.study.execute.jobs import Job, Result, describe_error
from valvepoint.study.execute.ray import remedies
from valvepoint.version import __version__

GRACE = 5.0  # s past trial_timeout, after which a worker that is stuck in compiled code is ended
_LONG_TASK = 2.0  # s
_LIBRARIES = ("NumPy", "SciPy", "Numba")  # another version may give a trial another result


@cache
def release() -> str:
    """The version, and a digest of the source: two checkouts may share a number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[3].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:8]})"


@cache
def versions() -> dict[str, str]:
    found = {name: importlib.import_module(name.lower()).__version__ for name in _LIBRARIES}
    return {"Python": ".".join(platform.python_version_tuple()[:2])} | found


def task_function() -> Callable[[bytes], bytes]:
    """A closure travels by value, so it can run, and explain, where Valvepoint is missing.

    It returns its node's id, with what `run_batch` returns or with what is wrong with the node.
    """
    our_release = release()
    our_versions = versions()
    remedy = remedies.for_node(our_versions)

    def valvepoint_task(payload: bytes) -> bytes:
        import pickle
        import socket

        import ray

        node = ray.get_runtime_context().get_node_id()
        try:
            from valvepoint.study.execute.ray import worker

            theirs = {"Valvepoint version": worker.release()}
            if worker.release() == our_release:
                theirs |= worker.versions()
        except Exception as error:
            return pickle.dumps((node, f"cannot import Valvepoint ({error}). {remedy}"))
        for name, version in {"Valvepoint version": our_release, **our_versions}.items():
            if theirs[name] != version:
                difference = f"has {name} {theirs[name]}, but the driver has {version}. {remedy}"
                return pickle.dumps((node, difference))
        return pickle.dumps((node, worker.run_batch(payload, f"{socket.gethostname()}/{node[:8]}")))

    return valvepoint_task


def run_batch(payload: bytes, node: str) -> tuple[list[Result], float] | str:
    """The results of the first jobs, or of all, and their seconds. Or why the node cannot."""
    try:
        jobs: list[Job] = pickle.loads(payload)
        jobs[0].warm_up()
    except (Exception, SystemExit) as error:  # the driver has loaded the same
        return f"cannot load what the study needs ({describe_error(error)})"
    results = []
    started = time.perf_counter()
    with Path(os.devnull).open("w") as nowhere:
        for job in jobs:
            if job.timeout:
                faulthandler.dump_traceback_later(job.timeout + GRACE, exit=True, file=nowhere)
            results.append(job.run(node))
            faulthandler.cancel_dump_traceback_later()
            if time.perf_counter() > started + _LONG_TASK:
                break
    return results, time.perf_counter() - started
