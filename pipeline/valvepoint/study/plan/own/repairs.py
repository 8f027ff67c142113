"""A user's own repair, given as `constraints=file.py` or `constraints=file.py:function`."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from valvepoint.errors import InputError
from valvepoint.study.plan.own.sources import Source, file_source, imported, importing


class OwnRepair(NamedTuple):
    name: str  # for the column `constraints`; it changes with the file's text
    target: str
    source: Source

    def loaded(self) -> AbstractContextManager[Callable[..., Any]]:
        return imported(self.target, self.source)


def read_repair(written: str) -> OwnRepair:
    path, module, chosen, source = file_source(written, "repair")
    function = chosen or "repair"
    with importing(f"repair {path}"), imported(f"{module}.__dict__", source) as members:
        try:
            inspect.signature(members[function]).bind("problem", "members", "rng")
            fits = True
        except (KeyError, TypeError):
            fits = False
    if not fits:
        raise InputError(
            f"{path} has no function {function}(problem, members, rng). Write one that returns "
            f"the repaired members, or name yours as in constraints={path}:FUNCTION."
        )
    name = f"{path.name}:{chosen}" if chosen else path.name
    return OwnRepair(f"{name}#{source.digest[:6]}", f"{module}.{function}", source)
