"""`valvepoint verify`."""

import argparse
import sys
import warnings
from typing import TYPE_CHECKING, Any

from valvepoint.analysis.verification.verdict import UNCHECKED, Verdict
from valvepoint.commands.terminal.text import print_findings, print_table, shortened
from valvepoint.errors import InputError, InputWarning
from valvepoint.version import __version__
from valvepoint.wording import counted, spelled

if TYPE_CHECKING:
    from valvepoint.study.store.reader import StudyFolder

_SHOWN_ROWS = 30
_CELL_WIDTH = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY_DIR")
    about = "also repeat N trials. This runs the code in the study's folder"
    parser.add_argument("--rerun", type=int, default=0, metavar="N", help=about)
    parser.epilog = (
        "Without --rerun it runs none of the study's code. Any difference gives status 1."
    )


def run(args: argparse.Namespace) -> int:
    from valvepoint.analysis.verification.bookkeeping import check_labels, check_summary
    from valvepoint.analysis.verification.rescoring import rescore
    from valvepoint.study.store.reader import StudyFolder

    if args.rerun < 0:
        raise InputError(f"--rerun {args.rerun} is not a count. Give one, as in --rerun 5.")
    study = StudyFolder.open(args.study).snapshot()
    verdict = Verdict()
    loaded = {}
    if args.rerun:
        from valvepoint.analysis.verification.repeating import load_configurations, repeat

        said = "--rerun runs any Python code that this study holds, with your rights."
        print(said, file=sys.stderr, flush=True)
        loaded = load_configurations(study, verdict)
    check_labels(study, verdict)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # about the systems, for the study's author
        rescore(study, verdict, loaded)
    check_summary(study, verdict)
    print(
        f"{study.path}: rescored {counted(verdict.rescored, 'trial')} on the study's own systems."
    )
    before = len(verdict.differences)
    repeated = 0
    if args.rerun:
        repeated = sum(1 for _ in repeat(study, verdict, loaded, args.rerun))
        print(f"Repeated {counted(repeated, 'trial')}.")
    if len(verdict.differences) > before:
        verdict.notes.append(_why_reruns_differ(study))
    _print(study, verdict)
    if verdict.differences:
        return 1
    if not verdict.rescored or (args.rerun and not repeated):
        verb = "repeated" if verdict.rescored else "rescored"
        raise InputError(f"No trial of {study.path} could be {verb}, so that proves nothing.")
    print(f"No difference{' in what was checked' if verdict.unchecked else ''}.")
    return 0


def _print(study: "StudyFolder", verdict: Verdict) -> None:
    left_out = [
        f"Taken as stored in {file}: {', '.join(columns)}."
        for file, columns in UNCHECKED.items()
        if file == "trials" or (study.path / file).is_file()
    ]
    for what, count in verdict.unchecked.items():
        left_out.append(f"Not checked, in {counted(count, 'trial')}: {what}.")
    if any(what.startswith("the term") for what in verdict.unchecked):
        left_out.append(
            "A user's term is code, which also gives term_series. --rerun runs it, and then checks "
            "those trials whole."
        )
    print_findings([*left_out, *verdict.notes])
    differences = verdict.differences
    if differences:
        print()
        rows = [list(map(_cell, row)) for row in differences[:_SHOWN_ROWS]]
        print_table(["where", "what", "stored", "found"], rows)
        more = f", of which {_SHOWN_ROWS} are shown" if len(differences) > _SHOWN_ROWS else ""
        print(f"\n{counted(len(differences), 'difference')}{more}.")


def _cell(value: Any) -> str:
    return shortened(repr(value) if isinstance(value, float) else spelled(value), _CELL_WIDTH)


def _why_reruns_differ(study: "StudyFolder") -> str:
    versions = sorted(set(filter(None, study.table(["version"])["version"].to_pylist())))
    return (
        "A trial repeats exactly only on the same kind of processor, with the package versions in "
        f"study.json, and if no time limit acted. These ran on Valvepoint {', '.join(versions)}, "
        f"and this is {__version__}."
    )
