"""A fleet of thermal units and the demand that it must meet."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valvepoint.errors import InputError
from valvepoint.limits import MAX_PERIODS, MAX_UNITS, MAX_VARIABLES

Array = NDArray[np.floating[Any]]  # of doubles


class Column(NamedTuple):
    """One number that describes a unit. A column without a default is required."""

    measure: str
    default: float | None
    meaning: str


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


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """Units, demand, losses and zones. Each of `UNIT_COLUMNS` is a read-only array by unit."""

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

    def __post_init__(self) -> None:
        for field in ("demand", "loss_b", "loss_b0", *UNIT_COLUMNS):
            if (given := getattr(self, field)) is not None:
                values = np.array(given, dtype=np.float64, order="C")
                values.flags.writeable = False  # the fingerprint is computed once
                object.__setattr__(self, field, values)

    def __repr__(self) -> str:
        return f"System({self.name!r}, {self.n_units} units × {self.n_periods} periods)"

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_periods(self) -> int:
        return len(self.demand)

    @property
    def has_emission(self) -> bool:
        terms = self.emission_const, self.emission_linear, self.emission_quad
        return bool(np.any([*terms, self.emission_exp_scale]))

    @property
    def has_losses(self) -> bool:
        return bool(self.loss_b00 or self.loss_b0.any() or self.symmetric_b is not None)

    @property
    def has_ramps(self) -> bool:
        return bool(np.isfinite([self.ramp_up, self.ramp_down]).any())

    @cached_property
    def has_ripple(self) -> NDArray[np.bool_]:
        """By unit, whether its cost has valve points."""
        return (self.valve_amplitude != 0) & (self.valve_frequency != 0)

    @cached_property
    def symmetric_b(self) -> Array | None:
        """The symmetric matrix with the same losses as `loss_b`; None without such losses."""
        if self.loss_b is None or not self.loss_b.any():
            return None
        return (self.loss_b + self.loss_b.T) / 2

    @cached_property
    def segments(self) -> tuple[tuple[tuple[float, float], ...], ...]:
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
        for values in (self.demand, *columns, b, self.loss_b0, self.loss_b00, sorted(self.zones)):
            numbers = np.asarray(values, dtype="<f8") + 0.0  # −0.0 becomes 0.0
            digest.update(np.where(np.isnan(numbers), -np.inf, numbers).tobytes() + b"|")
        return digest.hexdigest()[:16]

    def output_range(self) -> tuple[Array, Array]:
        """The least and greatest output [period, unit] within the limits and reach of p_initial."""
        steps = np.arange(1, self.n_periods + 1)[:, None]
        low = np.fmax(self.p_min, self.p_initial - steps * self.ramp_down)
        high = np.fmin(self.p_max, self.p_initial + steps * self.ramp_up)
        return low, high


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
    if units > MAX_UNITS or periods > MAX_PERIODS or units * periods > MAX_VARIABLES:
        raise InputError(
            f"{name} has {units:,} units and {periods:,} periods. The limits are {MAX_UNITS:,} "
            f"units, {MAX_PERIODS:,} periods and {MAX_VARIABLES:,} for their product. "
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
    return replace(system, demand=np.array([demand]))


def replicate(system: System, copies: int) -> System:
    """`copies` of the fleet serving `copies` times the demand, each with its own losses."""
    if copies == 1:
        return system
    count = system.n_units
    check_size(f"{system.name} with copies={copies}", count * copies, system.n_periods)
    tiled: dict[str, Any] = {
        field: np.tile(getattr(system, field), copies) for field in (*UNIT_COLUMNS, "loss_b0")
    }
    return replace(
        system,
        units=tuple(f"{unit}.{copy + 1}" for copy in range(copies) for unit in system.units),
        demand=system.demand * copies,
        loss_b=None if system.loss_b is None else np.kron(np.eye(copies), system.loss_b),
        loss_b00=system.loss_b00 * copies,
        zones=tuple(
            zone._replace(unit=zone.unit + copy * count)
            for copy in range(copies)
            for zone in system.zones
        ),
        **tiled,
    )
