"""Every quantity at each objective's best schedule."""

import numpy as np
from matplotlib.figure import Figure

from valvepoint.analysis.objectives import SAME, Payoff
from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    label_axes,
    new_figure,
    plain,
    readable_range,
    some_of,
)
from valvepoint.analysis.report.phrases import axis_label, quantity_measure

_MAX_ROWS = 12
_MAX_PANELS = 6


def payoff_figure(payoff: Payoff) -> Figure:
    """A panel for each quantity, since each has a scale of its own."""
    amounts = payoff.quantities.iloc[:_MAX_ROWS, :_MAX_PANELS]
    title = f"Payoffs: {payoff.label}" + some_of(len(amounts), len(payoff.trials), "objectives")
    title += some_of(amounts.shape[1], payoff.quantities.shape[1], "quantities")
    heights = [0.55 + 0.19 * len(amounts)] * amounts.shape[1]
    figure, panels = new_figure(title, heights, share_x=False)
    rows = np.arange(len(amounts))
    labels = [plain(f"least {aim}", 30) for aim in payoff.trials["aim"][: len(rows)]]
    for panel, (name, values) in zip(panels, amounts.items(), strict=True):
        is_least = values <= values.min() + SAME * abs(values.min())
        panel.hlines(rows, values.min(), values, color="#bbbbbb", linewidth=2, zorder=1)
        panel.scatter(values, rows, c=np.where(is_least, COLOURS[1], COLOURS[0]), zorder=2)
        panel.set_yticks(rows, labels)
        panel.set(ylim=(len(rows) - 0.5, -0.5), xlim=readable_range(*panel.get_xlim()))
        panel.locator_params(axis="x", nbins=6)
        label_axes(panel, axis_label((name, quantity_measure(payoff.system, name))))
    return figure
