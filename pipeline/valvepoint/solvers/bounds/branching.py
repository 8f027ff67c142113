"""Branch and bound along the horizon: boxes in each period, and the cheapest path through them.

Any feasible schedule passes through one box of each period, by steps that the ramps allow, so the
cheapest such path is a bound. Splitting the boxes on and near that path raises it.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.bounds.boxes import Boxes, Cuts, Link, Relaxer
from valvepoint.solvers.bounds.curves import Curves
from valvepoint.solvers.bounds.prices import Prices, ramp_terms
from valvepoint.solvers.bounds.region import Infeasible, Region
from valvepoint.solvers.bounds.steps import cheapest_steps
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.kernels.tables import Indices

_GROWTH = 0.1  # the share of the boxes that is split in one round
_NEGLIGIBLE = 0.1  # of the worst flaw on the cheapest path: smaller ones wait
_MAX_VALUES = 12_000_000  # boxes × units: about 1 GB at the peak


class _Paths(NamedTuple):
    """By period and box: the cheapest whole path through the box, and its boxes on either side."""

    through: list[Array]
    neighbours: list[list[tuple[int, Indices, Link]]]  # a period, its boxes, the ramp from it


def branch_and_bound(
    curves: Curves,
    region: Region,
    prices: Prices,
    typical_slope: float,
    error: float,
    deadline: float,
) -> tuple[float, bool]:
    """The bound reached by the deadline, and whether nothing was left to split."""
    load_kernels()
    periods, units = region.low.shape
    tilt, constant = ramp_terms(region, prices.ramp)
    relaxer = Relaxer(curves, region, tilt, typical_slope, error / periods)
    layers = []
    for t in range(periods):
        if perf_counter() > deadline:
            return -np.inf, False
        whole = (values[t : t + 1].copy() for values in (region.low, region.high, prices.anchor))
        layers.append(relaxer.relax(t, *whole))
    best, lap = -np.inf, 0.0
    while (started := perf_counter()) + lap < deadline:
        if (paths := _cheapest_paths(layers, region, prices.ramp, deadline)) is None:
            break
        if (least := float(paths.through[0].min())) == np.inf:
            raise Infeasible
        best = max(best, least + constant)
        cuts = [_cuts(relaxer, layers, t, paths) for t in range(periods)]
        regret = np.concatenate(paths.through) - least
        flaw = np.concatenate([cut.flaw for cut in cuts])
        flaw[(flaw <= 4 * error / periods) | np.isinf(regret)] = 0
        if not (worst := flaw[regret <= error].max()):
            return best, True
        flaw[flaw < _NEGLIGIBLE * worst] = 0
        if len(flaw) * units > _MAX_VALUES:
            break
        copies = np.isfinite(regret).astype(np.int64)
        copies[_most_promising(regret, flaw, int(_GROWTH * len(flaw)) + 4 * periods, error)] = 2
        parts = np.split(copies, np.cumsum([len(boxes.low) for boxes in layers]))
        layers = [relaxer.split(t, layers[t], parts[t], cuts[t]) for t in range(periods)]
        lap = perf_counter() - started
    return best, False


def _cheapest_paths(
    layers: list[Boxes], region: Region, ramp: Array, deadline: float
) -> _Paths | None:
    """A sweep in each direction. The ramp from the last period to the first is only priced."""
    periods = len(layers)
    paths = _Paths([boxes.value.copy() for boxes in layers], [[] for _ in layers])
    for order in (range(periods), range(periods - 1, -1, -1)):
        total = layers[order[0]].value
        for t in order[1:]:
            if perf_counter() > deadline:
                return None
            source, here = layers[t - order.step], layers[t]
            link = Link(region.rise, region.fall, ramp[t])
            if order.step < 0:
                link = Link(region.fall, region.rise, -ramp[t + 1])
            value, chosen = np.empty(len(here.low)), np.empty(len(here.low), dtype=np.int64)
            cheapest_steps(
                source.low, source.high, total, here.low, here.high, *link, value, chosen
            )
            total = value + here.value
            paths.through[t] += value
            paths.neighbours[t].append((t - order.step, chosen, link))
    # Among ties, the two sweeps must agree on one cheapest path, or its flaws would go unseen.
    box = int(paths.through[-1].argmin())
    for t in range(periods - 1, 0, -1):
        before = paths.neighbours[t][0][1][box]
        paths.neighbours[t - 1][-1][1][before], box = box, before
    return paths


def _cuts(relaxer: Relaxer, layers: list[Boxes], t: int, paths: _Paths) -> Cuts:
    cuts = layers[t].own_cuts()
    for other, chosen, link in paths.neighbours[t]:
        cuts = cuts.or_worse(relaxer.ramp_cuts(layers[t], layers[other].take(chosen), link))
    return cuts


def _most_promising(regret: Array, flaw: Array, count: int, error: float) -> Indices:
    """Boxes with a large flaw, on a path that costs little more than the cheapest."""
    flawed = np.flatnonzero(flaw)
    if len(flawed) <= count:
        return flawed
    regret, flaw = regret[flawed], flaw[flawed]
    rank = (regret + 0.1 * np.partition(regret, count)[count] + error) / np.sqrt(flaw)
    return flawed[np.argpartition(rank, count)[:count]]
