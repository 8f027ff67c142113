"""A table as text, CSV or Markdown. A user's names stay text in each."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.report.measures import VALUES
from valvepoint.analysis.report.phrases import NOISE
from valvepoint.analysis.report.section import ReportTable, Shown
from valvepoint.analysis.statistics import TIE
from valvepoint.formats.text import as_data, csv_text
from valvepoint.wording import gap_text

_WHOLE = re.compile(r"(against_|polish_|mean_|max_)?evaluations|copies|equal_size|starts")
_P_VALUES = re.compile(r"p|p_holm|p_adjusted|friedman_p")
_BRIEF = re.compile(r"a12|mean_rank|critical_difference|friedman_statistic")
_LEVELS = ["best", "mean", "worst", "median", "value"]  # whose differences must show
_MOST_DECIMALS = 9
_LARGE = 1e5
MISSING = "-"


def header(table: pd.DataFrame) -> list[str]:
    return [name.replace("_", " ") for name in table.columns]


def cells(table: pd.DataFrame, telling: bool = False) -> list[list[str]]:
    """Rounded for reading. Each problem has its own digits, and all its values share them.

    If `telling`, those have the digits that part the problem's rows.
    """
    key = next((name for name in ("problem", "system") if name in table), None)
    groups = pd.factorize(table[key])[0] if key else np.zeros(len(table), int)
    sizes = {name: _sizes(values, groups) for name, values in table.items()}
    levels = [name for name in _LEVELS if name in table]
    shared = np.max([_decimals(sizes[name], 6) for name in levels], axis=0, initial=0)
    for name in levels if telling else ():
        parts = table[name].astype(float).groupby(groups)
        needed = parts.transform(lambda values: telling_decimals(values.to_numpy()))
        shared = np.maximum(shared, needed.to_numpy(int))
    columns = []
    for name, values in table.items():
        is_value = levels and VALUES.fullmatch(name)
        decimals = shared if is_value else _decimals(sizes[name], 4)
        forms = {count: _format(name, values, count) for count in set(decimals)}
        columns.append(
            list(map(_text, values.astype(object), (forms[count] for count in decimals)))
        )
    return [list(row) for row in zip(*columns, strict=True)]


def telling_decimals(values: Any, deviations: Any = ()) -> int:
    """Enough to part values that are not tied, and to show two digits of each deviation."""
    values = np.unique(values[np.isfinite(values)])
    if not len(values):
        return 0
    size = np.abs(values).max()
    steps = [step for step in np.diff(values) if step > TIE * size]
    steps += [max(step / 10, TIE * size) for step in deviations if step > TIE * size]
    needed = math.ceil(-math.log10(min(steps))) if steps else 0
    return min(max(needed, 2 if size >= 10 else 4), _MOST_DECIMALS)


def p_cell(p: float) -> str:
    return f"{p:.4f}" if p >= 1e-4 else "<0.0001"


def with_deviation(mean: float, deviation: float, decimals: int) -> str:
    """It can break over two lines, before the sign."""
    if pd.isna(mean):
        return MISSING
    if pd.isna(deviation):
        return f"{mean:z.{decimals}f}"
    return f"{mean:z.{decimals}f} ±\u00a0{deviation:.{decimals}f}"


def measured(table: ReportTable, frame: pd.DataFrame) -> tuple[dict[str, str], pd.DataFrame]:
    """The measure of each column that has one, and a column for each kind whose rows differ."""
    alike = {}
    mixed = {}
    for name, units in table.measures.items():
        if name not in frame:
            continue
        if isinstance(units, str):
            alike[name] = units
        elif len(used := units[frame[name].notna().to_numpy()].dropna().unique()) == 1:
            alike[name] = used[0]
        elif len(used):
            kind = "" if VALUES.fullmatch(name) else name.rpartition("_")[2] + "_"
            mixed[f"{kind}measure"] = units.to_numpy()
    return alike, pd.DataFrame(mixed, frame.index)


def shown(table: ReportTable) -> Shown:
    """Without its hidden columns and its empty ones."""
    found = _rounded(table)
    if not table.for_planners or table.printed:
        return found
    keeps_digits = "method" in found.header  # methods may differ only in the last ones
    columns = zip(found.numeric, zip(*found.rows, strict=True), strict=False)
    cells = [_separated(own, keeps_digits) if numeric else own for numeric, own in columns]
    return found._replace(rows=[list(row) for row in zip(*cells, strict=True)])


def _separated(cells: Sequence[str], keeps_digits: bool) -> list[str]:
    """A column of amounts, with separators. It has two decimals, or none if some are large."""
    numbers = {cell: float(cell) for cell in cells if re.fullmatch(r"-?\d+\.\d+", cell)}
    size = max(map(abs, numbers.values()), default=0)

    def text(cell: str) -> str:
        decimals = len(cell.partition(".")[2])
        is_small = abs(numbers[cell]) < 1 and (size < 1 or numbers[cell])
        if not (keeps_digits or is_small):
            decimals = min(decimals, 0 if size >= _LARGE else 2)
        return f"{numbers[cell]:z,.{decimals}f}"

    return [text(cell) if cell in numbers else cell for cell in cells]


def _rounded(table: ReportTable) -> Shown:
    if table.printed:
        return table.printed
    frame = table.frame.drop(columns=list(table.hidden), errors="ignore").dropna(axis=1, how="all")
    if table.decimals is not None:
        form = f"{{:z.{table.decimals}f}}".format
        forms = [_bare_gap if name in table.percentages else form for name in frame.columns]
        rows = [list(map(_text, row, forms)) for row in frame.to_numpy(object)]
        names = [_text(name, str) for name in frame.columns]
        return Shown(names, _numeric(frame), rows, _bold(table, frame))
    if "trials" in frame and "best" in frame:  # on a narrow screen, the results come first
        counts = [name for name in ("trials", "feasible", "reason") if name in frame]
        frame = frame[[name for name in frame if name not in counts] + counts]
    alike, mixed = measured(table, frame)
    if "measure" in mixed:
        units = mixed.pop("measure").map(" ({})".format, na_action="ignore").fillna("")
        frame = frame.assign(problem=frame["problem"] + units)
    frame = frame.assign(**mixed)
    names = [
        text + (f" ({alike[name]})" if name in alike else "")
        for name, text in zip(frame, header(frame), strict=True)
    ]
    return Shown(names, _numeric(frame), cells(frame, telling=True), _bold(table, frame))


def _bold(table: ReportTable, frame: pd.DataFrame) -> list[list[bool]]:
    marks = pd.DataFrame() if table.bold is None else table.bold
    marks = marks.reindex(index=frame.index, columns=frame.columns, fill_value=False)
    return list(marks.to_numpy(bool).tolist())


def headings(table: Shown) -> dict[int, str]:
    """If the first column only groups the rows, so that it can stand over them: by first row."""
    heads = [row[0] for row in table.rows]
    groups = len(set(heads)) < max(len(heads), 2) or "method" in table.header[1:2]
    if table.header[0] not in ("problem", "system") or not groups or all(table.numeric[1:]):
        return {}
    return {k: head for k, head in enumerate(heads) if not k or head != heads[k - 1]}


def naming_column(table: Shown, first: int) -> int:
    """From `first` on, the column that best tells the rows apart. It stays in view on a phone."""
    texts = [c for c in range(first, min(first + 2, len(table.header))) if not table.numeric[c]]
    if table.numeric[first] and table.header[first] != "rank":
        return first
    return max(texts, key=lambda c: len({row[c] for row in table.rows}), default=first)


def least(values: pd.Series, groups: pd.Series) -> pd.Series:
    """True for the winners of each group that has rivals. Tied values share a win."""
    best = values.groupby(groups).transform("min")
    return (values <= best + TIE * best.abs()) & groups.duplicated(keep=False)


def as_csv(table: ReportTable) -> str:
    """With every column, at full precision."""
    rows = table.frame.astype(object).where(table.frame.notna(), None).to_numpy().tolist()
    return csv_text([as_data(table.frame.columns), *map(as_data, rows)])


def as_markdown(table: Shown) -> str:
    def line(row: Iterable[str]) -> str:
        return f"| {' | '.join(row)} |\n"

    def escaped(cell: str, bold: bool = False) -> str:
        text = re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", cell)
        return f"**{text}**" if bold else text

    rule = line("---:" if numeric else "---" for numeric in table.numeric)
    rows = (line(map(escaped, *pair)) for pair in zip(table.rows, table.bold, strict=True))
    return line(map(escaped, table.header)) + rule + "".join(rows)


def _bare_gap(percentage: float) -> str:
    return gap_text(percentage / 100, decimals=3).removesuffix("%")


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]


def _text(value: Any, form: Callable[[float], str]) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    return form(value) if isinstance(value, float) else " ".join(str(value).split())


def _format(column: str, values: pd.Series, decimals: int) -> Callable[[float], str]:
    if column == "feasible_rate":
        return ("{:.0%}" if values.dropna().isin([0, 1]).all() else "{:.2%}").format
    if column.startswith("gap_to_"):
        return gap_text
    if _P_VALUES.fullmatch(column):
        return p_cell
    if _WHOLE.fullmatch(column):
        decimals = 0
    elif _BRIEF.fullmatch(column):
        decimals = 2
    elif column in ("r_plus", "r_minus"):
        decimals = 1
    elif column.endswith("_seconds"):
        decimals = 3
    return f"{{:z.{decimals}f}}".format


def _sizes(values: pd.Series, groups: Any) -> Any:
    """By row, the size of its group's largest number; NaN where it has none but 0."""
    if values.dtype != float:
        values = values.astype(object).map(lambda x: x if isinstance(x, float) else np.nan)
    sizes = values.astype(float).abs().groupby(groups).transform("max").to_numpy()
    return np.where(sizes > NOISE, sizes, np.nan)


def _decimals(sizes: Any, below_one: int) -> Any:
    return np.select([sizes < 1, sizes < 10], [below_one, 4], 2)
