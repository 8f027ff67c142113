"""SCIP on the exact model beside `algorithm=auto`: the same time, the same gap to stop at."""

from collections.abc import Iterator
from itertools import product
from time import process_time
from typing import Any

import numpy as np

import valvepoint
from benchmarks.searches import Row
from valvepoint.algebra.derived import Quadratic
from valvepoint.algebra.expression import SQUARE
from valvepoint.algebra.polygons import convex_pieces, half_planes
from valvepoint.model.formulation import COST, HINGES, Formulation
from valvepoint.model.system import System, replicate
from valvepoint.model.terms import terms_of

CASES = [("ed13", 1), ("ceed40", 1), ("deed5", 1), ("deed10", 1), ("ded10", 3)]
CASES += [("areas40", 1), ("chp24", 1), ("hydro4_3", 1)]
SECONDS = 20
GAP = 1e-6


def against_scip() -> Iterator[Row]:
    valvepoint.solve("ed13", "auto")  # loads the kernels
    for name, copies in CASES:
        system = replicate(valvepoint.load_system(name), copies)
        for solver, run in (("`auto`", _ours), ("SCIP", _scip)):
            started = process_time()
            schedule, bound = run(system)
            seconds = process_time() - started
            score = None if schedule is None else valvepoint.score(system, schedule)
            yield {
                "System": f"`{name}`" + f" × {copies}" * (copies > 1),
                "Solver": solver,
                "Best value": f"{score.cost:.2f}" if score else "none",
                "Lower bound": f"{np.floor(bound * 100) / 100:.2f}",
                "Gap": f"{max(score.cost - bound, 0) / abs(bound):.4%}" if score else "",
                "Violation (MW)": f"{score.max_violation:.0e}" if score else "",
                "Processor seconds": f"{seconds:.1f}",
            }


def _ours(system: System) -> tuple[np.ndarray | None, float]:
    limits = {"time_limit": SECONDS, "gap": GAP}
    found = valvepoint.solve(system, "auto", parameters=limits, polish="none")
    return found.decisions.to_numpy(), found.lower_bound


def _scip(system: System) -> tuple[np.ndarray | None, float]:
    model, output = _exact_model(system)
    model.hideOutput()
    processor_time = 1
    model.setParams({"limits/time": SECONDS, "limits/gap": GAP, "timing/clocktype": processor_time})
    model.optimize()
    if (status := model.getStatus()) not in ("optimal", "gaplimit", "timelimit"):
        raise RuntimeError(f"SCIP ended with the status {status} on {system.name}.")
    schedule = np.vectorize(model.getVal)(output) if model.getNSols() else None
    return schedule, model.getDualbound()


def _exact_model(s: System) -> tuple[Any, np.ndarray]:
    """The least cost, with the sine, the losses and the polygons as they are."""
    from pyscipopt import ExprCons, Model, quicksum

    assert not (s.zones or s.cost_segments or s.committed.any())
    model, f = Model(), Formulation(s, terms_of(s))
    x = np.array(
        [model.addVar(lb=a, ub=b) for a, b in zip(f.graph.lower, f.graph.upper, strict=True)]
    )
    rows = [
        quicksum(w * x[k] for k, w in zip(row.indices, row.data, strict=True)) + constant
        for row, constant in ((f.matrix[[r]], f.constant[r]) for r in range(f.count))
    ]
    for row, lower, upper in zip(rows, f.lower, f.upper, strict=True):
        if np.isfinite([lower, upper]).any():
            model.addCons(ExprCons(row + 0, *(None if np.isinf(v) else v for v in (lower, upper))))
    for hinge, row in zip(x[f.hinges], rows[f.rows[HINGES]], strict=True):
        model.addConsSOS1([hinge, slack := model.addVar()])
        model.addCons(slack == row)
    for numbers, node in f.smooth:
        for k, inputs in zip(np.r_[numbers], x[node.inputs], strict=True):
            if isinstance(node, Quadratic):
                exact = quicksum((node.matrix @ inputs + node.linear) * inputs)
            else:
                assert node.function is SQUARE
                exact = inputs[0] ** 2
            model.addCons(x[k] == exact if f.may_gain[1, k] else x[k] >= exact)
    decisions = x[: f.size].reshape(s.n_periods, -1)
    for polygon, row in product(f.model.polygons, decisions):
        _keep_inside(model, row[polygon.columns], polygon.corners)
    costs = [_unit_cost(model, s, i, row[i]) for row in decisions for i in range(s.n_units)]
    model.setObjective(quicksum(costs) + rows[f.rows[COST].start])
    return model, decisions


def _unit_cost(model: Any, s: System, i: int, p: Any) -> Any:
    from pyscipopt import sin

    square, wave, ripple = model.addVar(), model.addVar(lb=-1, ub=1), model.addVar(ub=1)
    model.addCons(square >= s.cost_quad[i] * p * p)
    model.addCons(wave == sin(s.valve_frequency[i] * (s.p_min[i] - p)))
    model.addCons(ripple >= wave)
    model.addCons(ripple >= -wave)
    return s.cost_const[i] + s.cost_linear[i] * p + square + abs(s.valve_amplitude[i]) * ripple


def _keep_inside(model: Any, point: np.ndarray, corners: np.ndarray) -> None:
    """In one of the polygon's convex pieces."""
    picks = []
    for piece in convex_pieces(corners):
        picks.append(model.addVar(vtype="B"))
        for normal, offset in zip(*half_planes(piece), strict=True):
            beyond = (corners @ normal).max() - offset
            model.addCons(normal @ point <= offset + beyond * (1 - picks[-1]))
    model.addCons(sum(picks) == 1)
