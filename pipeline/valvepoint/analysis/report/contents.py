"""What a report holds: the sections that its results call for, and their findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from valvepoint.analysis.comparisons import Comparisons
from valvepoint.analysis.report.figures.fonts import make_legible
from valvepoint.analysis.report.page import write_files
from valvepoint.analysis.report.section import Finding, Picture, Schedules, Section, file_name
from valvepoint.analysis.report.sections import comparison as comparison_section
from valvepoint.analysis.report.sections import front as front_section
from valvepoint.analysis.report.sections import league as league_section
from valvepoint.analysis.report.sections import paper as paper_section
from valvepoint.analysis.report.sections import parameter as parameter_section
from valvepoint.analysis.report.sections import scenario as scenario_section
from valvepoint.analysis.report.sections import schedule as schedule_section
from valvepoint.analysis.report.sections import search as search_section
from valvepoint.analysis.report.sections import tuning as tuning_section
from valvepoint.analysis.results import Results
from valvepoint.analysis.selection import Selection, select
from valvepoint.storage.place import Place, place
from valvepoint.study.store.status import read_status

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
        found: dict[str, pd.DataFrame] = {}
        for table in (table for section in self._sections for table in section.tables):
            found[file_name(table.name, found)] = table.frame.reset_index(drop=True)
        return found

    @cached_property
    def figures(self) -> Mapping[str, "Figure"]:
        """By the names of their files. Each is drawn on first use."""
        return _Figures([picture for section in self._sections for picture in section.pictures])

    def write(self, folder: str | Path) -> Place:
        """Write report.html, tables/, figures/ and schedules/. Returns the page's path."""
        parts = self._results, self._sections, _findings(self._sections), self._schedules
        return write_files(place(folder), *parts, self._where)

    def __repr__(self) -> str:
        size = f"Report: {len(self.tables)} tables, {len(self.figures)} figures"
        return "\n".join([size, *(f"- {text}" for text in self.findings)])


def make_report(folders: Sequence[str | Place], selection: Selection) -> Report:
    results, reference = select(folders, selection)
    tuning, schedules = tuning_section.section(results), Schedules()
    everything = comparisons = Comparisons(results, reference)
    if tuning:  # its own test of tuned against default also counts earlier looks
        rivals = results.summary[~results.summary["algorithm"].str.endswith("_default")]
        comparisons = Comparisons(results.only(rivals["configuration_id"]), reference)
    scenarios = scenario_section.section(results)
    about_methods = scenarios is None or bool(comparisons.leaders)
    sections = [
        _scope(results, selection),
        tuning,
        league_section.section(results),
        scenarios,
        comparison_section.results_section(results, comparisons, about_methods),
        paper_section.section(results),
        comparison_section.section_of_tests(comparisons),
        parameter_section.section(results),
        front_section.section(results, paper_section.printed_points(results), schedules),
        search_section.section(everything) if about_methods else None,
        comparison_section.settings_section(everything),
        schedule_section.section(results, search_section.drawn_problems(results), schedules),
    ]
    return Report(results, _filled(sections), schedules, selection.where)


def _scope(results: Results, selection: Selection) -> Section:
    """Cautions about which trials the report has."""
    texts = []
    for study in results.studies:
        status = read_status(study)
        if (stored := status.done + status.failed) < status.planned:
            texts.append(
                f"{study.name} is unfinished: it holds {stored:,} of {status.planned:,} trials. "
                "These figures will move as the rest arrive."
            )
    if outcomes := selection.outcomes:
        texts.append(
            f"The trials were selected by their {' and '.join(outcomes)}, which is a result. "
            "That biases every statistic and test here."
        )
    return Section("Scope", [Finding(text, "summary", caution=True) for text in texts])


def _filled(sections: list[Section | None]) -> list[Section]:
    return [
        Section(s.title, s.findings, [table for table in s.tables if len(table.frame)], s.pictures)
        for s in sections
        if s is not None
    ]


def _findings(sections: list[Section]) -> list[Finding]:
    found = (finding for section in sections for finding in section.findings)
    return sorted(found, key=lambda finding: (finding.is_aside, finding.weight))


class _Figures(Mapping[str, "Figure"]):
    def __init__(self, pictures: list[Picture]) -> None:
        self._pictures: dict[str, Picture] = {}
        self._drawn: dict[str, Figure] = {}
        for picture in pictures:
            self._pictures[file_name(picture.name, self._pictures)] = picture

    def __getitem__(self, name: str) -> "Figure":
        if name not in self._drawn:
            self._drawn[name] = self._pictures[name].draw()
            make_legible(self._drawn[name])
        return self._drawn[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __repr__(self) -> str:
        return f"Figures: {', '.join(self)}"
