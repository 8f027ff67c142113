"""The report's section on a user's table of printed results."""

from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from valvepoint.analysis.published_file import STATISTICS, read_published
from valvepoint.analysis.report.figures.canvas import (
    add_legend,
    label_axes,
    new_rows,
    readable_range,
    some_of,
)
from valvepoint.analysis.report.figures.looks import Looks, as_point
from valvepoint.analysis.report.phrases import axis_label, listed, measure
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import is_below
from valvepoint.wording import counted

_NAME = "published"
_OURS = "this study"
_BELOW = "below the proven bound"
_MAX_FIGURES = 12
_MAX_ROWS = 24


def section(results: Results, whole: pd.DataFrame, path: str | Path, looks: Looks) -> Section:
    """`whole` is the summary before any condition, so that none changes what a row is about."""
    printed = read_published(path, whole)
    ours = results.summary[results.summary["problem_id"].isin(printed["problem_id"])]
    known = ours.groupby(["problem_id", "problem"], sort=False).agg(
        lower_bound=("lower_bound", "max"), our_best=("best", "min")
    )
    matched = printed.dropna(subset="problem_id").astype({"problem_id": ours["problem_id"].dtype})
    theirs = known.reset_index().merge(matched, on="problem_id")
    # A printed figure may be rounded or cut off, so it gets the whole of its last digit.
    below = pd.DataFrame(
        {k: is_below(theirs[k] + theirs[f"{k}_digit"], theirs["lower_bound"]) for k in STATISTICS}
    )
    theirs["note"] = [
        f"{listed(row.index[row])} {_BELOW}" if row.any() else None for _, row in below.iterrows()
    ]
    theirs["source"] = theirs["source"].fillna("printed")
    rows = pd.concat(
        [theirs.assign(ours=False), ours.assign(source=_OURS, ours=True)], ignore_index=True
    )
    rows["gap_to_bound"] = (rows["best"] - rows["lower_bound"]) / rows["lower_bound"].abs()
    places = {problem: place for place, problem in enumerate(ours["problem"].unique())}
    rows = rows.assign(place=rows["problem"].map(places)).sort_values(["place", "best"])
    about = (
        "The printed results and this study's, by their best value. Printed ones come from other "
        "budgets and perhaps other data, and no schedule of theirs was checked, so nothing is "
        "tested."
    )
    columns = ["problem", "method", *STATISTICS, "source", "lower_bound", "gap_to_bound", "note"]
    table = ReportTable(_NAME, "Beside the published results", about, rows[columns])
    pictures = []
    for problem, own in list(rows.groupby("problem", sort=False))[:_MAX_FIGURES]:
        axis = axis_label(measure(results, ours[ours["problem"] == problem].iloc[0]))
        pictures.append(Picture(f"published {problem}", partial(_draw, own, axis, looks)))
    findings = _findings(results, theirs, below) + _cautions(printed, theirs)
    return Section("Published results", findings, [table], pictures)


def _findings(results: Results, theirs: pd.DataFrame, below: pd.DataFrame) -> list[Finding]:
    found = []
    sentences = []
    problems = results.summary.drop_duplicates("problem").set_index("problem")
    for problem, rows in theirs[below.any(axis=1)].groupby("problem", sort=False):
        values = [
            f"{row['method']}'s {name} of {row[name]:,.12g}"
            for key, row in rows.iterrows()
            for name in below.columns[below.loc[key]]
        ]
        bound = f"{rows['lower_bound'].iloc[0]:,.9g} {measure(results, problems.loc[problem])[1]}"
        sentences.append(
            f"On {problem}, where it is {bound.strip()}: {listed(values, len(values))}."
        )
    if sentences:
        text = (
            f"The proven lower bound rules out {counted(int(below.sum().sum()), 'printed value')}. "
            f"{' '.join(sentences)} Such a value comes from an infeasible schedule, other data or "
            "another formula."
        )
        figure = f"published {theirs.loc[below.any(axis=1), 'problem'].iloc[0]}"
        found.append(Finding(text, _NAME, weight=Weight.ANSWER, figure=figure))
    sound = theirs[~below.any(axis=1)].dropna(subset="best")
    if len(sound):
        reached = sound["our_best"] <= sound["best"] + sound["best_digit"] / 2
        others = "other " if sentences else ""
        text = (
            f"This study's best reaches or beats {reached.sum()} of "
            f"{counted(len(sound), f'{others}printed best value')}."
        )
        ahead = sound[~reached]
        if len(ahead):
            names = (f"{row.method} on {row.problem}" for row in ahead.itertuples())
            text += f" It falls short of {listed(names)}."
        figure = f"published {sound['problem'].iloc[0]}"
        found.append(Finding(text, _NAME, weight=Weight.ANSWER, figure=figure))
    return found


def _cautions(printed: pd.DataFrame, theirs: pd.DataFrame) -> list[Finding]:
    texts = []
    lost = printed[printed["problem_id"].isna()]
    if len(lost):
        names = listed((lost["system"] + " " + lost["keys"]).str.strip())
        texts.append(
            f"The study has no problem for {counted(len(lost), 'printed result')}, of {names}, so "
            "the table leaves them out."
        )
    assumed = theirs[theirs["assumed"] != ""]
    if len(assumed):
        texts.append(
            "The printed results do not give every key, and are taken to be for "
            f"{listed(assumed['system'] + ' with ' + assumed['assumed'])}, as the study has it."
        )
    open_ = theirs[theirs["lower_bound"].isna()]
    if len(open_):
        texts.append(
            f"No lower bound is known for {listed(open_['problem'])}, so the values printed for it "
            "are unchecked. bounds=true proves one."
        )
    return [Finding(text, _NAME, caution=True) for text in texts]


def _draw(rows: pd.DataFrame, axis: str, looks: Looks) -> Figure:
    total = len(rows)
    problem = rows["problem"].iloc[0]
    bound = rows["lower_bound"].max()
    rows = rows.dropna(subset="best").head(_MAX_ROWS)
    title = f"Best values, printed and found: {problem}" + some_of(len(rows), total, "methods")
    figure, panel = new_rows(title, list(rows["method"]))
    entries = {}
    for place, row in enumerate(rows.itertuples()):
        if row.ours:
            panel.plot(row.best, place, **as_point(looks[row.method]))
        else:
            name, marker = ("printed", "ko") if pd.isna(row.note) else (f"printed, {_BELOW}", "kx")
            entries[name] = panel.plot(row.best, place, marker, markerfacecolor="none")[0]
    if pd.notna(bound):
        entries["proven lower bound"] = panel.axvline(bound, color="black", linestyle=":")
    panel.set_xlim(*readable_range(*panel.get_xlim()))
    label_axes(panel, axis)
    add_legend(figure, [(handle, name) for name, handle in entries.items()])
    return figure
