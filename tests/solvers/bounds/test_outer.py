from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixed import with_terms
from valvepoint import load_system, solve
from valvepoint.model.problem import weighted
from valvepoint.model.system import CostSegment, replicate
from valvepoint.solvers.backends.highs import LinearProgramme
from valvepoint.solvers.general.outer import offers, programme, refinement
from valvepoint.solvers.general.outer.neighbourhoods import Neighbourhoods
from valvepoint.solvers.general.outer.programme import OuterProgramme
from valvepoint.solvers.general.outer.rounding import dive, nearby

NEVER = np.inf


def with_offers(seed):
    """Units with ramps, commitment and costs in two straight segments, as market data have."""
    system, _ = with_terms(seed, ["commitment", "ramps", "spinning_reserve"], 3, 6)
    segments = []
    for unit, (low, high) in enumerate(zip(system.p_min, system.p_max, strict=True)):
        middle, slope = (low + high) / 2, 5.0 + unit
        segments.append(CostSegment(unit, low, middle, 40, slope, 0, 0, 0))
        segments.append(CostSegment(unit, middle, high, 40 - 3 * middle, slope + 3, 0, 0, 0))
    zeros = dict.fromkeys(
        ("cost_const", "cost_linear", "cost_quad", "valve_amplitude"), np.zeros(3)
    )
    return replace(system, cost_segments=tuple(segments), **zeros)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_rows_that_tighten_commitment_cut_off_no_schedule(seed):
    system = with_offers(seed)
    tight = solve(system, "auto", parameters={"time_limit": 600})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programme, "add_slow_limits", lambda *_: None)
        patch.setattr(programme, "implied_rows", lambda f: np.zeros(f.count, dtype=bool))
        patch.setattr(offers, "room_while_ramping", plain_room)
        plain = solve(system, "auto", parameters={"time_limit": 600})
    assert tight.feasible and plain.feasible
    assert [tight.lower_bound, tight.value] == pytest.approx([plain.value] * 2, rel=2e-6)


def plain_room(model, low, high):
    return (high - low) * model.on


def test_like_units_fold_into_one_with_the_same_relaxation_and_prices():
    folding = OuterProgramme(weighted(replicate(load_system("uc10"), 3))).folding()
    whole, folded = folding.original, folding.folded
    assert 3 * folded.is_integer.sum() == whole.is_integer.sum()
    x, multipliers = LinearProgramme.of(folded).optimum(NEVER)
    assert whole.value(folding.mean(x)) == pytest.approx(folded.value(x))
    assert folded.value(x) == pytest.approx(
        whole.value(LinearProgramme.of(whole).optimum(NEVER)[0])
    )
    reduced = whole.cost - whole.matrix.T @ multipliers[folding.folded_row]
    inside = (whole.lower + 1e-6 < folding.mean(x)) & (folding.mean(x) < whole.upper - 1e-6)
    assert inside.any() and np.abs(reduced[inside]).max() < 1e-6


@pytest.mark.parametrize("way", ["dive", "nearby"])
def test_rounding_gives_a_feasible_commitment(way):
    problem = weighted(replicate(load_system("uc10"), 2))
    folding = (outer := OuterProgramme(problem)).folding()
    milp, solved = folding.folded, LinearProgramme.of(folding.folded)
    relaxed = solved.optimum(NEVER)[0]
    assert np.abs(relaxed - np.rint(relaxed))[milp.is_integer].max() > 0.1
    x = dive(milp, solved, relaxed, NEVER) if way == "dive" else nearby(milp, relaxed, NEVER, 1e9)
    assert problem.judge(outer.decisions(folding.unfold(x, NEVER, 1e9))).feasible


def test_neighbourhoods_reach_every_switch_and_grow_until_they_are_the_whole():
    periods, lanes = np.divmod(np.arange(48 * 40), 40)
    parts, freed = Neighbourhoods(48), []
    while not parts.exhausted:
        freed.append(parts.next(periods, lanes, lanes * 1.0))
        parts.learn(gained=False, finished=True)
    assert np.any(freed, axis=0).all() and freed[0].mean() < 0.2
    assert len(set(periods[freed[0]])) == 48 and len(set(lanes[freed[2]])) == 40


def test_a_search_in_parts_keeps_the_bound_and_reaches_the_optimum(monkeypatch):
    systems, limits = [with_offers(seed) for seed in range(3)], {"time_limit": 600}
    whole = [solve(system, "auto", parameters=limits).value for system in systems]
    monkeypatch.setattr(refinement, "_MANY", 0)
    in_parts = [solve(system, "auto", parameters=limits) for system in systems]
    assert [found.value for found in in_parts] == pytest.approx(whole, rel=2e-6)
    assert all(found.lower_bound <= value for found, value in zip(in_parts, whole, strict=True))


@pytest.mark.slow
def test_two_copies_of_uc10_are_proven():
    found = solve("uc10", "auto", copies=2, parameters={"time_limit": 900})
    assert found.value == pytest.approx(1123297.43, abs=0.01) and found.gap_to_bound <= 1e-6
