"""The compiled power flow and its repair, against the exact scorer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ac_networks import random_members, random_network, with_columns
from valvepoint import load_system, solve
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.system import Zone, with_demand
from valvepoint.solvers.choice import make_evaluator
from valvepoint.solvers.thermal.kernels.evaluation import FITNESS, VIOLATION

EVERYTHING = {"cost": 1, "emission": 2, "loss": 30, "voltage_deviation": 100, "l_index": 500}


def assert_agrees(problem, members):
    """Returns how many are feasible."""
    evaluator = make_evaluator(problem)
    repaired, scores, _ = evaluator(members)
    for member, fitness, violation in zip(
        repaired, scores[FITNESS], scores[VIOLATION], strict=True
    ):
        exact = problem.judge(evaluator.decode(member))
        if violation:
            assert exact.max_violation > 1e-9
            assert fitness > evaluator.ceiling
        else:
            assert exact.feasible
            assert fitness == pytest.approx(exact.value, rel=1e-8)
    return np.count_nonzero(scores[VIOLATION] == 0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_kernel_equals_the_exact_scorer(seed, periods):
    system = random_network(seed, periods)
    ramp = system.p_max / 3
    zone = Zone(0, system.p_max[0] * 0.4, system.p_max[0] * 0.5)
    system = replace(system, ramp_up=ramp, ramp_down=ramp, zones=(zone,))
    assert_agrees(Problem(system, EVERYTHING), random_members(system, seed, 9))


@pytest.mark.parametrize("name", ["opf30_valves", "opf30_fuels", "opf118"])
def test_the_repair_makes_many_random_members_feasible_and_leaves_those_alone(name):
    problem = weighted(load_system(name))
    evaluator = make_evaluator(problem)
    repaired, scores, _ = evaluator(random_members(problem.system, 0, 400))
    feasible = repaired[scores[VIOLATION] == 0]
    assert assert_agrees(problem, feasible[:10]) >= 5
    assert np.mean(np.abs(evaluator(feasible)[0] - feasible).max(axis=1) < 1e-6) > 0.9


def test_a_members_score_does_not_depend_on_its_neighbours():
    problem = Problem(with_demand(load_system("opf57"), 2200), EVERYTHING)
    evaluator = make_evaluator(problem)
    members = random_members(problem.system, 1, 43)
    repaired, scores, _ = evaluator(members)
    assert 0 < np.count_nonzero(scores[VIOLATION] > 1e9) < len(members)  # some diverge
    for k, member in enumerate(members):
        alone, own, _ = evaluator(member[None].copy())
        assert np.array_equal(alone[0], repaired[k])
        assert np.array_equal(own[:, 0], scores[:, k])


@pytest.mark.parametrize("penalty_factor", [None, 100.0])
def test_a_flow_that_diverges_ranks_last_and_keeps_its_numbers(penalty_factor):
    problem = Problem(with_demand(load_system("opf57"), 2200), EVERYTHING)
    repaired, scores, _ = make_evaluator(problem, penalty_factor)(
        random_members(problem.system, 1, 99)
    )
    diverged = scores[VIOLATION] > 1e9
    assert np.isfinite(scores).all() and np.isfinite(repaired).all()
    assert scores[FITNESS, diverged].min() > scores[FITNESS, ~diverged].max()


def test_the_repair_makes_no_flow_diverge():
    problem = weighted(load_system("opf30"))
    assert (
        make_evaluator(problem)(random_members(problem.system, 0, 2000))[1][VIOLATION].max() < 1e9
    )


def test_the_other_units_make_up_for_a_reference_unit_that_is_fixed():
    system = load_system("opf30")
    fixed = np.arange(6) == 0
    system = replace(
        system, p_min=np.where(fixed, 150, system.p_min), p_max=np.where(fixed, 150, system.p_max)
    )
    assert assert_agrees(weighted(system), random_members(system, 0, 120)) >= 3


def test_each_island_has_its_own_reference():
    system = load_system("opf30")
    island = with_columns(system, "branches", in_service=np.arange(41) != 12)  # G5, with no load
    island = replace(island, p_min=np.where(np.arange(6) == 4, 0, system.p_min))
    found = solve(island, "de", polish="none", max_evaluations=2000)
    assert found.feasible
    assert found.decisions["G5"].item() == pytest.approx(0, abs=1e-6)


def test_caps_on_the_networks_quantities_count():
    system = load_system("opf30")
    caps = {"loss": 6.0, "voltage_deviation": 0.6, "l_index": 0.147}
    members = random_members(system, 0, 200)
    capped = assert_agrees(Problem(system, {"cost": 1}, caps=caps), members)
    assert (
        0 < capped < np.count_nonzero(make_evaluator(weighted(system))(members)[1][VIOLATION] == 0)
    )


@pytest.mark.parametrize("name", ["opf30", "opf57", "opf118"])
def test_plain_de_ends_feasible(name):
    assert solve(name, "de", polish="none", max_evaluations=10_000).feasible
