"""A PyPSA network as a system with the same least cost. What would change that is refused."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.terms.columns import FOR_LONG, start_table
from valvepoint.formats.text import listed
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.formats.tools.pypsa_export import Components, Export
from valvepoint.formats.tools.pypsa_network import read_links, read_network
from valvepoint.formats.tools.pypsa_stores import read_stores
from valvepoint.formats.units.generators import FleetFields, check_units
from valvepoint.model.system import check_size
from valvepoint.model.tables import Columns

_ALL_BUT_OUT = 1e-9  # MW. At 0 a unit is out and free of its ramps, which in PyPSA it is not
_RAMPS = {
    "ramp_up": ("ramp_limit_up", "ramp_limit_start_up", "ramp_start"),
    "ramp_down": ("ramp_limit_down", "ramp_limit_shut_down", "ramp_stop"),
}


def read_pypsa(path: Path, simplify: bool) -> ImportedFleet:
    """A folder, a netCDF file, or generators.csv alone. `simplify` leaves out what is lacking."""
    export = Export(path)
    dimensions = "investment_periods", "scenarios"
    export.lack_tables("processes", "global_constraints", *dimensions)
    units = Components(export, "generators")
    stores = Components(export, "storage_units")
    tanks = Components(export, "stores")
    loads = Components(export, "loads")
    if export.table("scenarios") and not simplify:  # its tables have a row for each scenario
        raise _cannot_hold(export)
    if not units.names:
        raise InputError(f"{path} has no active generator. Add one.")
    check_size(str(path), len(units.names), len(export.snapshots))
    demand = _demand(loads)
    tables = read_stores(stores, tanks, units.names)
    most_needed = (
        demand.demand.max() + np.sum(tables["storage"]["charge_max"]) if demand else np.inf
    )
    size = units.sizes()
    fleet = _fleet(units, size, most_needed)
    prices = zip(units.names, units.series("marginal_cost", 0).T, strict=True)
    tables["prices"] = {name: own for name, own in prices if np.ptp(own)}
    if units.flags("committable").any():
        tables |= _commitment(units, size, fleet.fields)
        fleet.fields["commitment"] = "true"
    check_units(fleet.fields, lambda row, _: units.table.where(row))
    remarks = []
    if stores.names:
        remarks.append("A store cannot charge and discharge at once, as it may in PyPSA.")
    taken = {*units.names, *tables["storage"]["unit"]}
    ties = read_links(export, taken)
    taken |= set(ties["tie"])
    network = None
    homes = [*stores.texts("bus"), *tanks.texts("bus")]
    if len({*units.texts("bus"), *homes, *loads.texts("bus"), *ties["to"]}) > 1:
        network = partial(read_network, export, units, homes, loads, ties, taken)
    if path.is_file() and any(path.parent.glob("generators-p_max_pu.csv")):
        remarks.append(f"Its series are not read. For them and the load, import {path.parent}.")
    for part in (units, stores, tanks, loads, export):
        part.account()
    if export.lacking and not simplify:
        raise _cannot_hold(export)
    left_out = list(export.lacking)
    if units.inactive:
        left_out.append(f"{listed(units.inactive)}, not active")
    return ImportedFleet(fleet, demand, (*remarks,), (*left_out,), tables=tables, network=network)


def _cannot_hold(export: Export) -> InputError:
    return InputError(
        f"{export.path} has what the model cannot hold: {'; '.join(export.lacking)}. Add "
        "--simplify to import it without them; its least cost then differs from PyPSA's."
    )


def _demand(loads: Components) -> Profile | None:
    if not loads.names:
        return None
    total = -(loads.series("p_set", 0) * loads.static("sign", -1)).sum(axis=1)
    if not (np.isfinite(total) & (total >= 0)).all():
        raise InputError(
            f"{loads.export.path}: the loads' p_set is negative in snapshot "
            f"{int(total.argmin()) + 1}. Give what feeds in as a generator."
        )
    return Profile(total, loads.export.hours(), f"the sum of the loads {listed(loads.names)}")


def _fleet(units: Components, size: Array, most_needed: float) -> FleetFields:
    committable = units.flags("committable")
    fields: dict[str, Any] = {
        "units": tuple(units.names_apart("", ())),
        "groups": tuple(units.texts("carrier")),
        "start": units.export.start(),
        "cost_linear": units.steady("marginal_cost", 0, matters=False),
        "cost_quad": units.steady("marginal_cost_quadratic", 0),
        "cost_const": units.steady("stand_by_cost", 0, committable) * committable,
        "p_initial": np.where(_snapshots_on(units) > 0, units.static("p_init", np.nan), np.nan),
    }
    fields |= _limits(units, size, most_needed)
    headers = {"p_min": "p_min_pu × p_nom", "p_max": "p_max_pu × p_nom"}
    headers |= {"cost_linear": "marginal_cost", "cost_quad": "marginal_cost_quadratic"}
    for name, attribute in headers.items():
        for row in np.flatnonzero(~np.isfinite(fields[name])).tolist():
            raise InputError(f"{units.table.where(row)}: {attribute} is not finite. Give a number.")
    widest = np.fmax(fields["p_max"], fields["p_initial"]) - np.fmin(
        fields["p_min"], fields["p_initial"]
    )
    for name, (attribute, at_switch, _) in _RAMPS.items():
        share = units.steady(attribute, np.inf)
        # Beside a limit at a start or a stop, one that is not given counts as p_nom.
        share[np.isinf(share) & np.isfinite(units.static(at_switch, np.inf)) & (size < widest)] = 1
        fields[name] = _megawatts(share, size)
        if np.isfinite(share).any():
            headers[name] = f"{attribute} × p_nom"
    if np.isfinite(fields["p_initial"]).any():
        headers["p_initial"] = "p_init"
    carriers = Components(units.export, "carriers")
    rates = dict(zip(carriers.names, carriers.static("co2_emissions", 0), strict=True))
    emits = np.array([rates.get(carrier, 0.0) for carrier in fields["groups"]])
    efficiency = units.steady("efficiency", 1, emits != 0)
    if emits.any():
        fields["emission_linear"] = emits / np.where(efficiency > 0, efficiency, np.inf)
        fields["emission_unit"] = "t"
        headers["emission_linear"] = "co2_emissions / efficiency"
    budgets = np.isfinite([units.static("e_sum_min", -np.inf), units.static("e_sum_max", np.inf)])
    units.lack("e_sum_min or e_sum_max, the limits on energy", budgets.any(axis=0))
    units.lack("maintenance (maintainable)", units.flags("maintainable"))
    units.lack_any(1, "sign")
    for attribute in ("min_up_time", "min_down_time", "start_up_cost", "shut_down_cost"):
        units.series(attribute, 0)  # they count only if the unit is committable
    return FleetFields(fields, headers, dict.fromkeys(_RAMPS, False))


def _megawatts(shares: Array, size: Array) -> Array:
    """An infinite share of nothing is no limit, and no share of an infinite size is nothing."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(shares) | (shares == 0), shares, multiplied(shares, size))


def _has_ramps(units: Components) -> Any:
    attributes = (attribute for names in _RAMPS.values() for attribute in names[:2])
    return np.isfinite([units.series(x, np.inf) for x in attributes]).any(axis=(0, 1))


def _snapshots_on(units: Components) -> Array:
    """Before the first; negative if off. One that does not say how long has no minimum."""
    up = units.static("up_time_before", 1)
    down = units.static("down_time_before", 0)
    before = np.where((up > 0) & (down <= 0), up, -np.where(down > 0, down, FOR_LONG))
    return np.where(units.flags("committable"), before, np.inf)


def _limits(units: Components, size: Array, most_needed: float) -> dict[str, Array]:
    """p_min and p_max, and the series that narrow them."""
    committable = units.flags("committable")
    ramps = _has_ramps(units)
    lower = _megawatts(units.series("p_min_pu", 0), size)
    upper = _megawatts(units.series("p_max_pu", 1), size)
    unlimited = np.isposinf(upper) & ~committable & ~ramps
    upper[unlimited] = most_needed - np.minimum(lower, 0).sum(axis=1).min()

    fixed = units.set_points()
    held = (lower <= fixed) & (fixed <= upper) & bool(units.export.version)
    held &= ~committable | (fixed == fixed[0]).all(axis=0)
    held &= (fixed > 0) | (lower == 0) | (fixed == fixed[0]).all(axis=0) & ~committable
    units.lack("fixed outputs (p_set)", (np.isfinite(fixed) & ~held).any(axis=0))
    lower = np.where(held, fixed, lower)
    upper = np.where(held, fixed, upper)

    p_min = lower.min(axis=0)
    limits = {"p_min": p_min, "p_max": upper.max(axis=0)}
    varies = np.ptp(upper, axis=0) > 0
    short = (upper < lower).any(axis=0)
    # Such a unit is off for a while, which is an outage if no ramp or minimum time reaches into it.
    may_be_out = (
        committable & ~ramps & (units.static("min_up_time", 0) <= 1) & (upper >= 0).all(axis=0)
    )
    units.lack("a p_max_pu below p_min_pu", short & ~(may_be_out & (limits["p_max"] >= p_min)))
    units.lack("a negative p_max_pu that varies", varies & (upper < 0).any(axis=0))
    # A minimum of 0 is none, and a committable unit's ramps count from one p_min.
    rises = lower > p_min
    unsteady = rises.any(axis=0) & (committable | (rises & (lower <= 0)).any(axis=0))
    units.lack("changes of p_min_pu over time", unsteady)
    if (rises & ~unsteady & ~short).any():
        limits["minimum"] = np.where(rises & ~unsteady & ~short, lower, 0.0)
    if varies.any():
        upper[(upper == 0) & (p_min <= 0) & (ramps | (p_min < 0) | committable)] = _ALL_BUT_OUT
        limits["availability"] = np.where(
            varies, np.where(upper < np.maximum(p_min, 0), 0, upper), np.inf
        )
    return limits


def _commitment(units: Components, size: Array, fields: Mapping[str, Any]) -> dict[str, Columns]:
    """PyPSA counts its times in snapshots."""
    free = units.flags("committable")
    hours = units.export.hours()
    p_min = fields["p_min"]
    initial = fields["p_initial"]
    is_held = np.isfinite(units.set_points()).all(axis=0)
    columns = {
        "min_up": units.static("min_up_time", 0) * hours.mean() * free,
        "min_down": units.static("min_down_time", 0) * hours.mean() * free,
        "initial_hours": _snapshots_on(units) * hours.mean(),
        "must_run": (~free | is_held) & (p_min != 0),
    }
    timed = np.maximum(columns["min_up"], columns["min_down"]) > hours.mean()
    uneven = "a min_up_time or min_down_time over snapshots of different weights"
    units.lack(uneven, timed & (np.ptp(hours) > 0))
    units.lack("shut_down_cost", free & units.series("shut_down_cost", 0).any(axis=0))
    units.lack("commitment in modules (p_nom_mod)", free & (units.static("p_nom_mod", 0) > 0))
    units.lack("a p_init below p_min_pu", free & _has_ramps(units) & (initial < p_min))
    units.lack("ramps with a negative p_min_pu", free & _has_ramps(units) & (p_min < 0))
    for name, (attribute, at_switch, column) in _RAMPS.items():
        share = units.static(at_switch, np.inf)
        share[np.isinf(share) & np.isfinite(units.series(attribute, np.inf)).any(axis=0)] = 1
        most = _megawatts(share, size)
        limited = free & (most < np.fmax(fields["p_max"], initial))
        columns[column] = np.where(limited, np.maximum(most, p_min), np.inf)
        # PyPSA's row would then let a start go further than here, and forbid a stop from p_min.
        beyond = np.isfinite(most) & (most > p_min + np.minimum(fields[name], size) + 1e-9)
        units.lack(f"a {at_switch} (1 unless given) above p_min_pu plus one ramp", free & beyond)
        units.lack(f"a {at_switch} below p_min_pu", free & (most < p_min))
    costs = zip(fields["units"], units.steady("start_up_cost", 0, free) * free, strict=True)
    return {"units": columns, "starts": start_table([(n, 0.0, c) for n, c in costs if c])}
