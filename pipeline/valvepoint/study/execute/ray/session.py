"""A connection to Ray: embedded, across a SLURM allocation, or to a cluster that runs already."""

import gc
import importlib
import importlib.util
import logging
import os
import socket
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import reduce
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from valvepoint.errors import InputError
from valvepoint.study.execute import machine
from valvepoint.study.execute.signals import postponed
from valvepoint.study.execute.slurm import nodes as slurm_nodes
from valvepoint.study.execute.slurm.job import allocation
from valvepoint.study.plan.keys import Settings

TRY_SERIAL = " Try executor=serial."
_CONNECT_TIMEOUT = 5.0  # s
# On any system, this switch means loopback. Ray reads it on import, here and in children.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_OWN_DEFAULTS = {
    "RAY_worker_niceness": "0",  # at Ray's 15, any busy program all but stops the trials
    # No other driver waits for a worker, so it need not be handed back twice a second.
    "RAY_worker_lease_timeout_milliseconds": "5000",
    "RAY_report_worker_backlog_interval_ms": "10000",
    # Without a dashboard nobody reads these, and they take time from the trials.
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_timeline": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_io_context_event_loop_lag_collection_interval_ms": "-1",
}


def _nothing(*_: object, **__: object) -> None:
    """Stands in for the start of a process."""


# What `ray.init` has no option for, by private names of Ray. A test fails if one of them goes.
# Without one of the first two, Ray is not started: the API server asks cloud metadata addresses
# which provider it runs on, also without a dashboard. The others only save seconds.
ON_LOOPBACK = {"ray_constants.ENABLE_RAY_CLUSTER": False}
NO_API_SERVER = {"node.Node.start_api_server": _nothing}
NO_HANDLER = {"utils.set_sigterm_handler": _nothing}  # Ray's own would exit at once
SHORTCUTS = {
    "node.Node.start_monitor": _nothing,  # the autoscaler
    "node.Node.start_log_monitor": _nothing,
    "utils.get_dashboard_dependency_error": ImportError,  # so the node's agent is the minimal one
}


def _relay(message: Mapping[str, Any], **_: object) -> None:
    """One plain line for each of Ray's coloured notices. The executor speaks of dead workers."""
    text = " ".join(" ".join(message.get("lines", ())).split())
    if not text.startswith("A worker died"):
        print(f"Ray says: {textwrap.shorten(text, 300, placeholder='…')}", file=sys.stderr)


NOTICES = {"worker.print_to_stdstream": _relay}


class Cluster(NamedTuple):
    ray: Any  # the connected module
    is_ours: bool  # whether it serves this launch alone
    may_grow: Callable[[], bool]  # whether a node may still join
    stays_connected: bool = False


def has_ray() -> bool:
    """It has no wheel for Intel Macs, and is left out there."""
    return importlib.util.find_spec("ray") is not None


def is_embedded(settings: Settings) -> bool:
    """Whether the launch would start a Ray on this machine alone."""
    ray = sys.modules.get("ray")
    if ray and ray.is_initialized():
        return False
    if settings.executor == "slurm":
        return slurm_nodes.is_whole_allocation()
    return _address(settings) == "local"


@contextmanager
def ray_session(settings: Settings) -> Iterator[Cluster]:
    """A connection that the caller had made is used and left open."""
    on_slurm = settings.executor == "slurm"
    address = _address(settings)
    embedded = is_embedded(settings)
    if allocation() and (on_slurm or embedded):
        os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=slurm_nodes.job_token())
    _check_reachable(address)
    ray = _import_ray()
    if ray.is_initialized():
        yield Cluster(ray, False, lambda: True, stays_connected=True)
        return
    with ExitStack() as session:
        options = dict[str, Any]()
        if address == "local" and (allocation() or not machine.usual_ray_folder_fits()):
            options["_temp_dir"] = session.enter_context(machine.private_ray_folder())
        session.enter_context(_replaced(NOTICES, required=False))
        session.callback(_disconnect, ray)
        if embedded:
            workers = settings.executor_workers or machine.processors()
            with _environment(_LOOPBACK), _replaced(ON_LOOPBACK, required=True):
                _start_head(ray, num_cpus=workers, **options)
            yield Cluster(ray, True, lambda: False)
        elif on_slurm:
            _start_head(ray, num_cpus=0, _node_ip_address=slurm_nodes.head_address(), **options)
            head = ray.get_runtime_context().gcs_address
            srun = session.enter_context(slurm_nodes.worker_nodes(head))
            yield Cluster(ray, True, lambda: srun.poll() is None)
        else:
            _connect(ray, address)
            yield Cluster(ray, False, lambda: True)


def last_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[-1].rstrip(".") + "."


def private_name(name: str) -> tuple[Any, str]:
    """What holds this name under `ray._private`, and its last part. Raises if it has gone."""
    module, *owners, last = name.split(".")
    holder = reduce(getattr, owners, importlib.import_module(f"ray._private.{module}"))
    getattr(holder, last)
    return holder, last


def _address(settings: Settings) -> str:
    if settings.executor == "slurm":
        return "local"
    return settings.executor_address or os.environ.get("RAY_ADDRESS") or "local"


def _start_head(ray: Any, **options: Any) -> None:
    options |= {"num_gpus": 0, "include_dashboard": False}
    options |= {"object_store_memory": slurm_nodes.STORE_BYTES}
    with (
        _environment({name: os.environ.get(name, value) for name, value in _OWN_DEFAULTS.items()}),
        _replaced(NO_API_SERVER, required=True),
        _replaced(SHORTCUTS, required=False),
    ):
        try:
            _connect(ray, "local", **options)
        except InputError:  # another program may have taken a port, or the machine was busy
            print("Ray did not start. Trying once more.", file=sys.stderr)
            _disconnect(ray)
            _connect(ray, "local", **options)


def _connect(ray: Any, address: str, **options: Any) -> None:
    """An exception in the middle of Ray's start can crash it, and leave its processes behind."""
    try:
        with (
            postponed(),  # which also takes out a handler that Ray has put in
            _replaced(NO_HANDLER, required=False),
            warnings.catch_warnings(action="ignore"),
        ):
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False, **options)
    except SystemExit:  # from that handler
        raise KeyboardInterrupt from None
    except Exception as error:  # Ray has no common class for these
        raise _connection_error(address, error) from None


def _disconnect(ray: Any) -> None:
    """Ray ends the process if another thread collects a task's reference in the middle of this."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with postponed():
            ray.shutdown()
    finally:
        if was_collecting:
            gc.enable()


@contextmanager
def _replaced(values: Mapping[str, object], required: bool) -> Iterator[None]:
    with ExitStack() as undo:
        for name, value in values.items():
            try:
                holder, last = private_name(name)
            except (ImportError, AttributeError):
                if not required:
                    continue
                raise InputError(
                    f"This version of Ray has no {name}, by which Valvepoint keeps it off the "
                    "network. Install the Ray of constraints.txt, or use executor=serial."
                ) from None
            undo.callback(setattr, holder, last, getattr(holder, last))
            setattr(holder, last, value)
        yield


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    usual = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(usual)


def _import_ray() -> Any:
    if not has_ray():
        raise InputError("A cluster needs Ray, which is not installed here. Use executor=serial.")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    defaults = {
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would run uv for each worker
        "RAY_py_gcs_connect_timeout_s": "5",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    import ray

    return ray


def _check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    if address in ("local", "auto"):
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host = parts.hostname
        port = parts.port
    except ValueError:
        host = port = None
    if not host or not port or address.startswith("http"):
        raise InputError(
            f"'{address}' is not the address of a Ray head. Give HOST:PORT, such as head:6379, "
            "in executor.address or RAY_ADDRESS. An http address is for `ray job submit`."
        )
    try:
        socket.create_connection((host, port), _CONNECT_TIMEOUT).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot reach a Ray cluster at {address} ({error}). Start it, or correct "
            "executor.address or RAY_ADDRESS; without either, Ray starts embedded."
        ) from None


def _connection_error(address: str, error: Exception) -> InputError:
    text = f"{type(error).__name__} {error}".lower()
    if "token" in text or "authenticat" in text:
        return InputError(
            f"The Ray cluster at {address} needs its authentication token, and has not got it. "
            "Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH."
        )
    if address == "local":
        return InputError(f"Ray did not start: {last_line(error)}{TRY_SERIAL}")
    return InputError(
        f"Cannot attach to the Ray cluster at {address}: {' '.join(str(error).split())[:400]} "
        "Run the driver on one of its nodes, or through `ray job submit`."
    )
