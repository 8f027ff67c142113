"""Rank tests that keep their level on few trials and on tied ones.

The textbook approximations do not: they give three equal values against three others p = 0.047,
where one split in ten is as extreme. These tests count the rearrangements of the ranks as they are,
ties included, and approximate only where many values differ.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from itertools import combinations
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array

Block = Sequence[Array]  # a sample for each group; values are ranked only within their block

# Counts of values outside their block's largest tie, past which a test may approximate.
_MANY_IN_A_PAIR = 60
_MANY_IN_BLOCKS = 200
_MANY_IN_GROUPS = 1000
_SMALL_SIDE = 10  # trials: against any number of others, their sum is far from normal
_MOST_ADDITIONS = 2e8
_MOST_ENUMERATED = 50_000
_BATCH = 500
_BATCHES = 40


def rank_sum_test(blocks: Sequence[Block]) -> float:
    """Two-sided p for two groups: Mann and Whitney's test, or van Elteren's over several blocks."""
    parts = [(ranks, len(block[0])) for block in blocks if (ranks := _ranks(block)).any()]
    if not parts:
        return 1.0
    step = np.gcd.reduce(np.concatenate([ranks for ranks, _ in parts]))
    parts = [(ranks // step, size) for ranks, size in parts]
    seen = sum(int(ranks[:size].sum()) for ranks, size in parts)
    few = len(parts) == 1 or sum(np.count_nonzero(r) for r, _ in parts) <= _MANY_IN_BLOCKS
    if few and all(_is_countable(*part) for part in parts):
        sums = [_sums(tuple(np.sort(ranks).tolist()), size) for ranks, size in parts]
        chances = reduce(np.convolve, [chances for _, chances in sums])
        return _both_tails(chances, seen - sum(least for least, _ in sums))
    mean = sum(size * ranks.mean() for ranks, size in parts)
    variance = sum(size * (1 - size / len(r)) * r.var(ddof=1) for r, size in parts)
    return _normal_tails(seen - mean, variance)


def signed_rank_test(steps: Array) -> float:
    """Two-sided p of Wilcoxon's test, for paired differences of which none is zero."""
    if not len(steps):
        return 1.0
    ranks = _doubled_ranks(np.abs(steps))
    ranks //= np.gcd.reduce(ranks)
    seen = int(ranks[steps > 0].sum())
    if len(steps) > _MANY_IN_BLOCKS:
        return _normal_tails(seen - ranks.sum() / 2, float(np.sum(ranks**2.0)) / 4)
    chances = np.ones(1)
    for rank in ranks:
        gap = np.zeros(rank)
        chances = (np.concatenate([chances, gap]) + np.concatenate([gap, chances])) / 2
    return _both_tails(chances, seen)


def any_difference_test(blocks: Sequence[Block]) -> float:
    """p for any number of groups. One block gives Kruskal and Wallis's test, and one value for
    each group in each block gives Friedman's.
    """
    if len(blocks[0]) == 2:
        return rank_sum_test(blocks)
    ranked = [(r, [len(part) for part in block]) for block in blocks if (r := _ranks(block)).any()]
    if not ranked:
        return 1.0
    parts = [((ranks - ranks.mean()) / (len(ranks) + 1), sizes) for ranks, sizes in ranked]
    counts = np.sum([sizes for _, sizes in parts], axis=0)

    def spread(totals: Array) -> Any:
        return (totals**2 / counts).sum(axis=-1)

    seen = spread(np.sum([_totals(*part) for part in parts], axis=0)) * (1 - 1e-9)
    if sum(np.count_nonzero(ranks) for ranks, _ in ranked) > _MANY_IN_GROUPS:
        from scipy.special import chdtrc

        variance = sum(scores @ scores for scores, _ in parts) / (counts.sum() - len(parts))
        return float(chdtrc(len(counts) - 1, seen / variance))
    if sum(_log_splits(sizes) for _, sizes in parts) <= math.log(_MOST_ENUMERATED):
        totals = np.zeros((1, len(counts)))
        for scores, sizes in parts:
            own = _totals(scores[_splits(tuple(sizes))], sizes)
            totals = (totals[:, None] + own).reshape(-1, len(counts))
        return float(np.mean(spread(totals) >= seen))
    rng = np.random.default_rng(0)
    hits = 0
    drawn = 0
    while drawn < _BATCH * _BATCHES and hits < max(100, drawn / 10):  # a large p needs few draws
        shuffled = [_totals(rng.permuted(np.tile(s, (_BATCH, 1)), axis=1), n) for s, n in parts]
        hits += int(np.sum(spread(np.sum(shuffled, axis=0)) >= seen))
        drawn += _BATCH
    from scipy.special import betaincinv

    # The upper end of the estimate, so that the luck of these draws makes nothing significant.
    return 1.0 if hits == drawn else float(betaincinv(hits + 1, drawn - hits, 0.99))


def _doubled_ranks(values: Array) -> Any:
    """Twice the mid-ranks, which are whole numbers."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (2 * np.cumsum(counts) - counts + 1)[index]


def _ranks(block: Block) -> Any:
    """Doubled, and measured from the largest tie, whose members then add nothing to any sum."""
    ranks = _doubled_ranks(np.concatenate(block))
    return ranks - np.bincount(ranks).argmax()


def _is_countable(ranks: Any, size: int) -> bool:
    free = int(np.count_nonzero(ranks))
    if free > _MANY_IN_A_PAIR and min(size, len(ranks) - size) > _SMALL_SIDE:
        return False
    taken = min(free, size, len(ranks) - size)
    return bool(free * taken**2 * float(np.ptp(ranks)) <= _MOST_ADDITIONS)


@lru_cache(maxsize=256)
def _sums(ranks: tuple[int, ...], size: int) -> tuple[int, Array]:
    """The chance of each sum of `size` of these sorted ranks, and the sum at which that starts."""
    if 2 * size > len(ranks):
        least, chances = _sums(ranks, len(ranks) - size)
        return sum(ranks) - least - len(chances) + 1, chances[::-1]
    free = [rank for rank in ranks if rank]
    most = min(len(free), size)
    least = sum(rank for rank in free[:most] if rank < 0)
    width = sum(rank for rank in free[-most:] if rank > 0) - least + 1
    ways = np.zeros((most + 1, width))  # [how many of the free ranks are taken, their sum]
    ways[0, -least] = 1
    for rank in free:
        up = max(rank, 0)
        down = max(-rank, 0)
        ways[1:, up : width - down] += ways[:-1, down : width - up]
    tied = len(ranks) - len(free)
    total = math.comb(len(ranks), size)
    return least, np.array([math.comb(tied, size - k) / total for k in range(most + 1)]) @ ways


def _both_tails(chances: Array, seen: int) -> float:
    return min(1.0, 2 * float(min(chances[: seen + 1].sum(), chances[seen:].sum())))


def _normal_tails(excess: float, variance: float) -> float:
    return math.erfc(max(abs(excess) - 0.5, 0) / math.sqrt(2 * variance))


def _totals(scores: Array, sizes: Sequence[int]) -> Array:
    return np.add.reduceat(scores, np.cumsum([0, *sizes[:-1]]), axis=-1)


def _log_splits(sizes: Sequence[int]) -> float:
    return math.lgamma(sum(sizes) + 1) - sum(math.lgamma(size + 1) for size in sizes)


@lru_cache(maxsize=16)
def _splits(sizes: tuple[int, ...]) -> Any:
    """Each way to deal the places into groups of these sizes, as a row of places by group."""

    def deal(left: tuple[int, ...], group: int) -> Iterator[tuple[int, ...]]:
        if group == len(sizes) - 1:
            yield left
            return
        for chosen in combinations(left, sizes[group]):
            for rest in deal(tuple(k for k in left if k not in chosen), group + 1):
                yield chosen + rest

    return np.array(list(deal(tuple(range(sum(sizes))), 0)))
