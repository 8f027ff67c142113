"""The columns of a table of units that belong to terms: areas, commitment, outages, cubic costs."""

import re
from collections.abc import Mapping

from valvepoint.formats.cells.labels import fold, name_key, split_label
from valvepoint.formats.cells.numbers import readings
from valvepoint.formats.table import Table
from valvepoint.formats.units.quantities import ABSENT
from valvepoint.model.system import Column
from valvepoint.model.terms import BUILT_IN

# On import, these become rows of starts.csv.
START_COLUMNS = {
    "start_cost": Column("$", 0.0, "the cost of a start, or of a hot one", least=0),
    "cold_start_cost": Column("$", 0.0, "the cost of a cold start", least=0),
    "cold_start_hours": Column("h", 0.0, "how long after min_down a start is still hot", least=0),
}
TERM_COLUMNS = {
    name: column
    for kind in BUILT_IN
    for layout in kind.layouts
    if layout.kind == "units"
    for name, column in layout.numbers.items()
}
FURTHER = ("area", *TERM_COLUMNS, *START_COLUMNS)
TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

_HOURS = "(time)?(h|hrs?|hours)?"
_START = "start(up)?"
_NAMES = {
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
_MEASURES = {"h": "(h|hrs?|hours?)?", "MW": "(mw)?", "share": "(pu|share)?"}


def further_columns(table: Table, found: Mapping[int, str]) -> dict[int, str]:
    """Those under our own names; and under other names, those whose cells leave no doubt."""
    named: dict[int, str] = {}
    free = [column for column in range(len(table.header)) if column not in found]
    for name in (name for name in FURTHER if name not in found.values()):
        keys = {column: name_key(table.header[column]) for column in free}
        exact = [c for c, key in keys.items() if key == fold(name)]
        loose = [c for c, key in keys.items() if re.fullmatch(_NAMES.get(name, "-"), key)]
        columns = exact or loose
        if len(columns) == 1 and (
            name in ("area", "cost_cubic") or _fits(table, columns[0], name, bool(exact))
        ):
            named[columns[0]] = name
    given = {*named.values(), *found.values()}
    for whole in ({*START_COLUMNS}, {"forced_outage_rate", "repair_hours"}):
        if not whole <= given:  # a part says nothing without the rest
            named = {c: n for c, n in named.items() if n not in whole - {"start_cost"}}
    return named


def _fits(table: Table, column: int, name: str, exact: bool) -> bool:
    about = (TERM_COLUMNS | START_COLUMNS)[name]
    measure = split_label(table.header[column])[1]
    cells = {cell.lower() for cell in table.column(column)} - {"", ABSENT}
    if "%" in measure or not re.fullmatch(_MEASURES.get(about.measure, ".*"), fold(measure)):
        return False
    values = {TRUTH.get(x) if x in TRUTH else next(iter(readings(x).values()), None) for x in cells}
    if exact or not values or None in values:
        return exact and bool(values)
    if name == "initial_hours":  # a state of 1, 0 or −1 counts no hours
        return 0 not in values and not values <= {1, -1}
    return name != "forced_outage_rate" or max(filter(None, values), default=0) < 1
