"""The parts of a report, before they are a page or files. Each topic gives one `Section`."""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.model.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Weight(IntEnum):
    """How much a finding matters. The report lists them in this order."""

    ALARM = 0  # a number cannot be right
    CHANGE = 1  # what a scenario does; all of these are on the first screen
    CONDITION = 2  # without it, the answer would be misread
    ANSWER = 3  # to what the study set out to ask
    RESULT = 4
    NO_DIFFERENCE = 5
    DETAIL = 6


@dataclass(frozen=True)
class Finding:
    """A plain sentence or two, computed from the data."""

    text: str
    table: str  # the name of the table that holds its evidence
    caution: bool = False  # it says what could mislead
    weight: Weight = Weight.RESULT
    figure: str = ""  # the name of the picture that shows it
    subject: str = ""  # the start of its text, which the page sets in bold

    @property
    def is_aside(self) -> bool:
        """Cautions follow the other findings, but an alarm goes before all."""
        return self.caution and self.weight != Weight.ALARM


class Shown(NamedTuple):
    """A table as a reader gets it."""

    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    bold: list[list[bool]]


@dataclass(frozen=True, eq=False)
class ReportTable:
    name: str  # of its files and its anchor
    title: str
    about: str  # how to read it
    frame: pd.DataFrame  # an empty one is left out
    bold: pd.DataFrame | None = None  # true for the winners, under the frame's index and columns
    hidden: Sequence[str] = ()  # columns that only the CSV file, the sheet and the DataFrame have
    folded: bool = False  # on the page, also if it is short
    decimals: int | None = None  # of every number; the header is then users' text, kept as it is
    percentages: Sequence[str] = ()  # with `decimals`, the columns that are gaps in per cent
    # By column, its measure, or each row's. Those of values, costs and emissions are filled in.
    measures: Mapping[str, str | pd.Series] = field(default_factory=dict)
    printed: Shown | None = None  # for readers, where that is more than the frame rounded
    for_planners: bool = False  # then large numbers have separators and no decimals


@dataclass(frozen=True)
class Picture:
    name: str  # of its files
    draw: Callable[[], "Figure"]
    about: str = ""
    on_request: bool = False  # it is written only if --figures names it, or a finding leads with it


@dataclass(frozen=True)
class Section:
    title: str
    findings: Sequence[Finding] = ()
    tables: Sequence[ReportTable] = ()
    pictures: Sequence[Picture] = ()


class Schedules:
    """The schedules that a report's tables name, by the paths of their files."""

    def __init__(self) -> None:
        self.files: dict[str, tuple[System, Array]] = {}

    def add(self, name: str, system: System, schedule: Array) -> str:
        path = file_name(name, self.files, "schedules/{}.csv")
        self.files[path] = system, schedule
        return path


def file_name(name: str, taken: Container[str], pattern: str = "{}") -> str:
    """Safe on every file system and in LaTeX, and not among those `taken`."""
    stem = re.sub(r"[^a-z0-9._]+", "-", name.lower().replace("=", "")).strip("-.")[:120] or "item"
    found = pattern.format(stem)
    copy = 1
    while found in taken:
        copy += 1
        found = pattern.format(f"{stem}-{copy}")
    return found
