"""All that Valvepoint takes from Ray's private modules: what `ray.init` has no option for.

Any release may drop one of these names. Then Ray starts more slowly, says more, or is not started.
"""

import importlib
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from typing import Any


def _nothing(*_: object, **__: object) -> None:
    """Stands in for a step that is left out."""


def _relay(message: Mapping[str, Any], **_: object) -> None:
    """One plain line for each of Ray's coloured notices. The executor speaks of dead workers."""
    text = " ".join(" ".join(message.get("lines", ())).split())
    if not text.startswith("A worker died"):
        print(f"Ray says: {textwrap.shorten(text, 300, placeholder='…')}", file=sys.stderr)


# Ray reads its public switch for this only on import, and would then keep to it for good.
ON_LOOPBACK = {"ray_constants.ENABLE_RAY_CLUSTER": False}
# It asks cloud metadata addresses which provider it runs on, also without a dashboard.
API_SERVER = "node.Node.start_api_server"
UNUSED_SERVICES = {
    API_SERVER: _nothing,
    "node.Node.start_monitor": _nothing,  # the autoscaler
    "node.Node.start_log_monitor": _nothing,
    "utils.get_dashboard_dependency_error": ImportError,  # so the agent is the minimal one
}
NO_HANDLER = {"utils.set_sigterm_handler": _nothing}  # Ray's own would exit at once
NOTICES = {"worker.print_to_stdstream": _relay}


def has(name: str) -> bool:
    return _holder(name) is not None


@contextmanager
def replaced(values: Mapping[str, object]) -> Iterator[None]:
    """Those of the names that this Ray has."""
    with ExitStack() as undo:
        for name, value in values.items():
            holder = _holder(name)
            if holder is not None:
                last = name.rpartition(".")[2]
                undo.callback(setattr, holder, last, getattr(holder, last))
                setattr(holder, last, value)
        yield


def reread_environment() -> None:
    """Ray keeps a process's first settings and token, and would use them for every cluster."""
    with suppress(ImportError, AttributeError, TypeError):
        from ray._raylet import AuthenticationTokenLoader, Config

        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()


def _holder(name: str) -> Any:
    """The module or class that has this name under `ray._private`, or None."""
    module, *owners, last = name.split(".")
    try:
        holder = reduce(getattr, owners, importlib.import_module(f"ray._private.{module}"))
    except (ImportError, AttributeError):
        return None
    return holder if hasattr(holder, last) else None
