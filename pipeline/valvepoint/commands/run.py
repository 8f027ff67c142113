"""`valvepoint run`."""

import argparse
import atexit
import gc
import shlex
import sys
import textwrap
from typing import TYPE_CHECKING

from valvepoint.commands.submit import handed_to_slurm
from valvepoint.commands.terminal.streams import outliving_the_terminal
from valvepoint.commands.terminal.text import print_causes, print_table
from valvepoint.filesystem.place import Place
from valvepoint.study.execute.extremes import check_caps
from valvepoint.study.plan.grid import Planned
from valvepoint.study.plan.hydra_config import split_overrides
from valvepoint.study.plan.keys import AXES, SETTINGS
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.plan.request import Request
from valvepoint.wording import counted, spelled

if TYPE_CHECKING:
    from valvepoint.study.runner import Finished

_SHOWN_ROWS = 200
_SHOWN_VALUES = 12


def _listed(keys: list[str]) -> str:
    return textwrap.fill(", ".join(keys), 88, initial_indent="  ", subsequent_indent="  ")


_EPILOG = f"""\
examples:
  valvepoint run                    the demonstration study
  valvepoint run study=gul          a paper: gul, elaiw, paramasivan, sujata or babar
  valvepoint run system=deed10 algorithm=auto            just the best schedule
  valvepoint run system=deed5,deed10 algorithm=fpa,de weight=0,0.5,1 'seed=range(30)'
  valvepoint run algorithm=fpa algorithm.switch_probability=0.5,0.8 output=results/switch
  valvepoint run study=elaiw executor=slurm executor.nodes=4 executor.time=2:00:00

keys that can be swept:
{_listed([*(key for key in AXES if key != "cap"), "cap.<quantity>", "algorithm.<parameter>"])}
other keys:
{_listed(["study", "scenario", "rivals", *SETTINGS])}"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="in Hydra's grammar")
    parser.add_argument("--dry-run", action="store_true", help="print the grid, and run nothing")
    parser.add_argument("--config-dir", metavar="DIR", help="with your own study/ and algorithm/")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="Hydra's flag: not needed, every run sweeps"
    )
    parser.epilog = _EPILOG


def run(args: argparse.Namespace) -> int:
    # Python would search the objects of its large libraries for garbage again and again as they
    # load, and once more at the exit, which a short launch feels.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    request, plan = plan_study(split_overrides(args.overrides), args.config_dir)
    words = ["run", *args.overrides]
    words += ["--config-dir", args.config_dir] if args.config_dir else []
    check_caps(plan)
    if args.dry_run:
        _print_plan(request, plan)
    if handed_to_slurm(words, request.settings, args.dry_run) or args.dry_run:
        return 0
    from valvepoint.study.execute.progress import Reporter
    from valvepoint.study.runner import run_plan

    try:
        with outliving_the_terminal():
            finished = run_plan(request, plan, Reporter(quiet=False), _write_report)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"Interrupted. The finished trials are stored in {request.settings.output}. To resume, "
            f"run the same command again:\n  {shlex.join(['valvepoint', *words])}"
        ) from None
    _print_results(request, finished)
    print_causes(
        finished.errors, lambda n: f"failed, {n} of {finished.ran} trials", request.settings.output
    )
    if finished.errors:
        print("Run the same command again to retry only the failures.", file=sys.stderr)
    return int(bool(finished.errors))


def _write_report(folder: Place) -> None:
    from valvepoint.analysis.report.refresh import refresh_report

    refresh_report(folder, progress=True)


def _print_plan(request: Request, plan: list[Planned]) -> None:
    from valvepoint.study.store.labels import method_labels, problem_labels

    for number, grid in enumerate(request.grids, 1):
        print(f"grid {number}:")
        for key, values in grid.items():
            words = list(map(spelled, values[:_SHOWN_VALUES]))
            if len(values) > len(words):
                words += ["…", f"{spelled(values[-1])} ({len(values)} values)"]
            print(f"  {key}: {','.join(words)}")
    axes = [c.axes | {"scenario": c.scenario_name} for c, _ in plan]
    rows = zip(problem_labels(axes), method_labels(axes), plan[:_SHOWN_ROWS], strict=False)
    print()
    print_table(
        ["problem", "method", "trials", "parameters"],
        (
            [problem, method, str(len(seeds)), " ".join(f"{k}={spelled(v)}" for k, v in settings)]
            for problem, method, (configuration, seeds) in rows
            for settings in [configuration.algorithm.parameters.items()]
        ),
    )
    if len(plan) > _SHOWN_ROWS:
        print(f"… and {len(plan) - _SHOWN_ROWS} more")
    proofs = zip(problem_labels(axes), (c.impossible for c, _ in plan), strict=True)
    lines = dict.fromkeys(f"{at} is proven impossible: {why}." for at, why in proofs if why)
    if lines:
        print("", *list(lines)[:_SHOWN_ROWS], sep="\n")
    if len(lines) > _SHOWN_ROWS:
        print(f"… and {len(lines) - _SHOWN_ROWS} more that are impossible")
    trials = sum(len(planned.seeds) for planned in plan)
    size = f"{counted(len(plan), 'configuration')}, {counted(trials, 'trial')}"
    print(f"\n{size}, into {request.settings.output}")


def _print_results(request: Request, finished: "Finished") -> None:
    from valvepoint.commands.terminal.outcome import print_outcome
    from valvepoint.study.track.server import where_to_look

    folder = request.settings.output
    print_outcome(finished.study, finished.configurations, request.settings.report)
    print(f"\nResults: {folder / 'trials'} and {folder / 'summary.parquet'}")
    if request.settings.report:
        print(f"Report:  {folder / 'report.html'}")
    if finished.tracked:
        print(f"MLflow:  {where_to_look(folder, finished.tracked)}")
