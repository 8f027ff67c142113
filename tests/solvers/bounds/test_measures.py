"""Proofs depend neither on an idle unit's size nor on the measure of money, and are never false."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import mixed_system
from support import stored
from valvepoint import InputError, load_system, lower_bound, solve
from valvepoint.model.problem import weighted
from valvepoint.model.system import UNIT_COLUMNS, replicate, with_demand
from valvepoint.solvers import choice
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.general.outer import refinement
from valvepoint.solvers.general.outer.programme import OuterProgramme

MONEY = "cost_const", "cost_linear", "cost_quad", "valve_amplitude"
SHEDDING = {"p_min": 0, "p_max": 1e9, "cost_linear": 1e4}
PATIENT = {"time_limit": 600}


def with_unit(system, **given):
    fields = {
        name: np.append(getattr(system, name), given.get(name, column.default))
        for name, column in UNIT_COLUMNS.items()
    }
    if system.loss_b is not None:
        fields["loss_b"] = np.pad(system.loss_b, (0, 1))
    return replace(
        system, units=(*system.units, "idle"), loss_b0=np.append(system.loss_b0, 0), **fields
    )


def in_other_money(system, factor):
    segments = tuple(
        piece._replace(**{name: factor * getattr(piece, name) for name in MONEY})
        for piece in system.cost_segments
    )
    columns = {name: factor * getattr(system, name) for name in MONEY}
    return replace(system, cost_segments=segments, **columns)


@pytest.mark.parametrize(
    ("unit", "keys"),
    [
        (SHEDDING | {"p_max": 1e6}, {}),
        (SHEDDING, {}),
        (SHEDDING | {"cost_quad": 1}, {}),
        ({"p_min": -1e9, "p_max": 0, "cost_linear": -1e3}, {}),
        (SHEDDING | {"p_max": 1e6}, {"unserved_price": 2e4}),
        (SHEDDING, {"unserved_price": 2e4}),
        (SHEDDING | {"cost_quad": 1}, {"unserved_price": 2e4}),
    ],
)
def test_an_idle_unit_leaves_the_optimum_and_its_proof(unit, keys):
    system = with_unit(with_demand(load_system("ed13"), 1800), **unit)
    found = solve(system, "auto", parameters=PATIENT, **keys)
    assert found.value == pytest.approx(17963.83, abs=0.005)
    assert 17963.7 < found.lower_bound <= found.value


@pytest.mark.parametrize(("name", "least"), [("mf10", 623.82656), ("ed15_ramp", 32704.4501)])
def test_a_bound_converges_beside_an_idle_unit_as_far_as_the_tolerance_lets_it(name, least):
    """The scorer accepts −1e-6 MW of that unit, which would earn 0.01."""
    bound = lower_bound(with_unit(load_system(name), **SHEDDING), **PATIENT)
    assert bound.converged
    assert least - 0.015 < bound.value < least


def test_a_days_bound_is_as_tight_beside_an_idle_unit():
    system = load_system("deed5")
    parameters = PATIENT | {"gap": 0.03}
    alone = solve(system, "auto", parameters=parameters)
    beside = solve(with_unit(system, **SHEDDING), "auto", parameters=parameters)
    assert beside.lower_bound == pytest.approx(alone.lower_bound, rel=1e-4)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1e-3, 1e4, 1e9]))
@settings(max_examples=10)
def test_restating_money_changes_no_optimum_and_makes_no_bound_invalid(seed, factor):
    system, planted = mixed_system(seed)
    parameters = PATIENT | {"gap": 1e-3}
    usual = solve(system, "auto", parameters=parameters)
    restated = solve(in_other_money(system, factor), "auto", parameters=parameters)
    assert restated.value / factor == pytest.approx(usual.value, rel=1e-3)
    assert restated.lower_bound / factor <= min(usual.value, weighted(system).value(planted))
    assert usual.lower_bound <= restated.value / factor


def claiming(least, schedule):
    """In the place of all stages: one that offers this schedule, and then makes its claim."""

    def stage(bracket, effort):
        bracket.incumbent.offer(bracket.problem.judge(schedule))
        if least == np.inf:
            raise Infeasible
        bracket.raise_to(least, "outer")
        yield

    return lambda problem: [stage]


POOR = np.array([[350.0, 350.0, 150.0]])  # of ed3, whose optimum is 8234.07


@pytest.mark.parametrize("least", [9000, np.inf])
@pytest.mark.parametrize("prove", [lower_bound, lambda name: solve(name, "auto", polish="none")])
def test_a_claim_that_the_proofs_own_schedule_refutes_is_an_error(monkeypatch, prove, least):
    monkeypatch.setattr(choice, "proof_stages", claiming(least, POOR))
    with pytest.raises(InputError, match="a feasible schedule has the value"):
        prove("ed3")


def test_a_bound_that_the_polish_refutes_is_an_error(monkeypatch):
    just_below = weighted(load_system("ed3")).value(POOR) - 1
    monkeypatch.setattr(choice, "proof_stages", claiming(just_below, POOR))
    assert solve("ed3", "auto", polish="none").lower_bound == pytest.approx(just_below)
    with pytest.raises(InputError, match="the proof is wrong"):
        solve("ed3", "auto")


def test_a_large_fleet_that_runs_out_of_time_gets_no_polish_and_no_prices(study):
    fleet = replicate(load_system("uc10"), 11)
    study(system=fleet, **{"algorithm": "auto", "algorithm.time_limit": 0.001})
    trial = stored().iloc[0]
    assert (trial.feasible, trial.polish_evaluations) == (True, 0)
    assert np.isnan(np.array(trial.marginal_price, dtype=float)).all()


@pytest.mark.parametrize(("seconds", "begun"), [(0.5, ["build"]), (1.5, ["build", "folding"])])
def test_no_step_of_a_programme_begins_after_the_deadline(monkeypatch, seconds, begun):
    """By a clock on which each step takes a second."""
    steps = []

    def timed(name):
        step = getattr(OuterProgramme, name)
        return lambda *arguments: steps.append(name) or step(*arguments)

    for name in ("build", "folding"):
        monkeypatch.setattr(OuterProgramme, name, timed(name))
    monkeypatch.setattr(refinement, "perf_counter", lambda: len(steps))
    incumbent = choice.first_bracket(weighted(load_system("uc10"))).incumbent
    stage = refinement.Refinement(incumbent, 1e-4)
    list(stage.relax(seconds))
    assert (steps, stage.bound) == (begun, -np.inf)
