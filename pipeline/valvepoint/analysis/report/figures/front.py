"""Each method's own front of cost against emission."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from valvepoint.analysis.fronts import compromises
from valvepoint.analysis.report.figures.canvas import add_legend, label_axes, new_figure
from valvepoint.analysis.report.figures.looks import Looks, as_point
from valvepoint.model.system import System


def method_fronts(
    title: str, fronts: dict[str, pd.DataFrame], system: System, looks: Looks
) -> Figure:
    """No line joins the points, since nothing is known of what lies between them."""
    figure, (panel,) = new_figure(title)
    entries = []
    ring: dict[str, Any] = {"markersize": 11, "markerfacecolor": "none", "linestyle": ""}
    for method, front in fronts.items():
        style = as_point(looks[method], markersize=3 if len(front) > 30 else 4.5)
        entries.append((panel.plot(front["cost"], front["emission"], **style)[0], method))
        chosen = compromises(front)["fuzzy"]
        panel.plot(chosen["cost"], chosen["emission"], marker="o", color=style["color"], **ring)
    entries.append((panel.plot([], [], marker="o", color="black", **ring)[0], "fuzzy compromise"))
    label_axes(panel, f"Cost ({system.cost_unit})", f"Emission ({system.emission_unit or 'mass'})")
    add_legend(figure, entries)
    return figure
