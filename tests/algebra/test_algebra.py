"""Symbols give what numbers do, and polygons are cut into convex pieces that make them up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from valvepoint.algebra.expression import decisions_of, quadratic_form
from valvepoint.algebra.graph import Graph
from valvepoint.algebra.polygons import convex_pieces, crossing, distance, half_planes

seeds = st.integers(0, 10**6)
MATRIX = np.array([[1.0, -2, 0], [0.5, 3, 1], [0, 0, -1]])
UNEVEN = sparse.hstack([sparse.eye_array(120), np.ones((120, 1)), sparse.eye_array(120, 3)])


def filled(x):
    level = np.zeros_like(x)
    for t in range(len(x)):
        level[t] = 0.9 * level[t - 1] + x[t]
    level[1:] += x[:-1]
    return np.maximum(level, 0.5)


def warmed(x):
    """Each step names the last one twice, so unmerged it would have 2⁵⁰ terms."""
    room, rooms = np.zeros(3), []
    for t in range(50):
        rooms.append(room := room + (5 - room) / 10 + x[t % 4])
    return np.stack(rooms)


FORMULAS = [
    lambda x: np.where(x <= 1, 2 * x, 2 + 5 * (x - 1)),
    lambda x: np.where(x[:, 0] > x[:, 1], x[:, 0], x[:, 1]),
    lambda x: np.where(x < -1, 0, np.where(x < 1, x + 1, np.where(x < 2, 2, 4 - x))),
    lambda x: np.where(x >= 1, 3 * x - 2, np.where(x > 0, x, -x)),
    lambda x: np.where((x**2).sum() <= 9, (x**2).sum(), 9 + 3 * ((x**2).sum() - 9)),
    lambda x: x @ sparse.csr_array(MATRIX) + x[0] @ sparse.coo_matrix(MATRIX),
    lambda x: np.tile(x, 40) @ UNEVEN,
    filled,
    warmed,
    lambda x: np.einsum("tu,u->t", x, [1.0, 2, 3]) + np.convolve(x[:, 0], [1, -2], "same"),
    lambda x: np.append(x.flatten(), 1).dot(np.arange(13)) + np.average(x[0], weights=[1, 2, 4]),
    lambda x: np.diff(x, prepend=0, axis=0) - x.mean(axis=1, keepdims=True) + [x[0, 0], 1, 2],
    lambda x: x.max(axis=0) + np.min(x) + x.clip(0, None)[0] + np.add.reduce(x.astype(float)),
    lambda x: np.array([x[0, 0], 2, x[1, 1] - x[2, 2]]) * x[3] + np.pad(x[0], 1)[::2],
    lambda x: (2 - x / 4)[1:, ::2].sum(axis=0) + x.mean(),
    lambda x: np.cumsum(np.diff(x, axis=0) * [1, 2, 3], axis=0),
    lambda x: np.maximum(x, 1) - np.minimum(x[:, :1], x) + abs(x.T[1])[:, None],
    lambda x: np.clip(x @ MATRIX, -1, 2).cumsum(axis=1),
    lambda x: x**2 + x**3 + np.exp(x / 3) + x * x[::-1] + np.ones(4) @ x,
    lambda x: np.where([True, False, True], np.roll(x, 1, axis=0), 7.0),
    lambda x: np.maximum(quadratic_form(x, MATRIX, np.ones(3)) - 1, 0) ** 2,
    lambda x: np.minimum(np.vstack([np.zeros(3), x]), [np.inf, 0.5, np.inf]),
    lambda x: sum(row[0] - row[2] for row in x),
]


@pytest.mark.parametrize("formula", FORMULAS)
@given(seeds)
def test_a_formula_on_symbols_has_its_value_on_numbers_and_keeps_to_its_range(formula, seed):
    rng = np.random.default_rng(seed)
    lower, point, upper = np.sort(rng.uniform(-3, 3, (3, 4, 3)), axis=0)
    graph = Graph(lower, upper, rng.choice([1, 2.0**-9, 2.0**9], 3))
    traced = formula(decisions_of(graph))
    values = graph.variables(point.ravel())
    assert traced.at(values) == pytest.approx(formula(point))
    assert traced.at(values[:, None])[..., 0] == pytest.approx(formula(point))
    assert (graph.lower - 1e-6 <= values).all() and (values <= graph.upper + 1e-6).all()


@pytest.mark.parametrize(
    "formula",
    [
        *(np.sin, np.sort, bool, float, lambda x: x == 0, lambda x: 1 / x),
        lambda x: x * (x > 0.5),
        lambda x: np.where(x > 0.5, x + 1, x),  # a jump
        lambda x: np.where(x > 0, 7 + x, 0),  # one at the very end of the range
        lambda x: np.where(x > 0.5, x[:, ::-1], x),  # cases that do not meet along the condition
    ],
)
def test_what_has_no_exact_form_is_a_type_error(formula):
    with pytest.raises(TypeError):
        formula(decisions_of(Graph(np.zeros((1, 2)), np.ones((1, 2)), np.ones(2))))


def test_a_sparse_product_takes_memory_for_its_entries_alone():
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((1500, 1000), density=0.002, rng=rng).tolil()
    matrix[:, 0] = 1.0
    graph = Graph(np.zeros((24, 1500)), np.ones((24, 1500)), np.ones(1500))
    product = decisions_of(graph) @ matrix.tocsr()
    assert product.weight.size < 5 * 24 * matrix.nnz


@given(seeds, st.integers(3, 12))
def test_the_convex_pieces_cover_a_polygon_and_nothing_else(seed, count):
    rng = np.random.default_rng(seed)
    angles = (np.arange(count) + rng.uniform(0, 0.4, count)) * 2 * np.pi / count * (-1) ** seed
    corners = rng.uniform(1, 9, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    points = rng.uniform(-9, 9, (300, 2))
    planes = map(half_planes, convex_pieces(corners))
    inside = np.any([(points @ normals.T <= offsets).all(axis=1) for normals, offsets in planes], 0)
    assert crossing(corners) is None
    assert (inside == (distance(corners, points) == 0)).all()


def test_distances_and_crossings_of_a_square():
    square = np.array([[0.0, 0], [2, 0], [2, 2], [0, 2]])
    assert distance(square, np.array([[1.0, 1], [5, 6], [1, -2]])).tolist() == [0, 5, 2]
    assert crossing(square[[0, 2, 1, 3]]) == (0, 2)
    assert crossing(square[[0, 1, 1, 2]]) is not None
