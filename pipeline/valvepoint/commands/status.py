"""`valvepoint status`."""

import argparse
import json
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from valvepoint.commands.terminal.streams import is_unread
from valvepoint.commands.terminal.text import print_table, shortened
from valvepoint.wording import counted, spelled

if TYPE_CHECKING:
    from valvepoint.study.store.status import Status

_SHOWN_ROWS = 20
_ERROR_WIDTH = 200
_PAUSE = 2.0  # s, at least


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY_DIR", help="running, finished or killed")
    parser.add_argument("--watch", action="store_true", help="repeat until no driver is alive")
    parser.add_argument("--json", action="store_true", help="one object, on one line")


def run(args: argparse.Namespace) -> int:
    from valvepoint.study.store.reader import StudyFolder
    from valvepoint.study.store.status import read_status

    while True:
        started = time.monotonic()
        study = StudyFolder.open(args.study)
        status = read_status(study)
        if args.json:
            print(json.dumps(_as_json(status)))
        else:
            if args.watch and sys.stdout.isatty():
                print("\x1b[H\x1b[J", end="")
            _print(str(study.path), status)
        if not (args.watch and status.driver.alive):
            return 0
        print(end="" if args.json else "\n", flush=True)
        if is_unread():
            return 0
        time.sleep(max(_PAUSE, 5 * (time.monotonic() - started)))  # the trials need the processor


def _as_json(status: "Status") -> dict[str, Any]:
    from valvepoint.study.store.labels import plain_rows

    driver = status.driver
    return {
        **{count: getattr(status, count) for count in ("planned", "done", "failed", "waiting")},
        "running": driver.alive,
        "state": status.state,
        "driver": {"host": driver.host, "pid": driver.pid} if driver.pid else None,
        "trials_per_second": status.rate,
        "seconds_left": status.seconds_left,
        "best": status.best(),
        "failures": plain_rows(status.failures),
    }


def _print(name: str, status: "Status") -> None:
    driver = status.driver
    who = f" (process {driver.pid} on {driver.host})" if driver.alive and driver.pid else ""
    print(f"{name}: {status.state}{who}")
    print(f"{counted(status.planned, 'trial')} planned, {status.done} done, {status.failed} failed")
    if status.waiting:
        when = "soon" if driver.alive else "at the next launch"
        print(f"{status.waiting} more finished, and will move from the journal to trials/ {when}")
    if status.rate:
        left = status.seconds_left
        ending = f", about {timedelta(seconds=round(left))} left" if left else ""
        print(f"{_pace(status.rate)}{ending}")
    if status.state not in ("running", "finished"):
        aim = "retry them" if status.state == "finished with failures" else "go on"
        print(f"Run the study's command again to {aim}.")
    best = [[r["problem"], r["method"], str(r["seed"]), spelled(r["value"])] for r in status.best()]
    _print_rows(["problem", "method", "seed", "best so far" if driver.alive else "best"], best)
    failures = status.failures.fillna("").itertuples()
    rows = [[str(row.trials), row.node, shortened(row.error, _ERROR_WIDTH)] for row in failures]
    _print_rows(["failed", "node", "cause"], rows)


def _pace(rate: float) -> str:
    count, unit = (rate, "second") if rate >= 1 else (60 * rate, "minute")
    count, unit = (count, unit) if count >= 1 else (3600 * rate, "hour")
    return f"{count:.1f} trials per {unit}"


def _print_rows(header: list[str], rows: list[list[str]]) -> None:
    if rows:
        print()
        print_table(header, rows[:_SHOWN_ROWS])
    if len(rows) > _SHOWN_ROWS:
        print(f"… and {len(rows) - _SHOWN_ROWS} more, which --json shows")
