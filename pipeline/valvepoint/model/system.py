"""A fleet of units and the demand that it must meet."""

import hashlib
import json
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array as Array
from valvepoint.algebra.arrays import Mask, Range, read_only
from valvepoint.errors import InputError
from valvepoint.limits import MAX_PERIODS, MAX_SERIES, MAX_UNITS
from valvepoint.model.decisions import Decision, Decisions, all_decisions
from valvepoint.model.nodes import HEAT as HEAT
from valvepoint.model.nodes import Nodes, separate_nodes
from valvepoint.model.retired import RETIRED
from valvepoint.model.tables import Column as Column
from valvepoint.wording import counted

ClockChanges = tuple[tuple[int, float], ...]  # before this period, from 0, so many hours forward
Terms = tuple[Any, ...]  # of `Term`, whose module builds on this one

TOLERANCE = 1e-6  # MW, or so much of a constraint's own scale

UNIT_COLUMNS = {
    "p_min": Column("MW", None, "least output"),
    "p_max": Column("MW", None, "greatest output"),
    "cost_const": Column("$/h", 0.0, "constant cost term"),
    "cost_linear": Column("$/MWh", None, "cost term in P"),
    "cost_quad": Column("$/MW²h", 0.0, "cost term in P²"),
    "valve_amplitude": Column("$/h", 0.0, "height of the valve-point ripple"),
    "valve_frequency": Column("rad/MW", 0.0, "frequency of the ripple"),
    "emission_const": Column("mass/h", 0.0, "constant emission term"),
    "emission_linear": Column("mass/MWh", 0.0, "emission term in P"),
    "emission_quad": Column("mass/MW²h", 0.0, "emission term in P²"),
    "emission_exp_scale": Column("mass/h", 0.0, "factor of the exponential emission term"),
    "emission_exp_rate": Column("1/MW", 0.0, "rate of the exponential emission term"),
    "ramp_up": Column("MW/period", np.inf, "greatest rise from one period to the next"),
    "ramp_down": Column("MW/period", np.inf, "greatest fall from one period to the next"),
    "p_initial": Column("MW", np.nan, "output just before the first period"),
}


class Zone(NamedTuple):
    """The unit with this index may not run in the open interval (low, high)."""

    unit: int
    low: float
    high: float


class CostSegment(NamedTuple):
    """The cost of the unit with this index on (p_low, p_high]; its first segment has p_low too."""

    unit: int
    p_low: float  # the valve term is measured from here
    p_high: float
    cost_const: float = 0.0
    cost_linear: float = 0.0
    cost_quad: float = 0.0
    valve_amplitude: float = 0.0
    valve_frequency: float = 0.0
    fuel: str = ""  # a label


class Areas(NamedTuple):
    """Parts of a system that each keep their own balance."""

    names: tuple[str, ...]
    demand: Array  # [period, area], MW; the system's demand is their sum
    of_units: tuple[str, ...]
    loss_b00: Array  # [area]; the system's is their sum

    def has(self, area: str) -> Mask:
        return np.array(self.of_units) == area


COST_COLUMNS = ("cost_const", "cost_linear", "cost_quad", "valve_amplitude", "valve_frequency")
_SERIES = ("demand", "duration_hours", "availability", "minimum")


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """The data of a system: its terms say what they mean.

    The table of thermal units and the demand are fields, with an array by unit for each of
    `UNIT_COLUMNS`. Any other table is held by its term.
    """

    name: str
    units: tuple[str, ...]
    demand: Array  # [period], MW
    p_min: Array
    p_max: Array
    cost_const: Array
    cost_linear: Array
    cost_quad: Array
    valve_amplitude: Array
    valve_frequency: Array
    emission_const: Array
    emission_linear: Array
    emission_quad: Array
    emission_exp_scale: Array
    emission_exp_rate: Array
    ramp_up: Array  # inf where there is no limit
    ramp_down: Array
    p_initial: Array  # NaN where it is not given
    loss_b: Array | None  # [unit, unit], 1/MW, as given: maybe asymmetric or indefinite
    loss_b0: Array
    loss_b00: float = 0.0
    zones: tuple[Zone, ...] = ()
    description: str = ""
    origin: str = ""
    cost_unit: str = "$"
    emission_unit: str = ""
    duration_hours: Array | None = None  # [period]; None if each lasts an hour
    availability: Array | None = None  # [period, unit], MW; inf for a unit without a series
    cost_segments: tuple[CostSegment, ...] = ()  # they replace their unit's own cost columns
    reserve: float = 0.0  # spinning, as a share of the demand
    groups: tuple[str, ...] = ()  # by unit, "" for none; empty if no unit has a group
    minimum: Array | None = None  # [period, unit], MW: output that must be taken
    areas: Areas | None = None
    commitment: str = "false"  # or "true", or "relaxed"
    terms: Terms = ()  # those that hold tables of their own
    start: datetime | None = None  # of the first period, by the local clock
    clock_changes: ClockChanges = ()
    network: str = "none"  # or "dc", or "ac"
    secure: bool = False  # whether the flows keep their limits after the loss of any one branch

    def __post_init__(self) -> None:
        # One form for one meaning, so that equal systems have equal fingerprints.
        plain: dict[str, Any] = {
            "cost_segments": tuple(sorted(self.cost_segments)),
            "groups": tuple(self.groups) if any(self.groups) else (),
        }
        for field, neutral in (("duration_hours", 1.0), ("availability", np.inf), ("minimum", 0)):
            given = getattr(self, field)
            if given is not None and np.all(np.equal(given, neutral)):
                plain[field] = None
        if self.cost_segments:
            replaced = np.isin(range(self.n_units), [piece.unit for piece in self.cost_segments])
            plain |= {name: np.where(replaced, 0.0, getattr(self, name)) for name in COST_COLUMNS}
        for field in (*_SERIES, "loss_b", "loss_b0", *UNIT_COLUMNS):
            given = plain.get(field, getattr(self, field))
            if given is not None:
                plain[field] = read_only(np.array(given, dtype=np.float64, order="C"))
        for field, value in plain.items():
            object.__setattr__(self, field, value)

    def __repr__(self) -> str:
        words = [
            repr(self.name),
            f"{counted(self.n_units, 'unit')} × {counted(self.n_periods, 'period')}",
        ]
        if self.has_ripple.any():
            words.append("valve points")
        if self.has_emission:
            words.append("emission")
        words += sorted(self.term_names, key=lambda name: name != "losses")
        return f"System({', '.join(words)})"

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_periods(self) -> int:
        return len(self.demand)

    @property
    def has_emission(self) -> bool:
        polynomial = self.emission_const, self.emission_linear, self.emission_quad
        units_emit = np.any([*polynomial, self.emission_exp_scale])
        return bool(units_emit or any(term.emits for term in self.terms))

    @property
    def has_losses(self) -> bool:
        return bool(self.loss_b00 or self.loss_b0.any() or self.symmetric_b is not None)

    @property
    def has_ramps(self) -> bool:
        return bool(np.isfinite([self.ramp_up, self.ramp_down]).any())

    @cached_property
    def applied_terms(self) -> Terms:
        """Those of `terms` that apply, each with the rows that do."""
        return tuple(term.as_applied(self) for term in self.terms if term.applies(self))

    @cached_property
    def term_names(self) -> tuple[str, ...]:
        """All that a solver must handle beyond the units' limits and curves, and one balance."""
        is_used = {
            "ramps": self.has_ramps,
            "zones": self.zones,
            "losses": self.has_losses,
            "duration_hours": self.duration_hours is not None,
            "availability": self.availability is not None,
            "segments": self.cost_segments,
            "reserve": self.reserve,
            "minimum": self.minimum is not None,
            "areas": self.areas,
        }
        in_fields = (name for name, used in is_used.items() if used)
        return (*in_fields, *(term.name for term in self.applied_terms))

    @cached_property
    def quantities(self) -> dict[str, str]:
        """What an objective can weigh and a cap can limit: each name, with its measure."""
        found = {"cost": self.cost_unit}
        if self.has_emission:
            found["emission"] = self.emission_unit
        if self.has_losses:
            found["loss"] = "MWh"
        for term in self.applied_terms:
            found = found | term.quantities(self) | found
        return found

    @cached_property
    def _other_decisions(self) -> list[Decision]:
        return [each for term in self.applied_terms for each in term.decisions(self)]

    @property
    def n_decisions(self) -> int:
        """In each period. It builds no table, so it can be asked of a system that is too large."""
        return self.n_units + len(self._other_decisions)

    @cached_property
    def decisions(self) -> Decisions:
        if self.n_decisions * self.n_periods > MAX_SERIES:
            raise InputError(
                f"{self.name} has {self.n_decisions:,} decisions in each of {self.n_periods:,} "
                f"periods, and the limit is {MAX_SERIES:,} for their product. Use less plant, or "
                "split the horizon."
            )
        return all_decisions(self.units, self.lower, self.upper, self._other_decisions)

    @cached_property
    def committed(self) -> Mask:
        """By unit, whether it is decided when it runs."""
        return self.decisions.switch >= 0

    @property
    def is_partly_on(self) -> bool:
        """Whether a unit may be, as in the relaxation of commitment."""
        return self.commitment == "relaxed" and bool(self.committed.any())

    @cached_property
    def nodes(self) -> Nodes:
        if self.areas:
            nodes = separate_nodes(self.areas.names, self.areas.demand, self.areas.of_units)
        else:
            nodes = separate_nodes(("",), self.demand[:, None], ("",) * self.n_units)
        for term in reversed(self.applied_terms):  # so that the heat, the first term, comes last
            nodes = term.nodes(self, nodes)
        return nodes

    @property
    def balances(self) -> tuple[str, ...]:
        return self.nodes.balances

    @property
    def loads(self) -> Array:
        """[period, balance]: the demand that each must meet."""
        return self.nodes.balance_loads

    @cached_property
    def loss_units(self) -> dict[str, str]:
        """What Kron's B covers, each with its area: the units, and then the cogeneration units."""
        areas = self.areas.of_units if self.areas else ("",) * self.n_units
        found = dict(zip(self.units, areas, strict=True))
        for term in self.terms:
            found |= term.loss_units()
        return found

    @cached_property
    def has_ripple(self) -> Mask:
        """By unit, whether its cost has valve points."""
        ripples = (self.valve_amplitude != 0) & (self.valve_frequency != 0)
        for piece in self.cost_segments:
            ripples[piece.unit] |= bool(piece.valve_amplitude and piece.valve_frequency)
        return ripples

    @cached_property
    def hours(self) -> Array:
        """The length of each period."""
        given = self.duration_hours
        return read_only(np.ones(self.n_periods)) if given is None else given

    @cached_property
    def running(self) -> Mask:
        """[period, unit]: False where the unit is out."""
        shape = self.n_periods, self.n_units
        return np.broadcast_to(True if self.availability is None else self.availability > 0, shape)

    @cached_property
    def running_hours(self) -> Array:
        """[period, unit]: what an hourly cost or emission counts for in the totals."""
        return read_only(self.running * self.hours[:, None])

    @cached_property
    def ramp_holds(self) -> Mask:
        """[period, unit]: whether the ramp from the period before is limited.

        Row 0 is for the step from the last period. The step from p_initial is limited where the
        unit is running.
        """
        return self.running & np.roll(self.running, 1, axis=0)

    @cached_property
    def lower(self) -> Array:
        """[period, unit]: the greater of p_min and the minimum, or 0 where the unit is out."""
        least = self.p_min
        if self.minimum is not None:
            least = np.where(self.minimum > 0, np.maximum(least, self.minimum), least)
        return read_only(np.where(self.running, least, 0.0))

    @cached_property
    def upper(self) -> Array:
        """[period, unit]: the lesser of p_max and the availability, or 0 where the unit is out."""
        series = np.inf if self.availability is None else self.availability
        return read_only(np.where(self.running, np.minimum(self.p_max, series), 0.0))

    @cached_property
    def cost_curves(self) -> tuple[tuple[CostSegment, ...], ...]:
        """By unit, its cost segments, ascending. A unit without any has its own cost as one."""
        given: dict[int, list[CostSegment]] = {}
        for piece in self.cost_segments:
            given.setdefault(piece.unit, []).append(piece)
        own = np.column_stack([getattr(self, name) for name in ("p_min", "p_max", *COST_COLUMNS)])
        return tuple(
            tuple(given.get(unit) or [CostSegment(unit, *row)])
            for unit, row in enumerate(own.tolist())
        )

    @cached_property
    def cost_table(self) -> Array:
        """`cost_curves` as [p_low, p_high, *COST_COLUMNS][unit, segment], padded with inf."""
        table = np.full((7, self.n_units, max(map(len, self.cost_curves))), np.inf)
        filled = np.arange(table.shape[2]) < np.array([*map(len, self.cost_curves)])[:, None]
        pieces = [piece[1:-1] for curve in self.cost_curves for piece in curve]
        table[:, filled] = np.array(pieces).T
        return read_only(table)

    @cached_property
    def symmetric_b(self) -> Array | None:
        """The symmetric matrix with the same losses as `loss_b`; None without such losses."""
        if self.loss_b is None or not self.loss_b.any():
            return None
        return (self.loss_b + self.loss_b.T) / 2

    @cached_property
    def allowed_ranges(self) -> tuple[tuple[tuple[float, float], ...], ...]:
        """By unit, the closed intervals of output that its limits and zones allow, ascending."""
        allowed = [[(float(a), float(b))] for a, b in zip(self.p_min, self.p_max, strict=True)]
        for unit, low, high in self.zones:
            pieces = [((a, min(b, low)), (max(a, high), b)) for a, b in allowed[unit]]
            allowed[unit] = [(a, b) for pair in pieces for a, b in pair if a <= b]
        return tuple(tuple(pieces) for pieces in allowed)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the numbers alone: names and descriptions do not count."""
        digest = hashlib.sha256(json.dumps([self.n_units, self.n_periods]).encode())
        b = self.loss_b if self.loss_b is not None and self.loss_b.any() else np.empty(0)
        columns = [getattr(self, column) for column in UNIT_COLUMNS]
        parts = [self.demand, *columns, b, self.loss_b0, self.loss_b00, sorted(self.zones)]
        # Stored ids rest on this order, and on leaving out what a system does not use.
        if set(self.term_names) - {"ramps", "zones", "losses"}:
            series = () if self.availability is None else self.availability
            parts += [self.hours, series, [c[:-1] for c in self.cost_segments], self.reserve]
        if self.minimum is not None:
            parts.append(self.minimum)
        if self.areas:
            places = [self.areas.names.index(area) for area in self.areas.of_units]
            parts += [self.areas.demand, places, self.areas.loss_b00]
        for term in self.applied_terms:
            parts += [list(term.name.encode()), *term.identity(self)]
        if self.commitment == "relaxed":
            parts.append(list(self.commitment.encode()))
        for values in parts:
            numbers = np.asarray(values, dtype="<f8") + 0.0  # −0.0 becomes 0.0
            digest.update(np.where(np.isnan(numbers), -np.inf, numbers).tobytes() + b"|")
        return digest.hexdigest()[:16]

    def output_range(self) -> Range:
        """The least and greatest output [period, unit] that the limits and the ramps leave."""
        if self.commitment != "false":
            outputs = np.s_[:, : self.n_units]
            return self.decisions.lower[outputs].copy(), self.decisions.upper[outputs].copy()
        if self.availability is not None or self.minimum is not None:
            return self._range_between_outages()
        steps = np.arange(1, self.n_periods + 1)[:, None]
        low = np.fmax(self.p_min, self.p_initial - steps * self.ramp_down)
        high = np.fmin(self.p_max, self.p_initial + steps * self.ramp_up)
        return low, high

    def decision_range(self) -> Range:
        """As `output_range`, for all the decisions."""
        low = self.decisions.lower.copy()
        high = self.decisions.upper.copy()
        low[:, : self.n_units], high[:, : self.n_units] = self.output_range()
        return low, high

    def _range_between_outages(self) -> Range:
        low = self.lower.copy()
        high = self.upper.copy()
        holds = np.vstack([self.running[:1], self.ramp_holds[1:]])
        up = np.where(holds, self.ramp_up, np.inf)
        down = np.where(holds, self.ramp_down, np.inf)
        least = most = self.p_initial
        for t in range(self.n_periods):
            least = low[t] = np.fmax(low[t], least - down[t])
            most = high[t] = np.fmin(high[t], most + up[t])
        for t in range(self.n_periods - 1, 0, -1):  # a unit must come down ahead of a derating
            high[t - 1] = np.minimum(high[t - 1], high[t] + down[t])
        return low, high


for _name, _read in RETIRED.items():
    setattr(System, _name, property(_read))


def make_system(name: str, demand: Any, **fields: Any) -> System:
    """A system from the fields given, with defaults for the rest. It checks nothing."""
    count = len(fields["p_min"])
    defaults: dict[str, Any] = {
        column: np.full(count, about.default)
        for column, about in UNIT_COLUMNS.items()
        if about.default is not None
    }
    defaults |= {"loss_b": None, "loss_b0": np.zeros(count)}
    defaults["units"] = tuple(f"G{number + 1}" for number in range(count))
    return System(name=name, demand=np.atleast_1d(demand), **(defaults | fields))


def check_size(name: str, units: int, periods: int) -> None:
    """Refuse a system beyond the limits, before anything of that size is built."""
    if units > MAX_UNITS or periods > MAX_PERIODS or units * periods > MAX_SERIES:
        raise InputError(
            f"{name} has {counted(units, 'unit', ',')} and {counted(periods, 'period', ',')}. "
            f"The limits are {MAX_UNITS:,} units, {MAX_PERIODS:,} periods and {MAX_SERIES:,} for "
            "their product. "
            "Use fewer units, or split the horizon."
        )


def with_demand(system: System, demand: float) -> System:
    """The same one-period system at another demand."""
    if not 0 <= demand < np.inf:
        raise InputError(f"demand={demand:g} is not a load. Give a number of MW, from 0 upward.")
    if system.n_periods > 1:
        raise InputError(
            f"demand={demand:g} replaces a one-period demand, but {system.name} has "
            f"{system.n_periods} periods. Leave it out, or edit demand.csv in a copy of the system."
        )
    areas = system.areas
    if areas:  # each keeps its share
        areas = areas._replace(demand=areas.demand * demand / (system.demand[0] or np.inf))
    return replace(system, demand=np.array([demand]), areas=areas)


def replicate(system: System, copies: int) -> System:
    """`copies` of the fleet serving `copies` times the demand, each with its own losses."""
    if copies == 1:
        return system
    if system.network != "none":
        raise InputError(
            f"copies cannot repeat the network of {system.name}. Leave it out, or use network=none."
        )
    count = system.n_units
    check_size(f"{system.name} with copies={copies}", count * copies, system.n_periods)
    tiled: dict[str, Any] = {
        field: np.tile(values, copies)
        for field in (*UNIT_COLUMNS, "availability", "minimum")
        if (values := getattr(system, field)) is not None
    }
    # B covers all the units, and after them all the cogeneration units.
    order = np.argsort(np.tile(np.arange(len(system.loss_b0)) >= count, copies), kind="stable")
    if system.loss_b is not None:
        tiled["loss_b"] = np.kron(np.eye(copies), system.loss_b)[np.ix_(order, order)]
    areas = system.areas
    if areas:
        sizes = areas.demand * copies, areas.of_units * copies, areas.loss_b00 * copies
        tiled["areas"] = Areas(areas.names, *sizes)
    return replace(
        system,
        units=tuple(f"{unit}.{copy + 1}" for copy in range(copies) for unit in system.units),
        demand=system.demand * copies,
        loss_b0=np.tile(system.loss_b0, copies)[order],
        terms=tuple(
            term.as_applied(system).replicated(copies)
            for term in system.terms
            if term.can_be_copied(system)
        ),
        loss_b00=system.loss_b00 * copies,
        zones=tuple(
            zone._replace(unit=zone.unit + copy * count)
            for copy in range(copies)
            for zone in system.zones
        ),
        cost_segments=tuple(
            piece._replace(unit=piece.unit + copy * count)
            for copy in range(copies)
            for piece in system.cost_segments
        ),
        groups=system.groups * copies,
        **tiled,
    )
