"""A measure in a header is converted or refused, in every table."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from importing import TEXTBOOK, accepted, refusal
from valvepoint.errors import InputError
from valvepoint.formats.folder import load_system, write_system
from valvepoint.model.system import UNIT_COLUMNS
from valvepoint.model.terms import BUILT_IN

# By the model's measure, others and what one of ours is in them. The figures are the definitions.
OTHERS = {
    "MW": {"kW": 1e3, "GW": 1e-3, "kilowatt": 1e3},
    "MW/period": {"kW/period": 1e3},
    "MWh": {"kWh": 1e3, "GWh": 1e-3},
    "MWth": {"kW_th": 1e3, "GJ/h": 3.6},
    "$": {"k$": 1e-3, "cents": 100},
    "$/h": {"USD per day": 24, "k€/hr": 1e-3},
    "$/MWh": {"€/kWh": 1e-3, "ct/kWh": 0.1, "EUR_per_GWh": 1e3},
    "$/MW²h": {"$/kW^2h": 1e-6},
    "$/MW³h": {"$/kW³h": 1e-9},
    "$/MWth·h": {"$/kWh_th": 1e-3},
    "$/MWth²h": {"$/kWth²h": 1e-6},
    "$/MW·MWth·h": {"$/(kW·kWth·h)": 1e-6},
    "rad/MW": {"rad/kW": 1e-3, "deg/MW": 180 / np.pi},
    "1/MW": {"1/kW": 1e-3},
    "mass/h": {"kg/min": 1 / 60},
    "mass/MWh": {"kg CO2/kWh": 1e-3},
    "mass/MW²h": {"kg/kW²h": 1e-6},
    "h": {"min": 60, "days": 1 / 24},
    "periods": {"min": 60},
    "share": {"%": 100},
    "MVA": {"kVA": 1e3},
    "MVAr": {"kvar": 1e3},
    "p.u.": {"%": 100},
    "deg": {"rad": np.pi / 180},
    "m/s": {"km/h": 3.6},
    "W/m²": {"kW/m2": 1e-3},
    "volume/h": {"m3/s": 1 / 3600},
}
MEASURES = {name: about.measure for name, about in UNIT_COLUMNS.items()}
MEASURES |= dict.fromkeys(("demand", "low", "high", "p_low", "p_high"), "MW")
MEASURES["duration_hours"] = "h"
SERIES = {
    "availability": "MW",
    "minimum": "MW",
    "inflows": "volume/h",
    "loads": "MW",
    "prices": "$/MWh",
}
WHOLE = Path(__file__).parents[1] / "data/system_format_3"


def measure_of(file, label):
    own = [x.numbers for kind in BUILT_IN for x in kind.layouts if x.file == file]
    found = [numbers[label].measure for numbers in own if label in numbers]
    if file in SERIES:
        return SERIES[file] if label != "period" else None
    return found[0] if found else MEASURES.get(label.partition(".")[0])


def numbers_of(folder):
    """As Valvepoint writes them again, so that every table is compared in one form."""
    shutil.rmtree("again", ignore_errors=True)
    write_system(load_system(folder), Path("again"))
    text = "".join(path.read_text() for path in sorted(Path("again").glob("*.csv")))
    cells = text.replace("\n", ",").split(",")
    return [float(cell) for cell in cells if cell.lstrip("-")[:1].isdigit()]


@pytest.mark.parametrize(
    "source",
    [WHOLE, WHOLE.with_name("system_format_4"), "uc10", "wind_solar", "mf10"],
    ids=lambda x: Path(x).name,
)
def test_each_column_in_another_measure_gives_the_same_system_or_a_refusal(source):
    write_system(load_system(source), Path("mine"))
    expected = numbers_of("mine")
    rng = np.random.default_rng(0)
    converted = []
    refused = []
    for path in sorted(Path("mine").glob("*.csv")):
        text = path.read_text()
        header, *rows = csv.reader(text.splitlines())
        for column, label in enumerate(header):
            others = OTHERS.get(measure := measure_of(path.stem, label))
            if not others:
                continue
            other = rng.choice(list(others))
            changed = [list(row) for row in (header, *rows)]
            changed[0][column] = f"{label} ({other})"
            for row in changed[1:]:
                if row[column] not in ("none", ""):
                    row[column] = f"{float(row[column]) * others[other]:.16e}"
            path.write_text("\n".join(map(",".join, changed)))
            try:
                assert numbers_of("mine") == pytest.approx(expected, rel=1e-12), changed[0]
                converted.append(label)
            except InputError as error:
                refused.append((measure, str(error)))
        path.write_text(text)
    assert converted
    # Figures that must be equal may differ after a conversion, which rounds the sixteenth digit.
    unexpected = [x for x in refused if x[0] not in ("volume/h", "periods") and " is in " in x[1]]
    assert unexpected == []


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Name,Min_kW,Capacity_kW,Marginal_cost_EUR_per_kWh", "A,20000,100000,0.03"),
        ("Unit,Pmin (% of Pmax),Pmax [GW],Cost (ct/kWh)", "A,20,0.1,3"),
        ("Unit,Pmin,Pmax（kW）,Marginal cost,Min up time\n,MW,,€/kWh,min", "A,20,100000,0.03,60"),
        ("Unit,Pmin,Pmax (MW net),Marginal cost (Rp/kWh)", "A,20,100,0.03"),
        ("Unit,Pmin,Pmax,Heat rate (Btu/kWh),Fuel price ($/MMBtu)", "A,20,100,10000,3"),
        ("Unit,Pmin,Pmax,Heat rate (kcal/kWh),Fuel price (€/Gcal)", "A,20,100,2000,15"),
        ("Unit,Pmin,Pmax,Heat_Rate_MMBTU_per_MWh,Fuel price,VOM_per_MWh", "A,20,100,9,3,3"),
    ],
)
def test_a_fleet_in_its_owners_measures(imported, header, row):
    system = accepted(imported("u.csv --demand 50", {"u.csv": f"{header}\n{row}"}))
    assert [*system.p_min, *system.p_max, *system.cost_linear] == pytest.approx([20, 100, 30])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cost_linear", "cost_linear ($/kW-yr)", None),
        ("cost_linear", "cost_linear ($/MMBtu)", "is in $/MMBtu"),
        ("cost_linear", "cost_linear (t/MWh)", "is in t/MWh"),
        ("cost_const,cost_linear", "cost_const ($/h),cost_linear (€/MWh)", "Convert them to one"),
        ("p_max", "p_max (MWh)", "is in MWh"),
    ],
)
def test_a_measure_of_something_else_is_refused(imported, old, new, words):
    text = "unit,p_min,p_max,cost_const,cost_linear\nA,20,100,0,8766".replace(old, new)
    outcome = imported("u.csv --demand 50", {"u.csv": text})
    if words is None:
        assert accepted(outcome).cost_linear == pytest.approx([1000])
    else:
        assert words in refusal(outcome)


HALF_HOURS = "Time,{}\n2031-01-15 00:00,{}\n2031-01-15 00:30,{}"


def test_energy_in_each_period_becomes_power(imported):
    files = {
        "d.csv": HALF_HOURS.format("Load (kWh)", 400_000, 425_000),
        "a.csv": HALF_HOURS.format("G1 (MWh)", 200, 250),
        "m.csv": HALF_HOURS.format("G2 (%)", 50, 75),
    }
    system = accepted(
        imported("fleet.csv --demand d.csv --availability a.csv --minimum m.csv", files)
    )
    assert system.demand.tolist() == [800, 850]
    assert system.availability[:, 0].tolist() == [400, 500]
    assert system.minimum[:, 1].tolist() == [200, 300]


def test_a_store_in_hours_and_shares(imported):
    text = "unit,charge_max,discharge_max (kW),energy_max (h),energy_initial (%),energy_final\n"
    outcome = imported(
        "fleet.csv --demand 850 --storage s.csv", {"s.csv": text + "B,50,50000,4,25,0"}
    )
    store = accepted(outcome).terms[0].tables["storage"]
    assert (store["energy_max"][0], store["energy_initial"][0]) == (200, 50)


@pytest.mark.parametrize(
    ("volume", "flow", "is_read"),
    [
        ("hm3", "hm3/h", True),
        ("10^4 m3", "10^4 m3", True),
        ("hm3", "m3/s", False),
        ("", "cfs", False),
    ],
)
def test_a_reservoirs_volumes_and_flows_must_agree(imported, volume, flow, is_read):
    volumes = ",".join(f"volume_{x} ({volume})" for x in ("min", "max", "initial", "final"))
    text = f"reservoir,{volumes},discharge_max ({flow}),p_max,power_q\nLake,0,10,5,4,2,100,50"
    outcome = imported("fleet.csv --demand 850 --reservoirs r.csv", {"r.csv": text})
    assert accepted(outcome) if is_read else f"is in {flow}" in refusal(outcome)


@pytest.mark.parametrize(
    ("load", "wind", "agree"),
    [
        ("Time (CET/CEST),{}\n2031-01-15 00:00", "Time (UTC),{}\n2031-01-15 00:00", False),
        ("Time,{}\n2031-01-15 00:00 EST", "Time,{}\n2031-01-15 00:00 PST", False),
        ("Time (CET),{}\n2031-01-15 00:00", "cet_cest_timestamp,{}\n2031-01-15 00:00", True),
        ("Time,{}\n2031-01-15 01:00+01:00", "Time (GMT),{}\n2031-01-15 00:00", True),
        ("Hour ending,{}\n2031-01-15 01:00", "Time,{}\n2031-01-15 00:00", True),
        ("Interval End,{}\n2031-01-15 01:00", "Time,{}\n2031-01-15 01:00", False),
    ],
)
def test_two_series_must_be_for_the_same_instants(imported, load, wind, agree):
    def series(start, name, value):
        first = start.split("\n")[1]
        second = first.replace(" 01:", " 02:").replace(" 00:", " 01:")
        return f"{start.format(name)},{value}\n{second},{value}"

    files = {"d.csv": series(load, "Load", 800), "a.csv": series(wind, "G1", 500)}
    outcome = imported("fleet.csv --demand d.csv --availability a.csv", files)
    assert accepted(outcome) if agree else "time zone" in refusal(outcome)


def test_a_folder_in_our_own_measures_loads_neither_pint_nor_a_detector_of_encodings():
    write_system(TEXTBOOK, Path("mine"))
    units = Path("mine/units.csv")
    units.write_text(units.read_text().replace("p_max", "p_max (MW)").replace("ear", "ear ($/MWh)"))
    code = "import sys, valvepoint; valvepoint.load_system('mine'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert {"pint", "chardet", "valvepoint.formats.importer"}.isdisjoint(loaded.stdout.split())
