"""Random PyPSA networks, in which each attribute is absent, static or a series."""

import logging
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from valvepoint import solve
from valvepoint.errors import InputError
from valvepoint.formats.importer.assembly import Inputs, import_system

NAMES = ["Total", "#2", "coal 1", "7", "Min", "wind"]
PERIODS = 5


class Dice:
    def __init__(self, seed, times):
        self.rng = np.random.default_rng(seed)
        self.times = times

    def attributes(self, **chances):
        """Each by (the chance of a number, that of a series, and the values to choose from)."""
        chosen = {}
        for name, (static, series, values) in chances.items():
            draw = self.rng.random()
            if draw < static:
                chosen[name] = self.rng.choice(values).item()
            elif draw < static + series:
                chosen[name] = pd.Series(self.rng.choice(values, len(self.times)), self.times)
        return chosen


def generator(dice, may_commit):
    own = dice.attributes(
        p_nom=(1, 0, [40.0, 100.0, 150.5]),
        p_min_pu=(0.4, 0.04, [0.1, 0.2, 0.3]),
        p_max_pu=(0.2, 0.3, [0.35, 0.55, 0.9, 1.0, 1.1]),
        marginal_cost=(0.9, 0.03, [5.5, 20.0, 35.25, 60.0]),
        p_set=(0.06, 0.03, [14.0, 30.0, 30.0, 0.0]),
        p_init=(0.25, 0, [0.0, 35.0, 40.0]),
        ramp_limit_up=(0.25, 0.005, [0.2, 0.5, 0.9]),
        ramp_limit_down=(0.25, 0.005, [0.2, 0.5, 0.9]),
        efficiency=(0.2, 0.05, [0.4, 0.5]),
        active=(0.05, 0, [False]),
    )
    if "p_min_pu" not in own and isinstance(own.get("p_max_pu"), pd.Series):
        own["p_max_pu"].iloc[dice.rng.integers(PERIODS)] = 0.0
    if not may_commit:
        return own | dice.attributes(marginal_cost_quadratic=(0.3, 0.01, [0.01, 0.05]))
    return own | dice.attributes(
        committable=(0.6, 0, [True]),
        start_up_cost=(0.5, 0.01, [50.0, 900.0]),
        shut_down_cost=(0.02, 0, [70.0]),
        stand_by_cost=(0.4, 0.01, [30.0, 400.0]),
        min_up_time=(0.4, 0, [1, 2, 3]),
        min_down_time=(0.4, 0, [1, 2, 3]),
        up_time_before=(0.4, 0, [0, 2]),
        down_time_before=(0.3, 0, [1, 4]),
        ramp_limit_start_up=(0.92 if "ramp_limit_up" in own else 0.15, 0, [0.3, 0.3, 0.4, 0.6]),
        ramp_limit_shut_down=(0.92 if "ramp_limit_down" in own else 0.15, 0, [0.3, 0.3, 0.4, 0.6]),
    )


def store(dice):
    return dice.attributes(
        p_nom=(1, 0, [10.0, 30.0]),
        max_hours=(0.7, 0, [2.0, 4.5]),
        p_min_pu=(0.2, 0.02, [-0.5, -0.8]),
        p_max_pu=(0.2, 0.02, [0.5, 0.8]),
        efficiency_store=(0.5, 0.02, [0.8, 0.95]),
        efficiency_dispatch=(0.5, 0.02, [0.8, 0.95]),
        state_of_charge_initial=(0.5, 0, [4.0, 9.5]),
        cyclic_state_of_charge=(0.2, 0, [True]),
        standing_loss=(0.15, 0.02, [0.01, 0.1]),
        marginal_cost=(0.15, 0.02, [1.5, 8.0]),
        inflow=(0.1, 0.1, [0.0, 2.5, 14.0]),
    )


def random_network(seed):
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=PERIODS, freq="h"))
    dice = Dice(seed, network.snapshots)
    weights = dice.attributes(weight=(0.3, 0.1, [0.5, 2.0, 3.0])).get("weight", 1.0)
    for kind in network.snapshot_weightings:
        network.snapshot_weightings[kind] = weights
    network.add("Bus", "hub")
    may_commit = dice.rng.random() < 0.6  # HiGHS takes no quadratic cost beside integers
    for name in dice.rng.choice(NAMES, 3, replace=False).tolist():
        network.add("Generator", name, bus="hub", **generator(dice, may_commit))
    size = dice.rng.choice([np.inf, 500.0])
    network.add("Generator", "shedding", bus="hub", p_nom=size, marginal_cost=300)
    if dice.rng.random() < 0.4:
        network.add("StorageUnit", "battery", bus="hub", **store(dice))
    load = dice.attributes(p_set=(0.1, 0.9, [70.9, 95.5, 130.25, 210.0]))
    network.add("Load", "town", bus="hub", **load)
    return network


def random_meshed_network(seed):
    """A ring with chords, a transformer, a two-way link and stores. Load can be shed anywhere."""
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=PERIODS, freq="h"))
    dice = Dice(seed, network.snapshots)
    rng = dice.rng
    buses = [str(number) for number in range(rng.integers(4, 8))]
    network.add("Bus", buses, v_nom=220.0)

    def ends():
        return dict(
            zip(("bus0", "bus1"), rng.choice(buses, 2, replace=False).tolist(), strict=True)
        )

    for number, bus in enumerate(buses):
        limits = dice.attributes(s_max_pu=(0.3, 0, [0.7]), v_ang_max=(0.2, 0, [1.0, 2.0]))
        line = {"x": rng.uniform(5, 40), "s_nom": rng.uniform(15, 60), **limits}
        network.add("Line", bus, bus0=bus, bus1=buses[number - 1], **line)
        network.add("Load", bus, bus=bus, **dice.attributes(p_set=(0.2, 0.7, [10.5, 30.0, 55.25])))
        network.add("Generator", f"shedding {bus}", bus=bus, p_nom=np.inf, marginal_cost=300)
    for name in buses[:3]:
        own = dice.attributes(marginal_cost=(0.7, 0.3, [5.5, 20, 60]), p_max_pu=(0, 0.5, [0.2, 1]))
        network.add("Generator", name, bus=rng.choice(buses).item(), p_nom=120.0, **own)
    network.add("Line", "chord", x=rng.uniform(5, 40), s_nom=30.0, **ends())
    taps = dice.attributes(tap_ratio=(0.6, 0, [0.95, 1.1]), phase_shift=(0.5, 0, [-0.3, 0.4]))
    network.add("Transformer", "0", x=0.05, s_nom=50.0, **taps, **ends())
    network.add("Link", "0", p_nom=rng.uniform(5, 20), p_min_pu=-1.0, **ends())
    steady = {name: x for name, x in store(dice).items() if name == "inflow" or np.isscalar(x)}
    network.add("StorageUnit", "0", bus=rng.choice(buses).item(), **steady)
    tank = dice.attributes(
        e_initial=(0.5, 0, [6.0]), e_cyclic=(0.4, 0, [True]), standing_loss=(0.5, 0, [0.05])
    )
    network.add("Store", "tank", bus=rng.choice(buses).item(), e_nom=25.0, **tank)
    return network


def compared(network, path: Path, /, **options):
    """How the import of a network came out: "equal", "refused: …", or what is wrong."""
    logging.disable(logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"):
        try:
            (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
            try:
                system = import_system("network", Inputs(str(path), **options)).system
            except InputError as error:
                return f"refused: {error}"
            status, _ = network.optimize(
                solver_options={"mip_rel_gap": 0},
                log_to_console=False,
                include_objective_constant=False,
            )
        finally:
            logging.disable(logging.NOTSET)
        try:
            found = solve(system, "auto", parameters={"gap": 1e-8})
            cost = found.cost if found.feasible else None
        except InputError:
            cost = None
    if status != "ok":
        return "both impossible" if cost is None else f"WRONG: {cost}, but PyPSA has no solution"
    if cost is not None and abs(cost - network.objective) <= 1e-6 * abs(network.objective):
        return "equal"
    series = network.storage_units_t
    if ((series.p_store > 1e-6) & (series.p_dispatch > 1e-6)).any().any():
        return "a store does both at once"
    return f"WRONG: {cost}, but PyPSA has {network.objective}"
