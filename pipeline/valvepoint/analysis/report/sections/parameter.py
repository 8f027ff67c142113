"""The report's section on swept parameters."""

from functools import partial
from itertools import islice

import pandas as pd

from valvepoint.analysis.methods.budgets import UNEQUAL
from valvepoint.analysis.methods.effects import (
    families,
    in_order,
    parameter_effects,
    reverses,
    surfaces,
)
from valvepoint.analysis.report.figures import comparison as comparison_figures
from valvepoint.analysis.report.phrases import axis_label, by_chance, gap, listed, measure, p_text
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import ALPHA

_MAX_FINDINGS = 2
_MAX_PLOTS = 12
_MAX_MAPS = 6
_BLOCK = ["problem", "method", "parameter", "held"]


def section(results: Results) -> Section | None:
    effects = parameter_effects(results.summary, results.trials)
    if not len(effects):
        return None
    problems = results.summary.drop_duplicates("problem").set_index("problem")

    def axis(problem: str) -> str:
        return axis_label(measure(results, problems.loc[problem]))

    # A line stands for an algorithm with many settings, which is no single method.
    colours = {name: number for number, name in enumerate(effects["method"].unique())}
    pictures = [
        Picture(
            f"effect of {parameter} {problem}",
            partial(
                comparison_figures.parameter_plot,
                rows,
                in_order(rows["setting"]),
                axis(problem),
                colours,
            ),
            "Means with 95% intervals. Settings stand at even steps.",
        )
        for (problem, parameter), rows in islice(
            effects.groupby(["problem", "parameter"], sort=False), _MAX_PLOTS
        )
    ]
    maps = (
        (f"{family.method} {family.problem}", family.problem, *surface)
        for family in families(results.summary, results.trials)
        for surface in surfaces(family)
    )
    for name, problem, means, held in islice(maps, _MAX_MAPS):
        title = f"{name}, over {held}" if held else name
        draw = partial(comparison_figures.heat_map, title, means, axis(problem))
        about = "The least of many noisy means flatters itself: confirm it on new seeds."
        pictures.append(
            Picture(f"map of {means.index.name} and {means.columns.name} {name}", draw, about)
        )
    about = (
        "The mean at each setting, with its 95% interval, from only those cells of the grid in "
        "which every listed setting ran with the other parameters as under held. p holm tests "
        "whether the parameter has any effect on that average."
    )
    hidden = "lower_quartile", "upper_quartile", "best", "median", "worst", "best_cell", "p"
    table = ReportTable("parameters", "Effects", about, effects, hidden=hidden)
    return Section("Parameters", _findings(effects, problems["objective"]), [table], pictures)


def _findings(effects: pd.DataFrame, objectives: pd.Series) -> list[Finding]:
    shown = effects[effects["p_holm"] < ALPHA].sort_values("p_holm", kind="stable")
    blocks = shown.drop_duplicates(_BLOCK).drop_duplicates("parameter").head(_MAX_FINDINGS)
    found = [
        Finding(
            _effect(rows, objectives[problem]) + _elsewhere(rows, effects),
            "parameters",
            weight=Weight.ANSWER,
            figure=f"effect of {parameter} {problem}",
        )
        for (problem, _, parameter, _), rows in effects.merge(blocks[_BLOCK]).groupby(
            _BLOCK, sort=False
        )
    ]
    idle = [name for name in effects["parameter"] if name not in set(shown["parameter"])]
    if idle:
        text = f"No effect of {listed(idle)} was shown."
        found.append(Finding(text, "parameters", weight=Weight.NO_DIFFERENCE))
    return found


def _elsewhere(rows: pd.DataFrame, effects: pd.DataFrame) -> str:
    """What the parameter does on the other problems, and for other methods."""
    first = rows.iloc[0]
    alike = effects[effects["parameter"] == first["parameter"]]
    opposite: dict[tuple[str, str], list[str]] = {}
    for (problem, method, _, held), other in alike.groupby(_BLOCK, sort=False):
        pair = reverses(rows, other)
        if pair:
            place = f"on {problem}"
            if method != first["method"]:
                place += f" for {method}"
            if held != first["held"]:
                place += f" at {held}"
            opposite.setdefault(pair, []).append(place)
    if opposite:
        parts = (f"{listed(at)}, where {b} is better than {a}" for (a, b), at in opposite.items())
        return f" The effect reverses {'; and '.join(parts)}."
    own = alike[alike["method"] == first["method"]].groupby("problem")["p_holm"].min()
    if len(own) < 2:
        return ""
    return f" An effect is shown on {(own < ALPHA).sum()} of {len(own)} problems." + by_chance(own)


def _effect(rows: pd.DataFrame, objective: str) -> str:
    first = rows.iloc[0]
    text = (
        f"{first['parameter']} matters to {first['method']} on {first['problem']} "
        f"({p_text(first['p_holm'])}): "
    )
    if (rows["feasible"] < rows["trials"]).any():
        rates = rows["feasible"] / rows["trials"]
        text += f"the share of feasible trials runs from {rates.min():.0%} to {rates.max():.0%}"
    else:
        low = rows.loc[rows["mean"].idxmin()]
        high = rows.loc[rows["mean"].idxmax()]
        size = gap(high["mean"] - low["mean"], low["mean"], objective)
        text += f"the mean is least at {low['setting']}, and {size} higher at {high['setting']}"
    text += f", on average over {first['held']}." if first["held"] else "."
    if rows["mean"].notna().any() and rows["best_cell"].idxmin() != rows["mean"].idxmin():
        text += f" But the best single cell has {rows['setting'][rows['best_cell'].idxmin()]}."
    if rows["evaluations"].max() > UNEQUAL * rows["evaluations"].min():
        text += " The number of evaluations changes with it."
    return text
