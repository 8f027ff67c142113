"""`valvepoint report`."""

import argparse

from valvepoint.commands.terminal.text import print_findings

_EPILOG = """\
examples:
  valvepoint report results/demo
  valvepoint report results/demo --where "algorithm != 'nsga2'" --to paper
  valvepoint report results/mine results/demo --reference fpa+local_sqp --rename fpa=FPA --to paper
  valvepoint report results/demo --figures convergence,ecdf --figure-width 88mm --to paper"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY_DIR", help="finished or not")
    parser.add_argument("--where", metavar="SQL", help="keep the trials that meet this condition")
    parser.add_argument("--reference", metavar="METHOD", help="count wins and losses against it")
    parser.add_argument(
        "--methods",
        action="append",
        default=[],
        metavar="NAMES",
        help="show only these methods, in this order, such as mine,de,lshade",
    )
    parser.add_argument("--base", metavar="SCENARIO", help="compare the other scenarios with it")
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
    parser.add_argument(
        "--published",
        metavar="FILE",
        help="a table of printed results to set beside yours, with columns system, method and best",
    )
    parser.add_argument(
        "--figures",
        action="append",
        metavar="NAMES",
        help="draw just these, such as convergence,ecdf or '*-ed13-*'; '*' is all that there are",
    )
    parser.add_argument("--figure-width", metavar="LENGTH", help="such as 88mm or 3.5in")
    parser.add_argument("--linear-axes", action="store_true", help="for the figures of convergence")
    parser.add_argument("--ioh", action="store_true", help="also write ioh/, for IOHanalyzer")
    parser.epilog = _EPILOG


def run(args: argparse.Namespace) -> int:
    from valvepoint.analysis.report.contents import make_report
    from valvepoint.analysis.report.drawing import Drawing
    from valvepoint.analysis.selection import Selection
    from valvepoint.filesystem.place import place

    selection = Selection(args.where, args.reference, args.rename, args.methods, args.base)
    drawing = Drawing(args.figures, args.figure_width, args.linear_axes)
    report = make_report(args.studies, selection, drawing, args.published)
    first, *others = dict.fromkeys(place(study).resolve() for study in args.studies)
    names = "+".join(study.name for study in (first, *others))[:100]
    folder = args.to or (str(first.parent / names) if others else args.studies[0])
    page = report.write(folder, ioh=args.ioh, progress=True)
    print_findings(report.findings)
    exports = "report.xlsx, ioh/" if args.ioh else "report.xlsx"
    print(f"Wrote {page}, and beside it {exports}, tables/, figures/ and schedules/.")
    return 0
