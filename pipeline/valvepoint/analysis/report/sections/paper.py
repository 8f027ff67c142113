"""The report's section on printed figures. Only a paper's own study has the paper's budgets."""

import pandas as pd

from valvepoint.analysis.published import FAILS, beside_printed, printed_figures
from valvepoint.analysis.report.section import Finding, ReportTable, Section, Weight
from valvepoint.analysis.results import Results
from valvepoint.study.store.reader import StudyFolder
from valvepoint.wording import counted


def papers_of(study: StudyFolder) -> set[str]:
    """A launch of the first release does not name its study; the folder's name then stands in."""
    names = {launch.get("study", study.name) for launch in study.manifest["launches"]}
    return names & set(printed_figures()["paper"])


def printed_points(results: Results) -> pd.DataFrame:
    papers = {paper for study in results.studies for paper in papers_of(study)}
    return printed_figures()[printed_figures()["paper"].isin(papers)]


def printed_rows(results: Results) -> pd.DataFrame:
    found = []
    for study in results.studies:
        papers = papers_of(study)
        if papers:
            own = study.table(["configuration_id"])["configuration_id"].unique().to_pylist()
            rows = beside_printed(study, results.only(own).summary)
            if len(rows):
                found.append(rows[rows["paper"].isin(papers)])
    return pd.concat(found, ignore_index=True).drop_duplicates() if found else pd.DataFrame()


def section(results: Results) -> Section | None:
    rows = printed_rows(results)
    if not len(rows):
        return None
    figures = rows.groupby(["paper", "problem", "printed"])
    reached = figures["ours"].agg(lambda ours: (ours == "reaches it").any())
    fails = figures["printed_figure"].first() == FAILS
    text = f"Some method here reaches {reached.sum()} of {counted(len(reached), 'printed figure')}."
    fair = rows[
        (rows["ours"] == "reaches it")
        & rows.reindex(columns=["beyond_paper"])["beyond_paper"].isna()
    ]
    own = len(fair.drop_duplicates(["paper", "problem", "printed"]))
    if own < reached.sum():
        text += f" With nothing beyond the paper's own method and budget, {own} are reached."
    if fails.any():
        text += f" The paper's own schedule fails the audit for {fails.sum()} of the {len(fails)}"
        text += (
            f", including {(fails & ~reached).sum()} of those not reached."
            if (fails & ~reached).any()
            else "."
        )
    about = (
        "Printed is the paper's best cost and emission under this objective. A figure holds if its "
        "printed schedule passes the audit. Beyond paper is what a row has that the paper had not."
    )
    hidden = "paper", "trials", "feasible", "printed_cost", "printed_emission"
    table = ReportTable("published", "Beside the printed figures", about, rows, hidden=hidden)
    return Section("The paper", [Finding(text, "published", weight=Weight.ANSWER)], [table])
