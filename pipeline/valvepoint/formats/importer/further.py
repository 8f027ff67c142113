"""The columns of a user's table of units that belong to terms: commitment, outages, areas."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.account import Unused, refuse_defaults, set_aside
from valvepoint.formats.cells.labels import fold, name_key, split_label
from valvepoint.formats.cells.measures import fits, stated_measure
from valvepoint.formats.cells.numbers import ABSENT, TRUTH, readings
from valvepoint.formats.table import Table
from valvepoint.formats.terms.columns import (
    FOR_LONG,
    NETWORK_COLUMNS,
    TERM_COLUMNS,
    read_columns,
    start_table,
)
from valvepoint.formats.text import listed
from valvepoint.formats.units.evidence import is_of_commitment, unused_numbers
from valvepoint.formats.units.headers import IGNORE, INDIRECT, ZONES
from valvepoint.formats.units.quantities import header_of
from valvepoint.model.system import UNIT_COLUMNS, System
from valvepoint.model.tables import Column, Columns, Layout
from valvepoint.model.terms import in_order
from valvepoint.model.terms.thermal.commitment import Commitment, commitment_of, unit_column

# These become rows of starts.csv.
START_COLUMNS = {
    "start_cost": Column("$", 0.0, "the cost of a start, or of a hot one", least=0),
    "cold_start_cost": Column("$", 0.0, "the cost of a cold start", least=0),
    "cold_start_hours": Column("h", 0.0, "how long after min_down a start is still hot", least=0),
}
FURTHER = ("area", *NETWORK_COLUMNS, *TERM_COLUMNS, *START_COLUMNS)
TARGETS = ("unit", *UNIT_COLUMNS, "group", *INDIRECT, ZONES, *FURTHER, IGNORE)  # of --columns

_HOURS = "(time)?(h|hrs?|hours)?"
_START = "start(up)?"
_NAMES = {
    "bus": "(bus|node)(no|number|id)?",
    "cost_cubic": "cubic(cost)?(term|coeff?|coefficient)?",
    "min_up": f"min(imum)?(up|on|run){_HOURS}|(up|on)timemin(imum)?|timeupmin(imum)?|mut",
    "min_down": f"min(imum)?(down|dn|off){_HOURS}|(down|off)timemin(imum)?|timedownmin(imum)?|mdt",
    "initial_hours": "ini(t|tial)?(status|state|hours)",
    "ramp_start": "rampstartup(limit)?",
    "ramp_stop": "rampshutdown(limit)?",
    "start_cost": f"(hot)?{_START}costs?|hsc",
    "cold_start_cost": f"cold{_START}costs?|csc",
    "cold_start_hours": f"cold{_START}(time|hrs?|hours?)|cshours?|cst",
    "forced_outage_rate": "e?ford?",
    "repair_hours": f"(mttr|meantimetorepair|repair){_HOURS}",
}
_MATTERS = ("start_cost", "min_up", "min_down", "initial_hours")


def further_columns(table: Table, given: Mapping[int, str], has_buses: bool) -> dict[int, str]:
    """Those under our own names; and under other names, those whose cells leave no doubt."""
    named: dict[int, str] = {}
    keys = {c: name_key(label) for c, label in enumerate(table.header) if c not in given}
    for name in (name for name in FURTHER if has_buses or name not in NETWORK_COLUMNS):
        exact = [column for column, key in keys.items() if key == fold(name)]
        loose = [c for c, key in keys.items() if re.fullmatch(_NAMES.get(name, "-"), key)]
        columns = exact or [column for column in loose if _fits(table, column, name)]
        if len(columns) == 1 and name not in given.values() and any(table.column(columns[0])):
            named[columns[0]] = name
    present = {*named.values(), *given.values()}
    for whole in ({*START_COLUMNS}, {"forced_outage_rate", "repair_hours"}):
        if not whole <= present:  # a part says nothing without the rest
            named = {c: n for c, n in named.items() if n not in whole - {"start_cost"}}
    return named


def _fits(table: Table, column: int, name: str) -> bool:
    values = set(_values(table, column))
    if None in values or not values:
        return False
    if name == "forced_outage_rate" and not stated_measure(table.header[column]):
        return max(filter(None, values), default=0) < 1
    return name != "initial_hours" or 0 not in values or values <= {1, 0, -1}


def _values(table: Table, column: int) -> list[float | None]:
    cells = (cell.lower() for cell in table.column(column))
    return [
        TRUTH.get(cell, next(iter(readings(cell).values()), None))
        for cell in cells
        if cell not in ("", ABSENT)
    ]


def further_table(table: Table, found: Mapping[int, str]) -> Table:
    """The terms' columns, under our own names and their own measures."""
    own = {name: column for column, name in found.items() if name in FURTHER}
    further = table.take(range(len(table.rows)), own.values())
    if "initial_hours" in own and _is_status(table, own["initial_hours"]):
        place = list(own).index("initial_hours")
        cells = [list(row) for row in further.cells]
        for row, status in zip(cells, _values(table, own["initial_hours"]), strict=True):
            row[place] = ABSENT if status == 1 else f"-{FOR_LONG:.0f}"
        further = replace(further, cells=cells)
    measures = (split_label(header_of(table, column))[1] for column in own.values())
    header = tuple(f"{n} ({m})" if m else n for n, m in zip(own, measures, strict=True))
    return replace(further, header=header)


def _is_status(table: Table, column: int) -> bool:
    """Whether it just says on or off. Under a header that speaks of hours, 1 and −1 are hours."""
    label = header_of(table, column)
    values = _values(table, column)
    in_hours = not label or "hour" in label.lower() or fits(label, "h")
    flags = len(values) == len(table.rows) and set(values) <= {1, 0, -1}
    return flags and (0 in values or not in_hours)


def require_commitment_data(table: Table, found: Mapping[int, str], has_starts: bool) -> None:
    """Refuse to commit units by defaults, or without a figure that the table has for it."""
    unused = unused_numbers(table, found)
    matters = _MATTERS[1:] if has_starts else _MATTERS
    lacking = [name for name in matters if name not in found.values()]
    how = "say so with --columns, which takes " + ", ".join([*TERM_COLUMNS, *START_COLUMNS])
    refuse_defaults(table.source, lacking, unused, how)
    for label in filter(is_of_commitment, unused):
        place = f"{table.source}, {label}"
        reason = "it is named like a figure of commitment"
        set_aside(Unused(table.source, label, place, reason, f"If the model has it, {how}"))


def commitment_defaults(system: System, given: Collection[str]) -> Iterator[str]:
    """Sentences on what stands in for the figures that a table lacks."""
    if not len(commitment_of(system).tables["starts"]["unit"]):
        yield "No start costs are given, so starts are free."
    if not {"min_up", "min_down"} <= set(given):
        yield "Where no minimum time is given, a unit may switch in every period."
    hours = unit_column(system, "initial_hours")
    off = [name for name, own in zip(system.units, hours, strict=True) if own == -FOR_LONG]
    if off:
        yield f"Off before the first period, and for long enough to start cold: {listed(off)}."
    if "initial_hours" not in given:
        yield "No initial state is given, so a unit starts on unless its p_initial is 0 MW."


def with_starts_and_states(system: System, units: Table, switched: bool) -> System:
    """With the start costs in the columns of `units`, and the units at 0 MW as off."""
    tables = dict(commitment_of(system).tables)
    steps = _start_steps(system, units)
    if steps and len(tables["starts"]["unit"]):
        raise InputError(f"{units.source} and --starts both give start costs. Keep one.")
    others = [term for term in system.terms if not isinstance(term, Commitment)]
    if not steps and not switched and len(others) == len(system.terms):
        return system
    tables["starts"] = steps or tables["starts"]
    hours = tables["units"]["initial_hours"]
    idle = (system.p_initial == 0) & Commitment.of(system, **tables).switchable(system)
    for unit in np.flatnonzero(
        idle & switched & (system.p_min > 0) & (hours > 0) & (hours < np.inf)
    ):
        raise InputError(
            f"{units.where(int(unit))}: initial_hours says that {system.units[unit]} is on, but "
            "p_initial is 0 MW, which is below its p_min. Correct one of them."
        )
    hours = np.where(idle & np.isinf(hours), -FOR_LONG, hours)
    tables["units"] = {**tables["units"], "initial_hours": hours}
    return replace(system, terms=in_order(*others, Commitment.of(system, **tables)))


def _start_steps(system: System, units: Table) -> Columns:
    """From columns of hot and cold costs, as Kazarlis, Bakirtzis and Petridis (1996) give them."""
    own = read_columns(units, Layout("units", "units", {}, START_COLUMNS), system)
    if not own:
        return {}
    if own.keys() not in ({"start_cost"}, START_COLUMNS.keys()):
        raise InputError(
            f"{units.source} needs start_cost alone, or all of {', '.join(START_COLUMNS)}. Add "
            "what is missing, or give the costs by the time off with --starts."
        )
    min_down = unit_column(system, "min_down")
    step = system.hours.min() if system.n_periods else 1.0
    rows = []
    for unit, name in enumerate(system.units):
        hot = own["start_cost"][unit]
        cold = own.get("cold_start_cost", own["start_cost"])[unit]
        if hot or cold:
            rows.append((name, 0.0, hot))
        if cold != hot:
            rows.append((name, min_down[unit] + own["cold_start_hours"][unit] + step, cold))
    return start_table(rows)
