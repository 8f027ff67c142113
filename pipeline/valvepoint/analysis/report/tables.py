"""A table as text, CSV, Markdown or LaTeX. A user's names stay text in each."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pandas as pd

from valvepoint.analysis.report.section import ReportTable
from valvepoint.formats.text import as_data, csv_text
from valvepoint.study.store.labels import plain_rows

_PERCENT = re.compile(r"gap_to_.*")
_VALUES = re.compile(r"best|mean|worst|median|value|mean_low|mean_high|lower_bound")
_WHOLE = re.compile(r"(against_|polish_|mean_|max_)?evaluations|copies")
_BRIEF = re.compile(r"p|p_holm|p_adjusted|friedman_p|a12|mean_rank|critical_difference|.*_seconds")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\, a bracket or a star would be taken for its argument
    "*": "{*}",
    "×": r"$\times$",
}
MISSING = "-"


def header(table: pd.DataFrame) -> list[str]:
    return [name.replace("_", " ") for name in table.columns]


def cells(table: pd.DataFrame) -> list[list[str]]:
    """Rounded for reading."""
    return [[_cell(name, value) for name, value in row.items()] for row in plain_rows(table)]


class Shown(NamedTuple):
    """A table as a reader gets it."""

    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    bold: list[list[bool]]


def shown(table: ReportTable, limit: int | None = None) -> Shown:
    """Without its hidden columns and its empty ones."""
    frame = table.frame.drop(columns=list(table.hidden), errors="ignore")
    frame = frame.dropna(axis=1, how="all").iloc[:limit]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    if table.decimals is not None:
        rows = [[_fixed(value, table.decimals) for value in row] for row in frame.to_numpy(object)]
        names = [" ".join(str(name).split()) for name in frame.columns]
        return Shown(names, numeric, rows, [[False] * len(row) for row in rows])
    marks = pd.DataFrame() if table.bold is None else table.bold
    marks = marks.reindex(index=frame.index, columns=frame.columns, fill_value=False)
    return Shown(header(frame), numeric, cells(frame), marks.to_numpy(bool).tolist())


def least(values: pd.Series, groups: pd.Series) -> pd.Series:
    """True for the winners of each group that has rivals. Values that print alike share a win."""
    best = values.groupby(groups).transform("min")
    alike = values.map(lambda v: _cell("best", v)) == best.map(lambda v: _cell("best", v))
    return alike & values.notna() & groups.duplicated(keep=False)


def as_csv(table: ReportTable) -> str:
    """With every column, at full precision."""
    rows = table.frame.astype(object).where(table.frame.notna(), None).to_numpy().tolist()
    return csv_text([as_data(table.frame.columns), *map(as_data, rows)])


def as_markdown(table: Shown) -> str:
    def line(row: Iterable[str]) -> str:
        return f"| {' | '.join(row)} |\n"

    def escaped(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", cell)

    names, *rows = _marked(table, escaped, "**{}**")
    rule = line("---:" if numeric else "---" for numeric in table.numeric)
    return line(names) + rule + "".join(map(line, rows))


def as_latex(table: Shown) -> str:
    def escaped(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in cell)

    names, *rows = (" & ".join(row) + r" \\" for row in _marked(table, escaped, r"\textbf{{{}}}"))
    layout = "".join("r" if numeric else "l" for numeric in table.numeric)
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
    return "\n".join([*lines, names, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])


def _marked(table: Shown, escaped: Callable[[str], str], bold: str) -> list[list[str]]:
    """The header and the rows."""
    return [list(map(escaped, table.header))] + [
        [
            bold.format(escaped(cell)) if wins else escaped(cell)
            for cell, wins in zip(row, marks, strict=True)
        ]
        for row, marks in zip(table.rows, table.bold, strict=True)
    ]


def _fixed(value: Any, decimals: int) -> str:
    if pd.isna(value):
        return MISSING
    return f"{value:z.{decimals}f}" if isinstance(value, float) else " ".join(str(value).split())


def _cell(column: str, value: Any) -> str:
    if value is None:
        return MISSING
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if column == "feasible_rate":
        return f"{value:.0%}" if value in (0, 1) else f"{value:.2%}"
    if _PERCENT.fullmatch(column):
        return f"{value:z.4%}"
    if _WHOLE.fullmatch(column):
        return f"{value:.0f}"
    if _BRIEF.fullmatch(column):
        return f"{value:.3g}" if value < 100 else f"{value:.0f}"
    if abs(value) < 1 and _VALUES.fullmatch(column):
        return f"{value:z.6f}"
    return f"{value:z.2f}" if abs(value) >= 10 else f"{value:z.4f}"
