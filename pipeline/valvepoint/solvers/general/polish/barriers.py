"""What no smooth step can cross: zones, jumps in cost, a polygon's notch, and starts and stops."""

from dataclasses import replace

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.polygons import convex_pieces, half_planes
from valvepoint.model.curves import unit_costs
from valvepoint.model.problem import Problem
from valvepoint.model.statement import Statement, running
from valvepoint.model.system import TOLERANCE, System
from valvepoint.solvers.breakpoints import ASIDE, breakpoints


def pattern_of(system: System, decisions: Array) -> Array | None:
    """[period, unit]: which units are on, if that is decided."""
    return np.rint(running(system, decisions)) if system.commitment == "true" else None


def segment_bounds(problem: Problem, decisions: Array) -> tuple[Array, Array]:
    """Bounds [period, decision] that hold each output between the barriers nearest to it.

    Those are the zones, and the breakpoints of its cost that no smooth step can pass. A unit stays
    on or off.
    """
    system = problem.system
    output = decisions
    low, high = system.decision_range()
    runs = system.running
    pattern = pattern_of(system, decisions)
    if pattern is not None:
        runs = pattern > 0
        switches = system.decisions.switch[system.committed]
        for end, limit in ((low, system.lower), (high, system.upper)):
            end[:, : system.n_units] = limit * runs
            end[:, switches] = runs[:, system.committed]
    for unit in {zone.unit for zone in system.zones}:
        starts, ends = np.array(system.allowed_ranges[unit]).T
        here = output[:, unit, None]
        distance = np.maximum(starts - here, here - ends)
        distance[(starts > high[:, unit, None]) | (ends < low[:, unit, None])] = np.inf
        on = runs[:, unit]
        nearest = distance.argmin(axis=1)[on]
        low[on, unit] = np.maximum(low[on, unit], starts[nearest])
        high[on, unit] = np.maximum(np.minimum(high[on, unit], ends[nearest]), low[on, unit])
    for unit, edge, jump, _, passable in zip(*breakpoints(system), strict=True):
        if problem.cost_weight and not passable:
            inside = (low[:, unit] <= edge) & (edge + ASIDE <= high[:, unit])
            # An output on the breakpoint takes its cheaper side.
            above = output[:, unit] > edge + (-TOLERANCE if jump < 0 else TOLERANCE)
            low[inside & above, unit] = edge + ASIDE
            high[inside & ~above, unit] = edge
    return low, high


def without_barriers(problem: Problem) -> Problem | None:
    """The problem with no zones, and a chord for each curve with barriers. None if it has none."""
    s = problem.system
    joins = breakpoints(problem.system)
    broken = np.isin(range(s.n_units), joins.unit[~joins.passable]) & (problem.cost_weight > 0)
    if not (s.zones or broken.any()):
        return None
    rise = unit_costs(s, s.p_max) - unit_costs(s, s.p_min)
    slopes = np.divide(rise, s.p_max - s.p_min, out=s.cost_linear.copy(), where=broken)
    kept = tuple(piece for piece in s.cost_segments if not broken[piece.unit])
    return replace(problem, system=replace(s, zones=(), cost_linear=slopes, cost_segments=kept))


class PolygonRows:
    """The edges of one convex piece of each polygon in each period, as rows of a fixed pattern."""

    def __init__(self, model: Statement) -> None:
        periods, width = model.decisions.shape
        self._planes = []
        self._last = []
        pairs = [np.zeros((0, 2), dtype=int)]
        points = []
        for number, polygon in enumerate(model.polygons):
            pieces = [np.column_stack(half_planes(each)) for each in convex_pieces(polygon.corners)]
            edges = max(map(len, pieces))
            self._planes.append(np.array([np.resize(piece, (edges, 3)) for piece in pieces]))
            self._last.append(np.full(periods, -1))
            pairs.append(np.arange(periods).repeat(edges)[:, None] * width + polygon.columns)
            points.append(number * periods + np.arange(periods).repeat(edges))
        self._columns = [polygon.columns for polygon in model.polygons]
        self.decisions = np.concatenate(pairs)  # [row, (x, y)]
        self.point = np.concatenate([np.zeros(0, dtype=int), *points])  # by row
        self.count = len(self.point)
        self.points = len(points) * periods

    def at(self, decisions: Array) -> tuple[Array, Array]:
        """The rows' normals, flat, and the room that is left to each edge.

        A point that lies in two pieces takes them in turn, and so passes from one into the other.
        """
        normals = [np.zeros(0)]
        rooms = [np.zeros(0)]
        for planes, last, columns in zip(self._planes, self._last, self._columns, strict=True):
            room = planes[..., 2] - np.einsum("pek,tk->tpe", planes[..., :2], decisions[:, columns])
            outside = np.maximum(-room.min(axis=2), 100 * TOLERANCE)
            turn = (np.arange(len(planes)) - last[:, None] - 1) % len(planes)
            last[:] = (outside + turn * TOLERANCE / 100).argmin(axis=1)
            normals.append(planes[last, :, :2].ravel())
            rooms.append(room[np.arange(len(last)), last].ravel())
        return np.concatenate(normals), np.concatenate(rooms)
