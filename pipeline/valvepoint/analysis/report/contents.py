"""What a report holds: the sections that its results call for, and their findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from valvepoint.analysis.fronts.trade_offs import without_front_problems
from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.planning.years import Years
from valvepoint.analysis.report.drawing import Drawing
from valvepoint.analysis.report.exports.ioh import ioh_files
from valvepoint.analysis.report.figures.canvas import at_width, settle
from valvepoint.analysis.report.figures.looks import looks_of
from valvepoint.analysis.report.files import PAGE, Files
from valvepoint.analysis.report.measures import measures_of, with_measures
from valvepoint.analysis.report.page import add_page
from valvepoint.analysis.report.section import Finding, Picture, Schedules, Section, file_name
from valvepoint.analysis.report.sections import comparison as comparison_section
from valvepoint.analysis.report.sections import front as front_section
from valvepoint.analysis.report.sections import league as league_section
from valvepoint.analysis.report.sections import objectives as objectives_section
from valvepoint.analysis.report.sections import paper as paper_section
from valvepoint.analysis.report.sections import parameter as parameter_section
from valvepoint.analysis.report.sections import power_flow as power_flow_section
from valvepoint.analysis.report.sections import published as published_section
from valvepoint.analysis.report.sections import relaxation as relaxation_section
from valvepoint.analysis.report.sections import schedule as schedule_section
from valvepoint.analysis.report.sections import search as search_section
from valvepoint.analysis.report.sections import tuning as tuning_section
from valvepoint.analysis.report.sections.planning import network as network_section
from valvepoint.analysis.report.sections.planning import scenario as scenario_section
from valvepoint.analysis.report.sections.planning import year as year_section
from valvepoint.analysis.report.sections.planning.assembly import Planning
from valvepoint.analysis.results import Results
from valvepoint.analysis.selection import Selected, Selection, select
from valvepoint.filesystem.place import Place, place
from valvepoint.study.store.status import read_status
from valvepoint.study.store.totals import episodes_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The findings, tables and figures of one study or several."""

    _results: Results
    _sections: list[Section]
    _schedules: Schedules = field(default_factory=Schedules)
    _where: str | None = None

    @property
    def findings(self) -> list[str]:
        return [finding.text for finding in _findings(self._sections)]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""
        return {t.name: t.frame.reset_index(drop=True) for s in self._sections for t in s.tables}

    @cached_property
    def figures(self) -> Mapping[str, "Figure"]:
        """By the names of their files. Each is drawn on first use."""
        return _Figures([picture for section in self._sections for picture in section.pictures])

    def write(self, folder: str | Path, *, ioh: bool = False, progress: bool = False) -> Place:
        """Write report.html, report.xlsx, tables/, figures/ and schedules/, and if asked ioh/.

        With `progress`, standard error shows how far it is. Returns the page's path.
        """
        files = Files(place(folder))
        for path, content in (
            ioh_files(Comparisons(self._results.without_relaxations())) if ioh else ()
        ):
            files.add(path, content)
        parts = self._results, self._sections, _findings(self._sections), self._schedules
        add_page(files, *parts, self._where, progress)
        files.write()
        return place(folder) / PAGE

    def __repr__(self) -> str:
        size = f"Report: {len(self.tables)} tables, {len(self.figures)} figures"
        return "\n".join([size, *(f"- {text}" for text in self.findings)])


def make_report(
    folders: Sequence[str | Place],
    selection: Selection,
    drawing: Drawing | None = None,
    published: str | Path | None = None,
) -> Report:
    drawing = drawing or Drawing()
    selected = select(folders, selection)
    results = selected.results
    episodes = episodes_of(results.summary)
    schedules = Schedules()
    apart = episodes.index[episodes["window_set"].isna()]  # a chosen window also stands alone
    others = results.only(results.summary["configuration_id"].drop(apart))
    years = Years(results, selected.named(episodes)) if len(episodes) else None
    plan = Planning(replace(others, summary=selected.named(others.summary)), years)
    details = [scenario_section.section(plan.alone, plan.families)]
    rest: list[Section | None] = []
    if len(others.summary) or not len(episodes):
        rest = _sections(others, selected, drawing, published, schedules, bool(plan.families))
    if others.summary["window_set"].notna().all() and others.summary["method"].nunique() == 1:
        details = list(map(_set_aside, details))
        rest = [_set_aside(section) for section in rest if section]
    if years:
        details.insert(0, year_section.section(years))
        failures = comparison_section.failures_table(results.only(episodes["configuration_id"]))
        rest.insert(0, Section("Failures", tables=[failures]))
    scenarios = plan.section(details)
    sections = [
        _scope(others, selection),
        scenarios,
        plan.shortfalls.section() if plan.shortfalls else None,
        network_section.section(others, years),
        *rest,
    ]
    finished = _finished(sections, others, drawing, for_planners=scenarios is not None)
    return Report(results, finished, schedules, selection.where)


def _set_aside(section: Section) -> Section:
    """What is said of each chosen window must not drown what is said of their sum."""
    return Section(
        section.title,
        [finding for finding in section.findings if finding.caution],
        [replace(table, folded=True) for table in section.tables],
        [replace(picture, on_request=True) for picture in section.pictures],
    )


def _sections(
    stored: Results,
    selected: Selected,
    drawing: Drawing,
    published: str | Path | None,
    schedules: Schedules,
    has_scenarios: bool,
) -> list[Section | None]:
    """Of the configurations that each stand alone."""
    results = stored.without_relaxations()
    named = replace(stored, summary=selected.named(stored.summary))
    tuning = tuning_section.section(results)
    everything = Comparisons(results, selected.reference, selected.methods)
    by_value = without_front_problems(results)
    comparisons = everything if by_value is results else replace(everything, results=by_value)
    looks = looks_of(results.summary, everything.own)
    if tuning:  # its own test of tuned against default also counts earlier looks
        rivals = by_value.summary[~by_value.summary["algorithm"].str.endswith("_default")]
        comparisons = replace(everything, results=results.only(rivals["configuration_id"]))
    about_methods = len(by_value.summary) > 0 and (not has_scenarios or bool(comparisons.leaders))
    return [
        tuning,
        league_section.section(comparisons),
        front_section.league_section(results),
        objectives_section.section(results),
        power_flow_section.section(results),
        relaxation_section.section(stored),
        comparison_section.results_section(stored, comparisons, looks, about_methods),
        paper_section.section(results),
        published_section.section(results, selected.whole, published, looks) if published else None,
        comparison_section.section_of_tests(comparisons, looks),
        parameter_section.section(without_front_problems(named.without_relaxations())),
        front_section.section(results, paper_section.printed_points(results), schedules, looks),
        search_section.section(everything, looks, drawing.linear_axes) if about_methods else None,
        comparison_section.settings_section(everything),
        schedule_section.section(results, search_section.drawn_problems(results), schedules),
    ]


def _scope(results: Results, selection: Selection) -> Section:
    """Cautions about which trials the report has."""
    texts = []
    for study in results.studies:
        status = read_status(study)
        stored = status.done + status.failed
        if stored < status.planned:
            texts.append(
                f"{study.name} is unfinished: it holds {stored:,} of {status.planned:,} trials. "
                "These figures will move as the rest arrive."
            )
    chosen = results.summary[results.summary["window_set"].isna()].dropna(subset="first_period")
    for row in chosen.drop_duplicates("window").itertuples():
        count = row.last_period - row.first_period + 1
        if count < row.whole_periods:
            texts.append(
                f"The figures of window={row.window} are of {count:,.0f} of the "
                f"{row.whole_periods:,.0f} periods of {row.system}, not of the whole."
            )
    outcomes = selection.outcomes
    if outcomes:
        texts.append(
            f"The trials were selected by their {' and '.join(outcomes)}, which is a result. "
            "That biases every statistic and test here."
        )
    return Section("Scope", [Finding(text, "summary", caution=True) for text in texts])


def _finished(
    parts: list[Section | None], results: Results, drawing: Drawing, for_planners: bool
) -> list[Section]:
    """With the names of the files, the columns' measures, and only the figures that are wanted."""
    tables = set[str]()
    figures = list[str]()
    sections = []
    known = measures_of(results)
    inches = drawing.inches()
    for section in filter(None, parts):
        filled = []
        pictures = []
        names = dict[str, str]()
        for table in (table for table in section.tables if len(table.frame)):
            name = file_name(table.name, tables)
            tables.add(name)
            names.setdefault(table.name, name)
            filled.append(
                replace(with_measures(table, known), name=name, for_planners=for_planners)
            )
        for picture in section.pictures:
            name = file_name(picture.name, figures)
            figures.append(name)
            draw = partial(at_width, picture.draw, inches)
            on_request = picture.on_request and drawing.figures is None
            pictures.append(replace(picture, name=name, draw=draw, on_request=on_request))
        findings = [replace(f, table=names.get(f.table, f.table)) for f in section.findings]
        sections.append(Section(section.title, findings, filled, pictures))
    chosen = drawing.chosen(figures)

    def with_figure(finding: Finding) -> Finding:
        name = file_name(finding.figure, ())
        return replace(finding, figure=name if name in chosen else "")

    return [
        replace(
            section,
            findings=list(map(with_figure, section.findings)),
            pictures=[picture for picture in section.pictures if picture.name in chosen],
        )
        for section in sections
    ]


def _findings(sections: list[Section]) -> list[Finding]:
    found = (finding for section in sections for finding in section.findings)
    return sorted(found, key=lambda finding: (finding.is_aside, finding.weight))


class _Figures(Mapping[str, "Figure"]):
    def __init__(self, pictures: list[Picture]) -> None:
        self._pictures = {picture.name: picture for picture in pictures}
        self._drawn: dict[str, Figure] = {}

    def __getitem__(self, name: str) -> "Figure":
        if name not in self._drawn:
            self._drawn[name] = self._pictures[name].draw()
            settle(self._drawn[name])
        return self._drawn[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __repr__(self) -> str:
        return f"Figures: {', '.join(self)}"
