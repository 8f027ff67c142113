"""No optimum or proof depends on the measure of a volume, of money or of a user's decision."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from mixed import any_mix, with_terms
from valvepoint import load_system, score, solve
from valvepoint.algebra.programme import Rows
from valvepoint.model.problem import weighted
from valvepoint.model.system import make_system, with_demand
from valvepoint.model.terms.reservoirs import Reservoirs
from valvepoint.model.terms.unserved import Unserved
from valvepoint.study.plan.terms import term_from_object

seeds = st.integers(0, 10**6)
factors = st.sampled_from([1e-6, 1e-3, 3600.0, 1e6, 1e9])
PATIENT = {"time_limit": 600}
MONEY = "cost_const", "cost_linear", "cost_quad", "valve_amplitude"
POWERS_OF_VOLUME = {"power_vv": -2, "power_qq": -2, "power_vq": -2, "power_v": -1, "power_q": -1}


def in_other_volumes(system, factor):
    def restated(term):
        if not isinstance(term, Reservoirs):
            return term
        lakes = dict(term.tables["reservoirs"])
        for name in lakes:
            if name.startswith(("volume_", "discharge_")):
                lakes[name] = lakes[name] * factor
        lakes |= {name: lakes[name] * factor**power for name, power in POWERS_OF_VOLUME.items()}
        inflows = {name: values * factor for name, values in term.tables["inflows"].items()}
        return replace(term, tables={"reservoirs": lakes, "inflows": inflows})

    return replace(system, terms=tuple(map(restated, system.terms)))


def in_other_money(system, factor):
    def restated(term):
        if isinstance(term, Unserved):
            prices = (
                price and price * factor for price in (term.unserved_price, term.surplus_price)
            )
            return Unserved({}, *prices)
        tables = {file: dict(columns) for file, columns in term.tables.items()}
        for layout in term.layouts:
            for name, column in layout.numbers.items():
                own = tables[layout.file] if layout.kind == "series" else [name]
                for each in own if column.scale == "cost" else ():
                    tables[layout.file][each] = tables[layout.file][each] * factor
        return replace(term, tables=tables)

    segments = tuple(
        piece._replace(**{name: factor * getattr(piece, name) for name in MONEY})
        for piece in system.cost_segments
    )
    columns = {name: factor * getattr(system, name) for name in MONEY}
    terms = tuple(map(restated, system.terms))
    return replace(system, cost_segments=segments, terms=terms, **columns)


def with_a_battery(system, per_mwh):
    """Its decisions and its level are in a measure of which `per_mwh` make a MWh."""

    def battery(model):
        charge = model.decision("charge", 0, 8 * per_mwh)
        discharge = model.decision("discharge", 0, 8 * per_mwh)
        level = 5 * per_mwh + np.cumsum((0.9 * charge - discharge) * model.hours)
        area = model.system.areas.names[0] if model.system.areas else None
        model.supply((discharge - charge) / per_mwh, area)
        model.require("level", level, at_least=0, at_most=12 * per_mwh)
        model.add_cost(
            0.05 * (discharge / per_mwh) ** 2 + np.maximum(charge - 3 * per_mwh, 0) / per_mwh
        )

    return term_from_object(battery).added_to(system)


def assert_same_optimum(usual, restated, factor=1.0):
    parameters = PATIENT | {"gap": 1e-3}
    one = solve(usual, "auto", parameters=parameters)
    other = solve(restated, "auto", parameters=parameters)
    assert one.feasible and other.feasible
    assert other.value / factor == pytest.approx(one.value, rel=2e-3)
    assert other.lower_bound / factor <= one.value
    assert one.lower_bound <= other.value / factor
    assert other.gap_to_bound <= max(2e-3, 2 * one.gap_to_bound)


@given(seeds, factors)
@settings(max_examples=6)
def test_restating_volumes(seed, factor):
    terms = {"reservoirs", *any_mix(seed, 0.25)[0].term_names}
    system, _ = with_terms(seed, terms, 2, 2)
    assert_same_optimum(system, in_other_volumes(system, factor))


@given(seeds, factors)
@settings(max_examples=8)
def test_restating_money(seed, factor):
    system, _ = any_mix(seed, 0.3)
    assert_same_optimum(system, in_other_money(system, factor), factor)


@given(seeds, factors)
@settings(max_examples=8)
def test_restating_a_users_decision(seed, factor):
    system, _ = any_mix(seed, 0.25)
    assert_same_optimum(with_a_battery(system, 1.0), with_a_battery(system, factor))


def lake():
    """In hm³."""
    system = make_system(
        "lake", [90, 150, 265, 120], p_min=[10, 10], p_max=[100, 100],
        cost_const=[50, 80], cost_linear=[10, 30], cost_quad=[0.05, 0.02],
    )  # fmt: skip
    row = {"reservoir": "H", "volume_min": 1e4, "volume_max": 3e4, "volume_initial": 2e4}
    row |= {"volume_final": 2e4, "discharge_max": 1.5, "p_max": 200, "power_q": 40, "power_v": 8e-4}
    tables = {"reservoirs": {name: [value] for name, value in row.items()}}
    term = Reservoirs.of(system, inflows={"H": [0.73, 0.81, 0.97, 0.69]}, **tables)
    return replace(system, terms=(term,))


@pytest.mark.parametrize("factor", [1, 1e6])
@pytest.mark.parametrize(
    ("keys", "least"), [({}, 8661.71), ({"unserved_price": 1000, "commitment": True}, 8044.71)]
)
def test_a_lake_in_cubic_metres(factor, keys, least):
    found = solve(in_other_volumes(lake(), factor), "auto", parameters=PATIENT, **keys)
    assert found.feasible and found.value == pytest.approx(least, abs=0.01)
    assert least - 0.1 < found.lower_bound <= found.value


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_a_volumes_tolerance_follows_its_size(factor):
    system = in_other_volumes(lake(), factor)
    decisions = solve(system, "auto", parameters=PATIENT).decisions.to_numpy()
    a_release = np.zeros(decisions.shape)
    a_release[0, -1] = factor
    assert score(system, decisions + 1e-9 * a_release).others < 1e-6
    assert score(system, decisions + 1e-4 * a_release).others > 1e-6


def test_a_limit_that_only_means_none_leaves_a_decision_in_mw():
    def purchase(model):
        bought = model.decision("bought", 0, 1e9)
        model.supply(bought)
        model.add_cost(8.5 * bought)

    system = term_from_object(purchase).added_to(load_system("ed3"))
    assert system.decisions.scale.tolist() == [1, 1, 1, 1]
    found = solve(system, "auto", parameters=PATIENT)
    assert found.feasible and found.gap_to_bound < 1e-5


def test_a_vast_idle_unit_with_a_curved_cost_troubles_no_solver():
    fleet = with_demand(load_system("ed13"), 1800)
    idle = {"p_min": 0, "p_max": 1e9, "cost_linear": 1e4, "cost_quad": 1}
    names = (*MONEY, "p_min", "p_max", "valve_frequency")
    columns = {name: np.append(getattr(fleet, name), idle.get(name, 0)) for name in names}
    found = solve(
        make_system("idle", 1800, **columns), "auto", parameters=PATIENT, unserved_price=2e4
    )
    assert found.value == pytest.approx(17963.83, abs=0.005)
    assert 17963.7 < found.lower_bound <= found.value


def test_a_weight_that_a_solver_would_drop_widens_its_row():
    matrix = sparse.csr_array([[1.0, 1e-15], [1e-5, 8e-10], [1.0, 2.0]])
    rows = Rows(matrix, np.array([1.0, 1.0, 1.0]), np.array([1.0, 1.0, 1.0]))
    scaled, factors = rows.scaled(np.zeros(2), np.array([1.0, 1e12]))
    assert np.abs(scaled.matrix.data).min() > 1e-9 and factors[2] == 1
    assert scaled.floor / factors == pytest.approx([1 - 1e-3, 1, 1])
    assert scaled.ceiling / factors == pytest.approx([1, 1, 1])


def test_a_long_minimum_time_is_kept_in_little_memory():
    system, _ = with_terms(3, ["commitment"], 2, 2)
    periods = 3000
    long = make_system(
        "long", np.full(periods, 50.0), p_min=[10, 10], p_max=[99, 99], cost_linear=[1, 2]
    )
    term = type(system.terms[0]).of(long, units={"min_up": [2500, 3], "initial_hours": [-1, -1]})
    long = replace(long, terms=(term,), commitment="true")
    assert len(weighted(long).formulation.entries.row) < 100 * periods
    for run, is_kept in ((2500, True), (2499, False)):
        first = np.arange(periods) < run
        decisions = np.column_stack([50.0 * first, 50.0 * ~first, first, ~first])
        assert score(long, decisions).feasible == is_kept
