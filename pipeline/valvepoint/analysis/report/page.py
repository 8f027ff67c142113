"""A report as one page that needs nothing else, with its tables, figures and schedules as files."""

import base64
import hashlib
import re
import sys
from typing import Any

import jinja2
import pandas as pd
from rich.console import Console
from rich.progress import track

from valvepoint.analysis.report import tables
from valvepoint.analysis.report.exports.latex import as_latex
from valvepoint.analysis.report.exports.workbook import as_workbook
from valvepoint.analysis.report.figures.canvas import render, take_title
from valvepoint.analysis.report.files import PAGE, WORKBOOK, Files
from valvepoint.analysis.report.section import (
    Finding,
    Picture,
    ReportTable,
    Schedules,
    Section,
    Shown,
    Weight,
)
from valvepoint.analysis.results import Results
from valvepoint.formats.series.schedule import schedule_csv
from valvepoint.study.store.run_again import ways_to_run_again
from valvepoint.wording import counted

_FIRST_FINDINGS = 5
_OPEN_FIGURES, _OPEN_ROWS = 2, 14  # of a section and of a table; more are folded away
_QUICKLY_DRAWN = 5  # figures, of which a log is not told
_NUMBER = re.compile(r"(\d[\d.,]*\d)")  # a label may break anywhere but inside one
_PAGE_ROWS = 200  # of a table; its files have them all
_PAGE_SCENARIOS = 5000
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
    progress: bool,
) -> None:
    """The tables and pictures have the names of their files, and the findings use those."""
    told = [finding for finding in findings if not finding.is_aside]
    count = max(_FIRST_FINDINGS, 1 + sum(finding.weight <= Weight.CHANGE for finding in told))
    offered = [picture for section in sections for picture in section.pictures]
    lead = next((f.figure for f in told if f.figure), offered[0].name if offered else None)
    wanted = [picture for picture in offered if not picture.on_request or picture.name == lead]
    pictures = _pictures(files, wanted, progress)
    shown = []
    for section in sections:
        own = [pictures[p.name] for p in section.pictures if p.name in pictures and p.name != lead]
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
        first=told[:count],
        further=told[count:],
        cautions=[finding for finding in findings if finding.is_aside],
        lead=pictures.get(lead or ""),
        undrawn=len(offered) - len(wanted),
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
    count = len(whole.rows)
    whole = _for_the_page(whole, table.for_planners)
    headings = tables.headings(whole)
    skip = bool(headings)
    return {
        "name": table.name,
        "title": table.title,
        "about": table.about,
        "size": counted(count, "row"),
        "open": not table.folded and count <= _OPEN_ROWS,
        "pinned": tables.naming_column(whole, skip) - skip,
        "header": list(zip(whole.header, whole.numeric, strict=True))[skip:],
        "rows": [
            {
                "heading": headings.get(k),
                "cells": list(zip(row, whole.numeric, bold, strict=True))[skip:],
            }
            for k, (row, bold) in enumerate(zip(whole.rows, whole.bold, strict=True))
        ],
        "left_out": count - len(whole.rows),
    }


def _for_the_page(table: Shown, by_scenario: bool) -> Shown:
    """Its first rows; or each scenario's first, so that it does not stop before the last one."""
    kept = range(min(len(table.rows), _PAGE_ROWS))
    if by_scenario and len(table.rows) > _PAGE_ROWS and table.header[0] in ("scenario", "problem"):
        owners = pd.Series(row[0] for row in table.rows)
        share = max(_PAGE_ROWS // owners.nunique(), 1)
        kept = owners.index[owners.groupby(owners).cumcount() < share][:_PAGE_SCENARIOS]
    return table._replace(rows=[table.rows[k] for k in kept], bold=[table.bold[k] for k in kept])


def _pictures(files: Files, pictures: list[Picture], progress: bool) -> dict[str, dict[str, str]]:
    """A paper gives each figure a caption, so titles go to the page and to a file of their own."""
    doing = f"Drawing {counted(len(pictures), 'figure')}"
    has_bar = progress and sys.stderr.isatty()
    if progress and not has_bar and len(pictures) > _QUICKLY_DRAWN:
        print(f"{doing}.", file=sys.stderr, flush=True)
    console = Console(stderr=True)
    found = {}
    for picture in track(pictures, doing, console=console, transient=True, disable=not has_bar):
        figure = picture.draw()
        title = take_title(figure)
        contents = render(figure)
        for suffix, content in contents.items():
            files.add(f"figures/{picture.name}.{suffix}", content)
        png = base64.b64encode(contents["png"]).decode()
        found[picture.name] = {"name": picture.name, "title": title, "about": picture.about}
        found[picture.name]["png"] = png
    if found:
        captions = pd.DataFrame(found.values(), columns=["name", "title", "about"])
        table = ReportTable("captions", "", "", captions)
        files.add("figures/captions.csv", tables.as_csv(table).encode())
    return found


def _size(summary: pd.DataFrame) -> str:
    trials, feasible, failed = (int(summary[k].sum()) for k in ("trials", "feasible", "failed"))
    names = summary["scenario"].nunique()
    if names and summary["scenario"].notna().all():
        size = f"{counted(names, 'scenario')}, in {counted(trials, 'trial', ',')}"
        return f"{size}: {feasible:,} feasible, {failed:,} failed."
    return (
        f"{counted(trials, 'trial')} of {counted(summary['method'].nunique(), 'method')} on "
        f"{counted(summary['problem'].nunique(), 'problem')}: {feasible} feasible, {failed} failed."
    )


def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("valvepoint.analysis.report", "")
    environment = jinja2.Environment(loader=loader, autoescape=True)
    environment.filters["around_numbers"] = _NUMBER.split
    return environment.get_template("page.html.jinja")
