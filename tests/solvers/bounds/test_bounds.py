import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import DATA, random_system, rows
from valvepoint import InputError, lower_bound, solve
from valvepoint.formats.series.schedule import read_schedule
from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.problem import weighted
from valvepoint.model.system import Zone, make_system
from valvepoint.model.terms.thermal.losses import losses
from valvepoint.solvers.proof import prove_bound
from valvepoint.study.execute.single import plan_one
from valvepoint.study.store.references.records import records

REFERENCES = rows(DATA / "reference_values.csv")


def balanced_grid(system, period, points):
    """Every balanced dispatch with all units but the last on a grid."""
    axes = [np.linspace(a, b, points) for a, b in zip(system.p_min, system.p_max, strict=True)]
    output = np.stack(np.meshgrid(*axes[:-1], [0.0]), axis=-1).reshape(-1, system.n_units)
    for _ in range(30):
        output[:, -1] += system.demand[period] + losses(system, output) - output.sum(axis=1)
    low, high = (limit[period] for limit in system.output_range())
    allowed = ((low <= output) & (output <= high)).all(axis=1)
    for unit, start, end in system.zones:
        allowed &= (output[:, unit] <= start) | (output[:, unit] >= end)
    return output[allowed]


def brute_force(system, weight, periodic, points):
    """The least value over those grids, by dynamic programming. Periodic needs two periods."""
    before, total = None, 0.0
    for period in range(system.n_periods):
        output = balanced_grid(system, period, points)
        value = weight * unit_costs(system, output) + (1 - weight) * unit_emissions(system, output)
        if before is not None:
            step = output[:, None] - before
            allowed = (step <= system.ramp_up) & (-step <= system.ramp_down)
            if periodic:
                allowed &= (-step <= system.ramp_up) & (step <= system.ramp_down)
            total = np.where(allowed.all(axis=2), total, np.inf).min(axis=1, initial=np.inf)
        before, total = output, total + value.sum(axis=1)
    return total.min(initial=np.inf)


@given(
    st.integers(0, 10**6),
    st.sampled_from([(2, 4, 900), (2, 2, 900), (3, 1, 300), (3, 2, 35)]),
    st.sampled_from([0.0, 0.4, 1.0]),
    st.booleans(),
    st.booleans(),
)
def test_the_bound_is_never_above_the_brute_force_optimum(seed, size, weight, periodic, concave):
    (units, periods, points), periodic = size, periodic and size[1] == 2
    system, witness = random_system(seed, units, periods)
    if concave:
        system = replace(system, cost_quad=-np.abs(system.cost_quad))
    problem = weighted(system, weight, periodic)
    optimum = min(brute_force(system, weight, periodic, points), problem.value(witness))
    hurried, bound = prove_bound(problem, 0.002), prove_bound(problem, 0.5)
    assert max(hurried.value, bound.value) <= optimum
    if points >= 300 and not periodic:
        assert bound.value > optimum - 0.01 * abs(optimum)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.booleans())
def test_the_bound_is_never_above_a_solved_schedule(seed, capped):
    system, witness = random_system(seed, 4, 3)
    cap = {
        "objective": "emission_cap",
        "emission_cap": float(unit_emissions(system, witness).sum()),
    }
    keys = cap if capped else {"periodic": True}
    found = solve(system, "pairdp", parameters={"iterations": 5}, **keys)
    assert found.feasible
    assert lower_bound(system, time_limit=0.1, **keys).value <= found.value


@pytest.mark.parametrize("row", [r for r in REFERENCES if r["demand"]], ids=lambda r: r["value"])
def test_one_period_optima_are_proven(row):
    keys = {"objective": row["objective"], "weight": float(row["weight"] or 1)}
    bound = lower_bound(row["system"], demand=float(row["demand"]), **keys)
    assert bound.converged
    assert bound.value == pytest.approx(float(row["value"]), rel=1e-6)


@pytest.mark.parametrize(("name", "best"), [("deed5", 42984.48), ("deed10", 2462830.61)])
def test_a_day_is_bounded_at_any_time_limit(name, best):
    assert all(0 < lower_bound(name, time_limit=limit).value < best for limit in (1e-6, 0.05, 0.5))


def test_an_impossible_problem_has_no_bound():
    zones = (Zone(0, 10, 90), Zone(1, 10, 90))
    system = make_system("s", 50, p_min=[0, 0], p_max=[100, 100], cost_linear=[1, 2], zones=zones)
    with pytest.raises(InputError, match="no feasible schedule"):
        lower_bound(system)


def test_the_command_prints_one_json_object(command):
    status, output, _ = command("bound", "system=ed13", "demand=1800", "time_limit=60", "--json")
    assert status == 0
    assert 17963.82 < json.loads(output)["lower_bound"] < 17963.8293
    assert command("bound", "system=ed13", "time_limit=0")[0] == 2
    assert command("bound", "system=ed13,ed15")[0] == 2


def test_each_record_is_a_feasible_schedule_as_good_as_the_reference():
    for record in records().values():
        judged = record.problem.judge(read_schedule(record.schedule, record.problem.system))
        assert judged.feasible
        assert record.lower_bound <= judged.value == pytest.approx(record.value, rel=1e-12)
    for row in REFERENCES:
        keys = {name: row[name] for name in ("system", "objective")}
        keys |= {name: float(row[name]) for name in ("demand", "weight") if row[name]}
        problem = plan_one(keys | {"periodic": row["periodic"] == "true"})[0].problem
        share = records()[problem.fingerprint].value / float(row["value"])
        assert (1 - 1e-6 if row["kind"] == "proven optimum" else 0.998) <= share <= 1 + 1e-6, row
