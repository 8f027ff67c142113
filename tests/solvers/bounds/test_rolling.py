"""The rolling horizon, against solves of the whole at once."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixed import any_mix, with_terms
from valvepoint import load_system, solve
from valvepoint.model.problem import weighted
from valvepoint.solvers.choice import local_solver
from valvepoint.solvers.general.outer.programme import OuterProgramme
from valvepoint.solvers.general.outer.relaxation import LinearRelaxation
from valvepoint.solvers.general.rolling import horizon
from valvepoint.solvers.general.rolling.stretches import Stretches
from valvepoint.solvers.incumbent import Incumbent

UNITS = """unit,p_min,p_max,cost_const,cost_linear,min_up,min_down,start_cost,ramp_up,ramp_down
Base,100,300,500,20,30,20,9000,60,60
Middle,50,200,400,35,7,5,1500,200,200
Peak,10,120,150,70,1,1,50,200,200
"""
STORE = """unit,charge_max,discharge_max,energy_max,energy_initial,energy_final,charge_efficiency
Lake,30,30,900,100,600,0.8
"""
PRICES = {"unserved_price": 3000, "surplus_price": 200}


@pytest.fixture
def days():
    """Five days whose nights are too low for the base unit, with a store that must fill slowly."""
    Path("plant").mkdir()
    Path("plant/units.csv").write_text(UNITS)
    Path("plant/storage.csv").write_text(STORE)
    hour = np.arange(120)
    load = 290 + 190 * np.sin(2 * np.pi * (hour - 8) / 24) + 60 * np.sin(hour / 17)
    pd.DataFrame({"demand": load.round(2)}).to_csv("plant/demand.csv", index=False)
    return load_system("plant")


def test_a_rolled_schedule_holds_across_the_days_and_its_bound_is_below_the_optimum(
    days, monkeypatch
):
    keys = PRICES | {"commitment": True}
    whole = solve(days, "auto", parameters={"gap": 1e-3}, **keys)
    monkeypatch.setattr(horizon, "_FEW", 0)
    monkeypatch.setattr("valvepoint.solvers.general.stages.Refinement", None)  # it must not help
    rolled = solve(days, "auto", parameters={"gap": 0.2}, **keys)
    assert rolled.feasible and rolled.lower_bound <= whole.value
    assert whole.lower_bound <= rolled.value < 1.02 * whole.value


@pytest.mark.parametrize("hour", [14, 60])
def test_a_relaxed_price_lies_between_what_less_saves_and_what_more_costs(days, hour):
    def relaxed(step):
        system = replace(days, demand=days.demand + step * (np.arange(120) == hour))
        return solve(system, "auto", commitment="relaxed", **PRICES)

    less, found, more = map(relaxed, (-0.5, 0, 0.5))
    price = np.asarray(found.marginal_price)[hour]
    assert found.feasible and price > 20
    assert 2 * (found.value - less.value) - 1e-3 <= price <= 2 * (more.value - found.value) + 1e-3


def test_a_rolled_relaxation_brackets_the_one_solved_at_once(days, monkeypatch):
    keys = PRICES | {"commitment": "relaxed", "parameters": {"gap": 0.05}}
    whole = solve(days, "auto", **keys)
    monkeypatch.setattr(horizon, "_AT_ONCE", 0)
    rolled = solve(days, "auto", **keys)
    assert rolled.feasible and rolled.lower_bound <= whole.value < 1.02 * rolled.lower_bound
    assert whole.lower_bound <= rolled.value < 1.02 * whole.value


@pytest.mark.parametrize("seed", range(12))
def test_with_any_terms_the_bound_is_valid(seed, monkeypatch):
    others = set(any_mix(seed)[0].term_names) - {"zones", "losses"}
    system, planted = with_terms(seed, [*others, "commitment"], 3, 6)
    problem = weighted(system)
    outer = OuterProgramme(problem)
    relaxation = LinearRelaxation(outer, outer.folding())
    optimum = relaxation.folding.folded.value(relaxation.optimum().x)
    outer = OuterProgramme(problem)  # without the rows that this has asked for
    at_once, in_steps = Stretches(outer, outer.folding()), Stretches(outer, outer.folding())
    assert at_once.relax(6, 0) and at_once.bound() == pytest.approx(optimum, rel=1e-6)
    assert in_steps.relax(1, 1) and in_steps.bound() <= optimum + 1e-7 * abs(optimum)

    monkeypatch.setattr(horizon.RollingHorizon, "_periods", lambda *_: (2, 1))
    rolling = horizon.RollingHorizon(incumbent := Incumbent(problem, local_solver), 0.01)
    rolling.solve(np.inf)
    assert rolling.bound <= min(problem.value(planted), incumbent.value)


def test_a_start_from_the_stretches_leads_to_the_same_relaxed_optimum(days, monkeypatch):
    keys = PRICES | {"commitment": "relaxed"}
    started = solve(days, "auto", **keys)
    monkeypatch.setattr(horizon.LinearProgramme, "start_from", lambda *_: None)
    assert started.value == pytest.approx(solve(days, "auto", **keys).value, rel=1e-9)
