"""The report's section on the trade-off between cost and emission."""

from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis import fronts
from valvepoint.analysis.fronts import EQUAL_SIZE, INDICATORS, TradeOff
from valvepoint.analysis.report.figures import dispatch as dispatch_figures
from valvepoint.analysis.report.figures.canvas import MAX_METHODS, some_of
from valvepoint.analysis.report.figures.front import method_fronts
from valvepoint.analysis.report.figures.looks import Looks
from valvepoint.analysis.report.phrases import amount, listed, p_text
from valvepoint.analysis.report.section import (
    Finding,
    Picture,
    ReportTable,
    Schedules,
    Section,
    Shown,
    Weight,
)
from valvepoint.analysis.report.sections.comparison import table_of_tests
from valvepoint.analysis.report.tables import telling_decimals, with_deviation
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import BETTER, seen_from
from valvepoint.model.system import System
from valvepoint.wording import counted

_MAX_FIGURES = 12
_MAX_FINDINGS = 2
_MAX_FILES = 200  # of front points in a report; the compromises always have theirs
_POINT = ["method", "cost", "emission", "nofv_cost", "nofv_emission", "trial_id", "front_point"]


def section(
    results: Results, printed: pd.DataFrame, schedules: Schedules, looks: Looks
) -> Section | None:
    """`printed` has the papers' figures to draw beside ours."""
    found = fronts.trade_offs(results)
    if not found:
        return None
    with_files = sum(len(trade_off.front) for trade_off in found) <= _MAX_FILES
    named = [_named(results, trade_off, schedules, with_files) for trade_off in found]
    front, chosen = (pd.concat(parts, ignore_index=True) for parts in zip(*named, strict=True))
    by_seed = pd.concat(map(fronts.indicators, found), ignore_index=True)
    tests = fronts.indicator_tests(by_seed).reset_index(drop=True) if len(by_seed) else by_seed
    volumes = pd.DataFrame([row for trade_off in found for row in fronts.volumes(trade_off)])
    own_points, own_chosen = _by_method(results, found, schedules)
    tables = [
        ReportTable(
            "compromise",
            "Best compromise",
            "NOFV runs from 0 at an objective's least value to 1 at the other end of the "
            "trade-off. The file has the point's own schedule.",
            chosen,
            hidden=["trial_id", "front_point"],
        ),
        _indicator_summary(by_seed),
        ReportTable(
            "method_compromise",
            "Each method's compromise",
            "The best compromise on the method's own front, on the scale that all share.",
            own_chosen,
            hidden=["trial_id", "front_point"],
            folded=True,
        ),
        table_of_tests(
            "indicator_tests",
            "Fronts, tested",
            "Each seed's front, by hypervolume (larger is better) and by IGD, the mean distance "
            "from the joint front of all trials (smaller is better). Both reward a front "
            "for having more points. Where sizes differ, the hypervolume at equal size thins each "
            "front evenly, to as many points as the method with the fewest has.",
            tests,
        ),
        ReportTable(
            "indicators",
            "Fronts by seed",
            "A seed's front joins its trials over the swept objectives. Their evaluations add up.",
            by_seed,
            hidden=["search", "search_seconds"],
            folded=True,
        ),
        ReportTable(
            "hypervolume",
            "Fronts of all seeds together",
            "Hypervolume up to (1.1, 1.1). It grows with the number of seeds, so it ranks nothing.",
            volumes,
            folded=True,
        ),
        ReportTable("front", "The joint front", "By rising cost.", front, folded=True),
        ReportTable(
            "method_fronts",
            "Each method's front",
            "The non-dominated points of all the method's trials, by rising cost.",
            own_points,
            folded=True,
        ),
    ]
    pictures = []
    for trade_off in found[:_MAX_FIGURES]:
        system = results.system(trade_off.system_id)
        draw = partial(dispatch_figures.front_figure, trade_off, system, printed)
        pictures.append(Picture(f"front {trade_off.system}", draw))
        pictures += _own_fronts(trade_off, system, looks)
    findings = [
        _finding(t, results.system(t.system_id), tests, by_seed)
        for t in found
        if t.trials["front"].notna().any() or len(found) == 1
    ]
    findings = findings[:_MAX_FINDINGS] + _unequal_sizes(by_seed) + _left_out(found)
    return Section("Cost against emission", findings, tables, pictures)


def _own_fronts(trade_off: TradeOff, system: System, looks: Looks) -> list[Picture]:
    own = fronts.own_fronts(trade_off)
    if not own:
        return []
    volumes = sorted(fronts.volumes(trade_off)[1:], key=lambda row: -row["hypervolume"])
    drawn = {row["method"]: own[row["method"]] for row in volumes[:MAX_METHODS]}
    total = trade_off.trials["method"].nunique()
    title = f"Each method's front: {trade_off.system}"
    title += some_of(len(drawn), total, "methods, by hypervolume")
    draw = partial(method_fronts, title, drawn, system, looks)
    return [Picture(f"method fronts {trade_off.system}", draw, "Of all its trials together.")]


def _by_method(
    results: Results, found: list[TradeOff], schedules: Schedules
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each method's front, and its compromises with the files of their schedules."""
    points = []
    chosen = list[dict[str, Any]]()
    for trade_off in found:
        own = fronts.own_fronts(trade_off)
        points += [front[_POINT].assign(system=trade_off.system) for front in own.values()]
        picks = [
            (rule, p) for front in own.values() for rule, p in fronts.compromises(front).items()
        ]
        keys = list(dict.fromkeys(point.name for _, point in picks))
        stored = fronts.schedules_of(
            results, trade_off.points.loc[keys[: _MAX_FILES // len(found)]]
        )
        system = results.system(trade_off.system_id)
        files = dict[Any, str]()
        for rule, point in picks:
            if point.name in stored and point.name not in files:
                name = f"compromise {trade_off.system} {point['method']} {rule}"
                files[point.name] = schedules.add(name, system, stored[point.name])
            chosen.append(
                {"system": trade_off.system, "method": point["method"], "rule": rule}
                | {name: point[name] for name in _POINT}
                | {"file": files.get(point.name)}
            )
    if not points:
        return pd.DataFrame(), pd.DataFrame()
    rows = pd.DataFrame(chosen).astype({"front_point": "Int64"})
    return pd.concat(points, ignore_index=True)[["system", *_POINT]], rows


def _indicator_summary(by_seed: pd.DataFrame) -> ReportTable:
    about = (
        "Mean ± standard deviation over the seeds, on the normalised scale. A larger hypervolume "
        "and a smaller IGD are better. A seed with no feasible point makes the IGD infinite."
    )
    if not len(by_seed):
        return ReportTable("indicator_summary", "", about, by_seed)
    groups = by_seed.groupby(["system", "method"], sort=False)
    frame = groups.agg(seeds=("seed", "size"), points=("points", "mean"))
    columns = {"seeds": map(str, frame["seeds"]), "points": map("{:.1f}".format, frame["points"])}
    for name in (name for name in INDICATORS if name in by_seed):
        means = frame[f"{name}_mean"] = (
            groups[name].mean().mask(groups[name].max() == np.inf, np.inf)
        )
        deviations = frame[f"{name}_std"] = groups[name].std()
        decimals = min(telling_decimals(means.to_numpy(), deviations), 6)
        columns[name.replace("_", " ")] = map(with_deviation, means, deviations, repeat(decimals))
    rows = [[*key, *cells] for key, *cells in zip(frame.index, *columns.values(), strict=True)]
    numeric = [False, False] + [True] * len(columns)
    printed = Shown(
        ["system", "method", *columns], numeric, rows, [[False] * len(numeric)] * len(rows)
    )
    return ReportTable(
        "indicator_summary", "The fronts' indicators", about, frame.reset_index(), printed=printed
    )


def _unequal_sizes(by_seed: pd.DataFrame) -> list[Finding]:
    if EQUAL_SIZE not in by_seed:
        return []
    rows = by_seed.dropna(subset=EQUAL_SIZE).query("points > 0")
    system = rows["system"].iloc[0]
    sizes = rows[rows["system"] == system].groupby("method")["points"].median()
    text = (
        f"The fronts differ in size: on {system}, {sizes.idxmax()} has {sizes.max():g} points a "
        f"seed and {sizes.idxmin()} has {sizes.min():g}. Hypervolume and IGD reward more points, "
        "so go by the hypervolume at equal size."
    )
    return [Finding(text, "indicator_tests", caution=True)]


def _left_out(found: list[TradeOff]) -> list[Finding]:
    count = sum(trade_off.left_out for trade_off in found)
    if not count:
        return []
    text = (
        f"The fronts of {listed(t.system for t in found if t.left_out)} leave out "
        f"{counted(count, 'point')} with more unserved or surplus energy than the others, since "
        "serving less would look cheaper and cleaner."
    )
    return [Finding(text, "front", caution=True)]


def _named(
    results: Results, trade_off: TradeOff, schedules: Schedules, with_files: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The front and the compromises, each row with the file of its own schedule."""
    front = trade_off.front
    system = results.system(trade_off.system_id)
    rules = {rule: point.name for rule, point in fronts.compromises(front).items()}
    wanted = front if with_files else front.loc[list(dict.fromkeys(rules.values()))]
    found = fronts.schedules_of(results, wanted)
    files = {
        key: schedules.add(f"front {trade_off.system} {number:03d}", system, found[key])
        for number, key in enumerate(front.index, 1)
        if key in found
    }
    rows = front[_POINT].assign(file=pd.Series(files, dtype=object))
    rows.loc[rows.index.isin(wanted.index) & rows["file"].isna(), "trial_id"] = None
    rows.insert(0, "system", trade_off.system)
    chosen = rows.loc[list(rules.values())]
    chosen.insert(1, "rule", list(rules))
    return rows, chosen


def _finding(
    trade_off: TradeOff, system: System, tests: pd.DataFrame, by_seed: pd.DataFrame
) -> Finding:
    sized = ""
    if len(tests):
        tests = tests[tests["system"] == trade_off.system]
        indicator = EQUAL_SIZE if EQUAL_SIZE in set(tests["indicator"]) else "hypervolume"
        tests = tests[tests["indicator"] == indicator]
        if indicator == EQUAL_SIZE:
            size = int(by_seed.loc[by_seed["system"] == trade_off.system, "equal_size"].max())
            sized = f", with each front thinned to {counted(size, 'point')}"
    if not len(tests) or trade_off.trials["front"].isna().all():
        cheap = trade_off.front.iloc[0]
        clean = trade_off.front.iloc[-1]
        text = (
            f"On {trade_off.system}, cutting the emission from {amount(cheap['emission'])} to "
            f"{amount(clean['emission'])} {system.emission_unit}".rstrip()
            + f" raises the least cost found from {amount(cheap['cost'])} to "
            f"{amount(clean['cost'])} {system.cost_unit}."
        )
        return Finding(text, "compromise", figure=f"front {trade_off.system}")
    leader = tests["method"].iloc[0]
    ours = seen_from(tests).query("method == @leader")
    beaten = ours[ours["verdict"] == BETTER]
    level = ours[ours["verdict"] != BETTER]
    text = f"On {trade_off.system}, {leader} has the greatest median hypervolume{sized}."
    if len(beaten):
        text += f" It beats {listed(beaten['against'])} ({p_text(beaten['p_holm'].max())})."
    if len(level):
        text += f" No difference from {listed(level['against'])} was shown."
    if ours["budgets"].notna().any():
        text += " The budgets behind these fronts differ."
    weight = Weight.ANSWER if len(beaten) else Weight.NO_DIFFERENCE
    return Finding(text, "indicator_tests", False, weight, f"method fronts {trade_off.system}")
