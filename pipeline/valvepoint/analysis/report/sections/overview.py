"""The table that papers print: problems by methods, with signs, and wins, ties and losses."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.report.measures import measures_of
from valvepoint.analysis.report.section import ReportTable, Shown
from valvepoint.analysis.report.tables import MISSING, p_cell, telling_decimals, with_deviation
from valvepoint.analysis.statistics import BETTER, TOO_FEW, UNSHOWN, WORSE, median_places

_SIGNS = {BETTER: "+", UNSHOWN: "=", WORSE: "−", TOO_FEW: "?"}
_COUNTS = {"wins": "wins (+)", "ties": "ties (=)", "losses": "losses (−)"}
_SIGNED_RANKS = {"r_plus": "R+", "r_minus": "R−"}
_SIDE_BY_SIDE = 6  # methods; if there are more, and more than problems, each gets a row


def comparison_table(comparisons: Comparisons, bold: pd.Series) -> ReportTable:
    """`bold` marks the summary's winning means. The frame has three columns for each method."""
    if not comparisons.leaders:
        return ReportTable("comparison", "", "", pd.DataFrame())
    reference = comparisons.reference
    tests = comparisons.both_ways[comparisons.both_ways["against"] == reference]
    rows = comparisons.results.summary.assign(bold=bold).query("trials > 0")
    rows = rows.merge(tests[["problem", "method", "verdict"]], "left", ["problem", "method"])
    order = [*(comparisons.featured or [reference]), *rows["method"]]
    methods = [method for method in dict.fromkeys(order) if method in set(rows["method"])]
    units = measures_of(comparisons.results).set_index("problem")["value"]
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
        decimals = telling_decimals(own["mean"].to_numpy(float), own["std"].to_numpy(float))
        cells = [_cell(found[m], decimals) if m in found else MISSING for m in methods]
        lines.append([f"{problem} ({units[problem]})", *cells])
        marks.append([False, *(m in found and bool(found[m].bold) for m in methods)])
    for name, label, values, form in _totals(comparisons):
        records.append({"problem": name} | {f"{m} mean": values.get(m) for m in methods})
        lines.append([label, *(form(values[m]) if m in values else "" for m in methods)])
        marks.append([False] * len(lines[-1]))
    columns = [f"{method} {part}" for method in methods for part in ("mean", "std", "verdict")]
    frame = pd.DataFrame(records).reindex(columns=["problem", "measure", *columns])
    header = ["problem", *(_marked(comparisons, method) for method in methods)]
    printed = Shown(header, [False] + [True] * len(methods), lines, marks)
    if len(methods) > max(_SIDE_BY_SIDE, rows["problem"].nunique()):
        printed = _by_rows(printed)
    about = _about(rows, tests, reference)
    if "p_holm" in comparisons.wins:
        about += " R+, R− and p, with Holm's correction, are Wilcoxon's across the problems."
    return ReportTable("comparison", "Problems by methods", about, frame, printed=printed)


def _totals(comparisons: Comparisons) -> Iterator[tuple[str, str, Any, Callable[[float], str]]]:
    """The lines under the problems: a name, its label, the values by method, and their format."""
    wins = comparisons.wins.set_index("method") if len(comparisons.wins) else pd.DataFrame()
    for name, label in _COUNTS.items():
        yield name, label, wins.get(name, {}), "{:.0f}".format
    yield "mean rank", "mean rank", median_places(comparisons.ranked).mean(), "{:.2f}".format
    if "p_holm" in wins:
        for name, label in _SIGNED_RANKS.items():
            yield name, label, wins[name], "{:g}".format
        yield "p_holm", "p", wins["p_holm"], p_cell


def _marked(comparisons: Comparisons, method: str) -> str:
    roles = {"ours": method in comparisons.own, "reference": method == comparisons.reference}
    own = ", ".join(role for role, applies in roles.items() if applies)
    name = " ".join(method.split())
    return f"{name} ({own})" if own else name


def _by_rows(table: Shown) -> Shown:
    header, *rows = map(list, zip(table.header, *table.rows, strict=True))
    _, *marks = ([False, *column] for column in zip(*table.bold, strict=True))
    return Shown(["method", *header[1:]], [False] + [True] * len(table.rows), rows, marks)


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
