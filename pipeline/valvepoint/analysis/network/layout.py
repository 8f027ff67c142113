"""Places for the buses in a drawing. A system has no map, so neighbours are simply put near."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from valvepoint.algebra.arrays import Array, Indices

_PIVOTS = 50
_MOST_REFINED = 3000  # buses; the refinement holds the distance between each two
_WORK = 1.2e8  # steps times pairs of buses


def layout(buses: int, start: Indices, end: Indices) -> Array:
    """[bus, 2]: distances on the page follow the numbers of branches between the buses."""
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), (buses, buses))
    pivots = np.unique(np.linspace(0, buses - 1, _PIVOTS).astype(int))
    places = _scaled(_hops(graph, pivots))
    places += np.random.default_rng(0).normal(0, 0.1, places.shape)  # to part twins
    if buses <= _MOST_REFINED:
        places = _refined(places, _hops(graph, None))
    places -= places.mean(axis=0)
    return places @ np.linalg.svd(places.T @ places)[0]  # the long side runs across


def _hops(graph: sparse.csr_array, sources: Indices | None) -> Array:
    """[source, bus]. Islands lie a little further apart than any two joined buses."""
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 1).astype(np.float32)


def _scaled(hops: Array) -> Array:
    """Classical scaling from a few pivots (Brandes and Pich 2006)."""
    centred = hops.T**2 - np.mean(hops.T**2, axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = np.zeros((len(centred), 2), np.float32)
    places[:, : len(sizes)] = directions[:, :2] * np.sqrt(sizes[:2])
    return places * (hops.max() / max(np.ptp(places[:, 0]), 1e-9))


def _refined(places: Array, hops: Array) -> Array:
    """Stress majorization (Gansner, Koren and North 2004), with all buses moving at once."""
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    totals = weights.sum(axis=1, keepdims=True) + 1  # the 1 keeps a bus from swinging to and fro
    for _ in range(min(int(_WORK / hops.size), 300)):
        apart = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pushes = weights * hops / np.maximum(apart, 1e-6)
        pushed = pushes.sum(axis=1, keepdims=True) * places - pushes @ places
        places = (places + weights @ places + pushed) / totals
    return places
