"""The buses, lines, transformers and links of a PyPSA network, for a linear power flow."""

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, unknown
from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.tools.imported import CaseNetwork, reference_buses
from valvepoint.formats.tools.pypsa_export import Components, Export
from valvepoint.model.tables import Columns

_BASE = 100.0  # MVA


def read_links(export: Export, taken: Collection[str]) -> Columns:
    """Those that carry as much either way, with no loss and at no cost, are ties."""
    links = Components(export, "links")
    before = len(export.lacking)
    size = links.sizes()
    limit = multiplied(links.steady("p_max_pu", 1), size)
    back = multiplied(-links.steady("p_min_pu", 0), size)
    links.lack("a p_min_pu other than −p_max_pu", back != limit)
    links.lack("p_set", np.isfinite(links.set_points()).any(axis=0))
    links.lack("a bus2", [bool(bus) for bus in links.texts("bus2")])
    links.lack_any(1, "efficiency")
    links.lack_any(
        0, "marginal_cost", "marginal_cost_quadratic", "committable", "maintainable", "delay"
    )
    links.lack_any(np.nan, "ramp_limit_up", "ramp_limit_down")
    is_tie = ~links.is_lacking  # a link that loses power, or goes one way, is left out whole
    export.lacking[before:] = [f"among the links, {what}" for what in export.lacking[before:]]
    names = links.names_apart("link", taken)
    ties: Columns = {
        "tie": names,
        "from": links.texts("bus0"),
        "to": links.texts("bus1"),
        "limit": limit,
    }
    return {name: list(compress(values, is_tie)) for name, values in ties.items()}


def read_network(
    export: Export,
    units: Components,
    stores: Sequence[str],
    loads: Components,
    ties: Columns,
    taken: set[str],
) -> CaseNetwork:
    """`stores` has their buses, and `taken` the names of all plant."""
    before = len(export.lacking)
    buses = Components(export, "buses")
    lines = Components(export, "lines")
    transformers = Components(export, "transformers")
    volts = dict(zip(buses.names, buses.static("v_nom", 1), strict=True))
    direct = {
        name for name, x in zip(buses.names, buses.texts("carrier"), strict=True) if x == "DC"
    }
    lines.lack("lines between DC buses", [bus in direct for bus in lines.texts("bus0")])
    per_ohm = _BASE / np.array([volts.get(bus, 1.0) for bus in lines.texts("bus0")]) ** 2
    with np.errstate(divide="ignore"):
        per_own_base = _BASE / transformers.static("s_nom", 0)
    transformers.lack_any(0, "phase_shift_min", "phase_shift_max")
    first = _branches(lines, per_ohm, lines.names_apart("line", taken))
    second = _branches(
        transformers,
        per_own_base,
        transformers.names_apart("transformer", {*taken, *first["branch"]}),
    )

    by_load = -loads.series("p_set", 0) * loads.static("sign", -1)
    homes = np.array(loads.texts("bus"))
    for bus in set(homes) - set(buses.names):
        raise unknown(f"bus in {loads.table.source}:", bus, buses.names)
    series = {bus: by_load[:, homes == bus].sum(axis=1) for bus in dict.fromkeys(homes.tolist())}
    mean = [series[bus].mean() if bus in series else 0.0 for bus in buses.names]
    marked = np.array(buses.texts("control")) == "Slack"
    reference = reference_buses(buses.names, marked, units.texts("bus"), units.static("p_nom", 0))
    tables = {
        "buses": {"bus": buses.names, "load": mean, "reference": reference},
        "branches": {name: [*first[name], *second[name]] for name in first},
        "loads": series if np.ptp(by_load, axis=0).any() else {},
        "units": {"bus": units.texts("bus")},
        "storage": {"bus": stores},
        "ties": ties,
    }
    return CaseNetwork(tables, export.lacking[before:])


def _branches(rows: Components, per_unit: Array, names: list[str]) -> Columns:
    reactance = rows.static("x", 0) * per_unit
    for row in np.flatnonzero(~np.isfinite(reactance) | (reactance == 0)).tolist():
        raise InputError(
            f"{rows.table.where(row)}: {rows.names[row]} has no x, or no s_nom for it. If "
            "it has a standard type, call calculate_dependent_values() before the export."
        )
    angle = rows.static("v_ang_max", np.inf)
    return {
        "branch": names,
        "from": rows.texts("bus0"),
        "to": rows.texts("bus1"),
        "resistance": multiplied(rows.static("r", 0), per_unit),
        "reactance": multiplied(rows.static("x", 0), per_unit),
        "limit": multiplied(rows.steady("s_max_pu", 1), rows.sizes("s_nom")),
        "ratio": rows.static("tap_ratio", 1),
        "shift": rows.steady("phase_shift", 0),
        "angle_min": -angle,
        "angle_max": angle,
    }
