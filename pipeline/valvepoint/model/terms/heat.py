"""Combined heat and power: cogeneration units within polygons, boilers, and a demand for heat."""

from collections.abc import Iterator

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.expression import quadratic_form
from valvepoint.algebra.polygons import crossing
from valvepoint.algebra.scaling import scale_of_sum
from valvepoint.model.decisions import Decision, decided, suffixed
from valvepoint.model.nodes import HEAT, Nodes
from valvepoint.model.statement import Polygon, Statement
from valvepoint.model.system import System
from valvepoint.model.tables import AREA, Column, Columns, Fault, Label, Layout, disordered, plant
from valvepoint.model.term import Term

HEAT_OUTPUT = ".heat"
_CONST = {"cost_const": Column("$/h", 0.0, "constant cost term", "cost")}
_HEAT_COSTS = {
    "heat_linear": Column("$/MWth·h", None, "cost term in H", "cost"),
    "heat_quad": Column("$/MWth²h", 0.0, "cost term in H²", "cost"),
}
_COGENERATION = {
    **_CONST,
    "cost_linear": Column("$/MWh", None, "cost term in P", "cost"),
    "cost_quad": Column("$/MW²h", 0.0, "cost term in P²", "cost"),
    **_HEAT_COSTS,
    "cross": Column("$/MW·MWth·h", 0.0, "cost term in P·H", "cost"),
}
_CORNERS = {
    "power": Column("MW", None, "P at this corner", "capacity"),
    "heat": Column("MWth", None, "H at this corner", "capacity"),
}
_BOILERS = {
    "heat_min": Column("MWth", 0.0, "least heat"),
    "heat_max": Column("MWth", None, "greatest heat", "capacity"),
    **_CONST,
    **_HEAT_COSTS,
}
_DEMAND = {"heat_demand": Column("MWth", None, "the demand for heat", least=0)}
_MAX_CORNERS = 100


class Heat(Term):
    name = HEAT
    layouts = (
        plant("cogeneration", "unit", _COGENERATION, area=AREA),
        Layout("regions", "details", {"unit": Label("a cogeneration unit", "plant")}, _CORNERS),
        plant("boilers", "unit", _BOILERS),
        Layout("demand", "demand", {}, _DEMAND),
    )

    def corners(self, name: str) -> Array:
        regions = self.tables["regions"]
        return np.column_stack([regions["power"], regions["heat"]])[regions["unit"] == name]

    def nodes(self, system: System, so_far: Nodes) -> Nodes:
        return so_far.with_heat(self.tables["demand"]["heat_demand"])

    def loss_units(self) -> dict[str, str]:
        units = self.tables["cogeneration"]
        return dict(zip(units["unit"], units["area"], strict=True))

    def decisions(self, system: System) -> list[Decision]:
        units = self.tables["cogeneration"]
        boilers = self.tables["boilers"]
        regions = [self.corners(name) for name in units["unit"]]
        serving = units["in_service"][:, None]
        p_min, heat_min = (np.reshape([each.min(axis=0) for each in regions], (-1, 2)) * serving).T
        p_max, heat_max = (np.reshape([each.max(axis=0) for each in regions], (-1, 2)) * serving).T
        boiler_min = boilers["heat_min"] * boilers["in_service"]
        boiler_max = boilers["heat_max"] * boilers["in_service"]
        return [
            *decided(units["unit"], "", p_min, p_max),
            *decided(units["unit"], HEAT_OUTPUT, heat_min, heat_max),
            *decided(boilers["unit"], HEAT_OUTPUT, boiler_min, boiler_max),
        ]

    def state(self, model: Statement) -> None:
        units = self.tables["cogeneration"]
        boilers = self.tables["boilers"]
        nodes = model.system.nodes
        if len(units["unit"]):
            model.supply(model[units["unit"]], nodes.of(units))
        heat_outputs = suffixed([*units["unit"], *boilers["unit"]], HEAT_OUTPUT)
        model.supply(model[heat_outputs], nodes.index([HEAT] * len(heat_outputs)))
        for row in np.flatnonzero(units["in_service"]):
            self._state_cogeneration(model, {name: values[row] for name, values in units.items()})
        if len(boilers["unit"]):
            heat = model[suffixed(boilers["unit"], HEAT_OUTPUT)]
            rising = boilers["heat_linear"] * heat + boilers["heat_quad"] * heat**2
            model.add_hourly_cost(boilers["cost_const"] * boilers["in_service"] + rising)

    def _state_cogeneration(self, model: Statement, unit: Columns) -> None:
        name = unit["unit"]
        power_and_heat = [name, name + HEAT_OUTPUT]
        point = model[power_and_heat]
        linear = np.array([unit["cost_linear"], unit["heat_linear"]])
        quadratic = np.array([[unit["cost_quad"], unit["cross"]], [0, unit["heat_quad"]]])
        money = float(scale_of_sum(linear))  # so that the form is of an ordinary size
        curved = quadratic_form(point, quadratic / money) * money
        hourly = unit["cost_const"] + point @ linear + curved
        model.add_quantity("cost", hourly * model.hours)
        columns = [model.system.decisions.place[each] for each in power_and_heat]
        model.polygons.append(Polygon("region", name, columns, self.corners(name)))

    def faults(self, system: System) -> Iterator[Fault]:
        units = self.tables["cogeneration"]
        regions = self.tables["regions"]
        if not len(units["unit"]) + len(self.tables["boilers"]["unit"]):
            yield Fault("demand", None, "nothing meets heat_demand. Add cogeneration or boilers.")
        yield from disordered("boilers", self.tables["boilers"], "heat_min", "heat_max")
        for row in np.flatnonzero(~np.isin(regions["unit"], units["unit"])).tolist():
            yield Fault("regions", row, "this is no cogeneration unit. Remove the row.")
        for row, name in enumerate(units["unit"]):
            rows = np.flatnonzero(regions["unit"] == name).tolist()
            if not 3 <= len(rows) <= _MAX_CORNERS:
                text = f"{name} has {len(rows)} corners in regions. Give 3 to {_MAX_CORNERS}."
                yield Fault("cogeneration", row, text)
                continue
            corners = self.corners(name)
            edges = crossing(corners)
            if edges:
                one, other = (f"({corners[k, 0]:g}, {corners[k, 1]:g})" for k in edges)
                yield Fault(
                    "regions",
                    rows[edges[1]],
                    f"the polygon of {name} crosses itself: the edge from {other} meets the one "
                    f"from {one}. List each corner once, in order round the edge.",
                )
