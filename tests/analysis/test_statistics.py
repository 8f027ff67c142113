"""Each expected value is worked out by hand or by enumeration, without SciPy."""

import math
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from valvepoint.analysis.fronts.trade_offs import compromises, non_dominated
from valvepoint.analysis.methods.effects import parameter_effects
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import (
    Sample,
    compare,
    describe,
    friedman_ranks,
    holm,
    mean_interval,
    pairwise_tests,
)
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.references.fronts import hypervolume


def trials(**problems):
    """None stands for an infeasible trial, whose value is temptingly low."""
    return pd.DataFrame(
        {"problem": problem, "method": method, "value": value or 0.0, "feasible": value is not None}
        for problem, methods in problems.items()
        for method, values in methods.items()
        for value in values
    )


@given(st.permutations(range(1, 10)))
def test_mann_whitney_against_every_possible_split(values):
    def wins(ours):
        return sum(a < b for a in ours for b in set(values) - set(ours))

    (row,) = pairwise_tests(trials(p={"a": values[:4], "b": values[4:]})).itertuples()
    extreme = [
        abs(wins(split) - 10) >= abs(wins(values[:4]) - 10) for split in combinations(values, 4)
    ]
    assert row.p == pytest.approx(np.mean(extreme))
    assert (row.a12 if row.method == "a" else 1 - row.a12) == pytest.approx(wins(values[:4]) / 20)


@given(st.lists(st.integers(-50, 50).filter(bool), min_size=2, max_size=8, unique_by=abs))
def test_the_paired_test_against_every_change_of_signs(shifts):
    before = pd.Series(1000.0 + 100 * np.arange(len(shifts)))
    found = compare(Sample(before + shifts, "same"), Sample(before, "same"))
    ranks = np.argsort(np.argsort(np.abs(shifts))) + 1
    sums = np.abs(np.array(list(product([-1, 1], repeat=len(shifts)))) @ ranks)
    assert found["p"] == pytest.approx(np.mean(sums >= abs(np.sign(shifts) @ ranks)))
    assert found["difference"] == pytest.approx(np.mean(shifts))


def test_the_leader_of_many_equal_methods_seldom_seems_to_win():
    rng = np.random.default_rng(0)
    noise = {k: {m: 100 + rng.random(8) for m in range(16)} for k in range(30)}
    table = pairwise_tests(trials(**{str(k): methods for k, methods in noise.items()}))
    assert table.loc[table["verdict"] == "better", "problem"].nunique() <= 2


def test_holm():
    adjusted = holm(np.array([0.01, np.nan, 0.04, 0.03, 0.005]))
    assert adjusted == pytest.approx([0.03, np.nan, 0.06, 0.06, 0.02], nan_ok=True)


def test_the_correction_is_made_within_a_problem():
    table = pairwise_tests(
        trials(
            p={"a": [1, 2, 3, 4], "b": [5, 6, 7, 8], "c": [9, 10, 11, 12]},
            q={"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]},
        )
    )
    assert table["p_holm"].tolist() == pytest.approx([6 / 70] * 3 + [2 / 70])


@pytest.mark.parametrize(
    ("a", "b", "p", "a12"),
    [
        ([1e4 + k * 1e-9 for k in range(9)], [1e4 + 1e-7] * 9, 1.0, 0.5),
        ([1.0], [2.0, 3.0], np.nan, 1.0),
        ([None] * 3, [None] * 3, 1.0, 0.5),
        ([5.0, 6.0, 7.0], [None] * 3, 0.1, 1.0),  # 2 of the 20 splits
        ([5.0] * 3, [6.0] * 3, 0.1, 1.0),
    ],
    ids=["rounding", "one seed", "all infeasible", "infeasible ranks last", "two constants"],
)
def test_awkward_samples(a, b, p, a12):
    (row,) = pairwise_tests(trials(p={"a": a, "b": b})).itertuples()
    assert (row.method, row.a12) == ("a", a12)
    assert row.p == pytest.approx(p, nan_ok=True)


def test_friedman():
    orders = {"p": (1, 2, 3), "q": (10, 20, 30), "r": (5, 4, None), "s": (1, 3, 2)}
    problems = {k: {m: [v] for m, v in zip("abc", row, strict=True)} for k, row in orders.items()}
    table = friedman_ranks(trials(**problems))
    assert table["mean_rank"].tolist() == [1.25, 2.0, 2.75]
    sums = np.sum(list(product(permutations([-1, 0, 1]), repeat=4)), axis=1)
    assert table["friedman_p"][0] == pytest.approx(np.mean((sums**2).sum(axis=1) >= 3**2 + 3**2))
    # Demšar's q for three methods is 2.343
    assert table["critical_difference"][0] == pytest.approx(2.343 * math.sqrt(12 / 24), abs=1e-3)
    assert friedman_ranks(trials(p=problems["p"])).empty


def test_the_interval_of_a_mean_is_students():
    margin = 4.303 / math.sqrt(3)  # t on two degrees of freedom
    found = mean_interval([np.array([9.0, 10.0, 11.0])], [1])
    assert found == pytest.approx((10, 10 - margin, 10 + margin), abs=1e-3)
    assert mean_interval([np.full(5, 3.0)], [1]) == (3.0, 3.0, 3.0)
    assert np.isnan(mean_interval([np.ones(1)], [1])[1:]).all()


def test_gain_and_parameter_effect_of_a_real_study(study):
    study("algorithm.iterations=100,5", system="ed13", seed=range(4))
    results = Results.read(StudyFolder.open("out"))
    by_method = results.trials.groupby("method", sort=False)[["value", "value_before_polish"]]
    gains = by_method.mean().diff(axis=1)["value_before_polish"]
    assert describe(results.summary, results.trials)["polish_gain"].tolist() == pytest.approx(
        list(gains)
    )
    effects = parameter_effects(results.summary, results.trials)
    assert effects["setting"].tolist() == ["5", "100"]
    assert sorted(effects["median"]) == pytest.approx(sorted(by_method.median()["value"]))


def test_front_hypervolume_and_compromises():
    points = [(0, 1), (0.1, 0.5), (0.4, 0.35), (0.5, 0.5), (1, 0), (0.1, 0.5)]
    frame = pd.DataFrame(points, columns=["nofv_cost", "nofv_emission"])
    front = non_dominated(frame.assign(cost=frame["nofv_cost"], emission=frame["nofv_emission"]))
    assert front["cost"].tolist() == [0, 0.1, 0.4, 1]
    strips = 0.1 * 0.1 + 0.3 * 0.6 + 0.6 * 0.75 + 0.1 * 1.1
    assert hypervolume(front[["cost", "emission"]].to_numpy()) == pytest.approx(strips)
    assert {k: p["cost"] for k, p in compromises(front).items()} == {
        "fuzzy": 0.1,
        "equal NOFV": 0.4,
    }
