"""A connection to Ray: embedded, across a SLURM allocation, or to a cluster that runs already."""

import faulthandler
import gc
import importlib.util
import ipaddress
import logging
import os
import random
import secrets
import socket
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from valvepoint.errors import InputError
from valvepoint.study.execute import machine
from valvepoint.study.execute.ray import private, remedies
from valvepoint.study.execute.signals import postponed
from valvepoint.study.execute.slurm import nodes as slurm_nodes
from valvepoint.study.execute.slurm.job import allocation
from valvepoint.study.plan.keys import Settings

TRY_SERIAL = " Try executor=serial."
_CONNECT_TIMEOUT = 5.0  # s
# On any system, this switch means loopback. Ray's own processes read it as they start.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_DEFAULTS = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would run uv for each worker
    "RAY_py_gcs_connect_timeout_s": "5",
}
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
    address = _address(settings)
    _check_reachable(address)
    if not has_ray():
        raise InputError("A cluster needs Ray, which is not installed here. Use executor=serial.")
    with ExitStack() as session:
        with _environment(_unless_set(_DEFAULTS) | {"RAY_USAGE_STATS_ENABLED": "0"}):
            cluster = _open(settings, address, session)
        yield cluster


def last_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[-1].rstrip(".") + "."


def _address(settings: Settings) -> str:
    if settings.executor == "slurm":
        return "local"
    return settings.executor_address or os.environ.get("RAY_ADDRESS") or "local"


def _open(settings: Settings, address: str, session: ExitStack) -> Cluster:
    """`session` gets all that ends the connection."""
    import ray

    if ray.is_initialized():
        return Cluster(ray, False, lambda: True, stays_connected=True)
    options = dict[str, Any]()
    if address == "local" and (allocation() or not machine.usual_ray_folder_fits()):
        options["_temp_dir"] = session.enter_context(machine.private_ray_folder())
    _restore_afterwards(session)
    session.enter_context(private.replaced(private.NOTICES))
    session.callback(private.reread_environment)
    session.callback(_disconnect, ray)
    if address != "local":
        private.reread_environment()
        _connect(ray, address)
        return Cluster(ray, False, lambda: True)
    # The token lives in the environment of Ray's processes alone. Ray would keep one in ~/.ray.
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    with _environment(token):
        private.reread_environment()
        if is_embedded(settings):
            _start_on_loopback(ray, settings.executor_workers or machine.processors(), **options)
            return Cluster(ray, True, lambda: False)
        _start_head(ray, num_cpus=0, _node_ip_address=slurm_nodes.head_address(), **options)
        head = ray.get_runtime_context().gcs_address
        srun = session.enter_context(slurm_nodes.worker_nodes(head, options["_temp_dir"]))
        return Cluster(ray, True, lambda: srun.poll() is None)


def _restore_afterwards(session: ExitStack) -> None:
    """What Ray changes in the caller's process, besides its environment."""
    logger = logging.getLogger("ray")
    session.callback(logger.setLevel, logger.level)
    session.callback(random.setstate, random.getstate())
    if not faulthandler.is_enabled():
        session.callback(faulthandler.disable)


def _start_on_loopback(ray: Any, workers: int, **options: Any) -> None:
    with _environment(_LOOPBACK), private.replaced(private.ON_LOOPBACK):
        if not ipaddress.ip_address(ray.util.get_node_ip_address()).is_loopback:
            raise _not_started(ray, "would listen on the network")
        _start_head(ray, num_cpus=workers, **options)


def _start_head(ray: Any, **options: Any) -> None:
    if not private.has(private.API_SERVER):
        raise _not_started(ray, "may ask cloud metadata addresses")
    options |= {"num_gpus": 0, "include_dashboard": False}
    options |= {"object_store_memory": slurm_nodes.STORE_BYTES}
    with _environment(_unless_set(_OWN_DEFAULTS)), private.replaced(private.UNUSED_SERVICES):
        try:
            _connect(ray, "local", **options)
        except InputError:  # another program may have taken a port, or the machine was busy
            print("Ray did not start. Trying once more.", file=sys.stderr)
            _disconnect(ray)
            _connect(ray, "local", **options)


def _not_started(ray: Any, reason: str) -> InputError:
    return InputError(
        f"Ray {ray.__version__} {reason}, so it is not started. In Valvepoint's folder, "
        f"`pip install -c constraints.txt ray` installs one that does not.{TRY_SERIAL}"
    )


def _connect(ray: Any, address: str, **options: Any) -> None:
    """An exception in the middle of Ray's start can crash it, and leave its processes behind."""
    try:
        with (
            postponed(),  # which also takes out a handler that Ray has put in
            private.replaced(private.NO_HANDLER),
            warnings.catch_warnings(action="ignore"),
        ):
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False, **options)
    except SystemExit:  # from that handler
        raise KeyboardInterrupt from None
    except Exception as error:  # Ray has no common class for these
        raise _connection_error(ray, address, error) from None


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


def _unless_set(defaults: Mapping[str, str]) -> dict[str, str]:
    return {name: os.environ.get(name, value) for name, value in defaults.items()}


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    """It also takes back what Ray sets meanwhile, such as PYTHONBREAKPOINT."""
    usual = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - usual.keys():
            del os.environ[name]
        os.environ.update(usual)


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


def _connection_error(ray: Any, address: str, error: Exception) -> InputError:
    if address == "local":
        return InputError(f"Ray did not start: {last_line(error)}{TRY_SERIAL}")
    with_causes = "".join(traceback.format_exception(error))
    remedy = remedies.for_driver(with_causes, ray.__version__)
    if remedy:
        return InputError(f"The Ray cluster at {address} {remedy}")
    text = f"{type(error).__name__} {error}".lower()
    if "token" in text or "authenticat" in text:
        return InputError(
            f"The Ray cluster at {address} needs its authentication token, and has not got it. "
            "Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH."
        )
    return InputError(
        f"Cannot attach to the Ray cluster at {address}: {' '.join(str(error).split())[:400]} "
        "Run the driver on one of its nodes, or through `ray job submit`."
    )
