"""`valvepoint bound`."""

import argparse
import json
import math

from valvepoint.errors import InputError, unknown
from valvepoint.study.execute.single import plan_one
from valvepoint.study.plan.hydra_config import Library, split_overrides
from valvepoint.study.plan.keys import PROBLEM_KEYS, Seconds, checked
from valvepoint.study.plan.scenarios import general_key
from valvepoint.study.store.references.records import records
from valvepoint.wording import WIDEST_GAP, gap_text

_KEYS = [*PROBLEM_KEYS, "time_limit"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help=", ".join(_KEYS))
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.epilog = "example: valvepoint bound system=ed13 demand=1800 time_limit=60"


def run(args: argparse.Namespace) -> int:
    from valvepoint.solvers.proof import prove_bound

    keys = split_overrides(args.overrides)
    for key in keys:
        if general_key(key) not in _KEYS:
            raise unknown("key", key, _KEYS)
    if "system" not in keys:
        raise InputError("Name the system, as in: valvepoint bound system=ed13")
    limits = Library().sweep("time_limit", keys.pop("time_limit", 60))
    time_limit = checked("time_limit", limits[0] if len(limits) == 1 else limits, Seconds)
    problem = plan_one(keys | {"algorithm": "auto"})[0].problem
    bound = prove_bound(problem, time_limit)
    record = records().get(problem.fingerprint)
    gap = (record.value - bound.value) / abs(record.value) if record else None
    if args.json:
        found = {"lower_bound": bound.value, "method": bound.method, "seconds": bound.seconds}
        known = {"best_known": record.value if record else None, "gap": gap}
        print(json.dumps(found | {"converged": bound.converged} | known))
        return 0
    state = "more time would not raise it" if bound.converged else "more time may raise it"
    print(f"lower bound  {math.floor(bound.value * 1e4) / 1e4:.4f}")  # rounded down, to stay valid
    print(f"proven by    {bound.method} in {bound.seconds:.1f} s; {state}")
    if record and gap is not None:
        claim = f"at most {gap_text(gap, 5)} above the optimum"
        if gap >= WIDEST_GAP:
            claim = f"a gap of {gap_text(gap)}"
        print(f"best known   {record.value:.4f}, {claim}")
    return 0
