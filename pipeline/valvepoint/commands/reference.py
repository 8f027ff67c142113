"""`valvepoint reference`."""

import argparse
import re
import sys
from typing import Annotated, Any

from rich.progress import track

from valvepoint.errors import InputError, unknown
from valvepoint.filesystem.place import place
from valvepoint.model.objectives import check_names
from valvepoint.solvers.parameters import Between
from valvepoint.study.execute.reference import reference_points
from valvepoint.study.execute.single import plan_one
from valvepoint.study.plan.hydra_config import Library, split_overrides
from valvepoint.study.plan.keys import PROBLEM_KEYS, Seconds, checked
from valvepoint.study.plan.scenarios import general_key
from valvepoint.study.store.references.fronts import write_reference
from valvepoint.wording import counted, gap_text

_OF_ONE_OBJECTIVE = "objective", "cap", "weight", "price_penalty", "emission_cap", "carbon_price"
_KEYS = [key for key in PROBLEM_KEYS if key not in _OF_ONE_OBJECTIVE]
_KEYS += ["points", "time_limit", "output"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help=", ".join(_KEYS))
    parser.epilog = "example: valvepoint reference system=deed5 points=50 output=results/mine"


def run(args: argparse.Namespace) -> int:
    keys = split_overrides(args.overrides)
    for key in keys:
        if general_key(key) not in _KEYS:
            raise unknown("key", key, _KEYS)
    if not {"system", "output"} <= keys.keys():
        raise InputError(
            "Name the system and the study's folder, as in: valvepoint reference system=deed5 "
            "output=results/mine"
        )

    def setting(key: str, default: Any, kind: Any) -> Any:
        values = Library().sweep(key, keys.pop(key, default))
        return checked(key, values[0] if len(values) == 1 else values, kind)

    count = setting("points", 100, Annotated[int, Between(2, 2000)])
    seconds = setting("time_limit", 2, Seconds)
    folder = place(setting("output", None, str))
    configuration, _ = plan_one(keys | {"algorithm": "auto", "algorithm.time_limit": seconds})
    front = configuration.objective.front
    check_names(configuration.system, front)
    solves = reference_points(configuration, count)
    points = list(track(solves, "Solving", count, transient=True, disable=not sys.stdout.isatty()))
    words = [configuration.system.name, *sorted(front), configuration.system_id[:8]]
    name = re.sub(r"[^\w-]", "_", "-".join(words + ["periodic"] * configuration.periodic))
    file, table = write_reference(folder, points, configuration.axes, name)
    print(f"Wrote {counted(len(table), 'point')} to {file}.")
    gaps = table["gap"].dropna()
    if len(gaps):
        print(f"Their proven gaps are {gap_text(gaps.median())} at the median, and "
              f"{gap_text(gaps.max())} at most.")  # fmt: skip
    if len(gaps) < len(table):
        print(f"Nothing is proven of {counted(len(table) - len(gaps), 'point')}.")
    return 0
