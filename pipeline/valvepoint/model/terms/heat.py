"""Combined heat and power: cogeneration units within polygons, boilers, and a demand for heat."""

from collections.abc import Iterator

import numpy as np

from valvepoint.algebra.expression import quadratic_form
from valvepoint.algebra.polygons import crossing
from valvepoint.model.statement import Polygon, Statement
from valvepoint.model.system import HEAT, Array, Column, Decision, System
from valvepoint.model.term import (
    AREA,
    Fault,
    Label,
    Layout,
    Term,
    decided,
    disordered,
    plant,
    suffixed,
)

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

    def decisions(self, system: System) -> list[Decision]:
        units = self.tables["cogeneration"]
        boilers = self.tables["boilers"]
        boxes = [[c.min(axis=0), c.max(axis=0)] for c in map(self.corners, units["unit"])]
        power, heat = np.reshape(boxes, (-1, 2, 2)).T * units["in_service"]
        limits = (boilers[name] * boilers["in_service"] for name in ("heat_min", "heat_max"))
        return [
            *decided(units["unit"], "", *power),
            *decided(units["unit"], HEAT_OUTPUT, *heat),
            *decided(boilers["unit"], HEAT_OUTPUT, *limits),
        ]

    def state(self, model: Statement) -> None:
        units = self.tables["cogeneration"]
        boilers = self.tables["boilers"]
        if len(units["unit"]):
            model.supply(model[units["unit"]], units["area"])
        names = suffixed([*units["unit"], *boilers["unit"]], HEAT_OUTPUT)
        model.supply(model[names], [HEAT] * len(names))
        for row in np.flatnonzero(units["in_service"]):
            name = units["unit"][row]
            pair = [units["unit"][row], names[row]]
            const, linear, quad, heat_linear, heat_quad, cross = (
                units[k][row] for k in _COGENERATION
            )
            curved = quadratic_form(model[pair], np.array([[quad, cross], [0, heat_quad]]))
            hourly = const + model[pair] @ np.array([linear, heat_linear]) + curved
            model.costs.append(hourly * model.hours)
            columns = [model.system.decisions.place[each] for each in pair]
            model.polygons.append(Polygon("region", name, columns, self.corners(name)))
        if len(boilers["unit"]):
            heat = model[suffixed(boilers["unit"], HEAT_OUTPUT)]
            rising = boilers["heat_linear"] * heat + boilers["heat_quad"] * heat**2
            model.add_hourly_cost(boilers["cost_const"] * boilers["in_service"] + rising)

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
            elif edges := crossing(corners := self.corners(name)):
                one, other = (f"({corners[k, 0]:g}, {corners[k, 1]:g})" for k in edges)
                yield Fault(
                    "regions",
                    rows[edges[1]],
                    f"the polygon of {name} crosses itself: the edge from {other} meets the one "
                    f"from {one}. List each corner once, in order round the edge.",
                )
