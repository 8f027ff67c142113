"""The nodes of a cluster: which are there, and which are set aside because they cannot be used."""

import importlib.util
import random
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from valvepoint.errors import InputWarning

_STRIKES = 3  # jobs in a row that failed on a node and then ran on another
_OPINIONS = 3  # nodes that try a failing job, while none of them has run any other


class RayNodes:
    """Each goes by Ray's id."""

    def __init__(self) -> None:
        self.aside: dict[str, str] = {}  # why, in a sentence that names it
        self._processors: dict[str, int] = {}  # of those alive that have any
        self._names: dict[str, str] = {}
        self._serving: set[str] = set()
        self._strikes = Counter[str]()

    def update(self, listing: Iterable[Mapping[str, Any]]) -> None:
        """From `ray.nodes()`."""
        self._processors = {}
        for node in listing:
            self._names[node["NodeID"]] = f"{node['NodeManagerHostname']}/{node['NodeID'][:8]}"
            if node["Alive"] and (count := int(node["Resources"].get("CPU", 0))):
                self._processors[node["NodeID"]] = count

    def usable(self) -> dict[str, int]:
        """Their processors."""
        return {node: count for node, count in self._processors.items() if node not in self.aside}

    def other_than(self, tried: Collection[str]) -> str | None:
        """One that has served this launch, if possible: other users may hold all of another."""
        others = [node for node in self.usable() if node not in tried]
        choices = [node for node in others if node in self._serving] or others
        return random.Random().choice(choices) if choices else None

    def agree(self, failed: Collection[str]) -> bool:
        """Whether a job has failed on enough nodes for the fault to be its own."""
        confirmed = len(failed) > 1 and not self._serving.isdisjoint(failed)
        return confirmed or len(failed) >= _OPINIONS or self.other_than(failed) is None

    def set_aside(self, node: str, reason: str) -> None:
        if node not in self.aside:
            self.aside[node] = f"Node {self._names.get(node, node[:8])} {reason}."
            message = f"{self.aside[node]} It gets no more work, and its trials go to other nodes."
            warnings.warn(message, InputWarning, stacklevel=2)

    def succeeded(self, node: str, failures: Mapping[str, str]) -> None:
        """A job ran here, after these errors on other nodes. It is pure, so they were at fault."""
        self._serving.add(node)
        self._strikes.pop(node, None)
        for other, error in failures.items():
            self._strikes[other] += other != node
            if self._strikes[other] >= _STRIKES and self.usable().keys() - {other}:
                self.set_aside(other, f"fails trials that other nodes run ({error})")


def lacking_module(error: str) -> str | None:
    """The module that a trial could not import on its node, if the driver can."""
    found = re.match(r"ModuleNotFoundError: No module named '([\w.]+)'", error)
    try:
        return found[1] if found and importlib.util.find_spec(found[1]) else None
    except Exception:  # from importing its parents
        return None
