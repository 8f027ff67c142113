"""A report as one page that needs nothing else, with its tables, figures and schedules as files."""

import base64
import hashlib
from typing import Any

import jinja2
import pandas as pd

from valvepoint.analysis.report import tables
from valvepoint.analysis.report.exports.latex import as_latex
from valvepoint.analysis.report.exports.workbook import as_workbook
from valvepoint.analysis.report.figures.canvas import render
from valvepoint.analysis.report.files import PAGE, WORKBOOK, Files
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Schedules, Section
from valvepoint.analysis.results import Results
from valvepoint.formats.series.schedule import schedule_csv
from valvepoint.study.store.run_again import ways_to_run_again
from valvepoint.wording import counted

_FIRST_FINDINGS = 5
_OPEN_FIGURES, _OPEN_ROWS = 2, 14  # of a section and of a table; more are folded away
_PAGE_ROWS = 200  # of a table; its files have them all
# A link opens what it leads to. In MLflow's sandboxed frame, the browser would not follow it.
_SCRIPT = """
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  const target = link && document.getElementById(link.getAttribute("href").slice(1));
  if (!target) return;
  if (target.tagName === "DETAILS") target.open = true;
  if (window !== window.top) {
    event.preventDefault();
    target.scrollIntoView();
  }
});
"""


def add_page(
    files: Files,
    results: Results,
    sections: list[Section],
    findings: list[Finding],
    schedules: Schedules,
    where: str | None,
) -> None:
    """The tables and pictures have the names of their files, and the findings use those."""
    pictures = {p.name: _picture(files, p) for section in sections for p in section.pictures}
    told = [finding for finding in findings if not finding.is_aside]
    lead = next((f.figure for f in told if f.figure), next(iter(pictures), None))
    shown = []
    for section in sections:
        own = [pictures[picture.name] for picture in section.pictures if picture.name != lead]
        if own or section.tables:
            shown.append(
                {"title": section.title, "tables": [_table(files, t) for t in section.tables]}
                | {"pictures": own[:_OPEN_FIGURES], "more_pictures": own[_OPEN_FIGURES:]}
            )
    for path, (system, schedule) in schedules.files.items():
        files.add(path, schedule_csv(system, schedule))
    rows = pd.DataFrame(map(vars, findings), columns=["text", "table", "caution", "figure"])
    said = ReportTable("findings", "Findings", "The most important first, and then cautions.", rows)
    files.add("tables/findings.csv", tables.as_csv(said).encode())
    every = [table for section in sections for table in section.tables]
    files.add(WORKBOOK, as_workbook([said, *every]))
    launches = [launch for study in results.studies for launch in study.manifest["launches"][-1:]]
    text = _template().render(
        name=" + ".join(study.name for study in results.studies),
        size=_size(results.summary),
        where=where,
        first=told[:_FIRST_FINDINGS],
        further=told[_FIRST_FINDINGS:],
        cautions=[finding for finding in findings if finding.is_aside],
        lead=pictures.get(lead or ""),
        titles={table.name: table.title for table in every},
        sections=shown,
        versions=dict.fromkeys(f"{k} {v}" for one in launches for k, v in one["versions"].items()),
        again=[(study.name, *ways_to_run_again(study)) for study in results.studies],
        script=_SCRIPT,
        script_hash=base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode(),
    )
    files.add(PAGE, text.encode())


def _table(files: Files, table: ReportTable) -> dict[str, Any]:
    """Adds its files, and gives the form in which the template takes it."""
    whole = tables.shown(table)
    files.add(f"tables/{table.name}.csv", tables.as_csv(table).encode())
    files.add(f"tables/{table.name}.md", tables.as_markdown(whole).encode())
    files.add(f"tables/{table.name}.tex", as_latex(whole, f"{table.title}. {table.about}").encode())
    headings = tables.headings(whole)
    skip = bool(headings)
    return {
        "name": table.name,
        "title": table.title,
        "about": table.about,
        "size": counted(len(whole.rows), "row"),
        "open": not table.folded and len(whole.rows) <= _OPEN_ROWS,
        "header": list(zip(whole.header, whole.numeric, strict=True))[skip:],
        "rows": [
            {
                "heading": headings.get(k),
                "cells": list(zip(row, whole.numeric, bold, strict=True))[skip:],
            }
            for k, (row, bold) in enumerate(zip(whole.rows[:_PAGE_ROWS], whole.bold, strict=False))
        ],
        "left_out": max(len(whole.rows) - _PAGE_ROWS, 0),
    }


def _picture(files: Files, picture: Picture) -> dict[str, str]:
    contents = render(picture.draw())
    for suffix, content in contents.items():
        files.add(f"figures/{picture.name}.{suffix}", content)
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
