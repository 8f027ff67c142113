"""The report's section on a study with `rivals`: the league, and where a challenger wins."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.methods.league import League, league_of
from valvepoint.analysis.report.phrases import listed
from valvepoint.analysis.report.section import Finding, ReportTable, Section, Weight
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import BETTER, TOO_FEW, WORSE
from valvepoint.wording import counted

_MOST_DESCRIBED = 5  # challengers that get findings


def section(comparisons: Comparisons) -> Section | None:
    league = league_of(comparisons)
    if league is None:
        return None
    ranked = [name for name in league.ranks["method"] if name in league.challengers]
    described = list(dict.fromkeys([*ranked, *league.challengers]))[:_MOST_DESCRIBED]
    findings = [finding for method in described for finding in _findings(league, method)]
    findings += _tried_often(comparisons.results, league)
    return Section(
        "The league", findings, [_standings(league), _by_problem(league), _duels(league)]
    )


def _standings(league: League) -> ReportTable:
    gaps = league.cells.pivot(index="method", columns="problem", values="gap")
    gaps = 100 * gaps[league.cells["problem"].unique()].dropna(axis=1, how="all")
    table = league.ranks[["rank", "method", "mean_rank"]].rename(columns={"mean_rank": "mean rank"})
    about = (
        "On each problem the methods are ranked by their median, and the mean of those ranks "
        "decides. Under each problem is the median's gap to the proven lower bound, in per cent. A "
        "dash means that half of the trials or more failed or ended infeasible."
    )
    table = table.join(gaps.replace(np.inf, np.nan), on="method")
    bold = pd.DataFrame({"method": table["method"].isin(league.challengers)})
    return ReportTable(
        "league", "The league", about, table, bold, decimals=3, percentages=list(gaps)
    )


def _by_problem(league: League) -> ReportTable:
    table = league.cells[league.cells["method"].isin(league.challengers)]
    table = table[["method", "problem", "place"]].sort_values("method", kind="stable")
    for column, verdict in (("beats", BETTER), ("loses_to", WORSE)):
        tests = league.duels[league.duels["verdict"] == verdict]
        names = tests.groupby(["method", "problem"])["against"].agg(
            lambda own: ", ".join(sorted(own))
        )
        table[column] = [
            names.get(key) for key in zip(table["method"], table["problem"], strict=True)
        ]
    about = (
        "The place of the median, and the rivals that a test at 0.05 shows to be worse or better. "
        "They have Holm's correction for the number of rivals."
    )
    return ReportTable("league_by_problem", "Where it wins and loses", about, table)


def _duels(league: League) -> ReportTable:
    verdicts = league.duels["verdict"]
    counts = league.duels[["method", "against"]].assign(
        wins=verdicts == BETTER, ties=~verdicts.isin([BETTER, WORSE]), losses=verdicts == WORSE
    )
    table = counts.groupby(["method", "against"]).sum().reset_index()
    table = table.sort_values(["method", "losses", "wins"], ascending=[True, False, True])
    about = "The problems on which those tests show a win, no difference, or a loss."
    return ReportTable("league_by_rival", "Against each rival", about, table)


def _findings(league: League, method: str) -> Iterator[Finding]:
    ranks = league.ranks.set_index("method")
    if method not in ranks.index:
        text = f"{method} has no rank, since it has not run on every problem."
        yield Finding(text, "summary", weight=Weight.ANSWER)
        return
    own = ranks.loc[method]
    text = f"{method} has rank {own['rank']:.0f} of {len(ranks)}"
    if own["problems"] > 1:
        text += f", with a mean rank of {own['mean_rank']:.1f} on {own['problems']:.0f} problems"
    ahead = ranks.index[ranks["rank"] < own["rank"]]
    if len(ahead):
        text += f", behind {listed(ahead)}"
    equal = [name for name in ranks.index[ranks["rank"] == own["rank"]] if name != method]
    if equal:
        text += f", and level with {listed(equal)}"
    text += "."
    if "critical_difference" in ranks:
        text += (
            f" Mean ranks less than {own['critical_difference']:.1f} apart could change places on "
            "other problems."
        )
    yield Finding(text, "league", weight=Weight.ANSWER, figure="distance")
    duels = league.duels[league.duels["method"] == method]
    if len(duels):
        yield Finding(_record(league, method, duels), "league_by_problem", weight=Weight.ANSWER)


def _record(league: League, method: str, duels: pd.DataFrame) -> str:
    verdicts = duels["verdict"]
    if (verdicts == TOO_FEW).all():
        return f"With so few seeds, no test can tell {method} from a rival."
    wins = (verdicts == BETTER).sum()
    losses = (verdicts == WORSE).sum()
    text = (
        f"In {counted(len(duels), 'test')} against the rivals, {method} wins {wins} and loses "
        f"{losses}."
    )
    places = league.cells[league.cells["method"] == method].set_index("problem")["place"]
    best = places.min()
    if best < (worst := places.max()):
        text += (
            f" It does best on {listed(places.index[places == best])} (place {best}), and worst on "
            f"{listed(places.index[places == worst])} (place {worst})."
        )
    return text


def _tried_often(results: Results, league: League) -> Iterator[Finding]:
    summary = results.summary
    entered = summary[summary["method"].isin(league.challengers)].drop_duplicates("algorithm")
    for algorithm, method in zip(entered["algorithm"], entered["method"], strict=True):
        versions = summary.loc[summary["algorithm"] == algorithm, "algorithm_id"].nunique()
        name = method.partition(" source=")[0]
        if versions > 1:
            text = (
                f"{versions} versions of {name} have been tried on these problems, which flatters "
                "the one that is kept. Confirm its rank in a new folder, with other seeds."
            )
            yield Finding(text, "league", caution=True)
