from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixed import with_terms
from support import stored
from valvepoint import InputError, audit, load_system, lower_bound, score, solve
from valvepoint.model.changes.scenario import with_commitment
from valvepoint.model.problem import weighted
from valvepoint.model.system import make_system
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.solvers.choice import local_solver

NONE = np.inf


def two_units(demand, starts=(), fields=None, **data):
    """A cheap unit of 10 to 100 MW that the data are about, and one that is always there."""
    units = {"p_min": [10, 0], "p_max": [100, 200], "cost_linear": [1, 10], **(fields or {})}
    system = make_system("two", demand, **units)
    defaults = Commitment.of(system).tables["units"]
    own = {name: [value, defaults[name][1]] for name, value in data.items()}
    steps = dict(zip(("hours_off", "cost"), np.transpose(starts), strict=False))
    term = Commitment.of(system, units=own, starts={"unit": ["G1"] * len(starts), **steps})
    return with_commitment(replace(system, terms=(term,)), "true")


def broken(system, outputs):
    table = np.column_stack([outputs, system.demand - outputs, np.not_equal(outputs, 0)])
    return [(v.constraint, v.period) for v in audit(system, table).violations]


def test_minimum_times_count_in_hours_from_before_the_first_period():
    system = two_units([50] * 4, min_up=3, min_down=2, initial_hours=1)
    assert broken(system, [50, 50, 0, 0]) == []
    assert broken(system, [50, 0, 0, 50]) == [("min_up", 2)]
    assert broken(system, [50, 50, 0, 50]) == [("min_down", 4)]
    assert broken(replace(system, duration_hours=[2] * 4), [50, 0, 50, 50]) == []


def test_an_outage_may_cut_a_run_short_at_any_output():
    out = {"availability": [[NONE, NONE], [0, NONE], [NONE, NONE]]}
    assert (
        broken(two_units([90] * 3, fields=out, min_up=9, initial_hours=1, ramp_stop=10), [90, 0, 0])
        == []
    )


def test_starts_and_stops_have_their_own_ramps_and_the_others_count_from_p_min():
    ramps = {"ramp_up": [30, NONE], "ramp_down": [30, NONE]}
    system = two_units([90] * 4, fields=ramps, initial_hours=-1, ramp_start=50, ramp_stop=20)
    assert broken(system, [40, 50, 20, 0]) == []
    assert ("ramp_up", 1) in broken(system, [45, 50, 20, 0])
    assert ("ramp_start_or_stop", 3) in broken(system, [40, 50, 25, 0])


def test_a_start_costs_what_its_time_off_has_reached():
    system = two_units([20] * 6, [(2, 5), (3, 70)], initial_hours=-3)
    for on, cost in (([1, 1, 1, 1, 1, 1], 70), ([1, 0, 1, 0, 0, 1], 80), ([1, 0, 0, 0, 1, 1], 140)):
        table = np.column_stack([np.multiply(on, 20), 20 - np.multiply(on, 20), on])
        assert score(system, table).cost == sum(20 if k else 200 for k in on) + cost


def test_only_units_with_a_minimum_a_constant_or_data_can_be_switched():
    assert two_units([50]).decisions.names == ("G1", "G2", "G1.on")
    assert (
        with_commitment(load_system("deed5"), "false").fingerprint
        == load_system("deed5").fingerprint
    )


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_optimum_is_that_of_trying_every_pattern(seed):
    rng = np.random.default_rng(seed)
    optional = ["ramps", "duration_hours", "availability", "reserve", "spinning_reserve", "minimum"]
    system, planted = with_terms(
        seed, ["commitment", *rng.choice(optional, 3, replace=False)], 2, 3
    )
    system = replace(system, valve_amplitude=np.zeros(2), cost_quad=np.abs(system.cost_quad))
    problem, least = weighted(system), np.inf
    for pattern in product([0, 1], repeat=6):
        on = np.reshape(pattern, (3, 2))
        if ((system.upper * on).sum(axis=1) >= system.demand - 1e-9).all():
            start = problem.judge(np.hstack([planted[:, :2] * on, on]))
            if (found := local_solver(problem).descend(start)).feasible:
                least = min(least, found.value)
    found = solve(system, "auto", parameters={"time_limit": 600})
    relaxed = solve(system, "auto", commitment="relaxed", parameters={"time_limit": 600})
    assert found.feasible and found.value == pytest.approx(least, rel=2e-6, abs=1e-5)
    assert relaxed.value - 2e-6 * abs(least) - 1e-4 <= found.lower_bound <= found.value


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_relaxation_with_losses_and_any_other_plant_is_solved(seed):
    rng = np.random.default_rng(seed)
    further = rng.choice(["ramps", "ties", "heat", "storage", "wind_farms", "reserve"], 2, False)
    system, planted = with_terms(seed, ["commitment", "losses", *further], 3, 2)
    found = solve(system, "auto", commitment="relaxed", parameters={"gap": 1e-3, "time_limit": 600})
    assert found.feasible and found.lower_bound <= found.value
    assert found.value <= weighted(system).value(planted) * (1 + 1e-3)


@pytest.mark.parametrize(("name", "period"), [("uc10", 0), ("uc10", 11), ("ed15", 0)])
def test_a_relaxed_price_includes_what_a_unit_costs_for_being_more_on(name, period):
    system = load_system(name)
    less, found, more = (
        solve(
            replace(system, demand=system.demand + mw * (np.arange(system.n_periods) == period)),
            "auto",
            commitment="relaxed",
            parameters={"time_limit": 600},
        )
        for mw in (-5, 0, 5)
    )
    saved, added = (found.value - less.value) / 5, (more.value - found.value) / 5
    assert 0.99 * saved <= found.marginal_price[period] <= 1.01 * added


def test_the_bound_of_a_relaxation_holds_for_the_emission_of_units_that_are_partly_on():
    keys = {"commitment": "relaxed", "weight": 0, "unserved_price": 0}
    found = solve("ded4_wind", "auto", parameters={"gap": 1e-3}, **keys)
    assert found.lower_bound <= found.value < 0


def test_a_polish_keeps_the_pattern_and_prices_are_those_at_it():
    found = solve("uc10", "de", parameters={"iterations": 5}, polish="none")
    polished = solve("uc10", "de", parameters={"iterations": 5})
    assert found.decisions.filter(like=".on").equals(polished.decisions.filter(like=".on"))
    assert polished.value < found.value and polished.starts == found.starts > 0
    assert 16 < polished.marginal_price.min() < polished.marginal_price.max() < 29


def test_the_key_sweeps_and_a_relaxation_is_marked_and_only_for_auto(study):
    system = two_units([5, 50], [(0, 7)], fields={"cost_const": [20, 0]}, initial_hours=-1)
    summary = study("commitment=false,true,relaxed", system=system, algorithm="auto")
    by_mode = summary.set_index("commitment")
    assert by_mode["impossible"].to_dict() == {"false": True, "true": False, "relaxed": False}
    assert by_mode.loc[
        "true", ["best", "best_start_cost", "best_starts"]
    ].tolist() == pytest.approx([127, 7, 1])
    assert by_mode.loc["relaxed", "best"] == pytest.approx(55 + 20 * 0.55 + 7 * 0.5)
    assert "lower estimate" in repr(solve(system, "auto", commitment="relaxed"))
    assert lower_bound(system, commitment=True).value == pytest.approx(127, rel=1e-5)
    with pytest.raises(InputError, match="only algorithm=auto"):
        solve(system, "de", commitment="relaxed")


@pytest.mark.parametrize("algorithm", ["auto", "de"])
def test_prices_turn_an_impossible_scenario_into_a_measured_one(study, algorithm):
    units = {"p_min": [40], "p_max": [100], "cost_linear": [2], "emission_linear": [1]}
    system = make_system("s", [30, 70, 125], duration_hours=[1, 1, 2], **units)
    with pytest.raises(InputError, match="surplus_price=1000"):
        solve(system, algorithm)
    with pytest.raises(InputError, match="unserved_price=1000"):
        solve(system, algorithm, surplus_price=5)
    study(system=system, algorithm=algorithm, unserved_price=900, surplus_price=5, weight=[0, 1])
    for trial in stored().itertuples():
        measured = trial.unserved_energy, trial.unserved_hours, trial.surplus_energy, trial.cost
        assert measured == pytest.approx((50, 2, 10, 620))
        assert trial.value == pytest.approx((620 if trial.weight else 310) + 45_050)
        assert trial.marginal_price[[0, 2]] == pytest.approx([-5, 900])


@pytest.mark.slow
def test_des_best_of_five_seeds_on_uc10_is_within_half_a_per_cent():
    """Two seeds in three are, so five that all miss are a rare chance."""
    keys = {"parameters": {"iterations": 1000}, "polish": "none"}
    found = (solve("uc10", "de", seed=seed, **keys) for seed in range(5))
    assert any(each.feasible and each.value <= 1.005 * 563937.69 for each in found)


def test_load_is_shed_to_keep_a_cap_that_serving_it_all_would_break():
    fields = {"p_min": [0], "p_max": [100], "cost_linear": [1], "emission_linear": [2]}
    system, cap = make_system("one", [80], **fields), {"emission_cap": 100}
    found = solve(system, "auto", objective="emission_cap", unserved_price=1000, **cap)
    assert (found.emission, found.unserved_energy) == pytest.approx((100, 30))
