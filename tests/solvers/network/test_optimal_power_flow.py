"""Local optima and their bounds, against Ipopt's values, PYPOWER and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import ppoption, runopf

from ac_networks import random_network, with_columns
from valvepoint import InputError, load_system, lower_bound, solve
from valvepoint.formats.tools.matpower_writer import matpower_case
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.system import Zone, with_demand
from valvepoint.model.terms import in_order
from valvepoint.model.terms.farms import WindFarms
from valvepoint.model.terms.network import network_of
from valvepoint.model.terms.storage import Storage
from valvepoint.solvers.backends import clarabel
from valvepoint.solvers.network.descent import Descent
from valvepoint.solvers.network.relaxation import ConicRelaxation
from valvepoint.study.execute.timeout import TrialTimeout

IPOPT = [  # its best local optima from several starts, and the gap that we must prove
    ("opf30", {"cost": 1}, 800.411101, 1e-4),
    ("opf30", {"emission": 1}, 0.204817, 1e-3),
    ("opf30", {"loss": 1}, 3.083883, 0.03),
    ("opf30", {"voltage_deviation": 1}, 0.085576, 0.05),
    ("opf30", {"l_index": 1}, 0.136281, 1.01),
    ("opf30", {"cost": 1, "emission": 19, "voltage_deviation": 21, "loss": 22}, 964.116954, 1e-3),
    ("opf30_valves", {"cost": 1}, 832.069002, 1e-3),
    ("opf30_fuels", {"cost": 1}, 646.400613, 1e-3),
    ("opf57", {"cost": 1}, 41666.008437, 1e-3),
    ("opf118", {"cost": 1}, 129610.692447, 1e-3),
]


@pytest.mark.parametrize(("name", "weights", "value", "gap"), IPOPT)
def test_the_descent_reaches_ipopts_value_and_the_cones_stay_below(name, weights, value, gap):
    problem = Problem(load_system(name), weights)
    found = Descent(problem).from_scratch()
    assert found.feasible
    assert found.value == pytest.approx(value, rel=2e-5)
    cone, semidefinite = (
        ConicRelaxation(problem, found.decisions, tight).prove(60).bound for tight in (False, True)
    )
    assert max(cone, semidefinite) <= found.value
    assert semidefinite >= (1 - gap) * value


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["cost", "emission", "loss", "voltage_deviation"]))
def test_no_feasible_point_lies_below_a_bound(seed, quantity):
    system = random_network(seed, periods=2)
    ripple = np.ones(system.n_units)
    system = replace(system, valve_amplitude=20 * ripple, valve_frequency=0.2 * ripple)
    problem = Problem(system, {quantity: 1})
    found = Descent(problem).from_scratch()
    for semidefinite in (False, True):
        bound = ConicRelaxation(problem, system.decisions.lower, semidefinite).prove(60).bound
        assert not found.feasible or bound <= found.value + 1e-7


def test_any_multipliers_prove_a_bound():
    """The least x with [[x, 1], [1, y]] semidefinite, y ≤ 2 and |x − 1| ≤ y is 0.5."""
    matrix = np.array([[0, -1], [0, 1], [1, 0], [1, 0], [0, 0], [0, 1.0]])
    kinds = (clarabel.NONNEGATIVE, 1), (clarabel.SECOND_ORDER, 2), (clarabel.SEMIDEFINITE, 2)
    programme = clarabel.ConicProgramme(
        np.array([1.0, 0]), matrix, np.array([2, 0, -1, 0, np.sqrt(2), 0]),
        [clarabel.Cone(*kind) for kind in kinds], np.zeros(2), np.full(2, 3.0),
    )  # fmt: skip
    assert clarabel.prove(programme, 60).bound == pytest.approx(0.5, abs=1e-6)
    best = np.array([0.25, 0, 0, 1, -np.sqrt(0.5), 0.25])
    noisy = best + np.random.default_rng(0).normal(0, 0.02, (500, 6))
    assert 0.45 < max(clarabel.dual_bound(programme, each) for each in noisy) <= 0.5


def test_pypower_finds_the_same_optimum_of_a_written_case():
    system = load_system("opf57")
    found = solve(system, "auto", parameters={"gap": 1e-3})
    case = matpower_case(system, found.decisions.to_numpy())
    case["bus"][:, 9] = 100
    assert runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))["f"] == pytest.approx(found.cost, rel=1e-6)
    assert found.gap_to_bound < 1e-3


@pytest.mark.parametrize("objective", ["cost", "cost+40*loss"])
def test_a_buss_price_is_the_rise_with_its_load(objective):
    system = load_system("opf30")
    keys = {"parameters": {"gap": 0.01}, "objective": objective}
    found = solve(system, "auto", **keys)
    load = network_of(system).tables["buses"]["load"] + 0.01 * (np.arange(30) == 29)
    more = with_demand(with_columns(system, "buses", load=load), load.sum())
    rise = (solve(more, "auto", **keys).value - found.value) / 0.01
    assert found.prices["B30"].item() == pytest.approx(rise, rel=1e-3)


@pytest.mark.parametrize(
    "caps", [{"loss": 5.0}, {"emission": 0.25}, {"voltage_deviation": 0.2}, {"l_index": 0.137}]
)
def test_a_cap_binds(caps):
    problem = Problem(load_system("opf30"), {"cost": 1}, caps=caps)
    found = Descent(problem).from_scratch()
    assert found.feasible
    assert {name: found.score.quantities[name] for name in caps} == pytest.approx(caps, rel=1e-5)
    assert 800.39 < ConicRelaxation(problem, found.decisions, True).prove(60).bound <= found.value


@pytest.mark.parametrize(("name", "value"), [("opf30_valves", 832.0690), ("opf30_fuels", 646.4006)])
def test_hops_reach_the_best_pieces_from_the_worst(name, value):
    problem = weighted(load_system(name))
    descent = Descent(problem)
    decisions = descent.from_scratch().decisions
    decisions[0, :2] = {"opf30_valves": (60, 80), "opf30_fuels": (190, 70)}[name]
    stuck = descent.descend(problem.judge(decisions))
    assert stuck.feasible and stuck.value > value + 1
    assert descent.polish(stuck).value == pytest.approx(value, abs=1e-3)


def test_steps_cost_little_and_are_kept():
    system = with_columns(load_system("opf30"), "branches", ratio_step=0.0125)
    system = with_columns(system, "capacitors", q_step=1)
    found = solve(system, "de", max_evaluations=500)
    assert found.feasible
    assert 800.4111 < found.cost < 800.43
    steps = (found.decisions["L11.ratio"].item() - 0.9) / 0.0125
    assert steps == pytest.approx(round(steps))


def test_a_day_with_ramps_zones_a_farm_and_a_store():
    system = load_system("opf30_valves")
    system = replace(
        system, demand=np.array([200.0, 290, 240]), zones=(Zone(1, 25, 45),),
        ramp_up=system.p_max / 4, ramp_down=system.p_max / 4,
    )  # fmt: skip
    farm = {name: x[:1] for name, x in load_system("wind_weibull").terms[0].rows.items()}
    store = {"unit": ["S"], "bus": ["B21"], "charge_max": [10], "discharge_max": [10]}
    store |= {"energy_max": [20]}
    plant = (
        WindFarms.of(system, wind_farms=farm | {"bus": ["B7"]}),
        Storage.of(system, storage=store),
    )
    system = replace(system, terms=in_order(*system.terms, *plant))
    proven = solve(system, "auto", parameters={"gap": 0.01})
    searched = solve(system, "lshade", max_evaluations=20_000)
    assert proven.feasible and searched.feasible and proven.gap_to_bound < 0.01
    assert searched.value < searched.value_before_polish
    assert proven.lower_bound <= searched.value < 1.02 * proven.value
    assert np.abs(proven.decisions["S"]).max() > 1


def test_a_users_term_can_read_the_controls():
    def gentle(model):
        model.add_cost(1000 * abs(model["L11.ratio"] - 1).sum())
        model.require("support", model["C10.mvar"] + model["C12.mvar"], at_most=1)

    for algorithm, parameters in (("auto", {"gap": 0.01}), ("de", {"iterations": 30})):
        found = solve("opf30", algorithm, parameters=parameters, term=gentle)
        assert found.feasible
        assert found.decisions["L11.ratio"].item() == pytest.approx(1, abs=1e-6)
        assert found.decisions[["C10.mvar", "C12.mvar"]].sum(axis=1).item() <= 1 + 1e-6


def test_the_relaxation_proves_that_the_lines_cannot_carry_a_load():
    with pytest.raises(InputError, match="no feasible schedule"):
        lower_bound(with_columns(load_system("opf30"), "branches", limit=20))


def test_a_time_out_passes_through_the_solver():
    calls = []

    def ring(model):
        calls.append(None)
        if len(calls) > 400:
            raise TrialTimeout
        model.add_cost(np.sqrt(model["G2"]).sum())

    with pytest.raises(TrialTimeout):
        solve("opf30", "random", max_evaluations=8, term=ring)


@pytest.mark.parametrize(("algorithm", "polish"), [("pairdp", "sqp"), ("de", "slsqp")])
def test_the_thermal_methods_refuse_by_name(algorithm, polish):
    with pytest.raises(InputError, match="network"):
        solve("opf30", algorithm, polish=polish, max_evaluations=100)
