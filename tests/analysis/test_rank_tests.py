"""The rank tests against plain enumeration, and how often they err where nothing differs."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from valvepoint.analysis.methods.effects import any_effect
from valvepoint.analysis.statistics import ALPHA, Sample, compare, friedman_test, holm
from valvepoint.rank_tests import any_difference_test, rank_sum_test, signed_rank_test
from valvepoint.tuning.gain import rank_test
from valvepoint.tuning.ranks import TRIAL

TIED = st.lists(st.integers(0, 3), min_size=1, max_size=5).map(np.array)


def both_tails(sums, seen):
    return min(1, 2 * min(np.mean(np.array(sums) <= seen), np.mean(np.array(sums) >= seen)))


@given(st.lists(st.tuples(TIED, TIED), min_size=1, max_size=2))
def test_rank_sums_with_ties_against_every_split(blocks):
    ranks = [(stats.rankdata(np.concatenate(block)), len(block[0])) for block in blocks]
    sums = map(sum, product(*(map(sum, combinations(own, size)) for own, size in ranks)))
    expected = both_tails(list(sums), sum(own[:size].sum() for own, size in ranks))
    assert rank_sum_test(blocks) == pytest.approx(expected)


@given(st.lists(st.sampled_from([-3, -2, -1, 1, 2, 3]), min_size=1, max_size=9).map(np.array))
def test_signed_ranks_with_ties_against_every_change_of_signs(steps):
    ranks = stats.rankdata(np.abs(steps))
    sums = np.array(list(product([0, 1], repeat=len(steps)))) @ ranks
    assert signed_rank_test(steps) == pytest.approx(both_tails(sums, ranks[steps > 0].sum()))


@given(st.lists(st.integers(0, 3), min_size=6, max_size=6))
def test_three_groups_with_ties_against_every_order(values):
    orders = np.array(list(permutations(stats.rankdata(values))))
    spreads = sum(part.sum(axis=1) ** 2 / part.shape[1] for part in np.split(orders, [1, 3], 1))
    found = any_difference_test([np.split(np.array(values), [1, 3])])
    assert found == pytest.approx(np.mean(spreads >= spreads[0] - 1e-9))


def test_a_few_odd_values_among_many_equal_ones_get_fishers_exact_p():
    ours, theirs = np.append(np.zeros(996), np.ones(4)), np.zeros(1000)
    expected = stats.fisher_exact([[4, 996], [0, 1000]]).pvalue
    assert rank_sum_test([(ours, theirs)]) == pytest.approx(expected)


def test_large_samples_agree_with_scipy():
    a, b, c = np.random.default_rng(0).normal([[0], [0.15], [0.1]], 1, (3, 400))
    assert rank_sum_test([(a, b)]) == pytest.approx(stats.mannwhitneyu(a, b).pvalue)
    assert signed_rank_test(a - b) == pytest.approx(stats.wilcoxon(a - b, correction=True).pvalue)
    assert any_difference_test([(a, b, c)]) == pytest.approx(stats.kruskal(a, b, c).pvalue)
    fewer = a[:200], b[:200], c[:200] + 0.15  # these are shuffled, and p errs upward
    assert -0.01 < any_difference_test([fewer]) - stats.kruskal(*fewer).pvalue < 0.08


def two_methods(a, b, searches):
    return compare(Sample(pd.Series(a), searches[0]), Sample(pd.Series(b), searches[1]))["p"]


def tuned(values):
    trials = np.zeros(values.shape, TRIAL)
    trials["value"] = np.nan_to_num(values, posinf=0)
    trials["tier"] = np.isinf(values)
    return rank_test(*trials)


# By test: its p, from a function that draws trials of a shape, and the number of seeds.
TESTS = {
    "two methods": lambda draw, n: two_methods(*draw(2, n), "ab"),
    "two polishes": lambda draw, n: two_methods(*draw(2, n), "aa"),
    "three methods": lambda draw, n: holm(
        np.array([rank_sum_test([pair]) for pair in combinations(draw(3, n), 2)])
    ).min(),
    "two settings": lambda draw, n: any_effect(list(draw(2, 1, n))),
    "three settings": lambda draw, n: any_effect(list(draw(3, 1, n))),
    "three settings in two cells": lambda draw, n: any_effect(list(draw(3, 2, n))),
    "ranks over problems": lambda draw, n: friedman_test(draw(n, 3), list("abc")),
    "ranks of polishes that end alike": lambda draw, n: friedman_test(
        draw(n, 2).repeat(2, axis=1), list("aabb")
    ),
    "tuning": lambda draw, n: tuned(draw(2, 1, n)),
    "tuning on three problems": lambda draw, n: tuned(draw(2, 3, n)),
}
KINDS = {
    "no ties": lambda rng, shape: 100 + rng.exponential(size=shape),
    "two values": lambda rng, shape: rng.choice([100.0, 101.0], shape),
    "optimum, others or infeasible": lambda rng, shape: np.choose(
        rng.choice(3, shape, p=[0.6, 0.3, 0.1]), [100.0, 100 + rng.random(shape), np.inf]
    ),
}


def false_alarms(test, kind, seeds, repeats):
    rng = np.random.default_rng(seeds)
    found = (TESTS[test](lambda *shape: KINDS[kind](rng, shape), seeds) for _ in range(repeats))
    return sum(p < ALPHA for p in found)


@pytest.mark.slow
@pytest.mark.parametrize("test", TESTS)
def test_with_no_true_difference_a_test_errs_at_most_one_time_in_twenty(test):
    """A rate of just 5% exceeds that in half of all samples, so each count gets its margin."""
    repeats = {seeds: 120 if seeds < 6 else 8 for seeds in range(3, 31)}
    for kind in KINDS:
        counts = {seeds: false_alarms(test, kind, seeds, n) for seeds, n in repeats.items()}
        for sizes in ([3], [4], [5], range(6, 31), repeats):
            allowed = stats.binom.isf(1e-4, sum(repeats[size] for size in sizes), ALPHA)
            assert sum(counts[size] for size in sizes) <= allowed, (kind, sizes)


@pytest.mark.parametrize("seeds", [3, 4, 5, 8, 13, 21])
def test_on_two_values_the_chance_of_an_error_is_exactly_within_the_level(seeds):
    """The worst case of ties, summed over every outcome in place of a simulation."""
    samples = [np.arange(seeds) < ones for ones in range(seeds + 1)]
    errs = np.array([[rank_sum_test([(a, b)]) < ALPHA for a in samples] for b in samples])
    for share in (0.05, 0.2, 0.5):
        chances = stats.binom.pmf(range(seeds + 1), seeds, share)
        assert chances @ errs @ chances <= ALPHA
