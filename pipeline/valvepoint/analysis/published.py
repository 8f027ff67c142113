"""The figures that the five papers print, and ours beside them."""

from collections.abc import Iterator
from functools import cache

import pandas as pd

from valvepoint.formats.folder import load_system
from valvepoint.model.objectives import Objective, make_problem
from valvepoint.resources import SYSTEMS
from valvepoint.study.store.labels import Axes, plain_rows
from valvepoint.study.store.reader import StudyFolder

FAILS = "does not hold"
_MATCHED = ["system_id", "objective", "weight", "periodic", "algorithm"]
_ALIKE = 1.1  # budgets within this ratio count as equal


@cache
def printed_figures() -> pd.DataFrame:
    """With each system's id: a printed figure goes with the numbers, not with a name."""
    printed = pd.read_csv(SYSTEMS / "published.csv")
    ids = {name: load_system(name).fingerprint for name in printed["system"].unique()}
    return printed.assign(system_id=printed["system"].map(ids))


def beside_printed(study: StudyFolder, summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each labelled configuration whose problem and search a paper reports.

    `beyond_paper` says what ours has that the paper's method had not. Without that, it is a match.
    """
    printed = {tuple(row[key] for key in _MATCHED): row for row in plain_rows(printed_figures())}
    rows = []
    for ours in plain_rows(summary):
        theirs = printed.get(tuple(ours[key] for key in _MATCHED))
        if theirs is None or ours["carbon_price"] or not ours["trials"]:
            continue
        if ours["polish"] == "none" != theirs["polish"]:
            continue  # half of a hybrid
        if theirs["value"] and ours["price_penalty"] != "interpolated":
            continue  # a total that is printed without its cost cannot be repriced
        value = theirs["value"] or _value(study, ours, theirs["cost"], theirs["emission"])
        # Half a unit in the seventh digit: the papers print no more.
        reached = ours["best"] is not None and ours["best"] <= value + 5e-7 * abs(value)
        shortfall = "falls short" if ours["feasible"] else "none feasible"
        rows.append(
            {key: ours[key] for key in ("problem", "method", "trials", "feasible")}
            | {key: ours[key] for key in ("best", "mean", "worst")}
            | {"paper": theirs["paper"], "printed": value}
            | {f"printed_{key}": theirs[key] for key in ("mean", "worst", "cost", "emission")}
            | {"ours": "reaches it" if reached else shortfall}
            | {"beyond_paper": ", ".join(_advantages(ours, theirs)) or None}
            | {"printed_figure": theirs["verdict"], "note": theirs["note"]}
        )
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _advantages(ours: Axes, theirs: Axes) -> Iterator[str]:
    if ours["polish"] != "none" == theirs["polish"]:
        yield "polish"
    if (ours["polish"], theirs["polish"]) == ("local_sqp", "slsqp"):
        yield "Newton steps"
    if ours["polish"] == "sqp":
        yield "hops"
    if (ours["constraints"], theirs["constraints"]) == ("repair", "penalty"):
        yield "repair"
    for mine, printed, what in (
        (ours["mean_evaluations"] or 0, theirs["evaluations"], "budget"),
        (ours["trials"], theirs["runs"], "trials"),
    ):
        if mine > _ALIKE * printed:
            yield f"{float(f'{mine / printed:.2g}'):g}× {what}"


def _value(study: StudyFolder, ours: Axes, cost: float, emission: float | None) -> float:
    """The printed cost and emission under our objective."""
    objective = Objective(ours["objective"], ours["weight"], ours["price_penalty"])
    extremes = study.extremes(ours["system_id"], ours["periodic"])
    problem = make_problem(study.system(ours["system_id"]), objective, ours["periodic"], extremes)
    on_emission = float(problem.emission_weight[0])  # one weight, in every printed case
    return problem.cost_weight * cost + on_emission * (emission or 0.0) + problem.offset
