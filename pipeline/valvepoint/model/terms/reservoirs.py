"""Cascaded reservoirs. No water is on its way at the start, and none is spilled.

A reservoir that is out of service gives no power, and passes its water on as before.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.expression import Values, quadratic_form
from valvepoint.algebra.scaling import scale_of_size
from valvepoint.model.decisions import Decision, decided, suffixed
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.tables import AREA, Column, Fault, Label, Layout, disordered, plant
from valvepoint.model.term import Term

DISCHARGE = ".discharge"
_FACTORS = {"vv": "V²", "qq": "Q²", "vq": "V·Q", "v": "V", "q": "Q"}
_NUMBERS = {
    "volume_min": Column("volume", None, "the least that it holds"),
    "volume_max": Column("volume", None, "the most that it holds"),
    "volume_initial": Column("volume", None, "what it holds at the start"),
    "volume_final": Column("volume", None, "what it must hold at the end"),
    "discharge_min": Column("volume/h", 0.0, "the least release"),
    "discharge_max": Column("volume/h", None, "the greatest release"),
    "p_min": Column("MW", 0.0, "least output", least=0),
    "p_max": Column("MW", None, "greatest output", "capacity", least=0),
    "delay": Column("periods", 0.0, "the time that its water takes downstream", least=0),
    **{f"power_{k}": Column("MW", 0.0, f"the power's term in {x}") for k, x in _FACTORS.items()},
    "power_const": Column("MW", 0.0, "the power's constant term"),
}
_LEAST_RELEASE = 1e-5  # of the volume: a finer scale would be lost in the volume's rounding
_DOWNSTREAM = Label("the reservoir that its water flows into", "plant", required=False)


class Reservoirs(Term):
    name = "reservoirs"
    can_be_cut = False
    layouts = (
        plant("reservoirs", "reservoir", _NUMBERS, downstream=_DOWNSTREAM, area=AREA),
        Layout("inflows", "series", {}, {"": Column("volume/h", 0.0, "the natural inflow")}),
    )

    @property
    def scales(self) -> Array:
        """By reservoir, the volume that solvers and the tolerance take for a MWh."""
        lakes = self.tables["reservoirs"]
        releases = np.abs([lakes["discharge_min"], lakes["discharge_max"]]).max(axis=0)
        volumes = np.abs([lakes["volume_min"], lakes["volume_max"]]).max(axis=0)
        return scale_of_size(np.maximum(releases, volumes * _LEAST_RELEASE))

    def decisions(self, system: System) -> list[Decision]:
        lakes = self.tables["reservoirs"]
        own = decided(lakes["reservoir"], DISCHARGE, lakes["discharge_min"], lakes["discharge_max"])
        return [each._replace(scale=scale) for each, scale in zip(own, self.scales, strict=True)]

    def state(self, model: Statement) -> None:
        lakes = self.tables["reservoirs"]
        names = lakes["reservoir"]
        release = model[suffixed(names, DISCHARGE)]
        volume = np.cumsum(self._gains(model.system, release, release), axis=0)
        require = partial(model.require, owners=names, scale=self.scales)
        require(("volume_min", "volume_max"), volume, lakes["volume_min"], lakes["volume_max"])
        last = len(model.hours) - 1
        final = lakes["volume_final"]
        require("volume_final", volume[last:], final, final, first_period=last)

        serving = lakes["in_service"]
        formulas = [self._power(k, volume[:, k], release[:, k]) for k in range(len(names))]
        power = np.maximum((np.column_stack(formulas) + lakes["power_const"]) * serving, 0)
        limits = lakes["p_min"] * serving, lakes["p_max"]
        model.require(("p_min", "p_max"), power, *limits, kind="limits", owners=names)
        model.supply(power, model.system.nodes.of(lakes))
        model.figures |= {"volume": volume, "hydro_power": power}

    def _power(self, row: int, volume: Values, release: Values) -> Values:
        """One reservoir's MW by period, without the constant term."""
        lakes = self.tables["reservoirs"]
        vv, qq, vq, v, q = (lakes[f"power_{name}"][row] for name in _FACTORS)
        both = np.column_stack([volume, release])
        return quadratic_form(both, np.array([[vv, vq], [0, qq]]), np.array([v, q]))

    def inflows(self, system: System) -> Array:
        """[period, reservoir], per hour."""
        none = np.zeros(system.n_periods)
        names = self.tables["reservoirs"]["reservoir"]
        return np.column_stack([self.tables["inflows"].get(name, none) for name in names])

    def _gains(self, system: System, own: Values, upstream: Values) -> Values:
        """What each period adds to each volume. The first period brings the initial volume."""
        lakes = self.tables["reservoirs"]
        hours = system.hours[:, None]
        arrivals = []
        for name in lakes["reservoir"]:
            total: Values = np.zeros(system.n_periods)
            for k in np.flatnonzero(lakes["downstream"] == name):
                then = np.arange(system.n_periods) - int(lakes["delay"][k])
                total = total + (upstream * hours)[np.maximum(then, 0), k] * (then >= 0)
            arrivals.append(total)
        initial = lakes["volume_initial"] * (np.arange(system.n_periods) == 0)[:, None]
        return (self.inflows(system) - own) * hours + np.column_stack(arrivals) + initial

    def downhill(self) -> list[int]:
        """The reservoirs, each after those above it. Those of a loop are left out."""
        lakes = self.tables["reservoirs"]
        order = list[int]()
        above = [set(np.flatnonzero(lakes["downstream"] == name)) for name in lakes["reservoir"]]
        while True:
            ready = [k for k, own in enumerate(above) if k not in order and own <= set(order)]
            if not ready:
                return order
            order += ready

    def faults(self, system: System) -> Iterator[Fault]:
        lakes = self.tables["reservoirs"]
        file = "reservoirs"
        for volume in ("volume_initial", "volume_final"):
            yield from disordered(file, lakes, "volume_min", volume, "volume_max")
        yield from disordered(file, lakes, "discharge_min", "discharge_max")
        yield from disordered(file, lakes, "p_min", "p_max")
        for row in np.flatnonzero(lakes["delay"] % 1).tolist():
            yield Fault(file, row, "the delay is no whole number of periods. Round it.")
        loop = sorted({*range(len(lakes["delay"]))} - {*self.downhill()})
        if loop:
            names = ", ".join(lakes["reservoir"][loop])
            yield Fault(file, loop[0], f"water runs in a loop through {names}. Correct downstream.")
        every_period = np.ones((system.n_periods, 1))
        slowest = lakes["discharge_min"] * every_period
        fastest = lakes["discharge_max"] * every_period
        least = self._gains(system, own=fastest, upstream=slowest).sum(axis=0)
        most = self._gains(system, own=slowest, upstream=fastest).sum(axis=0)
        final = lakes["volume_final"]
        missed = np.maximum(least - final, final - most) / self.scales
        for row in np.flatnonzero(missed > TOLERANCE).tolist():
            yield Fault(
                file,
                row,
                f"volume_final ({final[row]:g}) is out of reach: the inflows and releases leave "
                f"{least[row]:g} to {most[row]:g}. Change it, the inflows or the discharge limits.",
            )
