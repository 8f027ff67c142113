"""Plain text for the terminal."""

import re
import shlex
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from rich.cells import cell_len

from valvepoint.model.system import System
from valvepoint.wording import counted

_SHOWN_CAUSES = 5
_NUMBER = re.compile(r"[<>]?[-+]?[\d.]+(e[-+]\d+)?%?|\d+/\d+|[-–]|")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns, numbers to the right. No cell is ever cut short or wrapped."""
    lines = [[_CONTROL.sub(" ", cell) for cell in row] for row in (header, *rows)]
    columns = []
    for cells in zip(*lines, strict=True):
        width = max(map(cell_len, cells))
        numeric = all(map(_NUMBER.fullmatch, cells[1:]))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([space + cell if numeric else cell + space for cell, space in padded])
    for cells in zip(*columns, strict=True):
        print("  ".join(cells).rstrip())


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[:width]}…"


def print_causes(errors: Counter[str], lead: Callable[[int], str], folder: object) -> None:
    """The commonest causes of failure, each after `lead(count)`, and how many are left out."""
    causes = errors.most_common()
    for error, count in causes[:_SHOWN_CAUSES]:
        print(f"{lead(count)}: {error}", file=sys.stderr)
    rest = causes[_SHOWN_CAUSES:]
    if rest:
        trials = counted(sum(count for _, count in rest), "trial")
        command = shlex.join(["valvepoint", "status", str(folder)])
        more = f"… and {counted(len(rest), 'more cause')}, of {trials}. See them with: {command}"
        print(more, file=sys.stderr)


def print_findings(findings: Iterable[str]) -> None:
    """Wrapped on a terminal, and one line each in a log."""
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else sys.maxsize
    for text in findings:
        print(textwrap.fill(f"- {_CONTROL.sub(' ', text)}", width, subsequent_indent="  "))


def system_features(system: System) -> str:
    features = {
        "valve points": system.has_ripple.any(),
        f"emission ({system.emission_unit})".removesuffix(" ()"): system.has_emission,
        "losses": system.has_losses,
        "ramps": system.has_ramps,
        "initial output": np.isfinite(system.p_initial).any(),
        "zones": system.zones,
        "cost segments": system.cost_segments,
        "availability": system.availability is not None,
        "reserve": system.reserve,
        "minimum output": system.minimum is not None,
        f"{len(system.areas.names) if system.areas else 0} areas": system.areas,
        **{term.name.replace("_", " "): True for term in system.applied_terms},
    }
    return ", ".join(name for name, present in features.items() if present) or "costs only"
