"""`valvepoint tune`."""

import argparse
import shlex
from pathlib import Path

import pandas as pd

from valvepoint.analysis.report.refresh import refresh_report
from valvepoint.commands.submit import handed_to_slurm
from valvepoint.commands.terminal.streams import outliving_the_terminal
from valvepoint.commands.terminal.text import print_causes, print_table
from valvepoint.study.execute.progress import Reporter
from valvepoint.study.plan.hydra_config import split_overrides
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.track.server import where_to_look
from valvepoint.tuning.plan import Tuning, plan_tuning
from valvepoint.tuning.tuned_file import ONLY
from valvepoint.tuning.tuner import Concluded, run_tuning, size_of
from valvepoint.wording import spelled

_EPILOG = """\
example:
  valvepoint tune system=deed10 algorithm=de polish=none max_evaluations=20000 \\
    'algorithm.mutation_factor=interval(0.05,1)' 'algorithm.population=int(interval(8,100))'

a parameter's space:
  interval(0,1)  int(interval(8,100))  tag(log,interval(0.01,1))  range(10,101,10)  best,self

keys, beside those of `valvepoint run`:
  candidates=40     settings to try for each algorithm, its default among them
  first_seeds=3     seeds that every candidate runs on each problem
  retest_seeds=30   fresh seeds on which the winner then meets the default
  retest_system=    other systems on which they meet too"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="in Hydra's grammar")
    parser.add_argument("--dry-run", action="store_true", help="print the space, and run nothing")
    parser.add_argument("--config-dir", metavar="DIR", help="with your own study/ and algorithm/")
    parser.epilog = _EPILOG


def run(args: argparse.Namespace) -> int:
    tuning = plan_tuning(split_overrides(args.overrides), args.config_dir)
    words = [
        "tune",
        *args.overrides,
        *(["--config-dir", args.config_dir] if args.config_dir else []),
    ]
    if args.dry_run:
        _print_plan(tuning)
    if handed_to_slurm(words, tuning.request.settings, args.dry_run) or args.dry_run:
        return 0
    try:
        with outliving_the_terminal():
            concluded = run_tuning(tuning, Reporter(quiet=False), refresh_report)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"Interrupted. The tuning's trials so far are in {tuning.request.settings.output}. "
            f"The same command goes on from them:\n  valvepoint {shlex.join(words)}"
        ) from None
    _print_results(tuning, concluded)
    folder = tuning.request.settings.output
    print_causes(concluded.finished.errors, "failed and ranked last, {} times".format, folder)
    return int(not concluded.whole)


def _print_plan(tuning: Tuning) -> None:
    print_table(
        ["algorithm", "parameter", "space", "default"],
        (
            [name, key, str(dimension), spelled(entrant.default.get(key, "-"))]
            for name, entrant in tuning.entrants.items()
            for key, dimension in entrant.space.items()
        ),
    )
    entrant = next(iter(tuning.entrants.values()))
    print(f"\nTuned for: {', '.join(entrant.problems())}")
    others = entrant.problems(elsewhere=True)
    if others:
        print(f"Re-tested also on: {', '.join(others)}")
    print(f"Into {tuning.request.settings.output}: {size_of(tuning)}")


def _print_results(tuning: Tuning, concluded: Concluded) -> None:
    folder = tuning.request.settings.output
    tuned = concluded.tuned
    _print_frame(pd.concat(result.importance for result in tuned.values()))
    if any(len(result.retest) > 1 for result in tuned.values()):
        gains = pd.concat(result.retest for result in tuned.values() if len(result.retest))
        _print_frame(gains.loc[:, "algorithm":"outcome"].drop(columns=["trials", "a12", "p"]))
    print()
    for name, result in tuned.items():
        print(f"{name}: {result.verdict}")
    print()
    for result in tuned.values():
        file = folder / ONLY if len(tuned) == 1 else result.file
        usable = isinstance(file, Path)  # `algorithm` reads no object storage
        print(f"Winner:  {shlex.quote(f'algorithm={file}') if usable else file}")
    if tuning.request.settings.report:
        print(f"Report:  {folder / 'report.html'}")
    if concluded.finished.tracked:
        print(f"MLflow:  {where_to_look(folder, concluded.finished.tracked)}")


def _print_frame(table: pd.DataFrame) -> None:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:z.2f}" if abs(value) >= 100 else f"{value:z.3g}"
        return "-" if value is None else spelled(value)

    print()
    rows = ([cell(value) for value in row.values()] for row in plain_rows(table))
    print_table([name.replace("_", " ") for name in table.columns], rows)
