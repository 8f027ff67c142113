"""The repair meets the linear constraints of any term that has a solution, and the balance too."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mixed import any_mix, with_terms
from valvepoint import SearchProblem, load_system, score, solve
from valvepoint.model.problem import weighted
from valvepoint.solvers.choice import make_evaluator
from valvepoint.study.plan.terms import term_from_object

seeds = st.integers(0, 10**6)
FLEET = str(Path(__file__).parents[3] / "docs" / "examples" / "vehicle_to_grid.py")
LEAST_COST = 229650.38  # of ded4_wind with that fleet, as `auto` proves
SEARCHES = [
    "de",
    "jaya",
    "pso",
    "lshade",
    "jso",
    "ga",
    "fpa",
    "appfpa",
    "sca",
    "hsca",
    "gwo",
    "woa",
    "tlbo",
    "abc",
    "nsga2",
    "random",
]


def with_random_term(system, planted, seed):
    """The system with a linear term that the planted decisions meet, and the term's own too."""
    periods = system.n_periods
    own = np.random.default_rng([seed, 1]).uniform(-10, 30, (periods, 3))

    def shapes(rng, table):
        """A few linear arrays of `table[period, column]`, each spelt in another way."""
        weights = rng.normal(size=table.shape[1]) * (rng.random(table.shape[1]) < 0.5)
        mix = table @ weights
        decay = np.tril(0.9 ** np.subtract.outer(np.arange(periods), np.arange(periods)))
        return [
            mix,
            np.cumsum(mix),
            np.cumsum(table[:, -1]) - 0.8 * np.cumsum(table[:, -2]),
            decay @ mix,
            np.cumsum(np.cumsum(table[:, -1])) + mix,
            (table * rng.normal(size=table.shape)).sum(),
            np.cumsum(mix)[-1],
            mix - np.roll(mix, 1),
        ][rng.integers(8)]

    def term(model):
        rng = np.random.default_rng([seed, 2])
        decided = [model.decision(f"x{k}", -10, 30) for k in range(3)]
        table = np.column_stack([model.output, *decided])
        known = np.column_stack([planted[:, : system.n_units], own])
        supplied = rng.normal(size=3)
        area = system.areas.names[0] if system.areas else None
        model.supply((table - known)[:, -3:] @ supplied, area=area)
        for k in range(rng.integers(1, 6)):
            value = shapes(np.random.default_rng([seed, 3, k]), table)
            aim = shapes(np.random.default_rng([seed, 3, k]), known)
            below, above = rng.choice([0, 0.5, 10, np.inf]), rng.choice([0, 0.5, 10])
            if rng.random() < 0.2:  # an equation that only two constraints together make
                model.require(f"least{k}", value, at_least=aim)
                model.require(f"most{k}", value, at_most=aim)
            else:
                model.require(f"row{k}", value, at_least=aim - below, at_most=aim + above)

    return term_from_object(term).added_to(system), np.column_stack([planted, own])


def repaired_sample(system, seed, count=19):
    problem = weighted(system)
    search = SearchProblem(problem)
    evaluator = make_evaluator(problem)
    members = search.sample(np.random.default_rng(seed), count)
    repaired, scores, _ = evaluator(members)
    for member, fitness in zip(repaired, scores[0], strict=True):
        exact = problem.judge(evaluator.decode(member))
        assert exact.feasible
        assert fitness == pytest.approx(exact.value, rel=1e-9)
    return evaluator, members, repaired, scores


@settings(max_examples=15)
@given(seeds, st.sampled_from([[], ["ramps"], ["ramps", "areas", "ties"], ["availability"]]))
def test_every_member_meets_a_linear_term_and_stays_its_own(seed, terms):
    system, planted = with_random_term(*with_terms(seed, terms, units=4, periods=6), seed)
    evaluator, _, repaired, _ = repaired_sample(system, seed)
    assert evaluator.repair(planted) == pytest.approx(planted, abs=1e-6)
    assert evaluator(repaired)[0] == pytest.approx(repaired, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
@example(81)  # the presolve of HiGHS calls it infeasible
@example(3)  # a ramp leaves no window above a unit's minimum
def test_every_member_meets_a_linear_term_beside_any_other_terms(seed):
    repaired_sample(with_random_term(*any_mix(seed, 0.3), seed)[0], seed)


@settings(max_examples=8)
@given(seeds, st.sampled_from([["ramps"], ["ramps", "losses", "areas", "ties"]]))
def test_a_members_score_does_not_depend_on_its_neighbours(seed, terms):
    system, _ = with_random_term(*with_terms(seed, terms, units=4, periods=4), seed)
    evaluator, members, repaired, scores = repaired_sample(system, seed, 11)
    for k, member in enumerate(members):
        alone, own, _ = evaluator(member[None])
        assert (alone[0] == repaired[k]).all() and own[0, 0] == scores[0, k]


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_every_search_ends_feasible_with_a_fleet_of_vehicles(algorithm):
    found = solve("ded4_wind", algorithm, term=FLEET, polish="none", max_evaluations=500)
    assert found.feasible and found.cost > LEAST_COST


def test_lshade_comes_near_the_least_cost_with_a_fleet_of_vehicles():
    keys = {"term": FLEET, "polish": "none", "max_evaluations": 20_000}
    costs = [solve("ded4_wind", "lshade", seed=seed, **keys).cost for seed in range(3)]
    assert np.mean(costs) < 1.1 * LEAST_COST


def test_an_equation_on_all_units_leaves_the_members_apart_despite_losses():
    system = load_system("deed5")
    heat_rates = np.array([9.0, 10, 11, 12, 13])

    def fuel(model):
        model.require("fuel", (model.output @ heat_rates).sum(), at_least=168e3, at_most=168e3)

    repaired = repaired_sample(term_from_object(fuel).added_to(system), 0)[2]
    assert len(np.unique(repaired.round(1), axis=0)) == len(repaired)


def test_a_term_without_a_solution_ranks_its_members_by_violation():
    def too_much(model):
        model.require("energy", model["G1"].sum(), at_least=1e5)

    system = term_from_object(too_much).added_to(load_system("ded4_wind"))
    search = SearchProblem(weighted(system))
    members, fitness = search.evaluate(search.sample(np.random.default_rng(0), 8))
    assert not score(system, members[0].reshape(24, -1)).feasible
    assert (fitness > make_evaluator(weighted(system)).ceiling).all()
