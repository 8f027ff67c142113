"""Times, zones and columns of a demand."""

# ruff: noqa: E501  # the files are given as they are written

import io
import re
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from importing import accepted, refusal
from valvepoint.limits import MAX_PERIODS, MAX_SCRIPT_WORDS

LOADS = [800, 850, 900]


def column(header, *labels):
    return "\n".join([header, *(f"{x},{load}" for x, load in zip(labels, LOADS, strict=True))])


def backwards(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *reversed(rows)])


ORDERED = [
    (column("Time,Load", "3/1/2024 0:00", "3/1/2024 0:15", "3/1/2024 0:30"), 0.25),
    (column("Time,Load", "1/31/24 11:00 PM", "2/1/24 12:00 AM", "2/1/24 1:00 AM"), 1),
    (column("Time,Load", "01/02/2024 23:30", "02/02/2024 00:00", "02/02/2024 00:30"), 0.5),
    (column("Zeit,Last", "31.12.2023 23:00", "31.12.2023 24:00", "01.01.2024 01:00"), 1),
    (
        column("when,MW", "2024-01-01T00:00:00Z", "2024-01-01T00:05:00Z", "2024-01-01T00:10:00Z"),
        1 / 12,
    ),
    (
        column(
            "t,MW", "2024-01-01 00:00-05:00", "2024-01-01 01:00-05:00", "2024-01-01 02:00-05:00"
        ),
        1,
    ),
    (column("period,value", "2024-01-01T23", "2024-01-02T00", "2024-01-02T01"), 1),
    (
        column(
            "Time,Load",
            "Mon 1 January 2024 6:00",
            "Mon 1 January 2024 9:00",
            "Mon 1 January 2024 12:00",
        ),
        3,
    ),
    (column("Time,Load", "23:00", "00:00", "01:00"), 1),
    (column("Time,Load", "1 AM", "3 AM", "5 AM"), 2),
    (column("Time,Load", "00:00-00:15", "00:15-00:30", "00:30-00:45"), 0.25),
    (column("Hour,Load", "0", "0.5", "1"), 0.5),
    (column("Time (min),Load", "0", "15", "30"), 0.25),
    (column("Hours,Load", "1", "2", "3"), 1),
    (column("Hour,Load", "HE01", "HE02", "HE03"), 1),
    (column("timestamp,Load", "1704067200", "1704068100", "1704069000"), 0.25),
    (column("datetime,Load", "202401010000", "202401010030", "202401010100"), 0.5),
    (column("Date,Load", "45292.5", "45292.5416667", "45292.5833333"), 1),
    (column("Date,Load", "2024-02-28", "2024-02-29", "2024-03-01"), 24),
    (column("Month,Load", "2023-01", "2023-02", "2023-03"), [744, 672, 744]),
    (column("Date,Hour,Load (MW)", "13-Jan-24,23", "13-Jan-24,24", "14-Jan-24,1"), 1),
    (column("Date,Hour,Load", "20240113,23", "20240114,0", "20240114,1"), 1),
    (column("Date,Time,Load", "13/01/2024,23:30", "14/01/2024,00:00", "14/01/2024,00:30"), 0.5),
    (column("Day,Hour,Load", "1,24", "2,1", "2,2"), 1),
    (column("Year,Month,Day,Period,Load", "2020,1,31,287", "2020,1,31,288", "2020,2,1,1"), 1 / 12),
    (
        column("Year,Month,Day,Hour,Minute,MW", "2020,1,1,0,45", "2020,1,1,1,0", "2020,1,1,1,15"),
        0.25,
    ),
    (
        column(
            "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND",
            "01-JAN-2024,47",
            "01-JAN-2024,48",
            "02-JAN-2024,1",
        ),
        0.5,
    ),
    (column("Start,End,Load", "0:00,6:00", "6:00,18:00", "18:00,0:00"), [6, 12, 6]),
    (column("From,To,Load", "0,6", "6,18", "18,24"), [6, 12, 6]),
    (column("Time,Load", "0045", "0100", "0115"), 0.25),
    (column("Time,Load", "31. März 2025 23:45", "1. April 2025 0:00", "1. April 2025 0:15"), 0.25),
    (column("Hour,Load", "0-6", "6-18", "18-24"), [6, 12, 6]),
    (column("Hour,Load", "1-6", "7-18", "19-24"), [6, 12, 6]),
    (column("period,duration_h,demand_mw", "1,6", "2,12", "3,6"), [6, 12, 6]),
    (column("Block,Hours,Load", "1,6", "2,12", "3,6"), [6, 12, 6]),
    (column("t,Duration (min),Load", "1,30", "2,15", "3,15"), [0.5, 0.25, 0.25]),
    (column("Time,Length,Load", "0:00,6:00", "6:00,12:00", "18:00,6:00"), [6, 12, 6]),
    (
        column(
            "Time (CET/CEST),Actual Total Load [MW] - BZN|DE",
            *(f"01.01.2024 00:{m:02} - 01.01.2024 00:{m + 15}" for m in (0, 15, 30)),
        ),
        0.25,
    ),
]


@pytest.mark.parametrize("turn", [str, backwards])
@pytest.mark.parametrize(("text", "hours"), ORDERED)
def test_times_give_the_order_and_the_lengths(imported, text, hours, turn):
    outcome = imported("fleet.csv --demand d.csv", {"d.csv": turn(text)})
    system = accepted(outcome)
    assert (system.demand.tolist(), outcome.error) == (LOADS, "")
    assert system.hours.tolist() == pytest.approx(hours if isinstance(hours, list) else [hours] * 3)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("2024-01-01 00:30,850\n2024-01-01 00:00,800\n2024-01-01 01:00,900", 0.5),
        ("Time  Load\n2024-01-01 00:00  800\n2024-01-01 00:30  850\n2024-01-01 01:00  900", 0.5),
        ("Date Time Load\n2024-01-01 00:00 800\n2024-01-01 00:30 850\n2024-01-01 01:00 900", 0.5),
        ("Time,0:00,0:30,1:00\nLoad,800,850,900", 0.5),
        ("Hour,1,2\nLoad,800,850\nHour,3\nLoad,900", 1),
        ("Hour,Load,Hour,Load\n1,800,3,900\n2,850,,", 1),
        ("block,load,hours\nnight,800,8\nday,850,8\npeak,900,8", 8),
        ("Time;Netzlast [MWh]\n0:00;200\n0:15;212,5\n0:30;225", 0.25),
        ("3\n800\n850\n900", 1),
        ("Pd = [800 850 ...\n 900];", 1),
        ("param n := 3;\nparam demand := 1 800 2 850 3 900;", 1),
        ("Parameter load(t) / t1 800, t2 850, t3 900 /;", 1),
        (
            '[{"time": "00:30", "mw": 850}, {"time": "00:00", "mw": 800}, {"time": "01:00", "mw": 900}]',
            0.5,
        ),
        ('{"time": ["0:00", "0:30", "1:00"], "load": [800, 850, 900]}', 0.5),
        ('{"load": {"1704067200000": 800, "1704069000000": 850, "1704070800000": 900}}', 0.5),
    ],
)
def test_other_layouts(imported, text, hours):
    system = accepted(imported("fleet.csv --demand d.txt", {"d.txt": text}))
    assert (system.demand.tolist(), system.hours.tolist()) == (LOADS, [hours] * 3)


def test_a_row_of_hours_for_each_date(imported):
    rows = [
        ["Date", *range(1, 25)],
        *([f"2024-01-0{d}", *range(700 + 24 * d, 724 + 24 * d)] for d in (2, 1)),
    ]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert accepted(imported("fleet.csv --demand d.csv", {"d.csv": text})).demand.tolist() == [
        *range(724, 772)
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (column("Time,Load", "1/13/2024 1:00", "1/13/2024 2:00", "1/13/2024 4:00"), "a gap of 1 h"),
        (column("Time,Load", "3/11/2023 0:00", "3/11/2023 1:00", "3/11/2023 3:00"), "a gap of 1 h"),
        (
            column("Time,Load", "13.1.2024 1:00", "13.1.2024 2:00", "13.1.2024 2:00"),
            "2:00 is repeated",
        ),
        (column("Time,Load", "0:00", "0:15", "1:00"), "a gap of 30 min"),
        (column("Date,Hour,Load", "2024-01-01,1", "2024-01-01,3", "2024-01-01,5"), "a gap of 1 h"),
        (
            column("Date,Hour,Load", "2024-01-01,23", "2024-01-01,24", "2024-01-03,1"),
            "a gap of 24 h",
        ),
        (
            column("Date,Load", "01/01/2024", "02/01/2024", "03/01/2024"),
            "the day or the month first",
        ),
        (column("Time,Load", "0:00", "1:00", "later"), "'later' is not a date or a time"),
        (column("Hour,Load", 1, 2, "Spitze"), "'Spitze' is no period's number"),
        ("Hour,Zone,Load\n1,A,200\n1,B,100\n1,System,380", "System is about the sum"),
        (column("Hour,Load (kV)", 1, 2, 3), "read in MW"),
        (column("Hour,Load (x 100 MW)", 1, 2, 3), "in MW"),
        (column("Hour,Load (%)", 1, 2, 3), "in MW"),
        ("Load (x 10)\n80\n85\n90", "in MW"),
        (column("Hour,Duration,Load", "1,1", "2,0", "3,1"), "cannot last 0 hours"),
        ("Hour,Zone,Load\n1,A,400\n1,B,400\n2,A,400", "the row of B for period 2 is missing"),
        ("Hour,Kind,Load\n1,forecast,400\n1,actual,410", "--demand-column forecast"),
        (
            "Hour,Area,Load\n1,A,200\n1,B,300\n1,RTO,500\n2,A,210\n2,B,300\n2,RTO,510",
            "may be their total",
        ),
    ],
)
def test_a_gap_a_repeat_or_a_doubt_is_named(imported, text, cause):
    assert cause in refusal(imported("fleet.csv --demand d.csv", {"d.csv": text}))


def _hour_ending(times, step):
    return [f"{t:%m/%d/%Y},{t.hour + 1}" for t in times]


def _counted(times, step):
    dates = [f"{t:%Y-%m-%d}" for t in times]
    return [f"{date},{k - dates.index(date) + 1}" for k, date in enumerate(dates)]


CLOCKS = {
    "Time": lambda times, step: [f"{t:%d/%m/%Y %H:%M}" for t in times],
    "Stamp": lambda times, step: [t.isoformat() for t in times],
    "Ending": lambda times, step: [
        f"{(t.astimezone(UTC) + step).astimezone(t.tzinfo):%F %R}" for t in times
    ],
    "Time,Time Zone": lambda times, step: [f"{t:%m/%d/%Y %H:%M:%S,%Z}" for t in times],
    "MTU": lambda times, step: [f"{t:%d.%m.%Y %R} - {t + step:%d.%m.%Y %R}" for t in times],
    "Date,Hour Ending": _hour_ending,
    "Date,Period": _counted,
}


@pytest.mark.parametrize("header", CLOCKS)
@pytest.mark.parametrize(
    ("place", "day", "minutes"),
    [
        ("America/Chicago", "2024-03-09", 60),
        ("America/Chicago", "2024-11-02", 60),
        ("Europe/Berlin", "2023-03-25", 15),
        ("Europe/London", "2023-10-28", 30),
        ("Australia/Sydney", "2024-04-06", 60),
    ],
)
def test_days_with_a_clock_change_are_ordinary(imported, header, place, day, minutes):
    step = timedelta(minutes=60 if "Hour" in header else minutes)
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(place)).astimezone(UTC)
    count = timedelta(hours=60) // step
    labels = CLOCKS[header](
        [(start + k * step).astimezone(ZoneInfo(place)) for k in range(count)], step
    )
    rows = [f"{label},{500 + k}" for k, label in enumerate(labels)]
    for ordered in (rows, rows[::-1]):
        system = accepted(
            imported("fleet.csv --demand d.csv", {"d.csv": "\n".join([f"{header},Load", *ordered])})
        )
        assert system.demand.tolist() == [*range(500, 500 + count)]
        assert set(system.hours) == {step / timedelta(hours=1)}
    del rows[-5]
    assert "gap" in refusal(
        imported("fleet.csv --demand d.csv", {"d.csv": "\n".join([f"{header},Load", *rows])})
    )


def test_the_skipped_hour_may_have_an_empty_row(imported):
    text = "Time,Load\n31.03.2024 01:00,800\n31.03.2024 02:00,\n31.03.2024 03:00,850\n31.03.2024 04:00,900"
    assert accepted(imported("fleet.csv --demand d.csv", {"d.csv": text})).demand.tolist() == LOADS
    text = text.replace("31.03", "30.03")
    assert "row 3, column 2 (Load): the number is missing" in refusal(
        imported("fleet.csv --demand d.csv", {"d.csv": text})
    )


WIDE = "Year,Month,Day,Period,1,2,3,4,5\n2020,1,1,1,350,300,200,0,0\n2020,1,1,2,360,320,220,0,0"
LONG = '"Time Stamp","Time Zone","Name","PTID","Load"\n' + "".join(
    f'"01/13/2024 0{hour}:00:00","EST","{zone}",{number},{load + 10 * hour}\n'
    for zone, number, load in (("WEST", 61752, 450), ("N.Y.C.", 61761, 400), ("Total", 1, 850))
    for hour in (1, 0)
)


@pytest.mark.parametrize(
    ("text", "option", "demand", "said"),
    [
        (WIDE, "--demand-column 1", [350, 360], "d.csv, 1."),
        (WIDE, "--demand-column 1+3", [550, 580], "1 + 3"),
        (WIDE, "--demand-column 1 --demand-column 2", [650, 680], "1 + 2"),
        (WIDE, "--demand-column sum", [850, 900], "1 + 2 + 3"),
        ("Hour,North,South,Total\n1,400,450,850", "--demand-column sum", [850], "North + South"),
        ("Hour,Price,Actual Load\n1,30,850", "", [850], "d.csv, Actual Load."),
        (LONG, "", [850, 870], "Load of WEST + N.Y.C."),
        (LONG, "--demand-column N.Y.C.", [400, 410], "Load of N.Y.C."),
        ("hour,bus,pd\n1,7,400\n1,9,450\n2,7,400\n2,9,300", "", [850, 700], "pd of 7 + 9"),
    ],
)
def test_columns_and_zones_are_chosen_or_summed_and_named(imported, text, option, demand, said):
    outcome = imported(f"fleet.csv --demand d.csv {option}", {"d.csv": text})
    assert accepted(outcome).demand.tolist() == demand
    assert said in outcome.output


def test_several_columns_need_a_choice(imported):
    assert "1, 2, 3, 4, 5. Import it with --demand-column" in refusal(
        imported("fleet.csv --demand d.csv", {"d.csv": WIDE})
    )
    assert "Choose from: 1, 2" in refusal(imported("fleet.csv --demand d.csv --demand-column 9"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("850\n" * (MAX_PERIODS + 1), "110,001 periods"),
        ("1,850\n" * 3 * MAX_PERIODS, "is past the limits"),
        (f"Pd = [{'850,' * MAX_SCRIPT_WORDS}]", "words and numbers"),
    ],
    ids=["periods", "rows", "script"],
)
def test_input_past_the_limits_is_refused(imported, text, cause):
    assert cause in refusal(imported("fleet.csv --demand d.txt", {"d.txt": text}))


def test_a_length_may_be_given(imported):
    files = {"d.csv": column("Date,Load", "01/01/2024", "02/01/2024", "03/01/2024")}
    assert (
        accepted(imported("fleet.csv --demand d.csv --duration-hours 24", files)).hours.sum() == 72
    )
    assert accepted(imported("fleet.csv --demand 850 --duration-hours 0.25")).hours.tolist() == [
        0.25
    ]


@pytest.mark.parametrize(
    "foot",
    [
        "\nMin,800\nMax,900\nMean,850",
        "Peak,900\nStd dev,50\nLoad factor,0.94",
        "\nSummary\nLowest,800\nHighest,900",
        "\nStatistic,Value\nMin,800\nMax,900",
        "Total load: 2550 MWh",
        ",2550",
        "Minimum load,800\nSpread,100",
    ],
)
def test_statistics_under_a_load_are_no_periods(imported, foot):
    outcome = imported(
        "fleet.csv --demand d.csv", {"d.csv": f"{column('Hour,Load', 1, 2, 3)}\n{foot}"}
    )
    assert accepted(outcome).demand.tolist() == LOADS
    assert "is not used" in outcome.error


def test_a_block_may_be_called_peak(imported):
    files = {"d.csv": column("Block,Hours,Load", "Base,8", "Mid,10", "Peak,6")}
    assert accepted(imported("fleet.csv --demand d.csv", files)).demand.tolist() == LOADS


@pytest.mark.parametrize(
    "names", [("ALD", "DAY", "CED"), ("PL", "HOUR", "D"), ("EAST", "LOAD", "T")]
)
@pytest.mark.parametrize("order", ["{0},{1},{2}", "{1},{0},{2}"])
def test_a_zone_may_be_named_like_a_header(imported, names, order):
    rows = [("interval_start_utc", "zone", "mw")] + [
        (f"2024-03-04 0{hour}:00", name, load + hour)
        for name, load in zip(names, (300, 170, 240), strict=True)
        for hour in range(3)
    ]
    files = {"d.csv": "\n".join(order.format(*row) for row in rows)}
    assert accepted(imported("fleet.csv --demand d.csv", files)).demand.tolist() == [710, 713, 716]


def test_a_sum_takes_neither_subtotals_nor_other_quantities(imported):
    text = "Hour,A,B,North,C,Price\n1,200,150,350,90,30\n2,210,170,380,99,31\n3,220,160,381,80,32"
    words = "fleet.csv --demand d.csv --demand-column sum"
    assert "North is about the sum of A + B" in refusal(imported(words, {"d.csv": text}))
    assert accepted(imported(f"{words} --ignore North")).demand.tolist() == [440, 479, 460]


def test_a_series_beside_the_load_is_used_or_stops_the_import(imported):
    files = {"d.csv": "Hour,Load,G3 (MW)\n1,800,120\n2,850,90"}
    assert "(G3 (MW)) is not used" in refusal(imported("fleet.csv --demand d.csv", files))
    outcome = imported("fleet.csv --demand d.csv --availability d.csv")
    assert (accepted(outcome).upper[:, 2].tolist(), outcome.error) == ([120, 90], "")


def workbook_of(rows, stated):
    """A sheet of this XML, which states this range."""
    book = openpyxl.Workbook()
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(new := io.BytesIO(), "w") as archive:
        for name in old.namelist():
            text = old.read(name).decode()
            text = re.sub(
                r"<sheetData ?/>|<sheetData></sheetData>", f"<sheetData>{rows}</sheetData>", text
            )
            archive.writestr(name, text.replace('ref="A1:A1"', f'ref="{stated}"'))
    return new.getvalue()


@pytest.mark.parametrize(("width", "count"), [(1, 3 * MAX_PERIODS), (3, MAX_PERIODS + 1000)])
def test_an_oversize_workbook_is_refused_before_its_rows_are_read(imported, width, count):
    row = f"<row>{'<c><v>850</v></c>' * width}</row>"
    rows = f"{row * 400}<row><c><f>1+1</f></c></row>{row * count}"  # reading would stop at that
    files = {"d.xlsx": workbook_of(rows, f"A1:C{count}")}
    assert "is past the limits" in refusal(imported("fleet.csv --demand d.xlsx", files))


def test_a_workbook_that_only_states_a_huge_range_is_read(imported):
    files = {"d.xlsx": workbook_of("<row><c><v>850</v></c></row>", "A1:Z1048576")}
    assert accepted(imported("fleet.csv --demand d.xlsx", files)).demand.tolist() == [850]


def test_a_statistic_may_be_labelled_in_any_column(imported):
    files = {"d.csv": "Load,Hour\n800,1\n850,2\n900,3\n\n800,Tief\n900,Max"}
    assert accepted(imported("fleet.csv --demand d.csv", files)).demand.tolist() == LOADS
