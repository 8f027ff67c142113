"""Durations, availability, cost segments and reserve, in every solver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import mixed_system, planted_system
from valvepoint import SearchProblem, load_system, solve
from valvepoint.model.changes.scenario import take_out, with_reserve
from valvepoint.model.problem import weighted
from valvepoint.model.scoring import Scoresheet, score
from valvepoint.model.system import CostSegment, make_system
from valvepoint.model.terms.thermal.losses import imbalance
from valvepoint.solvers.choice import local_solver, make_evaluator, slsqp, sqp
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.thermal.annealer import Annealer, KickShape
from valvepoint.solvers.thermal.hopping import Hopper, HopRound
from valvepoint.solvers.thermal.view import thermal_view

seeds = st.integers(0, 10**6)
weights = st.sampled_from([0, 0.3, 1])


@given(seeds, st.booleans())
def test_repair_leaves_the_planted_schedule_alone(seed, periodic):
    system, planted = mixed_system(seed)
    repaired = make_evaluator(weighted(system, 1, periodic)).repair(planted)
    assert repaired == pytest.approx(planted, abs=1e-7)


@given(seeds)
def test_repair_makes_room_for_the_reserve(seed):
    system, _ = planted_system(seed, 5, 1, ["reserve"], zones=False, with_losses=False)
    search = SearchProblem(weighted(system))
    for member in search.evaluate(search.sample(np.random.default_rng(seed), 8))[0]:
        assert score(system, member).feasible


@given(seeds)
def test_a_penalty_prices_missing_reserve(seed):
    system, _ = planted_system(seed, 4, 3, ["reserve", "duration_hours"], zones=False)
    search = SearchProblem(problem := weighted(system), penalty_factor=7.0)
    members, fitness = search.evaluate(search.sample(np.random.default_rng(seed), 4))
    for schedule, found in zip(members.reshape(4, 3, 4), fitness, strict=True):
        rules = [e.sizes for e in Scoresheet(system, schedule).excesses() if "reserve" in e.name]
        squares = imbalance(system, schedule) ** 2 + np.maximum(rules, 0).sum(axis=0) ** 2
        assert found == pytest.approx(problem.value(schedule) + 7 * squares.sum())


@given(seeds, st.booleans())
def test_hops_and_pair_moves_keep_a_schedule_feasible(seed, periodic):
    load_kernels()
    system, planted = mixed_system(seed)
    problem, schedule = weighted(system, 0.9, periodic), planted.copy()
    made = Hopper(thermal_view(problem)).hop(schedule, HopRound(0.5, turn=seed % 3))
    hopped = problem.judge(schedule.copy())
    assert hopped.feasible and hopped.value <= problem.value(planted) - 0.5 * made + 1e-9
    annealer = Annealer(
        thermal_view(problem),
        np.random.default_rng(seed),
        KickShape(moves=4, periods=4, price=1.0, grid_points=16),
    )
    passed, _ = annealer.kick(schedule, np.arange(system.n_units), 1.0, 20)
    assert problem.judge(schedule).feasible and problem.judge(passed).feasible
    assert problem.value(passed) <= hopped.value + 1e-6


@pytest.mark.parametrize("polish", [sqp, slsqp])
@settings(max_examples=15)
@given(seed=seeds, weight=weights, periodic=st.booleans())
def test_a_polish_improves_on_the_planted_schedule(polish, seed, weight, periodic):
    system, planted = planted_system(seed, 5, 3)
    problem = weighted(system, weight, periodic)
    final = problem.judge(polish(problem, problem.judge(planted))[0].schedule)
    assert final.feasible and final.value < problem.value(planted)


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds, weights, st.booleans())
def test_pairdp_is_no_worse_than_the_planted_schedule(seed, weight, periodic):
    system, planted = mixed_system(seed)
    found = solve(system, "pairdp", parameters={"iterations": 5}, weight=weight, periodic=periodic)
    assert found.feasible
    assert found.value <= weighted(system, weight, periodic).value(planted) + 1e-4


@pytest.mark.parametrize("polish", ["sqp", "slsqp"])
@pytest.mark.parametrize("algorithm", ["fpa", "de", "pso", "sca", "hsca", "appfpa", "nsga2"])
def test_every_search_ends_feasible_under_a_cap(algorithm, polish):
    system, planted = planted_system(5, 5, 3)
    assert {"duration_hours", "availability", "segments", "reserve"} <= {*system.term_names}
    keys = {"objective": "emission_cap", "emission_cap": score(system, planted).emission}
    found = solve(system, algorithm, polish=polish, max_evaluations=1500, **keys)
    assert found.feasible and found.cost < score(system, planted).cost


@pytest.mark.parametrize(
    ("name", "keys", "least"),
    [
        ("eed6", {}, 605.99837),
        ("eed6", {"weight": 0}, 0.19417851),
        ("ed38", {}, 9417235.786),
        ("ded4_wind", {}, 226921.95),
    ],
)
def test_pairdp_reaches_the_least_values(name, keys, least):
    found = solve(name, "pairdp", parameters={"iterations": 2}, **keys)
    assert found.feasible and found.value == pytest.approx(least, rel=5e-8)


@pytest.mark.parametrize(
    ("demand", "least"),
    [(2400, 481.73048), (2500, 526.24265), (2600, 574.38389), (2700, 623.82656)],
)
def test_pairdp_reaches_the_least_values_with_multiple_fuels(demand, least):
    # Up to half of such short runs end just above it. Which ones depends on the processor.
    for seed in range(20):
        found = solve("mf10", "pairdp", parameters={"iterations": 100}, demand=demand, seed=seed)
        assert found.feasible and found.value == pytest.approx(least, rel=1e-5)
        if found.value < least * (1 + 5e-8):
            break
    assert found.value == pytest.approx(least, rel=5e-8)


def test_pairdp_reaches_the_least_values_without_wind_and_with_reserve():
    calm = solve(
        take_out(load_system("ded4_wind"), ["wind"]), "pairdp", parameters={"iterations": 2}
    )
    assert calm.value == pytest.approx(647964.46, abs=0.005) and not calm.schedule[:, 4].any()
    held = solve(with_reserve(load_system("deed5"), 0.05), "pairdp", parameters={"iterations": 30})
    assert held.feasible and held.value < 43018


def test_one_descent_finds_the_merit_order_of_stepwise_offers():
    rng = np.random.default_rng(0)
    prices = np.sort(rng.uniform(10, 50, (4, 20)))  # [unit, block of 10 MW]
    below = 10 * (prices.cumsum(axis=1) - prices)
    offers = tuple(
        CostSegment(i, 10 * k, 10 * k + 10, below[i, k] - price * 10 * k, price)
        for (i, k), price in np.ndenumerate(prices)
    )
    limits = {"p_min": np.zeros(4), "p_max": np.full(4, 200), "cost_linear": np.zeros(4)}
    problem = weighted(make_system("offers", [300], cost_segments=offers, **limits))
    found = local_solver(problem).descend(problem.judge(np.array([[200.0, 100, 0, 0]])))
    assert found.value == pytest.approx(10 * np.sort(prices.ravel())[:30].sum())


def test_the_least_cost_may_lie_just_above_a_breakpoint():
    fuels = (CostSegment(0, 0, 50, 500, 20), CostSegment(0, 50, 100, -600, 20))
    limits = {"p_min": [0, 0], "p_max": [100, 100], "cost_linear": [0, 10]}
    system = make_system("fuels", [100], cost_segments=fuels, **limits)
    for algorithm in ("pairdp", "fpa"):
        found = solve(system, algorithm, parameters={"iterations": 2})
        assert found.schedule[0, 0] > 50 and found.value == pytest.approx(900)


def test_a_long_period_counts_as_so_many_hours():
    system = load_system("ed13")
    year = solve(replace(system, duration_hours=[8760]), "pairdp", parameters={"iterations": 100})
    assert year.value / 8760 == pytest.approx(24169.9177)
