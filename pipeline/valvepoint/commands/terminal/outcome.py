"""What the terminal shows of a study that has ended. It draws nothing."""

import io
import json
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from valvepoint.analysis.fronts.indicators import INDICATORS, indicators
from valvepoint.analysis.fronts.trade_offs import compromises, trade_offs, without_front_problems
from valvepoint.analysis.methods.budgets import spent
from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.report import tables, unserved
from valvepoint.analysis.report.cautions import budget_cautions, trial_cautions
from valvepoint.analysis.report.optimum import refuted_bounds
from valvepoint.analysis.report.section import Finding
from valvepoint.analysis.report.sections import league, relaxation
from valvepoint.analysis.report.sections.paper import printed_rows
from valvepoint.analysis.report.tables import cells, header
from valvepoint.analysis.results import Results
from valvepoint.commands.terminal.text import print_findings, print_table
from valvepoint.study.plan.objectives import named_quantities, objective_of
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.totals import episodes_of

_SHOWN_ROWS = 200
_SHOWN_WINDOWS = 3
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
    findings = []
    episodes = episodes_of(results.summary)
    if len(episodes):
        findings = _print_years(results, episodes)
        results = results.only(results.summary["configuration_id"].drop(episodes.index))
    if len(results.summary):
        findings += _print_configurations(results)
    if has_report and len(results.summary) + len(episodes) == len(everything.summary):
        with suppress(OSError, ValueError, KeyError):  # a spreadsheet may have saved it otherwise
            stored = (study.path / "tables" / "findings.csv").read_bytes()
            findings = list(pd.read_csv(io.BytesIO(stored))["text"])
    if findings:
        print()
        print_findings(findings)


def _print_years(results: Results, episodes: pd.DataFrame) -> list[str]:
    """Their scenarios, in the place of thousands of windows and draws. Returns the findings."""
    from valvepoint.analysis.planning.years import Years
    from valvepoint.analysis.report.sections.planning import year, year_findings
    from valvepoint.analysis.report.sections.planning.assembly import Planning

    years = Years(results, episodes)
    for table in (table for table in year.main_tables(years) if len(table.frame)):
        shown = tables.shown(replace(table, for_planners=True))
        print()
        print_table(shown.header, shown.rows[:_SHOWN_ROWS])
        if len(shown.rows) > _SHOWN_ROWS:
            print(f"… and {len(shown.rows) - _SHOWN_ROWS} more, in the view `adequacy`")
    not_found = episodes[~episodes["impossible"]].dropna(subset="reason")
    reasons = not_found.head(_SHOWN_WINDOWS).itertuples()
    plan = Planning(results.only(()), years)
    texts = [finding.text for finding in (*plan.findings(), *year_findings.findings(years))]
    return texts + [f"{row.problem}: {row.reason}" for row in reasons]


def _print_configurations(results: Results) -> list[str]:
    """Returns the cautions."""
    summary = results.summary
    counts = summary["feasible"].astype(str) + "/" + summary["trials"].astype(str)
    shown = summary[["problem", "method", "best", "mean", "worst", "std"]].assign(
        feasible=counts.mask(summary["lower_estimate"] & (summary["feasible"] > 0), "relaxed"),
        cost=summary["best_cost"],
        emission=summary["best_emission"].where(summary["best_emission"] != 0),
    )
    optional = summary[list(_OPTIONAL)].dropna(axis=1, how="all").rename(columns=_OPTIONAL)
    energies = summary[unserved.columns(summary)].rename(columns=lambda name: name[len("best_") :])
    table = pd.concat([shown, _further_quantities(summary), energies, optional], axis=1)
    found = trade_offs(results)
    _print_frame(table.loc[without_front_problems(results).summary.index] if found else table)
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
    for trade_off in found:
        by_seed = indicators(trade_off)
        if trade_off.trials["front"].notna().any():
            measures = ["points", *(name for name in INDICATORS if name in by_seed)]
            medians = by_seed.groupby(["system", "method"])[measures].median().reset_index()
            print("\nThe fronts, as medians over the seeds:", end="")
            _print_frame(medians.sort_values("hypervolume", ascending=False))
        goals = ["method", *trade_off.objectives, *trade_off.normalised]
        _print_frame(
            pd.DataFrame(
                {"system": trade_off.system, "compromise": rule} | dict(point[goals])
                for rule, point in compromises(trade_off.front).items()
            )
        )
    return [finding.text for finding in _cautions(results)]


def _further_quantities(summary: pd.DataFrame) -> pd.DataFrame:
    """Those of the best trials that an objective or a cap names, beside cost and emission."""
    objectives = map(objective_of, plain_rows(summary))
    names = dict.fromkeys(name for each in objectives for name in named_quantities(each))
    rows = [json.loads(text) for text in summary["best_quantities"].fillna("{}")]
    further = [name for name in names if name not in ("cost", "emission")]
    return pd.DataFrame(rows, summary.index).reindex(columns=further).add_prefix("total_")


def _print_league(everything: Results, results: Results) -> bool:
    """In the place of the summary, which would be long. False if there is nothing to rank."""
    schedules = everything.without_relaxations()
    section = league.section(Comparisons(without_front_problems(schedules)))
    if section is None:
        from valvepoint.analysis.report.sections.front import league_section  # loads Matplotlib

        section = league_section(schedules)
    if section is None:
        return False
    for table in map(tables.shown, section.tables[:2]):
        if table.rows:
            print()
            print_table(table.header, table.rows)
    print()
    print_findings(finding.text for finding in (*section.findings, *_cautions(results)))
    return True


def _cautions(results: Results) -> list[Finding]:
    conditions = [*unserved.findings(results), *relaxation.findings(results)]
    return [
        *refuted_bounds(results),
        *conditions,
        *trial_cautions(results),
        *budget_cautions(spent(results)),
    ]


def _print_frame(table: pd.DataFrame) -> None:
    if len(table):
        print()
        print_table(header(table), cells(table.head(_SHOWN_ROWS)))
    if len(table) > _SHOWN_ROWS:
        print(f"… and {len(table) - _SHOWN_ROWS} more rows, which `valvepoint query` shows")
