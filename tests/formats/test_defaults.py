"""No default stands in silence beside unused numbers, and nothing is offered without evidence."""

import json
import re
import shlex

import pytest

from importing import accepted, refusal
from valvepoint import solve
from valvepoint.formats.importer.further import TARGETS

FLAT = {"d.csv": "period,demand\n1,60\n2,60"}
COMMITTED = "u.csv --demand d.csv --commitment"


def fleet(header, coal, gas):
    rows = [
        f"Unit,Pmin,Pmax,Marginal cost,{header}",
        f"Coal,20,100,10,{coal}",
        f"Gas,10,100,50,{gas}",
    ]
    return FLAT | {"u.csv": "\n".join(rows)}


@pytest.mark.parametrize(
    ("header", "coal", "gas"),
    [
        ("Start-up cost,Initial status", "500,-1", "80,1"),
        ("Start-up cost,Initial status", "500,0", "80,1"),
        ("Start-up cost,Initial state", "500,off", "80,on"),
        ("start_cost,p_initial", "500,0", "80,60"),
        ("Start-up cost ($/MW),Initial status (h)", "5,-5", "0,5"),
        ("start_cost,initial_hours,p_initial,ramp_up", "500,-9,0,50", "80,9,60,100"),
        ("start_cost,p_initial,Bus", "500,0,7", "80,60,9"),
    ],
)
def test_a_unit_that_is_off_at_first_pays_for_its_start(imported, header, coal, gas):
    system = accepted(imported(COMMITTED, fleet(header, coal, gas)))
    assert solve(system, "auto").cost == pytest.approx(120 * 10 + 500)


def test_a_unit_cannot_be_on_at_no_output(imported):
    files = fleet("initial_hours,p_initial", "4,0", "4,60")
    assert "says that Coal is on" in refusal(imported(COMMITTED, files))


@pytest.mark.parametrize(
    ("header", "coal", "words"),
    [
        ("Shot,Scold", "400,800", "gives no start_cost, min_up.* not used: Shot, Scold"),
        (
            "start_cost,MUT,MDT,initial_hours,Shut-down cost",
            "5,1,1,3,9000",
            "Shut-down cost is not",
        ),
    ],
)
def test_commitment_stops_at_unused_numbers_and_a_plain_fleet_warns(imported, header, coal, words):
    files = fleet(header, coal, coal)
    message = refusal(imported(COMMITTED, files))
    assert re.search(words, message)
    ignored = shlex.split(message.rpartition("--ignore")[2])[0]
    assert accepted(imported(f"{COMMITTED} --ignore {shlex.quote(ignored)}")).commitment == "true"


def test_a_store_takes_no_default_efficiency_beside_an_unused_one(imported):
    text = (
        "unit,charge_max,discharge_max,energy_max,energy_initial,energy_final,rte\nB,5,5,20,0,0,0.8"
    )
    words = "fleet.csv --demand 850 --storage s.csv"
    assert re.search("charge_efficiency.*not used: rte", refusal(imported(words, {"s.csv": text})))
    assert accepted(imported(f"{words} --ignore rte"))


def test_a_heat_rate_needs_its_fuel_price(imported):
    files = {"u.csv": "name,p_min,p_max,heat_rate,variable_cost\nSteam,20,300,11,2.5"}
    assert "--set fuel_price" in refusal(imported("u.csv --demand 100", files))
    assert accepted(imported("u.csv --demand 100 --set fuel_price=2")).cost_linear == [24.5]


def test_a_fuel_price_needs_its_heat_rate(imported):
    text = "name,p_min,p_max,Variable cost,Fuel price,Efficiency\nSteam,20,300,2.5,30,0.4"
    assert "heat_rate and fuel_price" in refusal(imported("u.csv --demand 100", {"u.csv": text}))


def test_commitment_stops_at_a_scripts_unused_start_costs(imported):
    script = "% Pmin Pmax Linear\nunits = [20 100 10; 10 100 50];\nstartup = [500 900 2; 80 90 1];"
    assert accepted(imported("f.m --demand 60", {"f.m": script}))
    assert "f.m#startup is not used" in refusal(imported("f.m --demand 60 --commitment"))


def test_a_flag_is_not_offered_as_a_cost(imported):
    text = "name,max_capacity,min_capacity,operation_cost,fixed_cost,must_take\nCycle,300,20,24,0,0"
    assert (
        imported("u.csv --demand 100", {"u.csv": text}).suggestion == "operation_cost=cost_linear"
    )


def test_the_names_for_columns_are_listed_in_full(imported):
    message = refusal(imported("u.txt --demand 100", {"u.txt": "5 9 1\n7 2 8"}))
    assert {"heat_rate", "min_up", "start_cost"} < set(TARGETS) <= set(re.findall(r"\w+", message))


def test_a_list_of_names_heads_a_scripts_matrix(imported):
    script = 'cols = ["Pmax", "Pmin", "Marginal cost"]\ndata = [[200, 20, 13.9], [280, 22, 17.1]]'
    assert accepted(imported("f.py --demand 170", {"f.py": script})).p_max.tolist() == [200, 280]


def test_a_second_line_of_comments_is_no_unit(imported):
    script = "% Pmax Pmin Cost\n% (MW) (MW) each\nunits = [90 20 21.5\n240 55 18];"
    words = "f.m --demand 100 --columns p_max,p_min,cost_linear"
    assert accepted(imported(words, {"f.m": script})).p_max.tolist() == [90, 240]


def test_other_tools_json_is_named_and_read_only_as_the_user_says(imported):
    units = {name: {"p_min": 0, "p_max": 200, "offer": 9} for name in "AB"}
    loads = {name: {"bus": "x", "p_load": {"values": [60, 80]}} for name in ("Town", "Mill")}
    egret = {"system": {"baseMVA": 100}, "elements": {"generator": units, "load": loads}}
    julia = {"Parameters": {}, "Buses": {}, "Generators": units}
    files = {"e.json": json.dumps(egret), "j.json": json.dumps(julia)}
    assert "a case of Egret" in refusal(imported("e.json", files))
    assert "a case of UnitCommitment.jl" in refusal(imported("j.json"))
    words = "e.json --columns offer=cost_linear --demand e.json#load --demand-column p_load_values"
    assert accepted(imported(words)).demand.tolist() == [120, 160]


def test_the_caveats_come_first_and_a_large_fleet_is_shortened(imported):
    rows = "".join(f"U{k},0,10,{k + 1},5\n" for k in range(40))
    files = FLAT | {"u.csv": "unit,p_min,p_max,cost_linear,start_cost\n" + rows}
    output = imported(COMMITTED, files).output
    assert output.index("No initial state is given") < output.index("read as")
    assert re.findall(r"^U(\d+)", output, re.M) == [*"01234", "35", "36", "37", "38", "39"]
