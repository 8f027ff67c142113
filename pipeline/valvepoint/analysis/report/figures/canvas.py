"""What all figures share: size, colours, legends, and text that stays text."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from valvepoint.analysis.report.figures.fonts import make_legible

# Six of Okabe and Ito's colours, which colour-blind readers can tell apart, and two dark ones.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31"]
MAX_SERIES = len(COLOURS)
# So that lines stay apart in a grey print.
_DASHES = [(), (4, 2), (1, 1.2), (5, 1.5, 1, 1.5), (8, 2), (2, 3), (4, 1, 1, 1, 1, 1), (8, 2, 3, 2)]
_MARKERS = "os^DvPX*"


def look(number: int, marked: bool = False) -> dict[str, Any]:
    """The colour and the style of line of a series, as keywords of `plot`."""
    k = number % MAX_SERIES
    marker = {"marker": _MARKERS[k], "markersize": 4} if marked else {}
    return {"color": COLOURS[k], "linestyle": (0, _DASHES[k]), "linewidth": 1.5} | marker


def new_figure(title: str, rows: Sequence[float] = (3.6,)) -> tuple[Figure, list[Axes]]:
    """Panels of these heights in inches, one under the other."""
    figure = Figure(figsize=(6.4, sum(rows) + 0.5), layout="constrained")
    panels = figure.subplots(len(rows), sharex=True, squeeze=False, height_ratios=rows)[:, 0]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.5)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=8)
        panel.ticklabel_format(useOffset=False, style="plain")
    panels[0].set_title(plain(title, 75), fontsize=10)
    return figure, list(panels)


def plain(text: str, width: int = 45) -> str:
    """Wrapped, and with no dollar sign read as mathematics."""
    return textwrap.fill(text, width, max_lines=3, placeholder="…").replace("$", r"\$")


def readable_range(low: float, high: float) -> tuple[float, float]:
    """Wide enough that rounding does not look like a difference."""
    margin = max(1e-5 * abs(high) - (high - low), 0) / 2
    return low - margin, high + margin


def label_axes(panel: Axes, x: str = "", y: str = "") -> None:
    panel.set_xlabel(plain(x, 70), fontsize=9)
    panel.set_ylabel(plain(y), fontsize=9)


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Under the panels, where it covers nothing. The figure grows to hold it."""
    if not entries:
        return
    labels = [plain(label) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.splitlines() or [""])
    columns = max(1, min(len(labels), 95 // (longest + 9)))
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.18 * -(-lines // columns))
    handles = [handle for handle, _ in entries]
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, fontsize=8, frameon=False
    )


def render(figure: Figure) -> dict[str, bytes]:
    """By file suffix."""
    files = {}
    # Only TrueType outlines can be embedded as type 42, which publishers ask for.
    with matplotlib.rc_context({"pdf.fonttype": 42 if make_legible(figure) else 3}):
        for suffix in ("png", "pdf"):
            figure.savefig(content := io.BytesIO(), format=suffix, dpi=150)
            figure.set_layout_engine("none")  # the first layout serves both
            files[suffix] = content.getvalue()
    return files
