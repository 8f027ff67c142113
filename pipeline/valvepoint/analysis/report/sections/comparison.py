"""The report's sections on the methods: their results, tests and settings."""

from functools import partial

import pandas as pd

from valvepoint.analysis.fronts.trade_offs import without_front_problems
from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.report import cautions, optimum, unserved, verdicts, winners
from valvepoint.analysis.report.figures import comparison as comparison_figures
from valvepoint.analysis.report.figures.looks import Looks
from valvepoint.analysis.report.section import Picture, ReportTable, Section
from valvepoint.analysis.report.sections.overview import comparison_table
from valvepoint.analysis.report.sections.search import final_values
from valvepoint.analysis.report.tables import least
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import BETTER, WORSE, describe
from valvepoint.study.store.labels import plain_rows, settings_that_ran
from valvepoint.wording import spelled

_SUMMARY = ["problem", "method", "trials", "feasible", "best", "mean", "worst", "std"]
_STATISTICS = [
    *("problem", "method", "median", "mean_low", "mean_high", "feasible_rate", "polish_gain"),
    *("mean_seconds", "best_cost", "best_emission", "gap_to_bound", "gap_to_best_known"),
    *("best_nofv_cost", "best_nofv_emission"),
]
_MAX_RANKED = 20  # methods in the diagram of ranks
TEST_DETAILS = ("trials", "against_trials", "p", "evaluations", "against_evaluations", "note")


def results_section(
    stored: Results, comparisons: Comparisons, looks: Looks, with_winners: bool
) -> Section:
    """`comparisons` may cover fewer trials than `stored`. Relaxations are listed, not ranked."""
    summary = stored.summary
    results = stored.without_relaxations()
    findings = [
        *unserved.findings(stored),
        *(winners.findings(comparisons) if with_winners else []),
        *verdicts.search_gains(comparisons),
        *verdicts.across_problems(comparisons),
        *optimum.refuted_bounds(results),
        *optimum.distance_from_bound(without_front_problems(results)),
        *(verdicts.polish_gain(results) if with_winners else []),
        *cautions.trial_cautions(stored),
        *cautions.budget_cautions(comparisons.budgets),
        *verdicts.common_budget(comparisons),
        *verdicts.polish_cautions(comparisons),
    ]
    about = (
        "The objective's value over each configuration's feasible trials; lower is better. Bold "
        "marks a problem's least value, which need not be a significant lead. A bold mean or worst "
        "goes only to the methods that are feasible most often."
    )
    reasons = ["reason"] if summary["reason"].notna().any() else []
    energies = unserved.columns(summary)
    if energies:
        about += " The values include the charges for unserved and surplus energy."
    if results is not stored:
        about += " A lower estimate, of commitment=relaxed, is not a schedule."
    frame = summary[_SUMMARY + energies + reasons]
    table = ReportTable("summary", "Best, mean and worst", about, frame, _bold(results.summary))
    overview = comparison_table(comparisons, _bold(comparisons.results.summary)["mean"])
    tables = [table, overview, _statistics(results), failures_table(stored)]
    return Section(
        "Results",
        findings,
        tables,
        final_values(results, looks, comparisons.featured) if with_winners else [],
    )


def section_of_tests(comparisons: Comparisons, looks: Looks) -> Section:
    polished = comparisons.before_polish is not comparisons.final
    gains = comparisons.search_gains
    ranks = comparisons.ranks
    tables = [
        table_of_tests(
            "search_gain",
            "What the search adds",
            "Each search against random sampling, under the same polish.",
            gains,
            ("search", "against", "test", "a12"),
        ),
        table_of_tests(
            "tests",
            "Final values",
            "The difference is the method's mean less the other's, with its 95% interval. a12 is "
            "the chance that a trial of the method beats one of the other. p holm has Holm's "
            "correction for a family of that many pairs, and decides the verdict at 0.05; the "
            "intervals are not corrected. Two polishes of one search are compared seed by seed.",
            comparisons.final,
        ),
        table_of_tests(
            "tests_before_polish",
            "Before the polish",
            "The searches alone. A polish is the local descent that follows a search.",
            comparisons.before_polish if polished else pd.DataFrame(),
        ),
        table_of_tests(
            "tests_at_common_budget",
            "At the common budget",
            "Searches with unequal budgets, both stopped at the smaller one and not polished. This "
            "is hard on a method that paces itself for its full run: max_evaluations is the cure.",
            comparisons.at_common_budget,
        ),
        ReportTable(
            "wins",
            "Wins, ties and losses",
            "The problems on which each method beats the reference, shows no difference, "
            "or loses, by the verdicts on the final values. R plus and R minus are Wilcoxon's sums "
            "of ranks across the problems, for and against the method, and p is their test.",
            comparisons.wins
            if len(comparisons.leaders) > 1 or comparisons.chosen_reference
            else pd.DataFrame(),
        ),
        ReportTable(
            "ranks",
            "Ranks across problems",
            "Mean ranks of the median value, for the methods that ran on every problem; 1 is best. "
            "Friedman's test needs three methods, and takes problems "
            "as independent, which several weights of one system are not.",
            ranks,
        ),
    ]
    pictures = []
    if 2 < len(ranks) <= _MAX_RANKED:
        methods = comparisons.results.trials["method"].nunique()
        draw = partial(comparison_figures.critical_difference, ranks, looks, methods)
        pictures.append(
            Picture(
                "critical difference",
                draw,
                "No difference was shown between methods that a bar joins.",
            )
        )
    return Section("Tests", tables=tables, pictures=pictures)


def table_of_tests(
    name: str, title: str, about: str, tests: pd.DataFrame, hidden: tuple[str, ...] = ()
) -> ReportTable:
    bold = None
    if len(tests):
        verdict = tests["verdict"]
        bold = pd.DataFrame({"method": verdict == BETTER, "against": verdict == WORSE})
    return ReportTable(
        name,
        title,
        about,
        tests,
        bold,
        (*TEST_DETAILS, *hidden),
        folded=name not in ("tests", "search_gain"),
    )


def settings_section(comparisons: Comparisons) -> Section:
    """One row for a method, unless its settings differ between problems."""
    rows = comparisons.budgets
    seeds = comparisons.results.trials.groupby("configuration_id")["seed"].agg(_seed_text)
    rows = rows.assign(seeds=rows["configuration_id"].map(seeds))
    firsts = comparisons.results.trials.drop_duplicates("configuration_id")
    ran = {trial["configuration_id"]: settings_that_ran(trial) for trial in plain_rows(firsts)}
    settings = [ran[key] for key in rows["configuration_id"]]
    rows["penalty_factor"] = pd.array([own.pop("penalty_factor") for own in settings], float)
    rows["parameters"] = [
        ", ".join(f"{name}={spelled(value)}" for name, value in own.items()) for own in settings
    ]
    keys = ["method", "parameters", "polish", "constraints", "penalty_factor", "max_evaluations"]
    groups = rows.groupby([*keys, "seeds"], sort=False, dropna=False)
    spent = ["evaluations", "polish_evaluations", "search_seconds", "polish_seconds", "cpu_seconds"]
    table = groups[spent].mean().reset_index()
    if table["method"].duplicated().any():
        table.insert(1, "on", groups["problem"].agg(", ".join).to_numpy())
    about = (
        "Evaluations are schedules scored, and they and the seconds are means over the trials. "
        "Search and polish seconds are wall time. The polish is not charged to max_evaluations."
    )
    hidden = ("polish", "constraints", "max_evaluations")
    return Section(
        "Settings",
        tables=[
            ReportTable(
                "settings", "Settings and budgets", about, table, hidden=hidden, folded=True
            )
        ],
    )


def _bold(summary: pd.DataFrame) -> pd.DataFrame:
    problems = summary["problem"]
    rate = summary["feasible"] / summary["trials"]
    sound = rate == rate.groupby(problems).transform("max")
    contenders = {"best": summary["best"]} | {k: summary[k].where(sound) for k in ("mean", "worst")}
    return pd.DataFrame({name: least(values, problems) for name, values in contenders.items()})


def _statistics(results: Results) -> ReportTable:
    about = (
        "Mean low and mean high bound the 95% t interval of the mean. The polish gain is "
        "the mean fall in value. Cost, emission and gaps are those of the best trial."
    )
    frame = pd.DataFrame()
    hidden = ["mean_seconds"]
    if not results.summary["best_emission"].any():
        hidden.append("best_emission")
    if len(results.trials):
        frame = describe(results.summary, results.trials)[_STATISTICS]
    return ReportTable("statistics", "Intervals and gaps", about, frame, hidden=hidden, folded=True)


def failures_table(results: Results) -> ReportTable:
    counts = results.failures.groupby(["problem", "method", "error"], sort=False).size()
    about = "Running the study again retries them."
    return ReportTable("failures", "Failed trials", about, counts.reset_index(name="trials"))


def _seed_text(seeds: pd.Series) -> str:
    runs = seeds.groupby((seeds.diff() != 1).cumsum()).agg(["first", "last"])
    if len(runs) > 4:
        return f"{len(seeds)} from {seeds.min()} to {seeds.max()}"
    return ", ".join(f"{a} to {b}" if b > a else str(a) for a, b in runs.to_numpy())
