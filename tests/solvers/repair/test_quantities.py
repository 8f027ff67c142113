"""The evaluator follows any quantity, and any measure in which a system is stated."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from mixed import with_terms
from valvepoint import SearchProblem, load_system, solve
from valvepoint.model.changes.scenario import with_commitment
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.system import make_system
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.solvers.choice import make_evaluator
from valvepoint.study.plan.terms import term_from_object

MEASURES = [1e-6, 1e-3, 1e4, 1e9]


def wear_and_ladder(model):
    model.add_quantity("wear", (model["G1"] - np.roll(model["G1"], 1)) ** 2 / 100)
    model.add_cost(np.maximum(model.quantity("emission").sum() - 100, 0))


def scored(problem, count=9):
    """The fitness and the violation of random members, and their exact scores."""
    evaluator = make_evaluator(problem)
    members = SearchProblem(problem).sample(np.random.default_rng(0), count)
    repaired, scores, _ = evaluator(members)
    return scores[0], scores[3], [problem.judge(evaluator.decode(each)) for each in repaired]


@pytest.mark.parametrize("terms", [[], ["areas", "ties"], ["storage", "commitment"]])
@pytest.mark.parametrize("weights", [{"loss": 1}, {"cost": 1, "loss": 40, "wear": -2}])
def test_an_objective_of_any_quantities_is_scored_exactly(terms, weights):
    system = term_from_object(wear_and_ladder).added_to(with_terms(2, ["losses", *terms], 5)[0])
    fitness, violation, exact = scored(Problem(system, weights), 24)
    is_feasible = np.array([each.feasible for each in exact])
    assert is_feasible.any() and ((violation == 0) == is_feasible).all()
    values = [each.value for each in exact if each.feasible]
    assert fitness[is_feasible] == pytest.approx(values, rel=1e-9)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_loss_of_a_thermal_day_is_scored_exactly(periodic):
    fitness, violation, exact = scored(
        Problem(load_system("deed5"), {"loss": 1}, periodic=periodic)
    )
    assert [each.feasible for each in exact] == (violation == 0).tolist()
    losses = [each.score.loss for each in exact if each.feasible]
    assert losses and fitness[violation == 0] == pytest.approx(losses, rel=1e-9)


@pytest.mark.parametrize("name", ["loss", "cost"])
def test_members_beyond_a_cap_rank_last_and_by_their_excess(name):
    system = load_system("eed6")
    totals = np.array([each.score.quantities[name] for each in scored(weighted(system))[2]])
    cap = np.sort(totals)[3:5].mean()
    fitness, violation, _ = scored(Problem(system, {"emission": 1}, caps={name: cap}))
    assert ((violation > 0) == (totals > cap)).all()
    assert fitness.argsort()[4:].tolist() == totals.argsort()[4:].tolist()


@pytest.mark.parametrize("measure", MEASURES)
def test_reservoirs_in_any_measure_of_volume_give_the_same_members(measure):
    system = load_system("hydro4_1")
    (term,) = system.terms
    powers = {"vv": -2, "qq": -2, "vq": -2, "v": -1, "q": -1}
    lakes = dict(term.tables["reservoirs"])
    for name in lakes:
        if name.startswith(("volume", "discharge")):
            lakes[name] = lakes[name] * measure
    lakes |= {f"power_{k}": lakes[f"power_{k}"] * measure**power for k, power in powers.items()}
    inflows = {name: values * measure for name, values in term.tables["inflows"].items()}
    restated = replace(term, tables={"reservoirs": lakes, "inflows": inflows})
    fitness, violation, exact = scored(weighted(replace(system, terms=(restated,))))
    plain, plain_violation, _ = scored(weighted(system))
    assert ((violation == 0) == (plain_violation == 0)).all() and (violation == 0).any()
    assert [each.feasible for each in exact] == (violation == 0).tolist()
    assert fitness[violation == 0] == pytest.approx(plain[violation == 0], rel=1e-9)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_terms_decision_in_any_measure_leaves_a_search_feasible(measure):
    def contract(model):
        bought = model.decision("bought", 0, 50 * measure)
        model.supply(bought / measure)
        model.require("so_far", np.cumsum(bought), at_most=30 * measure * np.arange(1, 25))
        model.require("in_all", bought.sum(), at_least=500 * measure, at_most=500 * measure)
        model.require("backed", bought / measure - 0.3 * model["G1"], at_most=0)

    system = term_from_object(contract).added_to(load_system("ded4_wind"))
    assert all(each.feasible for each in scored(weighted(system))[2])
    assert solve(system, "de", polish="none", max_evaluations=300).feasible


def test_memory_does_not_grow_with_the_minimum_times():
    def peak(hours):
        limits = {"p_min": [10, 10], "p_max": [100, 100], "cost_linear": [10, 20]}
        system = make_system("long", np.full(1500, 50.0), **limits)
        term = Commitment.of(system, units={"min_up": [hours] * 2, "min_down": [hours] * 2})
        search = SearchProblem(weighted(with_commitment(replace(system, terms=(term,)), "true")))
        tracemalloc.start()
        make_evaluator(weighted(search.system))(search.sample(np.random.default_rng(0), 2))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(1200) < 1.5 * peak(150)
