from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import DATA, published_schedule, random_system, rows
from valvepoint.errors import InputError
from valvepoint.formats.folder import load_system
from valvepoint.model.scoring import score
from valvepoint.model.system import Zone, make_system, replicate

TWO = make_system(
    "two",
    [100, 130],
    p_min=[10, 20],
    p_max=[100, 90],
    cost_linear=[2, 3],
    ramp_up=[20, 20],
    ramp_down=[15, 25],
    p_initial=[50, np.nan],
    zones=(Zone(1, 30, 40),),
)


@pytest.mark.parametrize(
    "claim", rows(DATA / "published" / "claims.csv"), ids=lambda claim: claim["schedule"]
)
def test_printed_schedules_score_as_a_separate_scorer_found(claim):
    found = score(load_system(claim["system"]), published_schedule(claim["schedule"]))
    for key in ("cost", "emission", "loss", "balance", "limits", "ramps", "zones"):
        assert getattr(found, key) == pytest.approx(float(claim[key]), abs=6e-4), key


def test_a_case_worked_by_hand():
    found = score(TWO, [[67, 33], [85, 50]])
    assert found.cost == 2 * (67 + 85) + 3 * (33 + 50)
    assert (found.balance, found.limits, found.ramps, found.zones) == (5, 0, 0, 3)
    assert score(TWO, [[67, 33], [85, 50]], periodic=True).ramps == 3
    assert score(TWO, [[74, 26], [85, 45]]).ramps == 4


def test_the_edge_of_a_zone_is_allowed():
    assert score(TWO, [[60, 40], [70, 60]]).feasible


@pytest.mark.parametrize("schedule", [[1, 2], [[1, 2], [3, np.nan]], "text", [[1, 2], [3]]])
def test_malformed_schedules_are_refused(schedule):
    with pytest.raises(InputError):
        score(TWO, schedule)


def test_segments_leave_out_overlapping_and_outlying_zones():
    zones = (Zone(0, 0, 10), Zone(0, 30, 50), Zone(0, 45, 60), Zone(0, 90, 100), Zone(1, 5, 25))
    assert replace(TWO, zones=zones).allowed_ranges == (
        ((10, 30), (60, 90), (100, 100)),
        ((25, 90),),
    )


def test_the_fingerprint_follows_numbers_and_ignores_names():
    assert replace(TWO, name="other", units=("a", "b")).fingerprint == TWO.fingerprint
    assert replace(TWO, cost_linear=[2, 3.000001]).fingerprint != TWO.fingerprint


@given(st.integers(0, 10_000), st.integers(1, 4))
def test_copies_multiply_the_totals_and_stay_feasible(seed, copies):
    system, witness = random_system(seed)
    one, many = score(system, witness), score(replicate(system, copies), np.tile(witness, copies))
    assert many.feasible
    assert (many.cost, many.loss) == pytest.approx((copies * one.cost, copies * one.loss))
