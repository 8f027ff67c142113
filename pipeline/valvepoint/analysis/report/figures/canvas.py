"""What all figures share: size, colours, legends, and text that stays text."""

import io
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from valvepoint.analysis.report.figures.fonts import make_legible

# Six of Okabe and Ito's colours, which colour-blind readers can tell apart, and two dark ones.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31"]
MAX_SERIES = len(COLOURS)
# A paper compares more methods than that. They also differ in their markers.
COLOURS += ["#7B2FBE", "#B2182B", "#9ACD32", "#00CED1", "#FF69B4", "#1B5E20", "#AAAAAA", "#1A237E"]
MAX_METHODS = len(COLOURS)
_MARKERS = "os^DvPX<>dphxH+8"
# So that lines stay apart in a grey print.
_DASHES = [(), (4, 2), (1, 1.2), (5, 1.5, 1, 1.5), (8, 2), (2, 3), (4, 1, 1, 1, 1, 1), (8, 2, 3, 2)]
WIDTH = 6.4  # inches, unless the user asks for another
_TITLE = "title"  # marks the heading of a panel that is that of the whole figure
_PIXELS = 960  # across, at the least


def look(number: int, marked: bool = False, variant: int | None = None) -> dict[str, Any]:
    """The colour and the style of line of a series, as keywords of `plot`."""
    k = (number if variant is None else variant) % MAX_METHODS
    marker = {"marker": _MARKERS[k], "markersize": 4} if marked else {}
    dashes = _DASHES[(k + k // MAX_SERIES) % MAX_SERIES]
    line = {"linestyle": (0, dashes), "linewidth": 1.5}
    return {"color": COLOURS[number % MAX_METHODS]} | line | marker


def at_width(draw: Callable[[], Figure], inches: float) -> Figure:
    """Type keeps its size, and labels and legends wrap to fit."""
    with matplotlib.rc_context({"figure.figsize": (inches, inches)}):
        return draw()


def figure_width() -> float:
    return float(matplotlib.rcParams["figure.figsize"][0])


def across(characters: int) -> int:
    """As many as take the same share of the figure's width as these take of the usual one."""
    return max(round(characters * figure_width() / WIDTH), 10)


def new_figure(
    title: str, rows: Sequence[float] = (), share_x: bool = True
) -> tuple[Figure, list[Axes]]:
    """Panels of these heights in inches, one under the other; or one that suits the width."""
    rows = rows or [min(1.0 + 0.4 * figure_width(), 3.6)]
    figure = Figure(figsize=(figure_width(), sum(rows) + 0.5), layout="constrained")
    panels = figure.subplots(len(rows), sharex=share_x, squeeze=False, height_ratios=rows)[:, 0]
    panels[0].set_title(**heading(title), gid=_TITLE if title else None)
    return figure, list(map(_styled, panels))


def new_grid(title: str, names: Sequence[str], x: str, y: str) -> tuple[Figure, list[Axes]]:
    """A small panel for each name, side by side, each with its own scales."""
    columns = min(len(names), max(int(figure_width() / 2), 2), 2 if len(names) == 4 else 4)
    rows = -(-len(names) // columns)
    size = figure_width(), 0.7 + rows * min(0.9 * figure_width() / columns, 2.4)
    figure = Figure(figsize=size, layout="constrained")
    panels = []
    for number, name in enumerate(names):
        panel = _styled(figure.add_subplot(rows, columns, number + 1))
        panels.append(panel)
        panel.set_title(plain(name, 20), fontsize=9)
        panel.locator_params(nbins=4)
        is_lowest = number >= len(names) - columns
        is_leftmost = number % columns == 0
        label_axes(panel, x if is_lowest else "", y if is_leftmost else "")
    figure.suptitle(heading(title)["label"], fontsize=heading(title)["fontsize"])
    return figure, panels


def _styled(panel: Axes) -> Axes:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.25, linewidth=0.5)
    panel.set_axisbelow(True)
    panel.tick_params(labelsize=8)
    panel.ticklabel_format(useOffset=False, style="plain")
    return panel


def new_rows(title: str, names: Sequence[str], step: float = 0.24) -> tuple[Figure, Axes]:
    """A panel with these names down its side, at 0, 1, …, and at least `step` inches apart."""
    labels, height = _row_labels(names, step, max(across(34), 23))
    figure, (panel,) = new_figure(title, [height])
    _name_rows(panel, labels)
    panel.locator_params(axis="x", nbins=6)
    return figure, panel


def new_columns(title: str, names: Sequence[str], count: int) -> tuple[Figure, list[Axes]]:
    """As `new_rows`, with so many panels side by side."""
    labels, height = _row_labels(names, 0.36, max(across(22), 16))
    figure = Figure(figsize=(figure_width(), height), layout="constrained")
    panels = list(map(_styled, figure.subplots(1, count, sharey=True, squeeze=False)[0]))
    for panel in panels:
        _name_rows(panel, labels)
    figure.suptitle(heading(title)["label"], fontsize=heading(title)["fontsize"])
    return figure, panels


def _row_labels(names: Sequence[str], step: float, width: int) -> tuple[list[str], float]:
    """Wrapped, and the inches that they need."""
    labels = ["\n".join(plain(line, width) for line in name.splitlines()) for name in names]
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    return labels, 0.8 + max(step, 0.1 + 0.14 * lines) * len(names)


def _name_rows(panel: Axes, labels: Sequence[str]) -> None:
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(len(labels) - 0.4, -0.6)
    panel.grid(False, axis="y")


def heading(title: str) -> dict[str, Any]:
    """Keywords of `set_title`. `settle` wraps it to the room that the layout leaves."""
    size = 10 if figure_width() > 5 else 9
    return {"label": " ".join(title.split()).replace("$", r"\$"), "fontsize": size}


def some_of(drawn: int, total: int, what: str) -> str:
    """For a title, so that it goes wherever the figure goes."""
    return f" ({drawn} of {total} {what})" if drawn < total else ""


def plain(text: str, width: int = 45) -> str:
    """Wrapped, and with no dollar sign read as mathematics."""
    lines = max(3, 120 // width)
    # A word that is too long breaks after its sign, and not inside its number.
    text = re.sub(rf"\S{{{width + 1},}}", lambda word: word[0].replace("=", "= "), text)
    return textwrap.fill(text, width, max_lines=lines, placeholder="…").replace("$", r"\$")


def readable_range(low: float, high: float) -> tuple[float, float]:
    """Wide enough that rounding does not look like a difference."""
    margin = max(1e-5 * abs(high) - (high - low), 0) / 2
    return low - margin, high + margin


def label_axes(panel: Axes, x: str = "", y: str = "") -> None:
    panel.set_xlabel(plain(x, 200), fontsize=9)
    panel.set_ylabel(plain(y, min(across(55), 45)), fontsize=9)


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Under the panels, where it covers nothing. The figure grows to hold it."""
    if not entries:
        return
    labels = [plain(label, min(across(70), 45)) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.splitlines() or [""])
    columns = max(1, min(len(labels), across(95) // (longest + 9)))
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.18 * -(-lines // columns))
    handles = [handle for handle, _ in entries]
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, fontsize=8, frameon=False
    )


def settle(figure: Figure) -> bool:
    """Find fonts, lay out, wrap titles and part ticks. Returns whether the usual font served."""
    usual = make_legible(figure)
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
        texts = [*figure.texts, *(t for p in figure.axes for t in (p.title, p.xaxis.label))]
        changed = [_wrap(text, figure) for text in texts] + list(map(_part_ticks, figure.axes))
        if any(changed):
            engine.execute(figure)
    return usual


def take_title(figure: Figure) -> str:
    """Remove the figure's title, and return it."""
    titles = [*figure.texts, *(p.title for p in figure.axes if p.title.get_gid() == _TITLE)]
    words = " ".join(title.get_text() for title in titles)
    for title in titles:
        title.set(text="", in_layout=False)
    return words.replace(r"\$", "$")


def render(figure: Figure) -> dict[str, bytes]:
    """By file suffix."""
    files = {}
    dpi = max(150, _PIXELS / figure.get_figwidth())
    # Only TrueType outlines can be embedded as type 42, which publishers ask for.
    with matplotlib.rc_context({"pdf.fonttype": 42 if settle(figure) else 3}):
        figure.set_layout_engine(None)  # with any engine, each file is drawn twice
        for suffix in ("png", "pdf"):
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=dpi)
            files[suffix] = content.getvalue()
    return files


def ticks_collide(panel: Axes) -> bool:
    low, high = sorted(panel.get_xlim())
    labels = [t for t in panel.get_xticklabels() if low <= t.get_position()[0] <= high]
    boxes = [t.get_window_extent() for t in labels if t.get_text() and not t.get_rotation()]
    return any(left.x1 + 4 > right.x0 for left, right in pairwise(boxes))


def _wrap(text: Text, figure: Figure) -> bool:
    """Returns whether it had to. Matplotlib's own wrapping can differ between PNG and PDF."""
    box = text.get_window_extent()
    words = text.get_text().replace(r"\$", "$")
    room = 0.94 * min(box.x0 + box.x1, 2 * figure.bbox.width - box.x0 - box.x1)
    if not words or box.width <= room:
        return False
    for width in range(min(int(len(words) * room / box.width) + 2, 150), 5, -2):
        text.set_text(textwrap.fill(words, width, break_on_hyphens=False).replace("$", r"\$"))
        if text.get_window_extent().width <= room:
            break
    return True


def _part_ticks(panel: Axes) -> bool:
    """Fewer of them, or else slanted. Returns whether any collided."""
    if not ticks_collide(panel):
        return False
    locator = panel.xaxis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        for bins in range(len(panel.get_xticks()) - 2, 1, -1):
            locator.set_params(nbins=bins)
            if not ticks_collide(panel):
                return True
    panel.tick_params(axis="x", labelrotation=45)
    return True
