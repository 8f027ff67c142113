"""The exact scorer on an AC network, against PYPOWER and against cases solved by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import ext2int, makeYbus, ppoption, runpf

from ac_networks import random_members, random_network, with_columns
from valvepoint import InputError, load_system, score
from valvepoint.model.scoring import Scoresheet
from valvepoint.model.system import make_system, with_demand
from valvepoint.model.terms.network import Network, network_of


def pypower_case(system, decided):
    """Straight from the tables, with nothing of ours between."""
    buses, branches, capacitors, _, units = network_of(system).tables.values()
    number = {name: k + 1 for k, name in enumerate(buses["bus"])}
    factor = system.demand[0] / buses["load"].sum()
    bus = np.zeros((len(number), 13))
    bus[:, 0] = list(number.values())
    bus[:, 1] = 1 + np.isin(buses["bus"], units["bus"]) + buses["reference"]
    bus[:, 2:4] = factor * np.column_stack([buses["load"], buses["reactive_load"]])
    bus[:, 4:6] = np.column_stack([buses["shunt_conductance"], buses["shunt_susceptance"]])
    bus[:, 6:11] = 1, 1, 0, 100, 1
    for name, at in zip(capacitors["capacitor"], capacitors["bus"], strict=True):
        bus[number[at] - 1, 5] += decided[f"{name}.mvar"]
    gen = np.zeros((system.n_units, 21))
    for row, name, at in zip(gen, system.units, units["bus"], strict=True):
        row[:8] = number[at], decided[name], 0, 99, -99, decided[f"{at}.voltage"], 100, 1
    branch = np.zeros((len(branches["branch"]), 13))
    for k, name in enumerate(branches["branch"]):
        branch[k, :2] = number[branches["from"][k]], number[branches["to"][k]]
        branch[k, 2:5] = [branches[key][k] for key in ("resistance", "reactance", "charging")]
        branch[k, 8:11] = (
            decided.get(f"{name}.ratio", branches["ratio"][k]),
            branches["shift"][k],
            1,
        )
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_power_flow_equals_pypowers(seed):
    system = random_network(seed)
    decisions = random_members(system, seed, 1)
    case = pypower_case(system, dict(zip(system.decisions.names, decisions[0], strict=True)))
    theirs, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    sheet = Scoresheet(system, decisions)
    ours = {name: values[0] for name, values in sheet.model.figures.items()}
    bus, gen, branch = theirs["bus"], theirs["gen"], theirs["branch"]
    assert ours["voltage"] == pytest.approx(bus[:, 7], abs=1e-9)
    assert ours["angle"] == pytest.approx(bus[:, 8], abs=1e-7)
    assert ours["flow"] == pytest.approx(branch[:, 13], abs=1e-6)
    ends = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]])
    assert ours["apparent_flow"] == pytest.approx(ends.max(axis=1), abs=1e-6)
    made = np.bincount(gen[:, 0].astype(int) - 1, gen[:, 2], len(bus))
    assert ours["reactive_output"] == pytest.approx(made, abs=1e-6)
    assert sheet.total("loss") == pytest.approx(gen[:, 1].sum() - bus[:, 2].sum(), abs=1e-6)
    stated = decisions[0, : system.n_units].sum()
    assert sheet.imbalances.sum() == pytest.approx(stated - gen[:, 1].sum(), abs=1e-6)

    loads = bus[:, 1] == 1
    assert sheet.total("voltage_deviation") == pytest.approx(np.abs(bus[loads, 7] - 1).sum())
    inner = ext2int(case)
    y = makeYbus(100.0, inner["bus"], inner["branch"])[0].toarray()
    voltage = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    f = -np.linalg.solve(y[np.ix_(loads, loads)], y[np.ix_(loads, ~loads)])
    indices = np.abs(1 - f @ voltage[~loads] / voltage[loads])
    assert sheet.total("l_index") == pytest.approx(indices.max(initial=0), abs=1e-8)


def two_buses(load):
    """A reactance of 0.5 carries at most 100 MW from a bus at 1 per unit."""
    system = make_system("two", load, p_min=[0], p_max=[500], cost_linear=[1])
    buses = {"bus": ["A", "B"], "load": [0, 1], "v_min": [0.5, 0.5], "v_max": [1.1, 1.1]}
    branches = {"branch": ["L"], "from": ["A"], "to": ["B"], "reactance": [0.5]}
    units = {"bus": ["A"], "q_max": [500]}
    network = Network.of(system, buses=buses, branches=branches, units=units)
    return replace(system, terms=(network,), network="ac")


@pytest.mark.parametrize("shift", [0, 60, 150, -150])
def test_two_buses_give_the_closed_form_whatever_the_phase_shift(shift):
    angle = np.arcsin(0.8) / 2
    found = score(with_columns(two_buses(80), "branches", shift=shift), [[80, 1.0]])
    assert found.feasible
    assert found.quantities["voltage_deviation"] == pytest.approx(1 - np.cos(angle))
    assert found.quantities["l_index"] == pytest.approx(np.tan(angle))


def test_a_load_past_the_nose_is_a_violation_and_no_error():
    sheet = Scoresheet(two_buses(101), np.array([[101, 1.0]]))
    assert [each.name for each in sheet.excesses() if each.sizes.max(initial=0) > 0] == [
        "power_flow"
    ]
    assert np.isfinite(list(sheet.score().quantities.values())).all()


def test_reactive_load_follows_the_demand():
    system = load_system("opf30")
    decisions = (system.decisions.lower + system.decisions.upper) / 2
    buses = network_of(system).tables["buses"]
    scaled = with_demand(system, 0.9 * system.demand[0])
    rewritten = with_columns(
        scaled, "buses", load=0.9 * buses["load"], reactive_load=0.9 * buses["reactive_load"]
    )
    assert score(scaled, decisions).loss == pytest.approx(score(rewritten, decisions).loss)


def test_a_control_with_steps_ends_at_its_last_and_must_lie_on_one():
    system = with_columns(load_system("opf30"), "capacitors", q_step=2)
    column = system.decisions.place["C10.mvar"]
    assert system.decisions.upper[0, column] == 4
    decisions = system.decisions.lower.copy()
    decisions[0, column] = 2.5
    steps = [each for each in Scoresheet(system, decisions).excesses() if each.name == "step"]
    assert steps[0].sizes.max() == steps[0].sizes.sum() == 0.5


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"commitment": "true"}, "commitment=true"),
        ({"secure": True}, "secure=true"),
        ({"loss_b00": 1.0}, "Kron's loss coefficients"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(change, named):
    with pytest.raises(InputError, match=f"network=ac does not combine with {named}"):
        score(replace(two_buses(80), **change), [[80, 1.0]])


def test_a_units_bus_needs_limits_of_its_voltage():
    with pytest.raises(InputError, match=r"Bus A .* v_min and v_max"):
        score(with_columns(two_buses(80), "buses", v_max=np.inf), [[80, 1.0]])
