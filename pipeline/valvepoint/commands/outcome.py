"""What the terminal shows of a study that has ended. It draws nothing."""

import io
from contextlib import suppress

import pandas as pd

from valvepoint.analysis.budgets import spent
from valvepoint.analysis.fronts import compromises, trade_offs
from valvepoint.analysis.report import tables
from valvepoint.analysis.report.cautions import budget_cautions, trial_cautions
from valvepoint.analysis.report.sections import league
from valvepoint.analysis.report.sections.paper import printed_rows
from valvepoint.analysis.report.tables import cells, header
from valvepoint.analysis.results import Results
from valvepoint.commands.text import print_findings, print_table
from valvepoint.study.store.reader import StudyFolder

_SHOWN_ROWS = 200
_OPTIONAL = {
    "best_nofv_cost": "nofv_cost",
    "best_nofv_emission": "nofv_emission",
    **{name: name for name in ("gap_to_bound", "gap_to_best_known")},
}


def print_outcome(study: StudyFolder, configurations: set[str], has_report: bool) -> None:
    """The summary of these configurations; then the report's findings, if they cover no others."""
    everything = Results.read(study)
    results = everything.only(configurations)
    if "league" in study.manifest["launches"][-1] and _print_league(everything, results):
        return
    summary = results.summary
    shown = summary[["problem", "method", "best", "mean", "worst", "std"]].assign(
        feasible=summary["feasible"].astype(str) + "/" + summary["trials"].astype(str),
        cost=summary["best_cost"],
        emission=summary["best_emission"].where(summary["best_emission"] != 0),
    )
    optional = summary[list(_OPTIONAL)].dropna(axis=1, how="all").rename(columns=_OPTIONAL)
    _print_frame(shown.join(optional))
    reasons = dict.fromkeys(
        f"{row.problem}{'' if row.impossible else f', {row.method}'}: {row.reason}"
        for row in summary.dropna(subset="reason").itertuples()
    )
    if reasons:
        print()
        print_findings(list(reasons)[:_SHOWN_ROWS])
    if len(reasons) > _SHOWN_ROWS:
        print(f"… and {len(reasons) - _SHOWN_ROWS} more, in the summary's column `reason`")
    printed = printed_rows(results).dropna(axis=1, how="all")
    _print_frame(printed.drop(columns=["paper", "trials", "feasible"], errors="ignore"))
    goals = ["method", "cost", "emission", "nofv_cost", "nofv_emission"]
    _print_frame(
        pd.DataFrame(
            {"system": trade_off.system, "compromise": rule} | dict(point[goals])
            for trade_off in trade_offs(results)
            for rule, point in compromises(trade_off.front).items()
        )
    )
    findings = [f.text for f in (*trial_cautions(results), *budget_cautions(spent(results)))]
    if has_report and len(summary) == len(everything.summary):
        with suppress(OSError, ValueError, KeyError):  # a spreadsheet may have saved it otherwise
            stored = (study.path / "tables" / "findings.csv").read_bytes()
            findings = list(pd.read_csv(io.BytesIO(stored))["text"])
    if findings:
        print()
        print_findings(findings)


def _print_league(everything: Results, results: Results) -> bool:
    """In the place of the summary, which would be long. False if there is nothing to rank."""
    if (section := league.section(everything)) is None:
        return False
    for table in map(tables.shown, section.tables[:2]):
        if table.rows:
            print()
            print_table(table.header, table.rows)
    cautions = *trial_cautions(results), *budget_cautions(spent(results))
    print()
    print_findings(finding.text for finding in (*section.findings, *cautions))
    return True


def _print_frame(table: pd.DataFrame) -> None:
    if len(table):
        print()
        print_table(header(table), cells(table.head(_SHOWN_ROWS)))
    if len(table) > _SHOWN_ROWS:
        print(f"… and {len(table) - _SHOWN_ROWS} more rows, which `valvepoint query` shows")
