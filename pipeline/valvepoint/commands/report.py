"""`valvepoint report`."""

import argparse

from valvepoint.commands.text import print_findings

_EPILOG = """\
examples:
  valvepoint report results/demo
  valvepoint report results/demo --where "weight = 1" --to paper
  valvepoint report results/mine results/demo --reference fpa+sqp --rename fpa=FPA --to paper"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY_DIR", help="finished or not")
    parser.add_argument("--where", metavar="SQL", help="keep the trials that meet this condition")
    parser.add_argument("--reference", metavar="METHOD", help="count wins and losses against it")
    parser.add_argument(
        "--rename",
        action="append",
        default=[],
        metavar="OLD=NEW",
        help="relabel an algorithm, a method, a system or a problem; can be repeated",
    )
    parser.add_argument(
        "--to",
        metavar="DIR",
        help="where to write (default: the study's folder; for several, A+B beside the first)",
    )
    parser.epilog = _EPILOG


def run(args: argparse.Namespace) -> int:
    from valvepoint.analysis.report.contents import make_report
    from valvepoint.analysis.selection import Selection
    from valvepoint.storage.place import place

    report = make_report(args.studies, Selection(args.where, args.reference, args.rename))
    first, *others = dict.fromkeys(place(study).resolve() for study in args.studies)
    names = "+".join(study.name for study in (first, *others))[:100]
    page = report.write(args.to or (str(first.parent / names) if others else args.studies[0]))
    print_findings(report.findings)
    print(f"Wrote {page}, and tables/, figures/ and schedules/ beside it.")
    return 0
