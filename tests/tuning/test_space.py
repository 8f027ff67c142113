from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import own_algorithm
from valvepoint import InputError, InputWarning
from valvepoint.tuning.plan import plan_tuning
from valvepoint.tuning.proposals import propose
from valvepoint.tuning.space import Choice, Interval

BASE = {"system": "ed13", "algorithm": "de", "max_evaluations": 500}
RATE = {"algorithm.crossover_rate": "interval(0,1)"}


@pytest.mark.parametrize(
    ("name", "written", "dimension"),
    [
        ("mutation_factor", "interval(0,1)", Interval(0.0, 1.0)),
        ("mutation_factor", "tag(log,interval(1e-3,1))", Interval(0.001, 1.0, log=True)),
        ("mutation_factor", "range(0.1,0.4,0.1)", Choice([0.1, 0.2, 0.3], ordered=True)),
        ("mutation_factor", "choice(0.5,0.1,0.5)", Choice([0.5, 0.1])),
        ("mutation_factor", [0.5, 0.1], Choice([0.5, 0.1])),
        ("population", "int(interval(8,100))", Interval(8, 100, whole=True)),
        ("population", "tag(log,int(interval(8,100)))", Interval(8, 100, whole=True, log=True)),
        ("population", "tag(log,range(8,101))", Interval(8, 100, whole=True, log=True)),
        ("population", range(10, 31, 10), Choice([10, 20, 30], ordered=True)),
    ],
)
def test_the_grammar(name, written, dimension):
    tuning = plan_tuning(BASE | {f"algorithm.{name}": written})
    assert tuning.entrants["de"].space == {name: dimension}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithm.crossover_rate": "interval(1,0)"}, "a lower end and then a higher"),
        ({"algorithm.crossover_rate": "interval(0,inf)"}, "has no end"),
        ({"algorithm.crossover_rate": "interval(0,2)"}, "from 0 to 1"),
        ({"algorithm.crossover_rate": "tag(log,interval(0,1))"}, "Start above 0"),
        ({"algorithm.crossover_rate": "tag(lug,interval(0.1,1))"}, "only tag is log"),
        ({"algorithm.crossover_rate": "tag(log,choice(0.1,1))"}, "cannot have a log scale"),
        ({"algorithm.crossover_rate": "interval(0,1"}, "cannot be parsed"),
        ({"algorithm.crossover_rate": "0.5"}, "de has nothing to tune"),
        ({"algorithm.crosover_rate": "interval(0,1)"}, "Did you mean"),
        ({"algorithm.population": "interval(8,100)"}, r"int\(interval\(8,100\)\)"),
        ({"algorithm": "de,fpa"}, "fpa has nothing to tune"),
        ({"weight": "interval(0,1)"}, "only algorithm.<parameter>"),
        ({"polish": "none,sqp"}, "one value each"),
        ({"seed": "range(30)"}, "retest_seeds"),
        ({"candidates": "1"}, "from 2 to 2000"),
        ({"candidates": "10,20"}, "Give one value"),
        ({"candidate": "10"}, "Did you mean 'candidates'"),
        ({"retest_system": "ed13"}, "only other systems"),
        ({"retest_system": "ed14"}, "ed14"),
        ({"algorithm.population": "10,20", "max_evaluations": None}, "max_evaluations=20000"),
        ({"algorithm.iterations": "10,20", "max_evaluations": None}, "max_evaluations=20000"),
        ({"algorithm": "de,hsca", "max_evaluations": None}, "max_evaluations=20000"),
        ({"algorithm": "de,pairdp", "algorithm.grid_points": "8,64"}, "time_limit for all"),
    ],
)
def test_what_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan_tuning(BASE | RATE | keys)


def test_a_study_file_gives_each_algorithm_its_own_space():
    Path("both.yaml").write_text(
        "system: ed13\nmax_evaluations: 500\ncandidates: 7\nalgorithm.population: 12\ngrids:\n"
        "  - {algorithm: de, algorithm.mutation_factor: 'interval(0.5,1)'}\n"
        "  - {algorithm: hsca, algorithm.mutation_factor: 'interval(0,0.1)'}\n"
    )
    tuning = plan_tuning({"study": "both.yaml"})
    spaces = {name: entrant.space["mutation_factor"] for name, entrant in tuning.entrants.items()}
    assert spaces == {"de": Interval(0.5, 1), "hsca": Interval(0, 0.1)}
    assert tuning.effort.candidates == 7
    assert tuning.entrants["de"].algorithm({}).parameters["population"] == 12
    assert plan_tuning({"study": "both.yaml", "candidates": "9"}).effort.candidates == 9


def test_an_impossible_scenario_is_left_out_with_a_warning():
    with pytest.warns(InputWarning, match="demand=9000 .*left out"):
        tuning = plan_tuning(BASE | RATE | {"demand": "1800,9000,2520"})
    assert tuning.entrants["de"].problems() == ["ed13 demand=1800 w=1", "ed13 demand=2520 w=1"]


def test_a_smaller_population_gets_more_iterations():
    entrant = plan_tuning(BASE | {"algorithm.population": "10,50"}).entrants["de"]
    rounds = [entrant.algorithm({"population": n}).parameters["iterations"] for n in (10, 50)]
    assert rounds == [50, 10]


@given(st.floats(1e-9, 1e6), st.floats(1e-6, 1e6), st.floats(0, 1), st.booleans())
def test_rounding_stays_inside_and_near(low, width, part, log):
    position = min(low + part * width, low + width)
    interval = Interval(low, low + width, log=log)
    value = interval.value_at(position)
    assert interval.position_of(value) == value
    assert abs(value - position) <= 1e-3 * min(width, position if log else width)


def test_one_and_true_are_two_candidates():
    keys = {"algorithm": own_algorithm(mode=0), "algorithm.mode": "1,true,1.0,0,false"}
    space = plan_tuning(BASE | keys).entrants["mine"].space
    assert [space["mode"].position_of(value) for value in (1, True, 0, False)] == [0, 1, 2, 3]
    proposed = propose(space, [({"mode": 0}, 0.5)], 9, seed=0)
    assert sorted(repr(setting["mode"]) for setting in proposed) == ["1", "False", "True"]
