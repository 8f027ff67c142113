import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import DATA, random_system, rows
from valvepoint import InputError, check_algorithm, load_system, score, solve
from valvepoint.formats.folder import builtin_names
from valvepoint.model.problem import weighted
from valvepoint.solvers.choice import make_evaluator, slsqp, sqp

POPULATIONS = ["fpa", "de", "pso", "sca", "hsca", "appfpa", "nsga2"]
ONE_PERIOD = [row for row in rows(DATA / "reference_values.csv") if row["demand"]]


@pytest.mark.parametrize(
    ("algorithm", "parameters"),
    [
        *((name, {}) for name in POPULATIONS),
        ("appfpa", {"ramp_repair": "random"}),
        ("nsga2", {"engine": "kernels"}),
        ("pymoo", {"name": "GA"}),
        ("pymoo", {"name": "PSO", "w": 0.7}),
        ("mealpy", {"name": "OriginalGWO"}),
    ],
)
def test_the_contract_holds(algorithm, parameters):
    check_algorithm(algorithm, parameters)
    assert solve("ed13", algorithm, parameters=parameters, max_evaluations=333).evaluations == 333


# Plain SCA does not: its steps scale with the outputs themselves, and it keeps every move.
@pytest.mark.parametrize("algorithm", sorted({*POPULATIONS, "pymoo", "mealpy"} - {"sca"}))
def test_each_search_beats_as_many_random_schedules(algorithm):
    def guess(problem, rng):
        problem.evaluate(problem.sample(rng, 6000))

    keys = {"weight": 0.5, "polish": "none", "max_evaluations": 6000}
    assert solve("ceed40", algorithm, **keys).value < solve("ceed40", guess, **keys).value


@pytest.mark.slow
def test_every_system_ends_feasible_and_is_stored_with_its_exact_score(study):
    from valvepoint import load_results

    study(system=builtin_names(), algorithm=["fpa", "de", "pso"], max_evaluations=3000)
    trials = load_results("out")
    assert len(trials) == 3 * len(builtin_names())
    for trial in trials.itertuples():
        further = () if trial.other_decisions is None else trial.other_decisions
        others = [decision["values"] for decision in further]
        exact = score(
            load_system(trial.system), np.column_stack([np.stack(trial.schedule), *others])
        )
        assert trial.feasible and exact.feasible
        assert (trial.cost, trial.emission, trial.value) == (exact.cost, exact.emission, exact.cost)
        assert trial.value <= trial.value_before_polish or not trial.feasible_before_polish


@pytest.mark.slow
@pytest.mark.parametrize("periods", [1, 3])
def test_every_formulation_works_with_every_algorithm_and_polish(study, periods):
    system, witness = random_system(3, units=4, periods=periods)
    summary = study(
        "objective=weighted,price_penalty,normalized,emission_cap",
        "constraints=repair,penalty",
        "polish=sqp,slsqp",
        "algorithm.iterations=8",
        "algorithm.population=12",
        system=system,
        algorithm=[*POPULATIONS, "pairdp"],
        weight=0.5,
        periodic=True,
        emission_cap=score(system, witness).emission,
    )
    assert len(summary) == 4 * 2 * (2 * len(POPULATIONS) + 1)
    assert (summary["feasible"] == 1).all()


@pytest.mark.parametrize(("name", "least"), [("deed5", 17852.96), ("deed10", 291816.09)])
@pytest.mark.parametrize("algorithm", ["fpa", "de", "pso"])
def test_the_convex_optimum_is_reached_from_every_seed(name, least, algorithm):
    values = [solve(name, algorithm, weight=0, max_evaluations=500, seed=s).value for s in range(3)]
    assert values == pytest.approx([least] * 3, abs=0.005)


@pytest.mark.parametrize(("name", "least"), [("ed15", 32548.06), ("ed15_ramp", 32704.45)])
def test_hsca_with_sqp_finds_the_optimum_between_zones(study, name, least):
    best = study(system=name, algorithm="hsca", seed=range(10))["best"]
    assert best.item() == pytest.approx(least, abs=0.005)


@pytest.mark.parametrize("row", ONE_PERIOD, ids=lambda r: f"{r['system']}-{r['value']}")
def test_pairdp_reaches_the_one_period_references(row):
    keys = {"objective": row["objective"], "weight": float(row["weight"] or 1)}
    found = solve(
        row["system"], "pairdp", parameters={"iterations": 150}, demand=float(row["demand"]), **keys
    )
    assert found.feasible
    assert found.value == pytest.approx(float(row["value"]), rel=1e-6)


@pytest.mark.slow
def test_pairdp_beats_the_printed_record_and_repeats_itself():
    first, again = (solve("deed5", "pairdp", parameters={"iterations": 100}) for _ in range(2))
    assert first.feasible and first.value < 43018
    assert (first.schedule == again.schedule).all()


def test_pairdp_keeps_the_ramp_from_night_to_morning():
    found = solve("deed5", "pairdp", parameters={"iterations": 30}, periodic=True)
    assert score(load_system("deed5"), found.schedule, periodic=True).feasible


def test_a_time_limit_ends_pairdp():
    assert solve("deed5", "pairdp", parameters={"iterations": 10**9, "time_limit": 0.3}).feasible


@pytest.mark.slow
def test_a_cap_dominates_the_printed_compromise():
    keys = {"objective": "emission_cap", "emission_cap": 18950}
    found = solve("deed5", "pairdp", parameters={"iterations": 60}, **keys)
    assert found.feasible and found.emission <= 18950 and found.cost < 44903.88
    with pytest.raises(InputError, match=r"least possible emission of deed5, 17852\.96"):
        solve("deed5", objective="emission_cap", emission_cap=17850)


@pytest.mark.parametrize("engine", ["pymoo", "kernels"])
def test_nsga2_stores_a_front_that_spans_the_trade_off(engine):
    found = solve("ceed10", "nsga2", parameters={"engine": engine, "iterations": 150}, weight=0.5)
    cost, emission = np.transpose(found.front)
    assert len(cost) > 50 and (np.diff(cost) > 0).all() and (np.diff(emission) < 0).all()
    # The ends lie 4,900 $/h apart. Seeds leave up to 700 of that at the cheap one.
    assert 111497.6 < cost[0] < 112500 and 3932.2 < emission[-1] < 3950


@pytest.mark.parametrize("polish", [sqp, slsqp])
@given(seed=st.integers(0, 10**6), weight=st.sampled_from([0, 0.3, 1]), periodic=st.booleans())
def test_a_polish_never_makes_a_schedule_worse(polish, seed, weight, periodic):
    system, witness = random_system(seed, 4, 3)
    problem = weighted(system, weight, periodic)
    shaken = witness + np.random.default_rng(seed).normal(0, 30, witness.shape)
    for schedule in (witness, shaken, make_evaluator(problem).repair(shaken)):
        start = problem.judge(schedule)
        final = problem.judge(polish(problem, start)[0].schedule)
        assert not start.beats(final)


def test_polishes_start_from_the_same_search():
    found = [solve("ed13", polish=p, max_evaluations=600) for p in ("none", "sqp", "slsqp")]
    assert len({solution.value_before_polish for solution in found}) == 1
    assert found[0].value > max(found[1].value, found[2].value)
