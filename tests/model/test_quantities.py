"""Objectives and caps on any quantity, against SciPy's optimum; and users' terms that read them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from mixed import any_mix
from valvepoint import InputError, check_term, load_system, score, solve
from valvepoint.algebra.expression import lifted
from valvepoint.model.objectives import parse_sum, spelled_sum
from valvepoint.model.problem import weighted
from valvepoint.model.terms.thermal.units import check_cost_formula

PATIENT = {"time_limit": 600}


def scipys_least(weights, caps):
    system = load_system("eed6")

    def quantities(x):
        return score(system, x[None]).quantities

    def balance(x):
        return x.sum() - quantities(x)["loss"] - system.demand[0]

    constraints = [{"type": "eq", "fun": balance}]
    for name, cap in caps.items():
        constraints.append(
            {"type": "ineq", "fun": lambda x, n=name, c=cap: 1 - quantities(x)[n] / c}
        )
    return minimize(
        lambda x: sum(weight * quantities(x)[name] for name, weight in weights),
        np.full(6, 47.0),
        method="SLSQP",
        bounds=list(zip(system.p_min, system.p_max, strict=True)),
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 500},
    ).fun


CASES = [
    ("loss", {}),
    ("cost+40*loss", {}),
    ("cost", {"loss": 2.0}),
    ("loss", {"cost": 620.0}),
    ("loss+100*emission", {"cost": 630.0, "emission": 0.2}),
]


@pytest.mark.parametrize(("objective", "caps"), CASES)
@pytest.mark.parametrize("method", ["auto+sqp", "de+sqp", "pso+slsqp", "fpa+local_sqp"])
def test_any_sum_under_any_caps_reaches_scipys_optimum(objective, caps, method):
    algorithm, polish = method.split("+")
    parameters = PATIENT if algorithm == "auto" else {"iterations": 30}
    found = solve(
        "eed6", algorithm, parameters=parameters, polish=polish, objective=objective, cap=caps
    )
    least = scipys_least(parse_sum(objective), caps)
    assert found.feasible and found.value == pytest.approx(least, rel=2e-5)
    assert all(found.quantities[name] <= cap + 1e-6 for name, cap in caps.items())
    if algorithm == "auto":
        assert least * (1 - 1e-4) <= found.lower_bound <= least * (1 + 1e-6)


def test_a_cap_on_a_rippled_cost_is_kept_and_bounded():
    cheapest = solve("ceed10", "auto", parameters=PATIENT)
    keys = {"objective": "emission", "cap": {"cost": cheapest.cost * 1.02}}
    found = solve("ceed10", "auto", parameters=PATIENT | {"gap": 1e-3}, **keys)
    assert found.feasible and found.emission < 0.95 * cheapest.emission
    assert found.cost <= cheapest.cost * 1.02 * (1 + 1e-7) and found.gap_to_bound <= 1e-3


@pytest.mark.parametrize(
    ("system", "keys", "words"),
    [
        ("ed13", {"objective": "loss"}, "Unknown quantity of ed13: 'loss'.*Kron"),
        ("eed6", {"objective": "cost+loses"}, "Did you mean 'loss'"),
        ("eed6", {"objective": "cost/loss"}, "is no objective"),
        ("eed6", {"objective": "loss-cost"}, "rewards cost"),
        ("eed6", {"objective": "loss", "carbon_price": 5}, "leaves out"),
        ("mf10", {"cap": {"cost": 700}}, "several fuels"),
    ],
)
def test_what_cannot_be_minimised_is_refused_by_name(system, keys, words):
    with pytest.raises(InputError, match=words):
        solve(system, "de", **keys)


def test_pair_moves_refuse_a_further_quantity_by_name():
    with pytest.raises(InputError, match="loss in the objective"):
        solve("eed6", "pairdp", objective="loss")


@given(
    st.dictionaries(st.sampled_from(["cost", "loss", "e1", "e"]), st.floats(-1e9, 1e9), min_size=1)
)
def test_a_sum_is_read_as_it_is_spelled(weights):
    pairs = tuple(sorted((name, weight) for name, weight in weights.items() if weight))
    if pairs:
        assert parse_sum(spelled_sum(pairs)) == pairs


@given(st.integers(0, 10**6))
def test_the_quantities_in_symbols_are_those_in_numbers(seed):
    system, planted = any_mix(seed)
    try:
        check_cost_formula(system)
    except InputError:
        system = replace(system, cost_segments=())
    formulation = weighted(system).formulation
    symbols = {name: formulation.model.quantity(name) for name in system.quantities}
    variables = formulation.variables(planted.ravel())
    found = {
        name: lifted(each, formulation.graph).at(variables).sum() for name, each in symbols.items()
    }
    assert found == pytest.approx(dict(score(system, planted).quantities), rel=1e-9, abs=1e-6)


def ladder_by_cases(model):
    excess = model.quantity("emission").sum() - 20_000
    model.add_cost(np.where(excess <= 5000, 0.5 * excess, 2500 + 0.625 * (excess - 5000)))


def ladder_by_maximum(model):
    excess = model.quantity("emission").sum() - 20_000
    model.add_cost(0.5 * excess + 0.125 * np.maximum(excess - 5000, 0))


def test_a_carbon_ladder_reads_the_emission_and_is_proven_however_it_is_written():
    one, other = (
        solve("ded4_wind", "auto", parameters=PATIENT, term=term)
        for term in (ladder_by_cases, ladder_by_maximum)
    )
    assert one.gap_to_bound < 1e-6 and one.value == pytest.approx(other.value, rel=1e-7)
    fuel = score(load_system("ded4_wind"), one.schedule).cost
    assert one.cost - fuel == pytest.approx(2500 + 0.625 * (one.emission - 25_000))
    searched = solve("ded4_wind", "de", parameters={"iterations": 20}, term=ladder_by_cases)
    assert searched.value == pytest.approx(one.value, rel=1e-6)
    assert check_term(ladder_by_cases, system="ded4_wind")


def water(model):
    model.add_quantity("water", model.output @ [2.0, 1.0, 0.0] * model.hours)


@pytest.mark.parametrize("algorithm", ["auto", "de"])
def test_a_users_quantity_can_be_minimised_and_capped(algorithm):
    system = replace(load_system("ed3"), valve_amplitude=np.zeros(3))
    driest = solve(system, algorithm, term=water, objective="water")
    assert driest.schedule[0] == pytest.approx([250, 400, 200], abs=1e-4)
    assert driest.value == driest.quantities["water"] == pytest.approx(900)
    capped = solve(system, algorithm, term=water, cap={"water": 1000})
    assert capped.feasible and capped.quantities["water"] == pytest.approx(1000)


def test_a_term_that_adds_to_what_an_earlier_one_has_read_is_refused():
    def flare(model):
        model.add_emission(3.0)

    with pytest.raises(InputError, match="change their order"):
        solve("ded4_wind", "auto", term=[ladder_by_maximum, flare])
    assert solve("ded4_wind", "auto", term=[flare, ladder_by_maximum]).feasible
