"""What a table's columns mean: suggestions, names against values, zones and losses."""

# ruff: noqa: E501  # the files are given as they are written

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from importing import TEXTBOOK, accepted, refusal
from support import FLEET, own_system
from valvepoint import InputError, load_system
from valvepoint.formats.folder import builtin_names, given_columns

LINES = FLEET.splitlines()
ZONES = ((0, 200, 230), (0, 380, 410), (2, 90, 110))
# Their costs are in segments, or their few and unusual units fit several readings.
UNSUGGESTED = "mf10", "coast_grid", "areas10", "ded4_wind", "wind_solar", "wind_weibull"
UNSUGGESTED += "microgrid", "opf30_valves", "opf57", "opf118"


def with_columns(*added):
    return "\n".join(f"{line},{more}" for line, more in zip(LINES, added, strict=True))


def table(system, names, header=None):
    rows = np.column_stack([getattr(system, name) for name in names]).tolist()
    return "\n".join(",".join(map(str, row)) for row in [header] * bool(header) + rows)


@pytest.mark.parametrize(("lettered", "descending"), [(False, False), (True, True)])
@pytest.mark.parametrize("name", [name for name in builtin_names() if name not in UNSUGGESTED])
def test_the_standard_systems_get_their_own_mapping(imported, name, lettered, descending):
    system = load_system(name)
    names = given_columns(system)
    if descending:
        swapped = {"const": "quad", "quad": "const"}
        names = [re.sub("const|quad", lambda m: swapped[m[0]], name) for name in names]
    letters = iter("abcdefghjklm")
    header = [next(letters) if name[0] in "cve" else name for name in names]
    outcome = imported("u.csv", {"u.csv": table(system, names, header * lettered)})
    assert outcome.suggestion or (name in ("ceed10", "ed15_ramp", "ed140") and not lettered)
    first = outcome.suggestion or outcome.error.splitlines()[1]
    outcome = imported(f"u.csv --columns {first}")
    for column in names:
        assert np.array_equal(getattr(accepted(outcome), column), getattr(system, column))


@pytest.mark.parametrize(
    ("changes", "names", "header"),
    [
        ({"cost_const": [0, 0, 0]}, "cost_const cost_linear cost_quad", "a b c"),
        ({"cost_const": [0, 0, 0]}, "cost_quad cost_linear cost_const", "a b c"),
        ({"cost_const": [0, 310, 0]}, "cost_quad cost_linear cost_const", "c2 c1 c0"),
        ({"cost_quad": [0, 0, 0]}, "cost_const cost_linear cost_quad", "a b c"),
        ({"cost_const": [0, 0, 0]}, "cost_linear cost_quad", "a b"),
        ({}, "cost_linear cost_const cost_quad", "b a c"),
        (
            {"ramp_up": [80, 60, 40], "ramp_down": [120, 90, 40]},
            "ramp_up ramp_down cost_const cost_linear cost_quad",
            "",
        ),
        (
            {
                "emission_const": [0.04, 0.03, 0.05],
                "emission_linear": [-0.0005] * 3,
                "emission_quad": [6e-6] * 3,
                "emission_exp_scale": [2e-4, 5e-4, 1e-6],
                "emission_exp_rate": [0.003, 0.004, 0.008],
            },
            "cost_const cost_linear cost_quad emission_const emission_linear emission_quad "
            "emission_exp_scale emission_exp_rate",
            "a b c alpha beta gamma zeta lambda",
        ),
    ],
)
def test_the_suggestion_is_right_where_sizes_mislead(imported, changes, names, header):
    system = replace(TEXTBOOK, **changes)
    text = table(
        system, ["p_min", "p_max", *names.split()], header and ["Pmin", "Pmax", *header.split()]
    )
    assert (
        accepted(imported("u.csv --demand 850", {"u.csv": text}, paste=True)).fingerprint
        == system.fingerprint
    )


def test_rivals_are_shown_and_none_is_offered_for_pasting(imported):
    text = "150,600,561,7.92,0.001562,80,2.1,0.004\n100,400,310,7.85,0.00194,50,1.9,0.005"
    outcome = imported("u.csv", {"u.csv": text})
    assert "2 readings make physical sense" in refusal(outcome) and not outcome.suggestion
    assert "3=cost_const" in outcome.error and "6=cost_const" in outcome.error
    assert "cost of 9.401 to 9.792 per MWh" in outcome.error
    outcome = imported("u.csv", {"u.csv": "Pmin,Pmax,a,b,c\n150,600,-5,-7,-3"})
    assert "no reading of them makes physical sense" in refusal(outcome) and not outcome.suggestion


def test_each_units_cost_at_its_limits_is_printed(imported):
    assert re.search(r"G1 +150 +600 +11.894 +9.7922\n", imported("fleet.csv").output)


SHARES = FLEET.replace("150,", "0.25,").replace("100,", "0.25,").replace(",50,", ",0.25,")


@pytest.mark.parametrize(
    ("text", "cause", "mapping"),
    [
        (SHARES, "looks like a share", "2=p_min_share"),
        (with_columns("DR", 0, 0, 0), "(DR) would be a ramp limit of 0 MW", "7=ignore"),
        (with_columns("UR", 1, 0, 1), "looks like a flag", "7=ignore"),
        (with_columns("RampUp", 0.5, 0.2, 1), "looks like a share", "7=ignore"),
        (with_columns("ramp_up", 80, 0, 0), "looks like 0 for no limit", "7=ignore"),
        (with_columns("P0", 8, -5, 3), "a state or a count of hours", "7=ignore"),
        (with_columns("Fuel cost", 1.1, 1, 1), "may or may not be in the cost terms", "7=ignore"),
    ],
)
def test_a_name_is_not_trusted_against_its_values(imported, text, cause, mapping):
    error = refusal(imported("u.csv --demand 850", {"u.csv": text}))
    assert cause in error and mapping in error
    assert (
        accepted(imported(f"u.csv --demand 850 --columns {mapping}")).fingerprint
        == TEXTBOOK.fingerprint
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("units", with_columns("marginal cost,fuel price,heat rate,zone", *["9,2,9,1"] * 3)),
        ("demand", "day,load\n1,850"),
        ("demand", "load,date\n850,2024-01-01"),
        ("loss_b", "a,0,0,0\nb,0,0,0\nc,0,0,0"),
        ("loss_b0", "unit G1 G2 G3\nB0 0 0 0"),
        ("loss_b00", "B0\n0"),
    ],
)
def test_an_old_folders_idle_columns_and_labels_stay_idle(name, text):
    Path(own_system(), f"{name}.csv").write_text(text)
    assert load_system("plant").fingerprint == TEXTBOOK.fingerprint


def test_a_folder_is_trusted_under_its_own_names_only():
    assert load_system(own_system(units=SHARES)).p_min.tolist() == [0.25] * 3
    assert not load_system(own_system(units=with_columns("Ramp rate", 5, 5, 5))).has_ramps
    with pytest.raises(InputError, match="DR"):
        load_system(own_system(units=with_columns("DR", 0, 0, 0)))


@pytest.mark.parametrize(
    ("header", "cells", "limits"),
    [
        ("Ramp rate (MW/min)", [8, 6, 4], [120, 90, 60]),
        ("Ramp (MW/h)", [480, 360, 240], [120, 90, 60]),
        ("Ramp (%/min)", [1, 1, 2], [90, 60, 60]),
        ("Ramp (MW/period)", [120, 90, 60], [120, 90, 60]),
    ],
)
def test_ramps_are_converted_to_the_periods_length(imported, header, cells, limits):
    files = {"u.csv": with_columns(header, *cells), "d.csv": "time,load\n0:00,850\n0:15,800"}
    outcome = imported("u.csv --demand d.csv", files)
    assert accepted(outcome).ramp_up.tolist() == outcome.system.ramp_down.tolist() == limits
    assert not outcome.error


def test_a_ramp_with_no_measure_draws_a_warning_beside_other_periods(imported):
    files = {"u.csv": with_columns("UR", 80, 60, 40)}
    assert "put (MW/h)" in imported("u.csv --demand 850 --duration-hours 0.25", files).error


def test_heat_is_priced(imported):
    text = (
        "Unit,Pmin,Pmax,Heat input (MBtu/h),Fuel cost ($/MBtu)\n1,150,600,510+7.2P+0.00142P^2,1.1"
    )
    system = accepted(imported("u.csv", {"u.csv": text}))
    assert (system.cost_const[0], system.cost_linear[0], system.cost_quad[0]) == (
        561,
        7.92,
        0.001562,
    )
    text = "Name,Fuel,Min stable,Capacity (MW),Heat rate (Btu/kWh),Fuel price,VOM\nA,gas,10,99,7000,4,2.5"
    system = accepted(imported("u.csv", {"u.csv": text}))
    assert (system.cost_linear[0], system.groups, system.p_min[0]) == (30.5, ("gas",), 10)


def test_a_written_valve_term(imported):
    text = "Pmin,Pmax,F(P)\n100,600,561 + 7.92P + 0.001562P^2 + |300 sin(0.0315(100 - P))|"
    system = accepted(imported("u.csv", {"u.csv": text}))
    assert (system.valve_amplitude[0], system.valve_frequency[0]) == (300, 0.0315)
    assert "is not a curve" in refusal(imported("u.csv", {"u.csv": text.replace("(100", "(90")}))


@pytest.mark.parametrize(
    "added",
    [
        ("Prohibited zones (MW)", "[200 230] [380 410]", "-", "[90 110]"),
        ("POZ", '"(200, 230), (380, 410)"', "", '"(90, 110)"'),
        ("zones", "200-230; 380–410", "none", "90 to 110"),
        ("Zone 1,Zone 2", '"[200,230]","[380,410]"', ",", '"[90,110]",'),
        ("poz1_low,poz1_high,poz2_low,poz2_high", "200,230,380,410", "0,0,0,0", "90,110,,"),
    ],
)
def test_zones_beside_the_limits(imported, added):
    assert accepted(imported("u.csv", {"u.csv": with_columns(*added)})).zones == ZONES
    assert load_system(own_system(units=with_columns(*added))).zones == ZONES


def test_a_region_is_no_zone_and_half_a_zone_is_refused(imported):
    assert not accepted(imported("u.csv", {"u.csv": with_columns("Zone", 1, 2, 2)})).zones
    assert "is not a zone" in refusal(
        imported("u.csv", {"u.csv": with_columns("POZ", "[1 2 3]", "", "")})
    )


@pytest.mark.parametrize(
    "text",
    [
        "unit,low 1,high 1,low 2,high 2\nG1,200,230,380,410\nG3,90,110,,",
        "unit,low1,low2,high1,high2\nG1,200,380,230,410\nG3,90,-,110,-",
        "1 200 230 380 410\n3 90 110",
        "200 230 380 410\n0 0 0 0\n90 110 0 0",
        "Unit,Zone 1,Zone 2\n1,[200 230],[380 410]\n2,-,-\n3,[90 110],-",
        "Unit,POZ\nG1,[200 230] [380 410]\nG3,[90 110]",
        "Unit  Prohibited zones\n1  [200 230] [380 410]\n3  [90 110]",
        "unit,zone,from,to\nG1,1,200,230\n,2,380,410\nG3,1,90,110",
        "G1: [200, 230], [380, 410]\nG3: [90, 110]",
        "Unit data\nG1 200 230\nG1 380 410\nG3 90 110",
        "poz = [1 200 230; 1 380 410; 3 90 110];",
    ],
)
def test_a_file_of_zones(imported, text):
    assert accepted(imported("fleet.csv --zones z.txt", {"z.txt": text})).zones == ZONES


B = "3e-05 0 0\n0 9e-05 0\n0 0 0.00012"


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (f"{B}\n0.001 -0.002 0.003\n0.05", ""),
        (f"3\n{B}\n\n0.001\n-0.002\n0.003\n\n0.05", ""),
        (f"G1 G2 G3\n{B}\n0.001 -0.002 0.003\n0.05".replace(" ", ","), ""),
        (f"B =\n{B}\nB0 = 0.001 -0.002 0.003\nB00 = 0.05", ""),
        (f"# B00\n0.05\n# B (1/MW)\n{B}\n# B0\n0.001 -0.002 0.003", ""),
        (
            ",G1,G2,G3\nG1,3e-5,0,0\nG2,0,9e-5,0\nG3,0,0,12e-5\nB0,0.001,-0.002,0.003\nB00,0.05,,",
            "",
        ),
        ("B (x 1e-5)\n3;0;0\n0;9;0\n0;0;12\nB0 (×10⁻³);1;-2;3\nB00;0,05", ""),
        ("B × 10^5\n3 0 0\n0 9 0\n0 0 12\nB0\n0.001 -0.002 0.003\nB00\n0.05", "--loss-scale 1e-5"),
        (
            "p.u. on 100 MVA\n0.003 0 0\n0 0.009 0\n0 0 0.012\n0.001 -0.002 0.003\n0.0005",
            "--loss-base 100",
        ),
        ("B = 1e-5*[3 0 0; 0 9 0; 0 0 12]; % x 1e-5\nB0 = [1 -2 3] / 1e3; B00 = 0.05", ""),
        ("Bij = 10^-5 ×\n3 0 0\n0 9 0\n0 0 12\nB0i = 10^-3 × [1 -2 3]\nB00 = 0.05", ""),
        ("B = 1e-5*[3 0 0; 0 9 0; 0 0 12];\nB0 = [1 -2 3]*10^-3;\nB00 = 0.05;", ""),
        ('{"B": [[3e-5,0,0],[0,9e-5,0],[0,0,12e-5]], "B0": [0.001,-0.002,0.003], "B00": 0.05}', ""),
    ],
)
def test_losses_stacked_in_one_file(imported, text, option):
    system = accepted(imported(f"fleet.csv --loss-b b.txt {option}", {"b.txt": text}))
    assert system.loss_b == pytest.approx(np.diag([3e-5, 9e-5, 12e-5]), rel=1e-12)
    assert [*system.loss_b0, system.loss_b00] == pytest.approx([0.001, -0.002, 0.003, 0.05])


@pytest.mark.parametrize(
    "text",
    [
        "B0 (x 1e-3)\n-0.4,0.2,0.3",
        "B0 x 0.001,-0.4,0.2,0.3",
        "all times 10^-3\n-0.4 0.2 0.3",
        "B0*1e-3\n-0.4\n0.2\n0.3",
    ],
)
def test_a_labels_factor_is_applied(imported, text):
    files = {"b.txt": B, "b0.csv": text}
    system = accepted(imported("fleet.csv --loss-b b.txt --loss-b0 b0.csv --loss-base 100", files))
    assert system.loss_b0.tolist() == [-0.0004, 0.0002, 0.0003]


@pytest.mark.parametrize(
    ("text", "option", "cause"),
    [
        (f"B x 10^4\n{B}", "", "not which way"),
        (f"B (x 1e-4)\n{B}", "--loss-scale 1e-2", "the factors 0.0001 and 0.01"),
        (f"x 1e-2\n{B}\n1 2 4", "", "which of B, B0 and B00"),
        (f"B (p.u.)\n{B}", "", "--loss-base"),
        (f"On a 50 MVA base\n{B}", "--loss-base 100", "--loss-base 50"),
        (f"{B}\n1 2", "", "row 4 has 2 of 3 cells"),
        (f"{B}\n0.5", "--loss-b00 0.7", "another B00"),
    ],
)
def test_losses_in_doubt(imported, text, option, cause):
    assert cause in refusal(imported(f"fleet.csv --loss-b b.txt {option}", {"b.txt": text}))


FRAME = (
    pd.DataFrame([line.split(",") for line in LINES[1:]], columns=LINES[0].split(","))
    .set_index("unit")
    .astype(float)
)


def test_a_data_frame_of_units():
    for frame in (
        FRAME,
        FRAME.reset_index(),
        FRAME.reset_index(drop=True).rename(columns={"p_max": "Pmax (MW)"}),
    ):
        system = load_system(frame, demand=850)
        assert (system.fingerprint, system.units) == (TEXTBOOK.fingerprint, ("G1", "G2", "G3"))
    frame = FRAME.assign(**{"ramp_up (MW/h)": [80, np.nan, 1.125], "group": ["coal", None, "=gas"]})
    times = pd.date_range("2024-03-31 01:00", periods=3, freq="30min", tz="Europe/Berlin")
    system = load_system(frame, demand=pd.Series([800, 850, 900], times)[::-1])
    assert (system.demand.tolist(), system.hours.tolist()) == ([800, 850, 900], [0.5] * 3)
    assert (system.ramp_up.tolist(), system.groups) == ([40, np.inf, 0.5625], ("coal", "", "=gas"))
    assert load_system(FRAME, demand=[800, 850]).n_periods == 2


@pytest.mark.parametrize(
    ("frame", "demand", "cause"),
    [
        (FRAME, None, "has no demand"),
        (FRAME, [850, np.nan], "is not a load"),
        (
            FRAME,
            pd.Series(850, pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-04"])),
            "a gap",
        ),
        (FRAME.assign(cost_linear=[1, np.nan, 2]), 850, r"row 2, column 5 \(cost_linear\)"),
        (FRAME.set_axis(["p_min", "p_max", *"abc"], axis=1), 850, "a, b, c are ambiguous"),
        (FRAME.to_numpy(), 850, "cannot be made from a ndarray"),
    ],
)
def test_a_data_frame_in_doubt(frame, demand, cause):
    with pytest.raises(InputError, match=cause):
        load_system(frame, demand=demand)
