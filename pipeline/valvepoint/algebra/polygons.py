"""Polygons that need not be convex. `corners` is [corner, (x, y)], in order round the edge."""

from itertools import combinations

import numpy as np

from valvepoint.algebra.arrays import Array


def distance(corners: Array, points: Array) -> Array:
    """How far each of `points[point, (x, y)]` lies outside."""
    edges = np.roll(corners, -1, axis=0) - corners
    away = points[:, None] - corners
    along = np.clip((away * edges).sum(axis=2) / (edges**2).sum(axis=1), 0, 1)
    nearest = np.linalg.norm(away - along[..., None] * edges, axis=2).min(axis=1)
    # A ray from a point inside crosses the edge an odd number of times.
    straddles = (away[..., 1] < 0) != (np.roll(away[..., 1], -1, axis=1) < 0)
    crossed = straddles & ((_cross(edges, away) > 0) == (edges[:, 1] > 0))
    return np.where(crossed.sum(axis=1) % 2, 0.0, nearest)


def crossing(corners: Array) -> tuple[int, int] | None:
    """The first corners of two edges that cross or touch, if there are any."""
    count = len(corners)
    ends = np.roll(corners, -1, axis=0)
    for i, j in combinations(range(count), 2):
        one = np.array([corners[i], ends[i]])
        other = np.array([corners[j], ends[j]])
        if j - i in (1, count - 1):  # neighbours may only double back
            u = one[1] - one[0]
            v = other[1] - other[0]
            if _cross(u, v) == 0 and u @ v <= 0:
                return i, j
        elif _reaches(one, other) and _reaches(other, one):
            return i, j
    return None


def convex_pieces(corners: Array) -> list[Array]:
    """A few convex polygons, anticlockwise, that make up this one (Hertel and Mehlhorn 1983)."""
    if _cross(corners, np.roll(corners, -1, axis=0)).sum() < 0:
        corners = corners[::-1]
    corners = corners[_turns(corners) != 0]
    left = list(range(len(corners)))
    pieces = []
    while (_turns(corners[left]) < 0).any():
        ears = ([left[k - 2], left[k - 1], left[k]] for k in range(len(left)))
        ear = next(ear for ear in ears if _is_ear(corners, ear, left))
        pieces.append(ear)
        left.remove(ear[1])
    pieces.append(left)
    while merged := _merge_two(corners, pieces):
        pieces = merged
    return [corners[piece] for piece in pieces]


def hull(corners: Array) -> Array:
    """The corners of the least convex polygon round these, anticlockwise."""
    from scipy.spatial import ConvexHull

    return corners[ConvexHull(corners).vertices]


def half_planes(piece: Array) -> tuple[Array, Array]:
    """Unit normals [edge, (x, y)] and offsets: normal·point ≤ offset within a convex piece."""
    edges = np.roll(piece, -1, axis=0) - piece
    normals = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1)[:, None]
    return normals, (normals * piece).sum(axis=1)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _turns(corners: Array) -> Array:
    """By corner: positive for a turn to the left."""
    return _cross(corners - np.roll(corners, 1, axis=0), np.roll(corners, -1, axis=0) - corners)


def _reaches(one: Array, other: Array) -> bool:
    """Whether the segment `other` meets the line through `one`, within the box round `one`."""
    sides = _cross(one[1] - one[0], other - one[0])
    overlap = (other.min(axis=0) <= one.max(axis=0)) & (one.min(axis=0) <= other.max(axis=0))
    return bool(sides[0] * sides[1] <= 0 and overlap.all())


def _is_ear(corners: Array, ear: list[int], left: list[int]) -> bool:
    triangle = corners[ear]
    others = corners[[k for k in left if k not in ear]]
    sides = _cross(np.roll(triangle, -1, axis=0) - triangle, others[:, None] - triangle)
    return bool(_turns(triangle)[0] > 0 and not (sides >= 0).all(axis=1).any())


def _merge_two(corners: Array, pieces: list[list[int]]) -> list[list[int]] | None:
    for one, other in combinations(pieces, 2):
        joined = sorted({*one, *other})  # every piece keeps the polygon's order of corners
        if len(joined) == len(one) + len(other) - 2 and (_turns(corners[joined]) >= 0).all():
            return [joined, *(piece for piece in pieces if piece not in (one, other))]
    return None
