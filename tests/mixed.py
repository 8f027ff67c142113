"""Random systems that mix every term, built round a table of decisions that is known to hold."""

from dataclasses import replace

import numpy as np

from planted import planted_system
from valvepoint.algebra.polygons import convex_pieces
from valvepoint.model.changes.scenario import with_commitment, with_prices
from valvepoint.model.scoring import Scoresheet
from valvepoint.model.system import Areas
from valvepoint.model.terms import in_order
from valvepoint.model.terms.farms import SolarFarms, WindFarms
from valvepoint.model.terms.heat import Heat
from valvepoint.model.terms.markets import Markets, UnitPrices
from valvepoint.model.terms.network import Network
from valvepoint.model.terms.reservoirs import Reservoirs
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.thermal import reserve
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.thermal.cubic import CubicCost
from valvepoint.model.terms.thermal.spinning import SpinningReserve
from valvepoint.model.terms.ties import Ties

THERMAL = ("ramps", "zones", "losses", "duration_hours", "availability", "segments", "reserve")
FURTHER = (
    *("minimum", "areas", "ties", "cost_cubic", "heat", "reservoirs", "wind_farms"),
    *("solar_farms", "storage", "commitment", "spinning_reserve", "unserved"),
    *("markets", "prices", "network"),
)


def any_mix(seed, odds=0.45, without=()):
    rng = np.random.default_rng([seed, 3])
    terms = [term for term in (*THERMAL, *FURTHER) if rng.random() < odds and term not in without]
    return with_terms(seed, terms, int(rng.integers(2, 5)), int(rng.choice([1, 2, 3, 4])))


def with_terms(seed, terms, units=3, periods=3):
    """A system with these terms, and decisions [period, decision] that are feasible on it."""
    classic = {
        "zones": "zones" in terms,
        "with_losses": "losses" in terms,
        "ramps": "ramps" in terms,
    }
    own = [term for term in terms if term != "reserve"]
    system, schedule = planted_system(seed, units, periods, own, **classic)
    plant = _Plant(system, schedule, np.random.default_rng([seed, 4]), terms)
    for term in FURTHER:
        if term in terms and hasattr(plant, term):
            getattr(plant, term)()
    return plant.finished()


class _Plant:
    def __init__(self, system, schedule, rng, terms):
        self.rng, self.names, self.periods = rng, terms, system.n_periods
        self.values, self.terms = dict(zip(system.units, schedule.T, strict=True)), []
        self.places = (
            ["N", "S", "W"][: rng.integers(2, 4)] if {"areas", "ties"} & set(terms) else [""]
        )
        if self.places != [""]:
            b00 = rng.uniform(0, 0.3, len(self.places)) * ("losses" in terms)
            demand = np.zeros((self.periods, len(self.places)))
            areas = Areas(tuple(self.places), demand, tuple(self.somewhere(system.n_units)), b00)
            system = replace(system, areas=areas, loss_b00=float(b00.sum()))
        self.system = system

    def somewhere(self, count):
        return [str(area) for area in self.rng.choice(self.places, count)]

    def draw(self, low, high):
        return self.rng.uniform(low, high, self.periods)

    def schedule(self):
        return np.column_stack([self.values[unit] for unit in self.system.units])

    def minimum(self):
        least = self.schedule() * self.rng.uniform(0.7, 1, self.system.lower.shape)
        self.system = replace(self.system, minimum=least * (self.rng.random(least.shape) < 0.6))

    def ties(self):
        starts, ends, count = self.places[:-1], self.places[1:], len(self.places) - 1
        limit, names = self.rng.uniform(10, 40, count), [f"T{k}" for k in range(count)]
        self.values |= {f"{n}.flow": self.draw(-x, x) for n, x in zip(names, limit, strict=True)}
        cost = self.rng.choice([0, 0.8], count)
        rows = {"tie": names, "from": starts, "to": ends, "limit": limit, "cost": cost}
        self.terms.append(Ties.of(self.system, ties=rows))

    def cost_cubic(self):
        factors = self.rng.uniform(-1e-5, 4e-5, self.system.n_units)
        self.terms.append(CubicCost.of(self.system, units={"cost_cubic": factors}))

    def heat(self):
        rng, s, regions = self.rng, self.system, {"unit": [], "power": [], "heat": []}
        for name in ("C1", "C2"):  # a star, whose every other corner is drawn in
            angles = (np.arange(6) + rng.uniform(0, 0.6, 6)) * np.pi / 3 * rng.choice([-1, 1])
            radii = rng.uniform(0.8, 1, 6) * np.tile([30, rng.choice([8, 30])], 3)
            corners = 45 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            piece = convex_pieces(corners)[-1]
            points = rng.dirichlet(np.ones(len(piece)), self.periods) @ piece
            self.values[name], self.values[f"{name}.heat"] = points.T
            for column, values in zip(regions, ([name] * 6, *corners.T), strict=True):
                regions[column] += list(values)
        self.values["B1.heat"] = self.draw(5, 35)
        ranges = {"cost_const": (0, 90), "cost_linear": (2, 9), "cost_quad": (0.005, 0.03)}
        ranges |= {"heat_linear": (0.5, 3), "heat_quad": (0.005, 0.02), "cross": (-0.01, 0.03)}
        units = {name: rng.uniform(*ends, 2) for name, ends in ranges.items()}
        boiler = {"heat_max": [40], "heat_linear": [3], "heat_quad": [0.01], "cost_const": [9]}
        need = sum(self.values[f"{name}.heat"] for name in ("C1", "C2", "B1"))
        tables = {
            "cogeneration": {"unit": ["C1", "C2"], "area": self.somewhere(2), **units},
            "boilers": {"unit": ["B1"], **boiler},
            "demand": {"heat_demand": need},
        }
        self.terms.append(Heat.of(s, regions=regions, **tables))
        b = s.loss_b
        if b is not None:
            b = np.pad(b, (0, 2), constant_values=1e-5) + 1e-5 * np.eye(len(b) + 2)
        self.system = replace(s, loss_b=b, loss_b0=np.pad(s.loss_b0, (0, 2)))

    def reservoirs(self):
        rng, hours, delay = self.rng, self.system.hours, int(self.rng.integers(0, 3))
        upper, lower = self.draw(5, 14), self.draw(8, 28)
        inflows = {"H1": self.draw(4, 14), "H2": self.draw(2, 12)}
        arriving = np.append(np.zeros(delay), upper * hours)[: self.periods]
        gains = np.array(
            [(inflows["H1"] - upper) * hours, (inflows["H2"] - lower) * hours + arriving]
        )
        volume = np.column_stack([[150, 200], np.array([[150], [200]]) + gains.cumsum(axis=1)])
        rows = {
            "reservoir": ["H1", "H2"], "downstream": ["H2", ""], "delay": [delay, 0],
            "volume_min": volume.min(axis=1) - rng.uniform(0, 9, 2), "volume_initial": volume[:, 0],
            "volume_max": volume.max(axis=1) + rng.uniform(0, 9, 2), "volume_final": volume[:, -1],
            "discharge_min": [5, 8], "discharge_max": [15, 30], "p_max": [500, 500],
            "power_vv": [-0.002, -0.0016], "power_qq": [-0.42, -0.3], "power_vq": [0.03, 0.014],
            "power_v": [0.6, 0.55], "power_q": [10, 5.5], "power_const": [-50, -40],
            "area": self.somewhere(2),
        }  # fmt: skip
        self.values |= {"H1.discharge": upper, "H2.discharge": lower}
        self.terms.append(Reservoirs.of(self.system, reservoirs=rows, inflows=inflows))

    def _farm(self, kind, name, **own):
        costs = {"cost_linear": 1.6, "reserve_cost": self.rng.uniform(2, 12), "penalty_cost": 1.5}
        row = {"unit": name, "rated": 40, "area": self.somewhere(1)[0], **costs, **own}
        self.values[name] = self.draw(0, 40)
        self.terms.append(kind.of(self.system, **{kind.name: {k: [v] for k, v in row.items()}}))

    def wind_farms(self):
        speeds = {"cut_in": 3, "rated_speed": 16, "cut_out": 25, "weibull_scale": 9}
        self._farm(WindFarms, "W1", weibull_shape=self.rng.uniform(1.2, 3), **speeds)

    def solar_farms(self):
        light = {"irradiance_std": 800, "irradiance_knee": 120, "lognormal_sigma": 0.6}
        self._farm(SolarFarms, "S1", lognormal_mu=self.rng.uniform(5, 6.5), **light)

    def storage(self):
        power, (kept, given) = self.draw(-20, 25), self.rng.uniform(0.7, 1, 2)
        drawn = np.where(power > 0, power / given, power * kept) * self.system.hours
        level = np.append(0, -drawn.cumsum())
        level += self.rng.uniform(2, 9) - level.min()
        row = {"unit": "E1", "charge_max": 20, "discharge_max": 25, "area": self.somewhere(1)[0]}
        row |= {"energy_min": 1, "energy_max": level.max() + self.rng.uniform(0, 9)}
        row |= {"energy_initial": level[0], "energy_final": level[-1] - self.rng.uniform(0, 1)}
        row |= {"charge_efficiency": kept, "discharge_efficiency": given}
        self.values["E1"] = power
        self.terms.append(Storage.of(self.system, storage={k: [v] for k, v in row.items()}))

    def markets(self):
        row = {"market": "M1", "buy_max": 30, "sell_max": 15, "area": self.somewhere(1)[0]}
        row |= {"price": 3, "sell_price": self.rng.choice([np.nan, 1, 5]), "emission": 0.4}
        self.values["M1"] = self.draw(-15, 30)
        tables = {"markets": {k: [v] for k, v in row.items()}, "prices": {"M1": self.draw(-1, 9)}}
        self.terms.append(Markets.of(self.system, **tables))

    def prices(self):
        s = self.system  # a unit with segments has no cost_linear to replace
        s = self.system = replace(s, cost_segments=tuple(c for c in s.cost_segments if c.unit))
        self.terms.append(UnitPrices.of(s, prices={s.units[0]: self.draw(0, 9)}))

    def commitment(self):
        """Any pattern, and then the tightest data, at random, that it keeps to."""
        rng, s = self.rng, self.system
        on = s.running & (rng.random(s.lower.shape) < 0.7)
        schedule, before = self.schedule() * on, rng.choice([-3, -1, 1, 2.5], s.n_units)
        above = np.vstack([np.where(before > 0, s.p_initial - s.p_min, 0), schedule - s.p_min * on])
        steps = np.abs(np.vstack([np.diff(above, axis=0), above[1] - above[-1]]))
        ramps = {
            k: np.fmax(getattr(s, k), np.nanmax(steps, axis=0)) for k in ("ramp_up", "ramp_down")
        }
        data = {name: [] for name in ("min_up", "min_down", "ramp_start", "ramp_stop")}
        for unit, state in enumerate(before):
            runs, most = {True: [6], False: [6]}, {True: [s.p_min[unit]], False: [s.p_min[unit]]}
            last = np.nan_to_num(s.p_initial[unit])
            for t, runs_now in enumerate(on[:, unit]):
                if runs_now != (state > 0) and s.running[t, unit]:
                    runs[not runs_now].append(abs(state))
                    most[runs_now].append(schedule[t, unit] if runs_now else last)
                hours, last = s.hours[t], schedule[t, unit]
                state = max(state, 0) + hours if runs_now else min(state, 0) - hours
            for switched, time, ramp in (
                (True, "min_up", "ramp_start"),
                (False, "min_down", "ramp_stop"),
            ):
                data[time].append(min(runs[switched]) * rng.choice([0, 1, 1]))
                data[ramp].append(max(most[switched]) + rng.choice([0, 7, np.inf]))
        data |= {
            "initial_hours": before,
            "must_run": on.all(axis=0) & (rng.random(s.n_units) < 0.3),
        }
        starts = {"unit": s.units * 2, "hours_off": np.repeat([1, 2.5], s.n_units)}
        starts["cost"] = rng.uniform(0, 150, 2 * s.n_units)
        self.values |= zip(s.units, schedule.T, strict=True)
        self.values |= zip([f"{unit}.on" for unit in s.units], on.T * 1.0, strict=True)
        self.system = replace(s, **ramps)
        self.terms.append(Commitment.of(s, units=data, starts=starts))

    def on_network(self, system, decisions):
        """A ring of buses, one for each area and more, with limits just above its flows."""
        rng = self.rng
        buses = [f"N{k}" for k in range(4)]

        def placed(rows):
            count = len(next(iter(rows.values()), ()))
            return (
                rows | {"bus": rng.choice(buses, count).astype(object)} if "bus" in rows else rows
            )

        terms = [
            replace(term, tables={name: placed(rows) for name, rows in term.tables.items()})
            for term in system.terms
        ]
        nodes = {"bus": buses, "load": rng.uniform(1, 3, 4), "area": np.resize(self.places, 4)}
        units = {"bus": rng.choice(buses, system.n_units)}
        branches = {"branch": ["L0", "L1", "L2", "L3"], "from": buses, "to": np.roll(buses, 1)}
        branches["reactance"] = rng.uniform(0.05, 0.3, 4)

        def with_branches(branches):
            network = Network.of(system, buses=nodes, branches=branches, units=units)
            return replace(system, terms=in_order(*terms, network), network="dc")

        flows = Scoresheet(with_branches(branches), decisions).model.figures["flow"]
        return with_branches(branches | {"limit": np.abs(flows).max(axis=0) + rng.uniform(1, 9, 4)})

    def finished(self):
        system, names = replace(self.system, terms=in_order(*self.terms)), self.names
        if "commitment" in names:
            system = with_commitment(system, "true")
        decisions = np.column_stack([self.values[name] for name in system.decisions.names])
        net = Scoresheet(system, decisions).imbalances[: len(self.places)].T
        demand = system.loads[:, : len(self.places)] + net
        areas = system.areas and system.areas._replace(demand=demand)
        system = replace(system, demand=demand.sum(axis=1), areas=areas)
        if "network" in names and "ties" not in names:  # ties between areas give way to it
            system = self.on_network(system, decisions)
        if "reserve" in names:
            model = Scoresheet(system := replace(system, reserve=1.0), decisions).model
            held = np.array([c.value for c in model.constraints if c.kind == "reserve"])
            most = (held / np.maximum(reserve.needed(system), 1e-9)).min()
            system = replace(system, reserve=float(min(most * self.rng.uniform(0.6, 0.99), 1)))
        if "spinning_reserve" in names:

            def needing(need):
                term = SpinningReserve.of(system, demand={"spinning_reserve": need})
                return replace(system, terms=in_order(*system.terms, term))

            rows = Scoresheet(needing(np.ones(self.periods)), decisions).model.constraints
            held = next(row.value for row in rows if "spinning_reserve" in row.names)
            system = needing(np.maximum(held, 0) * self.draw(0.4, 0.99))
        if "unserved" in names:
            system = with_prices(system, self.rng.choice([9, 300]), self.rng.choice([None, 20]))
            width = len(system.decisions.names) - decisions.shape[1]
            decisions = np.pad(decisions, [(0, 0), (0, width)])
        return system, decisions
