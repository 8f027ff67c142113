"""Random AC networks, and variations of the shipped ones."""

from dataclasses import replace

import numpy as np

from valvepoint.model.system import make_system
from valvepoint.model.terms import in_order
from valvepoint.model.terms.network import Network, network_of


def random_network(seed, periods=1):
    """Meshed, with parallel branches, taps, shifts, shunts, steps, and two units at one bus."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 14))
    names = np.array([f"B{k + 1}" for k in range(count)], dtype=object)
    ends = [(rng.integers(k), k) for k in range(1, count)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(count // 2 + 1)]
    start, end = np.array([rng.permutation(pair) for pair in ends]).T

    def some(share, values, otherwise=0.0):
        return np.where(rng.random(len(values)) < share, values, otherwise)

    def each(low, high, size=None):
        return rng.uniform(low, high, size or len(start))

    ratio_min = some(0.25, np.full(len(start), 0.95), np.nan)
    branches = {
        "branch": [f"L{k + 1}" for k in range(len(start))],
        "from": names[start],
        "to": names[end],
        "resistance": each(0, 0.03),
        "reactance": each(0.04, 0.15),
        "charging": each(0, 0.04),
        "limit": some(0.6, each(60, 150), np.inf),
        "ratio": some(0.2, each(0.98, 1.02), 1.0),
        "shift": some(0.2, each(-1, 1)),
        "angle_min": some(0.5, each(-12, -6), -np.inf),
        "angle_max": some(0.5, each(6, 12), np.inf),
        "ratio_min": ratio_min,
        "ratio_max": ratio_min + 0.1,
        "ratio_step": some(0.5, np.full(len(start), 0.0125)),
    }
    load = each(2, 20, count)
    unit_bus = rng.choice(count, int(rng.integers(2, 6)))
    buses = {
        "bus": names,
        "load": load,
        "reactive_load": load * each(-0.1, 0.4, count),
        "shunt_conductance": some(0.2, each(0, 2, count)),
        "shunt_susceptance": some(0.2, each(-4, 4, count)),
        "v_min": np.full(count, 0.92),
        "v_max": np.full(count, 1.08),
        "reference": np.arange(count) == unit_bus[0],
    }
    capacitors = {"capacitor": ["C1", "C2"], "bus": rng.choice(names, 2), "q_max": [6, 9]}
    capacitors |= {"q_min": [-3, 0], "q_step": [0, 2]}
    size = len(unit_bus)
    system = make_system(
        f"random{seed}",
        load.sum() * each(0.8, 1, periods),
        p_min=each(0, 2, size),
        p_max=load.sum() * each(1.3, 2, size) / size + 5,
        cost_linear=each(10, 30, size),
        cost_quad=each(0, 0.1, size),
        emission_linear=each(0.2, 1, size),
        emission_exp_scale=each(0, 1, size),
        emission_exp_rate=each(0, 0.02, size),
    )
    units = {"bus": names[unit_bus], "q_min": each(-40, -15, size), "q_max": each(25, 60, size)}
    network = Network.of(system, buses=buses, branches=branches, capacitors=capacitors, units=units)
    return replace(system, terms=(network,), network="ac")


def random_members(system, seed, count):
    limits = system.decisions.lower.ravel(), system.decisions.upper.ravel()
    return np.random.default_rng(seed).uniform(*limits, (count, len(limits[0])))


def with_columns(system, file, **columns):
    """With these columns of one of the network's tables replaced."""
    network = network_of(system)
    rows = network.tables[file]
    changed = rows | {
        name: np.broadcast_to(x, rows[name].shape) * 1.0 for name, x in columns.items()
    }
    network = replace(network, tables=network.tables | {file: changed})
    others = (term for term in system.terms if not isinstance(term, Network))
    return replace(system, terms=in_order(network, *others))
