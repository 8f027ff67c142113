"""What a report warns of in windows, draws and weather years."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from valvepoint.analysis.planning.adequacy import CONFIDENCE
from valvepoint.analysis.planning.years import Years
from valvepoint.analysis.report.phrases import listed, percent
from valvepoint.analysis.report.section import Finding, Weight
from valvepoint.model.changes.windows import CUTS, WHOLE
from valvepoint.study.plan.episodes import TIMES
from valvepoint.study.store.totals import SCENARIO
from valvepoint.wording import counted

_TOLD = 3  # impossible scenarios; the table has them all
_ENOUGH = 30  # observations with a shortfall; with fewer, the intervals are too narrow


def findings(years: Years) -> Iterator[Finding]:
    scenarios = years.scenarios
    changes = years.changes()
    relaxed = int(scenarios["relaxed"].sum())
    if relaxed:
        text = (
            f"Under commitment=relaxed ({counted(relaxed, 'scenario')}) a unit may be partly "
            "on. That gives a lower estimate of what is minimised, and no schedule that could be "
            "run. It may understate what flexible plant, such as a battery, is worth."
        )
        yield Finding(text, "whole", caution=True, weight=Weight.CONDITION)
    impossible = years.episodes.loc[years.episodes["impossible"], SCENARIO]
    for key in impossible.unique()[:_TOLD]:
        yield _impossible(years, key)
    for text, table in _cautions(years, changes):
        yield Finding(text, table, caution=True)


def _impossible(years: Years, key: str) -> Finding:
    proofs = years.episodes.loc[years.episodes[SCENARIO] == key, "impossible"]
    text = (
        f"For {years.scenarios.loc[key, 'name']}, no schedule exists in {proofs.sum()} of "
        f"{counted(len(proofs), 'window')}. {years.why_impossible(key)}"
    )
    return Finding(text, "unsolved_windows", weight=Weight.ANSWER)


def _cautions(years: Years, changes: pd.DataFrame) -> Iterator[tuple[str, str]]:
    scenarios = years.scenarios
    risks = years.adequacy.reindex(scenarios.index)
    names = scenarios["name"]
    lacking = risks[risks["left_out"] > 0]
    if len(lacking):
        rest = "The means are of the other samples, which may be the easier ones."
        if lacking["lole"].isna().any():
            rest += " So no LOLE is given."
        text = (
            f"Some windows of {listed(names[lacking.index])} are missing or have no schedule, so "
            f"{counted(int(lacking['left_out'].sum()), 'sample')} cannot be added up. "
            + (rest if lacking["samples"].any() else "No total is given.")
        )
        yield text, "totals"
    short = scenarios[~scenarios["window"].isin([*CUTS, WHOLE])]
    if len(short):
        windows = listed(f"window={text}" for text in short["window"])
        text = f"The figures of {windows} are of those periods alone, not of the whole."
        if short["window"].str.contains(TIMES, regex=False).any():
            text += " A weight repeats all that a window has, also a rare shortfall."
        yield text, "whole"
    if (scenarios["window"].isin(CUTS) | scenarios["window_set"].notna()).any():
        text = (
            "Each window is solved alone. No ramp limit, start or minimum time crosses a cut: "
            "every unit enters a later window as if it had been on for long. Storage is at a set "
            "level at each cut, so it moves no energy between windows."
        )
        yield text, "whole"
    yield from ((text, "adequacy") for text in _too_few(scenarios, risks))
    yield from ((text, "whole_changes") for text in _false_savings(scenarios, changes))
    slack = (years.kept["value"] - years.kept["lower_bound"]).groupby(years.kept[SCENARIO]).mean()
    costs = changes[(changes["quantity"] == "cost") & changes["has_moved"]]
    error = np.fmax(*(slack.reindex(costs[name]).to_numpy(float) for name in (SCENARIO, "base")))
    unsure = costs[costs["change"].abs() < error]
    if len(unsure):
        text = (
            f"The change in cost of {listed(names[unsure[SCENARIO]])} is smaller than the gap that "
            "the solver left. Lower algorithm.gap, or raise algorithm.time_limit."
        )
        yield text, "whole_changes"


def _false_savings(scenarios: pd.DataFrame, changes: pd.DataFrame) -> Iterator[str]:
    def moved(quantity: str, sign: int) -> "pd.Series[bool]":
        own = changes[changes["quantity"] == quantity]
        own = own[(sign * own["change"] > 0) & own["has_moved"]]
        return scenarios[SCENARIO].isin(own[SCENARIO])

    names = scenarios["name"]
    cheaper = moved("cost", -1)
    shedding = names[cheaper & moved("unserved_energy", 1)]
    if len(shedding):
        yield (
            f"The cost of {listed(shedding)} is lower, but more load goes unserved. The charge "
            "for that is not in the cost."
        )
    has_outage = scenarios["outage"] != scenarios["base"].map(scenarios["outage"])
    spared = names[cheaper & has_outage & (scenarios["commitment"] == "false")]
    if len(spared):
        yield (
            f"Without commitment every unit runs, so in {listed(spared)} the outage itself may "
            "lower the cost. To compare costs, use commitment=relaxed or commitment=true."
        )


def _too_few(scenarios: pd.DataFrame, risks: pd.DataFrame) -> Iterator[str]:
    names = scenarios["name"]
    sampled = risks["independent"] > 1
    drawn = sampled & (scenarios["draws"] > 1)
    none = risks[drawn & (risks["with_shortfall"] == 0)]
    if len(none):
        count = int(none["independent"].min())
        yield (
            f"No draw of {listed(names[none.index])} had a shortfall. The draws are too few to "
            f"measure its LOLE, which need not be 0: {count:,} draws only show that the chance of "
            f"any shortfall is below {percent(1 - (1 - CONFIDENCE) ** (1 / count))}."
        )
    few = risks[drawn & risks["with_shortfall"].between(1, _ENOUGH - 1)]
    if len(few):
        yield (
            f"The draws are too few for {listed(names[few.index])}: as few as "
            f"{few['with_shortfall'].min()} had a shortfall. Below {_ENOUGH}, the intervals of "
            "LOLE and unserved energy tend to be too narrow. Run more draws."
        )
    plain = risks[(scenarios["draws"] == 0) & (risks["samples"] > 1)]
    if len(plain):
        yield (
            f"No unit fails at random in {listed(names[plain.index])}, so that LOLE is of the "
            "weather alone. Add draw=range(200) for forced outages."
        )
    if (drawn & (scenarios["years"] > 1)).any():
        yield (
            "The weather years count as equally likely, and as all that there are. The intervals "
            "cover the chance in the outages, and not that of other weather."
        )
