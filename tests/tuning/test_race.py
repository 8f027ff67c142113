"""The race and its statistics, on made-up trials whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from valvepoint.rank_tests import rank_sum_test
from valvepoint.tuning.gain import compare, rank_test, verdict
from valvepoint.tuning.importance import parameter_rows
from valvepoint.tuning.race import Race, race_trials, stages
from valvepoint.tuning.ranks import FAILED, FEASIBLE, INFEASIBLE, TRIAL, scores
from valvepoint.tuning.space import Choice, Interval

SPACE = {"aim": Interval(0.0, 1.0), "idle": Interval(0.0, 1.0)}
DEFAULT = {"aim": 0.9, "idle": 0.5}


def trials(values, tier=FEASIBLE):
    found = np.zeros(np.atleast_2d(values).shape, TRIAL)
    found["value"], found["tier"] = values, tier
    return found


def raced(mean_of, space=SPACE, default=DEFAULT, candidates=30, noise=0.03):
    race = Race(space, default, candidates, 3, 0)
    for entered, seeds in race.rounds():
        for candidate in entered:
            draws = np.random.default_rng(candidate.number).normal(size=seeds)
            candidate.trials = trials(10 + mean_of(candidate.setting) + noise * draws)
    return race


def bowl(setting):
    return abs(setting["aim"] - 0.3)


def test_it_finds_the_optimum_and_what_matters_with_the_promised_trials():
    race = raced(bowl)
    assert race.winner.setting["aim"] == pytest.approx(0.3, abs=0.04)
    assert sum(c.trials.size for c in race.candidates) == race_trials(30, 3) == 168
    aim, idle = parameter_rows(race)
    assert (aim["parameter"], idle["good"], aim["at_edge"]) == ("aim", None, False)
    assert aim["importance"] > 0.9
    assert 0.15 < aim["good"][0] < 0.3 < aim["good"][1] < 0.45


def test_noise_is_not_shared_out_as_importance():
    rows = parameter_rows(raced(lambda _: 0, candidates=14))
    assert [(row["importance"], row["good"]) for row in rows] == [(None, None)] * 2


def test_more_candidates_begin_with_the_same_ones():
    few, more = ([c.setting for c in raced(bowl, candidates=n).candidates] for n in (12, 19))
    assert (few[0], len(few), len(more)) == (DEFAULT, 12, 19)
    assert more[:12] == few


def test_a_small_space_is_tried_whole_and_once_and_a_default_outside_it_can_win():
    space = {"aim": Choice([0.5, 0.6, 0.7], ordered=True), "shape": Choice(["a", [1, 2]])}
    race = raced(bowl, space, {"aim": 0.3, "shape": "a"})
    assert len({str(c.setting) for c in race.candidates}) == len(race.candidates) == 7
    assert race.winner.number == 0


def test_a_tie_within_the_polish_tolerance_goes_to_the_default():
    assert raced(lambda _: 0, candidates=6, noise=1e-10).winner.number == 0


@given(st.integers(2, 2000), st.integers(2, 20))
def test_stages_narrow_to_two(candidates, seeds):
    counts, lengths = zip(*stages(candidates, seeds), strict=True)
    assert list(counts) == sorted(counts, reverse=True)
    assert (counts[0], counts[-1], lengths[-1]) == (candidates, 2, seeds * 2 ** (len(counts) - 1))


def test_infeasible_trials_rank_by_violation_after_feasible_ones_and_failed_ones_last():
    rivals = trials([1e9]), trials([0.1], INFEASIBLE), trials([5], INFEASIBLE), trials([0], FAILED)
    assert scores(rivals).tolist() == [0.125, 0.375, 0.625, 0.875]


def test_no_problem_dominates_by_its_size():
    better_on_two, better_on_the_large = scores(
        [trials([[1], [1], [9e9]]), trials([[2], [2], [1e9]])]
    )
    assert better_on_two < better_on_the_large


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=5, max_size=30))
def test_on_one_problem_the_test_is_the_reports(pairs):
    old, new = np.array(pairs, float).T
    expected = stats.mannwhitneyu(old, new, method="asymptotic")
    assert rank_test(trials(old), trials(new)) == pytest.approx(rank_sum_test([(old, new)]))
    row = compare(["a"], trials(old), trials(new), 1)[0]
    assert row["a12"] == pytest.approx(expected.statistic / len(pairs) ** 2)


def test_the_interval_covers_the_true_gain_and_equal_settings_seldom_differ():
    rng, sizes = np.random.default_rng(0), np.array([[10.0], [1e6]])
    covered = false = 0
    for _ in range(300):
        old, same, new = (sizes * rng.normal(mean, 0.05, (2, 10)) for mean in (1, 1, 0.9))
        total = compare(["a", "b"], trials(old), trials(new), 1)[-1]
        covered += total["gain_low"] < 0.1 < total["gain_high"]
        false += rank_test(trials(old), trials(same)) < 0.05
    assert 275 <= covered <= 295
    assert false <= 22


def test_several_tests_take_away_a_gain_that_one_would_show():
    old, new = trials(np.arange(10, 20) + 3.5), trials(np.arange(10, 20))
    alone, among = (compare(["a"], old, new, tests) for tests in (1, 3))
    assert (alone[0]["outcome"], among[0]["outcome"]) == ("gain", "no gain")
    assert verdict(among, 10, 3).startswith("No gain was shown")
    assert "adjusted for 3 tests" in verdict(among, 10, 3)


def test_a_lower_mean_of_fewer_feasible_trials_is_a_loss():
    new = trials(np.ones(20), [FEASIBLE] * 2 + [INFEASIBLE] * 18)
    rows = compare(["a"], trials(np.arange(10, 30)), new, 1)
    assert rows[0]["outcome"] == "loss"
    assert "2 tuned and 20 default ones are feasible" in verdict(rows, 20, 1)


def test_a_gain_over_all_names_the_problem_that_pays_for_it():
    old = np.tile(np.arange(100.0, 110), (4, 1))
    rows = compare(list("abcd"), trials(old), trials(old + np.c_[[-20, -20, -20, 20]]), 1)
    assert rows[-1]["outcome"] == "gain"
    assert verdict(rows, 10, 1).endswith("It does worse on d.")
