"""Wind and solar farms whose output A is uncertain, scheduled at w (Hetzer, Yu and Bhattarai 2008).

The expected cost is cost_linear·w + reserve_cost·E(w − A)⁺ + penalty_cost·E(A − w)⁺. Since
E(A − w)⁺ = E(w − A)⁺ + E(A) − w, one convex curve, the expected shortfall, gives both.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.derived import ConvexCurve
from valvepoint.algebra.expression import convex
from valvepoint.model.decisions import Decision, decided
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import AREA, Column, Columns, Fault, disordered, plant
from valvepoint.model.term import Term

_RATED = {"rated": Column("MW", None, "the most that can be scheduled", "capacity")}
_COSTS = {
    "cost_linear": Column("$/MWh", 0.0, "the cost of what is scheduled", "cost"),
    "reserve_cost": Column("$/MWh", None, "of output that falls short of it", "cost", least=0),
    "penalty_cost": Column("$/MWh", None, "of output above it, which is unused", "cost", least=0),
}
_WIND = {
    "cut_in": Column("m/s", None, "the speed at which the output starts to rise", least=0),
    "rated_speed": Column("m/s", None, "the speed at which it reaches `rated`"),
    "cut_out": Column("m/s", None, "the speed above which it is 0"),
    "weibull_shape": Column("", None, "k of the speed's distribution"),
    "weibull_scale": Column("m/s", None, "c of the speed's distribution"),
}
_SUN = {
    "irradiance_std": Column("W/m²", None, "the irradiance that gives `rated`"),
    "irradiance_knee": Column("W/m²", None, "below it, the output falls with the square"),
    "lognormal_mu": Column("", None, "the mean of the irradiance's logarithm"),
    "lognormal_sigma": Column("", None, "its standard deviation"),
}
_TINY = 1e-12


class Farms(Term):
    positive: tuple[str, ...]  # the columns that must be above 0

    @property
    def rows(self) -> Columns:
        return self.tables[self.name]

    def shortfall(self, farm: Mapping[str, float]) -> tuple[ConvexCurve, float]:
        """E(w − A)⁺ as a curve in w, and E(A)."""
        raise NotImplementedError

    def costs(self) -> Iterator[tuple[str, float, float, float, ConvexCurve]]:
        """Each farm in service: its name, and the hourly cost's constant, slope and curved part."""
        for row in np.flatnonzero(self.rows["in_service"]):
            farm = {name: values[row] for name, values in self.rows.items()}
            curve, mean = self.shortfall(farm)
            penalty = farm["penalty_cost"]
            factors = penalty * mean, farm["cost_linear"] - penalty, farm["reserve_cost"] + penalty
            yield farm["unit"], *factors, curve

    def decisions(self, system: System) -> list[Decision]:
        most = self.rows["rated"] * self.rows["in_service"]
        return decided(self.rows["unit"], "", 0 * most, most)

    def state(self, model: Statement) -> None:
        model.supply(model[self.rows["unit"]], model.system.nodes.of(self.rows))
        for name, const, linear, factor, curve in self.costs():
            scheduled = model[[name]]
            model.add_hourly_cost(const + linear * scheduled + factor * convex(curve, scheduled))

    def faults(self, system: System) -> Iterator[Fault]:
        for name in self.positive:
            for row in np.flatnonzero(self.rows[name] <= 0).tolist():
                yield Fault(self.name, row, f"{name} is not above 0. Give a positive number.")


class WindFarms(Farms):
    """The speed has a Weibull distribution, and the power curve is linear up to `rated_speed`."""

    name = "wind_farms"
    layouts = (plant(name, "unit", _RATED | _WIND | _COSTS, area=AREA),)
    positive = "rated", "weibull_shape", "weibull_scale"

    def shortfall(self, farm: Mapping[str, float]) -> tuple[ConvexCurve, float]:
        from scipy.special import gammainc

        k = farm["weibull_shape"]
        c = farm["weibull_scale"]
        per_mw = (farm["rated_speed"] - farm["cut_in"]) / farm["rated"]
        stormy = math.exp(-((farm["cut_out"] / c) ** k))

        def speed(w: Array) -> Array:
            return np.maximum(farm["cut_in"] + per_mw * w, _TINY) / c

        def value(w: Array) -> Array:
            rise = gammainc(1 / k, speed(w) ** k) - gammainc(1 / k, (farm["cut_in"] / c) ** k)
            return w * (1 + stormy) - c * math.gamma(1 + 1 / k) * rise / per_mw

        curve = ConvexCurve(
            value,
            lambda w: 1 + stormy - np.exp(-(speed(w) ** k)),
            lambda w: k * speed(w) ** (k - 1) * np.exp(-(speed(w) ** k)) * per_mw / c,
        )
        return curve, farm["rated"] - float(value(np.array(farm["rated"])))

    def faults(self, system: System) -> Iterator[Fault]:
        yield from super().faults(system)
        yield from disordered(self.name, self.rows, "cut_in", "rated_speed", "cut_out")
        for row in np.flatnonzero(self.rows["cut_in"] == self.rows["rated_speed"]).tolist():
            yield Fault(self.name, row, "cut_in equals rated_speed. Give a higher rated_speed.")


class SolarFarms(Farms):
    """The irradiance is lognormal. The output is not capped at `rated`."""

    name = "solar_farms"
    layouts = (plant(name, "unit", _RATED | _SUN | _COSTS, area=AREA),)
    positive = "rated", "irradiance_std", "irradiance_knee", "lognormal_sigma"

    def shortfall(self, farm: Mapping[str, float]) -> tuple[ConvexCurve, float]:
        from scipy.special import ndtr

        mu = farm["lognormal_mu"]
        sigma = farm["lognormal_sigma"]
        knee = farm["irradiance_knee"]
        gain = farm["rated"] / farm["irradiance_std"]

        def light(w: Array) -> Array:
            """The irradiance that gives w."""
            linear = np.maximum(w / gain, _TINY)
            return np.where(linear < knee, np.sqrt(linear * knee), linear)

        def moment(order: int, below: Array | float) -> Array:
            """E(Gⁿ) over the irradiances below a limit."""
            whole = math.exp(order * mu + (order * sigma) ** 2 / 2)
            return whole * ndtr((np.log(below) - mu) / sigma - order * sigma)

        def output_below(g: Array) -> Array:
            dim = np.minimum(g, knee)
            bright = np.maximum(g, knee)
            return gain * (moment(2, dim) / knee + moment(1, bright) - moment(1, knee))

        def density(w: Array) -> Array:
            z = (np.log(light(w)) - mu) / sigma
            power = np.where(light(w) < knee, 2, 1)
            return np.exp(-z * z / 2) / (math.sqrt(math.tau) * sigma * power * np.maximum(w, _TINY))

        curve = ConvexCurve(
            lambda w: w * moment(0, light(w)) - output_below(light(w)),
            lambda w: moment(0, light(w)),
            density,
        )
        return curve, float(output_below(np.array(np.inf)))
