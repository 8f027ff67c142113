"""The table that papers print: problems by methods, with signs, and wins, ties and losses."""

from typing import Any

import pandas as pd

from valvepoint.analysis.comparisons import Comparisons
from valvepoint.analysis.report.measures import measures_of
from valvepoint.analysis.report.section import ReportTable, Shown
from valvepoint.analysis.report.tables import MISSING, telling_decimals, with_deviation
from valvepoint.analysis.statistics import BETTER, TOO_FEW, UNSHOWN, WORSE, median_places

_SIGNS = {BETTER: "+", UNSHOWN: "=", WORSE: "−", TOO_FEW: "?"}
_COUNTS = {"wins": "wins (+)", "ties": "ties (=)", "losses": "losses (−)"}


def comparison_table(comparisons: Comparisons, bold: pd.Series) -> ReportTable:
    """`bold` marks the summary's winning means. The frame has three columns for each method."""
    if not comparisons.leaders:
        return ReportTable("comparison", "", "", pd.DataFrame())
    results = comparisons.results
    reference = comparisons.reference
    tests = comparisons.both_ways[comparisons.both_ways["against"] == reference]
    rows = results.summary.assign(bold=bold).query("trials > 0")
    rows = rows.merge(tests[["problem", "method", "verdict"]], "left", ["problem", "method"])
    methods = sorted(rows["method"].unique(), key=lambda method: method != reference)
    decimals = max(
        telling_decimals(own["mean"].to_numpy(float), own["std"].to_numpy(float))
        for _, own in rows.groupby("problem")
    )
    units = measures_of(results).set_index("problem")["value"]
    records = list[dict[str, Any]]()
    lines = []
    marks = []
    for problem, own in rows.groupby("problem", sort=False):
        found = {row.method: row for row in own.itertuples()}
        records.append(
            {"problem": problem, "measure": units[problem]}
            | {
                f"{method} {part}": getattr(row, part)
                for method, row in found.items()
                for part in ("mean", "std", "verdict")
            }
        )
        cells = [_cell(found[m], decimals) if m in found else MISSING for m in methods]
        lines.append([f"{problem} ({units[problem]})", *cells])
        marks.append([False, *(m in found and bool(found[m].bold) for m in methods)])
    wins = comparisons.wins.set_index("method") if len(comparisons.wins) else pd.DataFrame()
    totals = {name: (label, wins.get(name, {}), 0) for name, label in _COUNTS.items()}
    totals["mean rank"] = "mean rank", median_places(comparisons.ranked).mean(), 2
    for name, (label, values, digits) in totals.items():
        records.append({"problem": name} | {f"{m} mean": values.get(m) for m in methods})
        lines.append([label, *(f"{values[m]:.{digits}f}" if m in values else "" for m in methods)])
        marks.append([False] * len(lines[-1]))
    columns = [f"{method} {part}" for method in methods for part in ("mean", "std", "verdict")]
    frame = pd.DataFrame(records).reindex(columns=["problem", "measure", *columns])
    header = ["problem", *(f"{m} (reference)" if m == reference else m for m in methods)]
    header = [" ".join(name.split()) for name in header]
    printed = Shown(header, [False] + [True] * len(methods), lines, marks)
    return ReportTable(
        "comparison", "Problems by methods", _about(rows, tests, reference), frame, printed=printed
    )


def _cell(row: Any, decimals: int) -> str:
    sign = f"\u00a0{_SIGNS[row.verdict]}" if row.verdict in _SIGNS else ""
    if not row.feasible:
        return f"none feasible{sign}"
    count = f" ({row.feasible}/{row.trials})" if row.feasible < row.trials else ""
    return with_deviation(row.mean, row.std, decimals) + sign + count


def _about(rows: pd.DataFrame, tests: pd.DataFrame, reference: str) -> str:
    sentences = [
        "Mean ± standard deviation of the feasible trials, with the least mean in bold. By the "
        f"rank test of the final values, + is better than {reference}, − is worse, and = shows no "
        "difference, after Holm's correction. The rank is that of the median; 1 is best."
    ]
    if (rows["verdict"] == TOO_FEW).any():
        sentences.append("? had too few seeds for any verdict, and counts as a tie.")
    if (rows["feasible"] < rows["trials"]).any():
        sentences.append("Brackets count the feasible trials, where some are not.")
    if "budgets" in tests and tests["budgets"].notna().any():
        sentences.append("The budgets behind some of these signs differ.")
    return " ".join(sentences)
