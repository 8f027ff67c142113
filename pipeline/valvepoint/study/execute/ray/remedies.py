"""The commands that give a driver and a cluster the same versions."""

import platform
import re
from collections.abc import Mapping

OLDEST_RAY = (2, 52)
PYTHONS = ((3, 11), (3, 12), (3, 13), (3, 14))
# In Ray's refusal of a driver, the cluster's versions come first.
_VERSIONS = re.compile(r"Ray: (\S+)\s+Python: (\S+)")


def for_driver(refusal: str, own_ray: str) -> str | None:
    """What the cluster runs, and how to match it. None if Ray's refusal is not about versions."""
    found = _VERSIONS.search(refusal)
    if not found:
        return None
    ray, python = found.groups()
    own_python = platform.python_version()
    difference = (
        f"runs Ray {ray} on Python {python}, but the driver has Ray {own_ray} on Python "
        f"{own_python}."
    )
    if _series(ray) < OLDEST_RAY or _series(python) not in PYTHONS:
        command = _new_environment(own_python, f'".[cluster]" ray=={own_ray}')
        return (
            f"{difference} Valvepoint cannot run on the cluster's. In Valvepoint's folder on each "
            f"node, run this, and start Ray from there: {command}"
        )
    if python == own_python:
        return f"{difference} On the driver's machine, run: pip install ray=={ray}"
    command = _new_environment(python, f". ray=={ray}")
    return f"{difference} In Valvepoint's folder on the driver's machine, run: {command}"


def for_node(versions: Mapping[str, str]) -> str:
    """Ray itself admits no node with another Ray or Python. `versions` are the driver's."""
    pins = [f"{name.lower()}=={version}" for name, version in versions.items() if name != "Python"]
    return (
        "On that node, run this in a copy of the driver's Valvepoint folder, and start Ray again: "
        f"`pip install . {' '.join(pins)}`"
    )


def _new_environment(python: str, packages: str) -> str:
    return (
        f"pip install uv && uv venv --python {python} ray-env && . ray-env/bin/activate && "
        f"uv pip install {packages}"
    )


def _series(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
