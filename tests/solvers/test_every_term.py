"""Every term with every solver: it is handled, or refused by name. Then random mixes of them."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixed import FURTHER, THERMAL, any_mix, with_terms
from valvepoint import InputError, lower_bound, score, solve
from valvepoint.model.formulation import Formulation
from valvepoint.model.problem import weighted
from valvepoint.model.terms import BUILT_IN, terms_of
from valvepoint.solvers.choice import THERMAL_TERMS, local_solver, make_evaluator
from valvepoint.solvers.general.impossibility import why_impossible
from valvepoint.solvers.general.prices import marginal_prices
from valvepoint.study.plan.terms import term_from_object

seeds = st.integers(0, 10**6)
OWN = "own linear", "own plain"
SOLVERS = [
    "de+none",
    "pso+sqp",
    "fpa+local_sqp",
    "appfpa+slsqp",
    "nsga2+sqp",
    "pairdp",
    "auto",
    "bound",
]


def planted_with(term):
    """A user's term keeps G1 near its planted energy, where no solver would go by itself."""
    system, planted = with_terms(7, [term, "areas"] if term == "ties" else [term], 3, 2)
    if term in OWN:
        shape, used = (np.sqrt if term == "own plain" else np.negative), planted[:, 0]

        def near(model):
            value, aim = shape(model["G1"]).sum(), shape(used).sum()
            model.require("near", value, at_least=aim - 0.5, at_most=aim + 0.5)

        system = term_from_object(near).added_to(system)
    return system, planted


def test_the_crossing_leaves_no_term_out():
    data_alone = "failures"  # outage rates, which only a draw turns into availability
    assert {kind.name for kind in BUILT_IN} <= {"units", *THERMAL, *FURTHER, data_alone}
    assert set(THERMAL) == THERMAL_TERMS


@pytest.mark.parametrize("term", [*THERMAL, *FURTHER, *OWN])
def test_a_formulation_lies_in_no_cycle_that_would_pile_up_in_a_worker(term):
    system, _ = planted_with(term)
    formulation = Formulation(system, terms_of(system))
    statement = weakref.ref(formulation.model)
    del formulation
    assert statement() is None


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("term", [*THERMAL, *FURTHER, *OWN])
def test_a_solver_handles_a_term_or_refuses_it_by_name(term, solver):
    (system, planted), (algorithm, _, polish) = planted_with(term), solver.partition("+")
    name, known = "term near" if term in OWN else term, weighted(system).value(planted)
    assert name in system.term_names
    settings = (
        {"gap": 1e-3} if solver == "auto" else {"iterations": 2 if solver == "pairdp" else 25}
    )

    def run():
        if solver == "bound":
            return lower_bound(system, time_limit=0.05)
        return solve(system, algorithm, parameters=settings, polish=polish or "sqp")

    if (solver == "pairdp" and term not in THERMAL) or (
        solver in ("auto", "bound") and term == OWN[1]
    ):
        with pytest.raises(InputError, match=name):
            run()
    elif solver == "bound":
        assert run().value <= known
    else:
        exact = score(system, (found := run()).decisions)
        assert exact.feasible and found.value == pytest.approx(exact.cost + exact.charges)
        if solver == "auto":
            assert found.lower_bound <= found.value <= known * (1 + 1e-3)


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_the_kernels_and_the_rows_agree_with_the_exact_scorer(seed, periodic):
    (system, planted), rng = any_mix(seed), np.random.default_rng(seed)
    problem = weighted(system, 0.7, periodic)
    evaluator, rows = make_evaluator(problem), problem.formulation
    drawn = rng.uniform(system.decisions.lower, system.decisions.upper, (9, *planted.shape))
    members = planted + np.linspace(0, 1, 9)[:, None, None] * (drawn - planted)
    repaired, scores, _ = evaluator(members.reshape(9, -1), True)
    if system.commitment == "false":
        assert repaired[0] == pytest.approx(planted.ravel(), abs=1e-6)
    for member, (fitness, cost, emission, violation) in zip(repaired, scores.T, strict=True):
        exact = problem.judge(evaluator.decode(member))
        totals = np.add([exact.score.cost, exact.score.emission], exact.score.charges)
        assert [cost, emission] == pytest.approx(totals, rel=1e-9, abs=1e-6)
        assert (violation == 0) == exact.feasible
        if exact.feasible:
            assert fitness == pytest.approx(exact.value, rel=1e-9, abs=1e-6)
            assert (
                rows.excesses(rows.row_values(rows.variables(exact.decisions.ravel()))).max() < 1e-6
            )
        else:
            assert fitness > evaluator.ceiling > problem.value(planted)


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_no_planted_mix_is_called_impossible(seed, periodic):
    system, planted = any_mix(seed)
    assert score(system, planted, periodic=True).feasible
    assert why_impossible(system, periodic) is None


@settings(max_examples=20)
@given(seeds, st.sampled_from(["cost", "both", "cap", "periodic"]))
def test_the_bound_is_below_the_best_and_that_below_the_planted_value(seed, kind):
    system, planted = any_mix(seed, 0.35)
    weight, keys = 0.5 if kind == "both" else 1.0, {"periodic": kind == "periodic"}
    cap = {"objective": "emission_cap", "emission_cap": score(system, planted).emission + 1}
    keys |= cap if kind == "cap" else {"weight": weight}
    found = solve(system, "auto", parameters={"gap": 1e-3, "time_limit": 600}, **keys)
    known = weighted(system, weight).value(planted)
    assert found.feasible and found.lower_bound <= min(found.value, known)
    assert found.value <= known + 1e-3 * abs(known) + 1e-4


@settings(max_examples=10)
@given(seeds)
def test_an_areas_price_is_what_more_of_its_demand_adds(seed):
    system, planted = with_terms(seed, ["areas", "ties", "wind_farms", "ramps", "unserved"], 4, 2)
    system = replace(system, valve_amplitude=np.zeros(4), cost_quad=np.abs(system.cost_quad))

    def optimum(extra):
        areas = system.areas._replace(demand=system.areas.demand + extra)
        problem = weighted(replace(system, areas=areas, demand=areas.demand.sum(axis=1)))
        return problem, local_solver(problem).descend(problem.judge(planted))

    problem, base = optimum(0)
    for (area, period), price in np.ndenumerate(marginal_prices(problem, base).nodes):
        extra = np.zeros(system.loads.shape)
        extra[period, area] = 0.01
        if np.isfinite(price) and (more := optimum(extra)[1]).feasible:
            assert price == pytest.approx((more.value - base.value) / 0.01, rel=0.01, abs=0.01)
