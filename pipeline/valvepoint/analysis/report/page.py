"""A report as one page that needs nothing else, with its tables, figures and schedules as files."""

import base64
from typing import Any

import jinja2
import pandas as pd

from valvepoint.analysis.report import tables
from valvepoint.analysis.report.figures.canvas import render
from valvepoint.analysis.report.files import PAGE, Files
from valvepoint.analysis.report.section import (
    Finding,
    Picture,
    ReportTable,
    Schedules,
    Section,
    file_name,
)
from valvepoint.analysis.results import Results
from valvepoint.formats.series.schedule import schedule_csv
from valvepoint.storage.place import Place
from valvepoint.wording import counted

_PAGE_ROWS = 200  # of a table; its files have them all


def write_files(
    folder: Place,
    results: Results,
    sections: list[Section],
    findings: list[Finding],
    schedules: Schedules,
    where: str | None,
) -> Place:
    page = _Page(Files(folder), {finding.table for finding in findings})
    shown = [
        {
            "title": section.title,
            "tables": [page.table(table) for table in section.tables],
            "pictures": [page.picture(picture) for picture in section.pictures],
        }
        for section in sections
        if section.tables or section.pictures
    ]
    for path, (system, schedule) in schedules.files.items():
        page.files.add(path, schedule_csv(system, schedule))
    rows = pd.DataFrame(map(vars, findings), columns=["text", "table", "caution"])
    page.files.add("tables/findings.csv", tables.as_csv(ReportTable("", "", "", rows)).encode())
    launches = [launch for study in results.studies for launch in study.manifest["launches"][-1:]]
    text = _template().render(
        name=" + ".join(study.name for study in results.studies),
        size=_size(results.summary),
        where=where,
        findings=findings,
        titles=page.titles,
        sections=shown,
        versions=dict.fromkeys(f"{k} {v}" for one in launches for k, v in one["versions"].items()),
    )
    page.files.add(PAGE, text.encode())
    page.files.write()
    return folder / PAGE


class _Page:
    """Gives each table and figure its files, and the form in which the template takes it."""

    def __init__(self, files: Files, linked: set[str]) -> None:
        self.files, self._linked = files, linked
        self.titles: dict[str, str] = {}  # of the tables, by name
        self._figures: set[str] = set()

    def table(self, table: ReportTable) -> dict[str, Any]:
        name, whole = file_name(table.name, self.titles), tables.shown(table)
        self.titles[name] = table.title
        self.files.add(f"tables/{name}.csv", tables.as_csv(table).encode())
        self.files.add(f"tables/{name}.md", tables.as_markdown(whole).encode())
        self.files.add(f"tables/{name}.tex", tables.as_latex(whole).encode())
        # A first column that only repeats the problem becomes a heading over its rows.
        heads = [row[0] for row in whole.rows]
        skip = whole.header[0] in ("problem", "system") and len(set(heads)) < max(len(heads), 2)
        return {
            "name": name,
            "title": table.title,
            "about": table.about,
            "open": not table.folded or name in self._linked,
            "header": list(zip(whole.header, whole.numeric, strict=True))[skip:],
            "rows": [
                {
                    "heading": row[0] if skip and (not k or row[0] != heads[k - 1]) else None,
                    "cells": list(zip(row, whole.numeric, bold, strict=True))[skip:],
                }
                for k, (row, bold) in enumerate(
                    zip(whole.rows[:_PAGE_ROWS], whole.bold, strict=False)
                )
            ],
            "left_out": max(len(whole.rows) - _PAGE_ROWS, 0),
        }

    def picture(self, picture: Picture) -> dict[str, str]:
        self._figures.add(name := file_name(picture.name, self._figures))
        contents = render(picture.draw())
        for suffix, content in contents.items():
            self.files.add(f"figures/{name}.{suffix}", content)
        png = base64.b64encode(contents["png"]).decode()
        return {"name": picture.name, "about": picture.about, "png": png}


def _size(summary: pd.DataFrame) -> str:
    trials, feasible, failed = (int(summary[k].sum()) for k in ("trials", "feasible", "failed"))
    return (
        f"{counted(trials, 'trial')} of {counted(summary['method'].nunique(), 'method')} on "
        f"{counted(summary['problem'].nunique(), 'problem')}: {feasible} feasible, {failed} failed."
    )


def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("valvepoint.analysis.report", "")
    return jinja2.Environment(loader=loader, autoescape=True).get_template("page.html.jinja")
