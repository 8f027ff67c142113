"""PyPSA's storage units and stores, as the rows of one table of storage."""

from collections.abc import Collection
from typing import Any

import numpy as np

from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.tools.pypsa_export import Components
from valvepoint.model.tables import Columns


def read_stores(
    units: Components, stores: Components, taken: Collection[str]
) -> dict[str, Columns]:
    """The tables of storage and of inflows. `taken` has the names of the generators."""
    export = units.export
    first = _storage_units(units, units.names_apart("storage", taken))
    second = _stores(stores, stores.names_apart("store", {*taken, *first["unit"]}))
    if units.names + stores.names and (export.hours("stores") != export.hours()).any():
        export.lacking.append("snapshot_weightings that differ for the stores and the objective")
    inflows = units.series("inflow", 0)
    units.lack("a negative inflow", (inflows < 0).any(axis=0))
    units.lack("spill_cost", units.series("spill_cost", 0).any(axis=0) & inflows.any(axis=0))
    by_name = zip(first["unit"], np.maximum(inflows, 0).T, strict=True)
    return {
        "storage": {name: [*first[name], *second[name]] for name in first},
        "inflows": {name: values for name, values in by_name if values.any()},
    }


def _storage_units(rows: Components, names: list[str]) -> Columns:
    size = rows.sizes()
    cost = rows.steady("marginal_cost", 0)
    rows.lack("a negative marginal_cost", cost < 0)
    rows.lack_any(np.nan, "p_dispatch_set", "p_store_set", "state_of_charge_set")
    return _common(rows, names, "state_of_charge_initial", "cyclic_state_of_charge") | {
        "charge_max": multiplied(-rows.steady("p_min_pu", -1), size),
        "discharge_max": multiplied(rows.steady("p_max_pu", 1), size),
        "energy_min": np.zeros(len(names)),
        "energy_max": multiplied(rows.static("max_hours", 1), size),
        "charge_efficiency": rows.steady("efficiency_store", 1),
        "discharge_efficiency": rows.steady("efficiency_dispatch", 1),
        "cost_linear": np.maximum(cost, 0),
    }


def _stores(rows: Components, names: list[str]) -> Columns:
    """They have no limit on their power, so each gets one that fills it in any period."""
    size = rows.sizes("e_nom")
    rows.lack_any(0, "marginal_cost")
    rows.lack_any(np.nan, "e_set")
    columns = _common(rows, names, "e_initial", "e_cyclic")
    most = multiplied(rows.steady("e_max_pu", 1), size)
    power = np.maximum(most, columns["energy_initial"]) / rows.export.hours().min()
    return columns | {
        **dict.fromkeys(("charge_max", "discharge_max"), power),
        "energy_min": multiplied(rows.steady("e_min_pu", 0), size),
        "energy_max": most,
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), np.ones(len(names))),
        "cost_linear": np.zeros(len(names)),
    }


def _common(rows: Components, names: list[str], initial: str, cyclic: str) -> dict[str, Any]:
    rows.lack("set points (p_set)", np.isfinite(rows.set_points()).any(axis=0))
    rows.lack_any(0, "marginal_cost_quadratic", "marginal_cost_storage")
    rows.lack_any(1, "sign")
    loss = rows.steady("standing_loss", 0)
    # PyPSA's initial level loses nothing in the first snapshot, and ours does.
    kept = np.where(loss < 1, 1 - loss, 1.0) ** rows.export.hours()[0]
    return {
        "unit": names,
        "group": rows.texts("carrier"),
        "energy_initial": rows.static(initial, 0) / kept,
        "energy_final": np.zeros(len(names)),
        "standing_loss": loss,
        "cyclic": rows.flags(cyclic),
    }
