"""The report's section on the trade-offs between objectives."""

from dataclasses import replace
from functools import partial
from itertools import product, repeat
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.fronts import indicators, trade_offs
from valvepoint.analysis.fronts.indicators import EQUAL_SIZE, INDICATORS, SHARE
from valvepoint.analysis.fronts.trade_offs import TradeOff
from valvepoint.analysis.methods.comparisons import Comparisons, entrants_of
from valvepoint.analysis.report.figures import dispatch as dispatch_figures
from valvepoint.analysis.report.figures.canvas import MAX_METHODS, some_of
from valvepoint.analysis.report.figures.front import attainment, method_fronts, pairs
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
from valvepoint.analysis.report.sections import league
from valvepoint.analysis.report.sections.comparison import table_of_tests
from valvepoint.analysis.report.tables import telling_decimals, with_deviation
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import BETTER, seen_from
from valvepoint.model.objectives import COST_AND_EMISSION
from valvepoint.model.system import System
from valvepoint.wording import counted

_MAX_FIGURES = 12
_MAX_FINDINGS = 2
_MAX_FILES = 200  # of front points in a report; the compromises always have theirs


def league_section(results: Results) -> Section | None:
    """Of a study with `rivals`, by the hypervolume of the fronts."""
    entered = results.trials["configuration_id"].isin(entrants_of(results).configurations)
    found = trade_offs.trade_offs(results) if results.trials["front"][entered].notna().any() else []
    if not found:
        return None
    by_seed = pd.concat(map(indicators.indicators, found), ignore_index=True)
    valued = indicators.valued_by_fronts(results, found, by_seed)
    ranked = league.section(Comparisons(valued))
    if ranked is None:
        return None
    standings, *others = ranked.tables
    frame = standings.frame
    if SHARE in by_seed:
        shares = by_seed.pivot_table(SHARE, "method", "system", "median", sort=False)
        frame = frame.join(100 * shares, on="method")
    about = (
        "On each problem the methods are ranked by the median hypervolume of their fronts, at "
        "equal size if those differ, and the mean of those ranks decides. Under each problem is "
        "the whole fronts' median hypervolume, in per cent of the reference front's."
    )
    standings = replace(standings, frame=frame, about=about, decimals=2)
    return replace(ranked, title="The league of fronts", tables=[standings, *others])


def section(
    results: Results, printed: pd.DataFrame, schedules: Schedules, looks: Looks
) -> Section | None:
    """`printed` has the papers' figures to draw beside ours."""
    found = trade_offs.trade_offs(results)
    if not found:
        return None
    with_files = sum(len(trade_off.front) for trade_off in found) <= _MAX_FILES
    named = [_named(results, trade_off, schedules, with_files) for trade_off in found]
    front, chosen = (pd.concat(parts, ignore_index=True) for parts in zip(*named, strict=True))
    by_seed = pd.concat(map(indicators.indicators, found), ignore_index=True)
    _, challengers, rivals = entrants_of(results)
    tests = by_seed
    if len(by_seed):
        tests = indicators.indicator_tests(by_seed, product(challengers, rivals))
        tests = tests.reset_index(drop=True)
    volumes = pd.DataFrame([row for trade_off in found for row in indicators.volumes(trade_off)])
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
        indicator_summary(by_seed),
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
            "Each seed's front, by hypervolume (larger is better) and by IGD and IGD+, the mean "
            "distance from the reference front, or else from the joint front of all trials "
            "(smaller is better). All reward a front "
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
            "coverage",
            "Coverage",
            "The share of the other's points than which a point of the method is nowhere worse, "
            "as a mean over the seeds.",
            pd.DataFrame([row for trade_off in found for row in indicators.coverages(trade_off)]),
            folded=True,
        ),
        ReportTable(
            "hypervolume",
            "Fronts of all seeds together",
            "Hypervolume up to 1.1 in each objective. More seeds raise it, so it ranks nothing.",
            volumes,
            folded=True,
        ),
        ReportTable(
            "front", "The joint front", "In the order of the first objective.", front, folded=True
        ),
        ReportTable(
            "method_fronts",
            "Each method's front",
            "The non-dominated points of all the method's trials.",
            own_points,
            folded=True,
        ),
    ]
    pictures = []
    for trade_off in found[:_MAX_FIGURES]:
        system = results.system(trade_off.system_id)
        if tuple(trade_off.objectives) == COST_AND_EMISSION:
            draw = partial(dispatch_figures.front_figure, trade_off, system, printed)
            pictures.append(Picture(f"front {trade_off.system}", draw))
        pictures += _pictures(trade_off, system, looks)
    findings = [
        _finding(t, results.system(t.system_id), tests, by_seed)
        for t in found
        if t.trials["front"].notna().any() or len(found) == 1
    ]
    findings = findings[:_MAX_FINDINGS] + _unequal_sizes(by_seed) + _left_out(found)
    findings += _without_reference(found)
    is_classical = all(tuple(each.objectives) == COST_AND_EMISSION for each in found)
    return Section(
        "Cost against emission" if is_classical else "Fronts", findings, tables, pictures
    )


def _columns(trade_off: TradeOff) -> list[str]:
    return ["method", *trade_off.objectives, *trade_off.normalised, "trial_id", "front_point"]


def _pictures(trade_off: TradeOff, system: System, looks: Looks) -> list[Picture]:
    label = trade_off.system
    own = trade_offs.own_fronts(trade_off)
    if not own and tuple(trade_off.objectives) == COST_AND_EMISSION:
        return []  # the joint front shows it
    volumes = sorted(indicators.volumes(trade_off)[1:], key=lambda row: -row["hypervolume"])
    methods = [row["method"] for row in volumes[:MAX_METHODS]]
    own = own or {trade_off.points["method"].iloc[0]: trade_off.front}
    methods = methods or list(own)
    which = some_of(len(methods), trade_off.trials["method"].nunique(), "methods, by hypervolume")
    title = f"Each method's front: {label}{which}"
    if len(trade_off.objectives) > 2:
        draw = partial(pairs, title, trade_off, methods, system, looks)
        return [Picture(f"method fronts {label}", draw, "Of its seed with the median hypervolume.")]
    draw = partial(method_fronts, title, trade_off, {m: own[m] for m in methods}, system, looks)
    pictures = [Picture(f"method fronts {label}", draw, "Of all its trials together.")]
    searches = trade_off.trials[trade_off.trials["front"].notna()]
    if searches["seed"].nunique() > 2:
        draw = partial(attainment, f"Attainment: {label}{which}", trade_off, methods, system, looks)
        about = "The line is what half of the seeds reach, in a band from the best to the worst."
        pictures.append(Picture(f"attainment {label}", draw, about))
    return pictures


def _without_reference(found: list[TradeOff]) -> list[Finding]:
    searched = [t for t in found if t.trials["front"].notna().any()]
    labels = [t.system for t in searched if not t.has_reference]
    if not labels:
        return []
    text = (
        f"There is no reference front of {listed(labels)}. So the scale of the indicators comes "
        "from this study's own results, and they compare with no other study's. The command "
        "valvepoint reference computes one."
    )
    return [Finding(text, "indicator_summary", caution=True)]


def _by_method(
    results: Results, found: list[TradeOff], schedules: Schedules
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each method's front, and its compromises with the files of their schedules."""
    points = []
    chosen = list[dict[str, Any]]()
    for trade_off in found:
        own = trade_offs.own_fronts(trade_off)
        points += [
            front[_columns(trade_off)].assign(system=trade_off.system) for front in own.values()
        ]
        picks = [
            (rule, p) for front in own.values() for rule, p in trade_offs.compromises(front).items()
        ]
        keys = list(dict.fromkeys(point.name for _, point in picks))
        stored = trade_offs.schedules_of(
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
                | {name: point[name] for name in _columns(trade_off)}
                | {"file": files.get(point.name)}
            )
    if not points:
        return pd.DataFrame(), pd.DataFrame()
    rows = pd.DataFrame(chosen).astype({"front_point": "Int64"})
    every = pd.concat(points, ignore_index=True)
    return every[["system", *every.columns.drop("system")]], rows


def indicator_summary(by_seed: pd.DataFrame) -> ReportTable:
    about = (
        "Mean ± standard deviation over the seeds, on the normalised scale. A larger hypervolume "
        "and spread are better, and a smaller IGD and spacing. The share is of the reference "
        "front's hypervolume. A seed with no feasible point makes the IGD infinite."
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
    rules = {rule: point.name for rule, point in trade_offs.compromises(front).items()}
    wanted = front if with_files else front.loc[list(dict.fromkeys(rules.values()))]
    found = trade_offs.schedules_of(results, wanted)
    files = {
        key: schedules.add(f"front {trade_off.system} {number:03d}", system, found[key])
        for number, key in enumerate(front.index, 1)
        if key in found
    }
    rows = front[_columns(trade_off)].assign(file=pd.Series(files, dtype=object))
    rows.loc[rows.index.isin(wanted.index) & rows["file"].isna(), "trial_id"] = None
    rows.insert(0, "system", trade_off.system)
    chosen = rows.loc[list(rules.values())]
    chosen.insert(1, "rule", list(rules))
    return rows, chosen


def _ends(trade_off: TradeOff, system: System) -> Finding:
    """What the least of the last objective costs in the first."""
    first, *_, last = trade_off.objectives
    start = trade_off.front.iloc[0]
    end = trade_off.front.loc[trade_off.front[last].idxmin()]
    text = (
        f"On {trade_off.system}, cutting the {last} from {amount(start[last])} to "
        f"{amount(end[last])} {system.quantities.get(last, '')}".rstrip()
        + f" raises the least {first} found from {amount(start[first])} to "
        f"{amount(end[first])} {system.quantities[first]}".rstrip()
    )
    joint = tuple(trade_off.objectives) == COST_AND_EMISSION
    figure = f"{'front' if joint else 'method fronts'} {trade_off.system}"
    return Finding(f"{text}.", "compromise", figure=figure)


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
        return _ends(trade_off, system)
    leader = tests["method"].iloc[0]
    own = by_seed[(by_seed["system"] == trade_off.system) & (by_seed["method"] == leader)]
    if own["hypervolume"].median() == 0:
        text = (
            f"On {trade_off.system}, most fronts of every method lie so far out that they have no "
            "hypervolume. Go by IGD+, or raise max_evaluations."
        )
        return Finding(text, "indicator_tests", weight=Weight.NO_DIFFERENCE)
    ours = seen_from(tests).query("method == @leader")
    beaten = ours[ours["verdict"] == BETTER]
    level = ours[ours["verdict"] != BETTER]
    text = f"On {trade_off.system}, {leader} has the greatest median hypervolume{sized}."
    if trade_off.has_reference:
        text += f" Its whole fronts reach {own[SHARE].median():.1%} of the reference front's."
    if len(beaten):
        text += f" It beats {listed(beaten['against'])} ({p_text(beaten['p_holm'].max())})."
    if len(level):
        text += f" No difference from {listed(level['against'])} was shown."
    if ours["budgets"].notna().any():
        text += " The budgets behind these fronts differ."
    weight = Weight.ANSWER if len(beaten) else Weight.NO_DIFFERENCE
    return Finding(text, "indicator_tests", False, weight, f"method fronts {trade_off.system}")
