"""The new terms in the exact scorer, the scenario functions, and the proofs of impossibility."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import mixed_system, planted_system
from valvepoint import InputError, audit, load_system
from valvepoint.model.changes import scenario
from valvepoint.model.curves import schedule_costs
from valvepoint.model.objectives import Objective, check_objective, make_problem
from valvepoint.model.scoring import score
from valvepoint.model.system import CostSegment, make_system, replicate
from valvepoint.solvers.general.impossibility import why_impossible

seeds = st.integers(0, 10**6)
NONE = np.inf
FUELS = (CostSegment(0, 10, 50, 0, 2), CostSegment(0, 50, 100, 7, 3, 0, 4, np.pi / 20))


def two_units(demand, **fields):
    limits = {"p_min": [10, 20], "p_max": [100, 100], "cost_linear": [2, 3], "cost_const": [5, 7]}
    return make_system("two", demand, **limits | fields)


def test_hours_weight_the_totals_and_not_the_ramps():
    fields = {"emission_const": [1, 1], "loss_b00": 2.0, "ramp_up": [10, 10]}
    found = score(two_units([48, 63], duration_hours=[0.5, 4], **fields), [[30, 20], [45, 20]])
    assert (found.cost, found.emission, found.loss) == (0.5 * 132 + 4 * 162, 9, 9)
    assert (found.balance, found.ramps) == (0, 5)


def test_a_unit_that_is_out_costs_nothing_and_needs_no_ramp():
    fields = {"ramp_up": [NONE, 1], "ramp_down": [NONE, 1], "emission_const": [0, 4]}
    system = two_units([90] * 3, availability=[[NONE, 60], [NONE, 0], [NONE, 60]], **fields)
    found = score(system, [[30, 60], [90, 0], [50, 40]])
    assert found.feasible and (found.cost, found.emission) == (252 + 185 + 232, 8)
    assert score(system, [[30, 60], [90, 0], [50, 40]], periodic=True).ramps == 19
    found = audit(system, [[25.0, 65], [87, 3], [101, 40]]).violations
    limits = [(v.constraint, v.period, v.size) for v in found if v.unit]
    assert limits == [("availability", 1, 5), ("availability", 2, 3), ("p_max", 3, 1)]


def test_a_breakpoint_belongs_to_the_lower_segment_and_starts_the_next_ripple():
    system = two_units([0] * 4, cost_segments=FUELS)
    outputs = np.column_stack([[10, 50, 50 + 1e-12, 60], [20] * 4])
    assert schedule_costs(system, outputs)[:, 0] == pytest.approx([20, 100, 157, 191])


def test_reserve_counts_headroom_up_to_the_ramp_of_an_hour_and_of_ten_minutes():
    system = two_units([120], reserve=0.5, ramp_up=[30, 30])
    assert score(system, [60, 60]).reserve == 0
    assert score(system, [100, 20]).reserve == 30
    assert score(replace(system, duration_hours=[2]), [60, 60]).reserve == 30
    assert score(replace(system, ramp_up=[NONE, 30]), [20, 100]).reserve == 0


def test_each_term_changes_the_fingerprint_and_its_neutral_value_does_not():
    system = load_system("deed5")
    assert system.fingerprint == "75abbb92b1e840f4"
    neutral = {"duration_hours": np.ones(24), "availability": np.full((24, 5), NONE)}
    assert replace(system, groups=tuple("aabbc"), **neutral).fingerprint == system.fingerprint
    changed = [
        replace(system, duration_hours=np.full(24, 2)),
        replace(system, cost_segments=(CostSegment(0, 10, 75, 1, 2),)),
        scenario.with_reserve(system, 0.05),
        *(scenario.take_out(system, [unit]) for unit in ("G1", "G2")),
    ]
    assert len({s.fingerprint for s in (system, *changed)}) == 6


@given(seeds)
def test_scales_multiply_whole_curves_and_copies_carry_every_term(seed):
    system, planted = planted_system(seed)
    base, costs = score(system, planted), schedule_costs(system, planted)
    dearer = schedule_costs(scenario.scale_cost(system, 1.5, "G2"), planted)
    assert dearer == pytest.approx(costs * [1, 1.5, 1, 1])
    dirtier = score(scenario.scale_emission(system, 3), planted)
    assert (dirtier.cost, dirtier.emission) == pytest.approx((base.cost, 3 * base.emission))
    twice = score(replicate(system, 2), np.tile(planted, 2), periodic=True)
    assert twice.feasible and twice.cost == pytest.approx(2 * base.cost)
    for scale in (scenario.scale_cost, scenario.scale_ramp, scenario.scale_capacity):
        assert scale(system, 1).fingerprint == system.fingerprint


def test_capacity_scales_the_series_and_the_last_segment():
    system = load_system("ded4_wind")
    windy = scenario.scale_capacity(system, 2, "wind")
    assert (windy.upper == system.upper * [1, 1, 1, 1, 2]).all()
    assert not scenario.scale_capacity(system, 0, "thermal").running[:, :4].any()
    assert scenario.scale_ramp(system, 0).ramp_up.tolist() == [0, 0, 0, 0, NONE]
    fuels = two_units([50], cost_segments=FUELS)
    for factor, ends in ((2, [50, 200]), (0.5, [50]), (0.3, [30])):
        assert [s.p_high for s in scenario.scale_capacity(fuels, factor).cost_segments] == ends


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: scenario.scale_cost(s, -1, "wind"), "scale.cost.wind=-1 is not a factor"),
        (lambda s: scenario.scale_demand(s, np.nan), "scale.demand=nan is not a factor"),
        (lambda s: scenario.scale_capacity(s, 0.1), "G1 of ded4_wind an upper limit below"),
        (lambda s: scenario.take_out(s, ["termal"]), "thermal"),
        (lambda s: scenario.with_reserve(s, 5), "0.05 for 5%"),
        (lambda s: check_objective(s, Objective("normalized", 0.5), 25), "no unit of money"),
    ],
)
def test_a_bad_change_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        change(load_system("ded4_wind"))


def test_a_carbon_price_adds_to_the_cost():
    system, planted = planted_system(0)
    totals = score(system, planted)
    problem = make_problem(system, Objective("weighted", 1.0), False, carbon_price=25)
    assert problem.value(planted) == pytest.approx(totals.cost + 25 * totals.emission)


@settings(max_examples=100)
@given(seeds, st.booleans())
def test_no_planted_system_is_called_impossible(seed, periodic):
    system, planted = mixed_system(seed)
    assert score(system, planted, periodic=True).feasible
    assert why_impossible(system, periodic) is None


RAMPS = {"ramp_up": [10, 10], "ramp_down": [10, 10]}


@pytest.mark.parametrize(
    ("system", "period", "shortfall", "words"),
    [
        (two_units([90, 130], availability=[[NONE, 50], [NONE, 0]]), 2, 30, "30 MW short"),
        (two_units([25]), 1, -5, "5 MW over"),
        (two_units([100, 190], reserve=0.1), 2, 9, "needs 19 MW of reserve"),
        (two_units([100], reserve=0.3, **RAMPS), 1, 10, "hold at most 20 MW"),
        (two_units([100, 125], **RAMPS), 2, 5, "ramp by at most 20 MW"),
        (two_units([99, 99], availability=[[NONE, 50], [NONE, 0]], **RAMPS), 2, 10, "10 MW short"),
        (two_units([30, 110, 135], ramp_up=[10, NONE]), 3, 5, "before it: at least"),
        (two_units([99], availability=[[40, NONE]], p_initial=[80, 20], **RAMPS), 1, None, "G1"),
    ],
)
def test_the_proof_gives_the_period_and_the_megawatts(system, period, shortfall, words):
    found = why_impossible(system)
    assert found.period == period and words in found.reason
    assert found.shortfall == (shortfall and pytest.approx(shortfall, abs=1e-4))


@pytest.mark.parametrize(
    ("system", "worst", "words"),
    [
        (two_units([25, 230, 210]), {"shortfall": 30, "surplus": 5}, "(1, 2, 3) is 2, 30 MW short"),
        (two_units([190, 100, 195], reserve=0.1), {"shortfall": 14.5}, "(1, 3) is 3, 14.5 MW"),
        (two_units([100, 125, 160], **RAMPS), {"shortfall": 15}, "(2, 3) is 3, 15 MW short"),
    ],
)
def test_the_proof_names_the_other_periods_and_the_worst(system, worst, words):
    found = why_impossible(system)
    assert found.worst == pytest.approx(worst) and words in found.reason
