"""A tuning: the gain on fresh seeds, and a description of the race that chose the winner."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    add_legend,
    figure_width,
    heading,
    label_axes,
    new_figure,
    new_rows,
    plain,
    some_of,
)
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.analysis.results import Results
from valvepoint.tuning.record import read_record
from valvepoint.tuning.tables import candidate_table, gain_table, parameter_table
from valvepoint.wording import counted, spelled

Result = dict[str, Any]  # an algorithm's entry in tuning.json

_DOT = COLOURS[0]
_WINNER = COLOURS[1]
_GOOD = COLOURS[2]
_DEFAULT = "black"
_SCORE = "Score (0 is best)"
_MOST_PANELS = 9
_MOST_ROWS = 40
_ABOUT_GAIN = (
    "The winner against the default, on seeds that had no part in choosing it. The gain is the "
    "fall of the feasible trials' mean, in percent, between the ends of its 95% interval. a12 is "
    "the chance that a tuned trial beats a default one. p is that of a two-sided rank test, with "
    "infeasible and failed trials last. The adjusted p is p times the number of re-tests that the "
    "folder has seen, of any algorithm or launch; the intervals are not widened."
)
_ABOUT_PARAMETERS = (
    "Importance is a parameter's share in what a forest of trees can predict of unseen candidates' "
    "scores. It is blank if candidates differ no more than seeds do. A parameter does well in the "
    "range of the best quarter of the candidates, which is given from a share of 0.05. Both "
    "describe the race, within the space that was searched, and are no test."
)
_ABOUT_CANDIDATES = (
    "A score is the mean rank of a candidate's first trials among all on their problem, from 0 "
    "(best) to 1. The best scores are partly luck, so further seeds choose the winner, and no "
    "score measures the gain."
)


def section(results: Results) -> Section | None:
    records = [(study.name, found) for study in results.studies if (found := read_record(study))]
    if not records:
        return None
    tuned = {
        (f"{folder}: {name}" if len(records) > 1 else name): result
        for folder, record in records
        for name, result in record["algorithms"].items()
    }
    findings = [
        Finding(
            f"The tuning in {folder} has not finished, and its trials are left out: they choose a "
            "winner, and prove nothing. Run the same command again to finish it.",
            "tuning_candidates",
            caution=True,
        )
        for folder, record in records
        if not record["algorithms"]
    ]
    if not tuned:
        return Section("Tuning", findings)
    gains = _stacked(gain_table, tuned)
    for name, result in tuned.items():
        findings += _findings(name, result)
    hidden = [column for column in gains if column.endswith(("_seconds", "_evaluations"))]
    if gains["tuned_for"].all():
        hidden.append("tuned_for")
    parameters = _stacked(parameter_table, tuned)
    candidates = _stacked(candidate_table, tuned)
    tables = [
        ReportTable("tuning_gain", "The gain from tuning", _ABOUT_GAIN, gains, hidden=hidden),
        ReportTable("tuning_parameters", "The tuned parameters", _ABOUT_PARAMETERS, parameters),
        ReportTable("tuning_candidates", "The candidates", _ABOUT_CANDIDATES, candidates),
    ]
    pictures = []
    measured = gains.dropna(subset="gain_percent")
    if len(measured):
        pictures.append(Picture("tuning_gain", partial(_draw_gains, measured)))
    for number, (name, result) in enumerate(tuned.items(), 1):
        progress, effects = (partial(f, name, result) for f in (_draw_progress, _draw_parameters))
        pictures.append(Picture(f"tuning_progress_{number}", progress, _ABOUT_CANDIDATES))
        pictures.append(Picture(f"tuning_parameters_{number}", effects))
    return Section("Tuning", findings, tables, pictures)


def _stacked(table_of: Any, tuned: dict[str, Result]) -> pd.DataFrame:
    tables = [table_of(name, result) for name, result in tuned.items()]
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def _findings(name: str, result: Result) -> list[Finding]:
    found = [
        Finding(
            f"{name}: {retest['verdict']}",
            "tuning_gain" if retest["rows"] else "tuning_candidates",
            caution=retest["outcome"] == "loss",
            weight=Weight.ANSWER,
            figure="tuning_gain",
        )
        for retest in result["retests"]
        if retest["rows"] or not retest["elsewhere"]
    ]
    first = parameter_table(name, result).iloc[0]
    if len(result["importance"]) > 1 and result["importance"][0]["good"]:
        text = (
            f"{name}: {first['parameter']} mattered most in the race, with a share of "
            f"{first['importance']:.0%}, and does well at “{first['does_well']}”."
        )
        found.append(Finding(text, "tuning_parameters"))
    edges = [row["parameter"] for row in result["importance"] if row["at_edge"]]
    if edges:
        text = (
            f"{name}: the best candidates crowd an end of the space of {', '.join(edges)}. "
            "If the algorithm allows a wider one, it may hold better settings."
        )
        found.append(Finding(text, "tuning_parameters"))
    failed = sum(candidate["failed"] for candidate in result["candidates"])
    if failed:
        text = f"{name}: {counted(failed, 'trial')} of the race failed, and ranked last."
        found.append(Finding(text, "tuning_candidates", caution=True))
    return found


def _draw_gains(gains: pd.DataFrame) -> Figure:
    total = len(gains)
    gains = gains.head(_MOST_ROWS)
    title = "The gain on fresh seeds, with its 95% interval" + some_of(len(gains), total, "rows")
    notes = gains["tuned_for"].map({True: "", False: " (not tuned for)"})
    figure, panel = new_rows(
        title, list(gains["algorithm"] + ", " + gains["problem"] + notes), 0.32
    )
    for place, row in enumerate(gains.to_dict("records")):
        colour = _DOT if row["tuned_for"] else _WINNER
        panel.plot([row["gain_low"], row["gain_high"]], [place, place], color=colour)
        panel.plot(row["gain_percent"], place, "o", color=colour, markersize=4)
    panel.axvline(0, color="black", linewidth=0.8)
    label_axes(panel, "Fall of the feasible trials' mean, %")
    return figure


def _draw_progress(name: str, result: Result) -> Figure:
    figure, (panel,) = new_figure(f"{name}: the candidates, in the order of their proposal", [3.0])
    scores = np.array([candidate["score"] for candidate in result["candidates"]])
    numbers = np.arange(1, len(scores) + 1)
    (line,) = panel.step(numbers, np.minimum.accumulate(scores), where="post", color="0.6")
    _scatter(panel, result, list(numbers))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    label_axes(panel, "Candidate", _SCORE)
    add_legend(figure, [*_marks(), (line, "best so far")])
    return figure


def _draw_parameters(name: str, result: Result) -> Figure:
    rows = result["importance"][:_MOST_PANELS]
    columns = min(len(rows), 3 if len(rows) != 4 else 2)
    columns = min(columns, int(figure_width() / 1.6))
    lines = math.ceil(len(rows) / columns)
    figure = Figure(figsize=(figure_width(), 2.3 * lines + 0.5), layout="constrained")
    title = f"{name}: the candidates' scores by parameter"
    words = heading(title + some_of(len(rows), len(result["importance"]), "parameters"))
    figure.suptitle(words.pop("label"), **words)
    for k, row in enumerate(rows):
        panel = figure.add_subplot(lines, columns, k + 1)
        _draw_parameter(panel, result, row)
        label_axes(panel, plain(row["parameter"], 24), _SCORE if k % columns == 0 else "")
        panel.tick_params(labelsize=8, labelleft=k % columns == 0)
        panel.spines[["top", "right"]].set_visible(False)
    entries = _marks()
    if any(row["good"] for row in rows):
        entries.append((Patch(color=_GOOD, alpha=0.15), "does well"))
    add_legend(figure, entries)
    return figure


def _draw_parameter(panel: Axes, result: Result, row: dict[str, Any]) -> None:
    values = [candidate["setting"].get(row["parameter"]) for candidate in result["candidates"]]
    if row["ordered"]:
        least = 0 if row["log"] else -math.inf  # a default may lie outside, or be no number
        places = [v if type(v) in (int, float) and v > least else math.nan for v in values]
        bands = [row["good"]] if row["good"] else []
        if row["log"]:
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            if np.nanmax(places) > 10 * np.nanmin(places):
                panel.xaxis.set_minor_formatter(NullFormatter())
        else:
            panel.xaxis.set_major_locator(MaxNLocator(4))
    else:
        names = sorted(set(map(spelled, values)))
        places = [names.index(spelled(value)) for value in values]
        good = [names.index(spelled(value)) for value in row["good"] or ()]
        bands = [(place - 0.4, place + 0.4) for place in good]
        slant = 60 if sum(map(len, names)) > 20 else 0
        panel.set_xticks(range(len(names)), [plain(text, 16) for text in names], rotation=slant)
        panel.set_xlim(-0.6, len(names) - 0.4)
    for low, high in bands:
        panel.axvspan(low, high, color=_GOOD, alpha=0.15, linewidth=0)
    _scatter(panel, result, places)
    share = "unknown" if row["importance"] is None else f"{row['importance']:.0%}"
    panel.set_title(f"importance {share}", fontsize=8)


def _scatter(panel: Axes, result: Result, places: list[Any]) -> None:
    scores = [candidate["score"] for candidate in result["candidates"]]
    seeds = np.array([candidate["seeds"] for candidate in result["candidates"]])
    fills = np.where(seeds > seeds.min(), _DOT, "none").tolist()
    panel.scatter(places, scores, 14, facecolors=fills, edgecolors=_DOT, linewidths=0.8, zorder=2)
    for number, marker, colour in (0, "s", _DEFAULT), (result["winner"], "D", _WINNER):
        panel.plot(places[number], scores[number], marker, color=colour, mfc="none", ms=8, mew=1.3)
    panel.set_ylim(-0.05, 1.05)


def _marks() -> list[tuple[Any, str]]:
    def mark(marker: str, colour: str, fill: str, size: float) -> Line2D:
        return Line2D([], [], marker=marker, color=colour, mfc=fill, ms=size, linestyle="")

    return [
        (mark("o", _DOT, "none", 4), "dropped"),
        (mark("o", _DOT, _DOT, 4), "raced on"),
        (mark("s", _DEFAULT, "none", 7), "default"),
        (mark("D", _WINNER, "none", 7), "winner"),
    ]
