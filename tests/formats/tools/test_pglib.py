"""Cases in the format of pglib-uc. The figures are made up, and the costs worked out by hand."""

import copy
import json
from functools import reduce
from operator import getitem

import pandas as pd
import pytest

from importing import accepted, refusal
from valvepoint import audit, solve


def thermal(low, high, points, starts, **rest):
    return {
        "must_run": 0,
        "power_output_minimum": low,
        "power_output_maximum": high,
        **dict.fromkeys(("ramp_up_limit", "ramp_down_limit"), high),
        **dict.fromkeys(("ramp_startup_limit", "ramp_shutdown_limit"), high),
        **dict.fromkeys(("time_up_minimum", "time_down_minimum"), 1),
        **dict.fromkeys(("power_output_t0", "unit_on_t0", "time_up_t0", "time_down_t0"), 0),
        "startup": [{"lag": lag, "cost": cost} for lag, cost in starts],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
        **rest,
    }


CASE = {
    "time_periods": 4,
    "demand": [120, 200, 230, 100],
    "reserves": [0, 0, 10, 0],
    "thermal_generators": {
        "coal": thermal(
            50,
            150,
            [(50, 1000), (100, 1500), (150, 2500)],
            [(1, 5000)],
            unit_on_t0=1,
            time_up_t0=9,
            power_output_t0=90,
            ramp_up_limit=40,
        ),
        "gas": thermal(
            20,
            100,
            [(20, 900), (100, 3300)],
            [(2, 100), (4, 400)],
            time_down_t0=2,
            time_up_minimum=2,
            time_down_minimum=2,
            ramp_startup_limit=60,
        ),
    },
    "renewable_generators": {
        "river": {"power_output_minimum": [10, 10, 0, 0], "power_output_maximum": [10, 10, 0, 30]}
    },
}
BEST = {"coal": [110, 150, 150, 70], "gas": [0, 40, 80, 0], "river": [10, 10, 0, 30]}
LEAST = (1700 + 2500 + 2500 + 1200) + (1500 + 2700) + 100  # gas starts hot, after 3 hours off
COAL, GAS = (("thermal_generators", name) for name in ("coal", "gas"))


def changed(*path, to):
    case = copy.deepcopy(CASE)
    inner = reduce(getitem, path[:-1], case)
    if to is None:
        del inner[path[-1]]
    else:
        inner[path[-1]] = to
    return {"case.json": json.dumps(case)}


def test_a_case_is_solved_at_its_least_cost(imported):
    outcome = imported("case.json", {"case.json": json.dumps(CASE)})
    found = solve(accepted(outcome), "auto")
    assert found.cost == pytest.approx(LEAST) and "nan" not in outcome.output
    assert found.decisions[[*BEST]].round(5).to_dict("list") == BEST
    assert found.decisions.filter(like=".on").sum().to_dict() == {"coal.on": 4, "gas.on": 2}


@pytest.mark.parametrize(
    ("path", "value", "broken"),
    [
        ((*COAL, "ramp_up_limit"), 39, ("ramp_up", 2, "coal")),
        ((*COAL, "ramp_down_limit"), 79, ("ramp_down", 4, "coal")),
        ((*COAL, "power_output_t0"), 69, ("ramp_up", 1, "coal")),
        ((*GAS, "ramp_startup_limit"), 39, ("ramp_start_or_stop", 2, "gas")),
        ((*GAS, "ramp_shutdown_limit"), 79, ("ramp_start_or_stop", 3, "gas")),
        ((*GAS, "ramp_shutdown_limit"), 89, ("spinning_reserve", 3, None)),
        ((*GAS, "time_up_minimum"), 3, ("min_up", 4, "gas")),
        ((*GAS, "time_down_t0"), 0, ("min_down", 2, "gas")),
        ((*GAS, "must_run"), 1, ("lower_limit", 1, "gas.on")),
        (("reserves",), [0, 21, 0, 0], ("spinning_reserve", 2, None)),
    ],
)
def test_each_key_is_a_constraint(imported, path, value, broken):
    system = accepted(imported("case.json --unserved-price 1e4", changed(*path, to=value)))
    table = pd.DataFrame(BEST | {"coal.on": 1, "gas.on": [0, 1, 1, 0], "unserved": 0})
    assert broken in {(v.constraint, v.period, v.unit) for v in audit(system, table).violations}


def test_the_time_off_before_the_first_period_counts_for_a_start(imported):
    system = accepted(imported("case.json", changed(*GAS, "time_down_t0", to=3)))
    table = pd.DataFrame(BEST | {"coal.on": 1, "gas.on": [0, 1, 1, 0]})
    assert audit(system, table, cost=LEAST + 300, claim_tolerance=1e-12).passed


def test_it_is_said_where_pglibs_own_model_charges_a_restart_as_cold(imported):
    """Its equation 7 allows no hot start before the cold lag to a unit that began cold."""
    assert "starts again" not in imported("case.json", {"case.json": json.dumps(CASE)}).output
    steps = [{"lag": 2, "cost": 100}, {"lag": 12, "cost": 400}]
    outcome = imported("case.json", changed(*GAS, "startup", to=steps))
    assert "If gas starts, stops and starts again" in outcome.output


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("demand",), [1, 2, 3], "demand needs 4 numbers"),
        (("demand",), [120, None, 230, 100], "demand is None in period 2"),
        (("time_periods",), 4.5, "time_periods is 4.5"),
        (("storage",), {"S": 5}, "storage in case.json is not used"),
        ((*GAS, "fuel_cost"), 3, "--ignore fuel_cost"),
        ((*GAS, "time_up_minimum"), None, "unit gas has no time_up_minimum"),
        ((*GAS, "ramp_up_limit"), "fast", "unit gas: ramp_up_limit is 'fast'"),
        ((*GAS, "unit_on_t0"), 2, "unit gas: unit_on_t0 is 2"),
        ((*GAS, "power_output_maximum"), 120, "must run from 20 to 120 MW"),
        ((*GAS, "ramp_startup_limit"), 10, "gas: ramp_start is below p_min"),
        ((*GAS, "startup"), [], "unit gas: startup needs 1 to"),
        ((*GAS, "startup", 0, "cost"), 900, "fall with the time off"),
        ((*GAS, "startup", 0, "lag"), 3, "first lag is above time_down_minimum"),
        (("renewable_generators", "river", "power_output_minimum"), [11] * 4, "in period 1"),
    ],
)
def test_a_bad_case_is_refused_with_its_place(imported, path, value, words):
    assert words in refusal(imported("case.json", changed(*path, to=value)))


def test_a_case_keeps_its_own_demand_and_names(imported):
    text = json.dumps(CASE)
    assert "its own periods" in refusal(imported("case.json --demand 100", {"case.json": text}))
    twice = {"case.json": text.replace('"gas"', '"coal"')}
    assert "the key coal twice" in refusal(imported("case.json", twice))
    assert "not valid JSON" in refusal(imported("case.json", {"case.json": text[:-9]}))
