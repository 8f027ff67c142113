"""Each reader on a year of hourly data and on ten, and on input past the limits."""

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.series.availability import with_availability
from valvepoint.formats.series.demand import read_profile
from valvepoint.formats.series.schedule import read_schedule
from valvepoint.formats.tools.pypsa import read_pypsa
from valvepoint.model.system import System, make_system

YEAR = 8760
Reader = Callable[[], object]
_TEXTS: dict[str, tuple[str, str, str, str]] = {  # the suffix, the head, a row and the foot
    "CSV with times": ("csv", "time,load\n", "{iso},{load}\n", ""),
    "Local times": ("csv", "time,load\n", "{local},{load}\n", ""),
    "Two zones": ("csv", "time,zone,load\n", "{iso},A,{load}\n{iso},B,{load}\n", ""),
    "Spaces": ("txt", "hour load\n", "{hour} {load}\n", ""),
    "MATLAB": ("m", "Pd = [\n", "{hour} {load};\n", "];"),
    "Python": ("py", "demand = [\n", "[{hour}, {load}],\n", "]"),
    "JSON": ("jsonl", "", '{{"time": "{iso}", "load": {load}}}\n', ""),
    "AMPL": ("dat", "param demand :=\n", "{hour} {load}\n", ";"),
    "GAMS": ("gms", "Table d(t,*)\n  load\n", "t{hour} {load}\n", ";"),
    "LaTeX": (
        "tex",
        "\\begin{tabular}{rr}hour & load \\\\",
        "{hour} & {load} \\\\\n",
        "\\end{tabular}",
    ),
    "Markdown": ("md", "hour | load\n--- | ---\n", "{hour} | {load}\n", ""),
}


def tenfold() -> Iterator[dict[str, str]]:
    """Processor time, and the peak of Python's memory in a second run."""
    makers = {name: partial(_text, name) for name in _TEXTS}
    makers |= {"Workbook": _workbook, "Availability": _availability}
    makers |= {"Long schedule": _schedule, "PyPSA": _network}
    for name, make in makers.items():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            small, large = (_measured(make(Path(folder), hours)) for hours in (YEAR, 10 * YEAR))
        yield {
            "Reader": name,
            "A year (s)": f"{small[0]:.2f}",
            "Ten years, times as long": f"{large[0] / small[0]:.1f}",
            "Ten years, times the memory": f"{large[1] / small[1]:.1f}",
            "Ten years (MB)": f"{large[1] / 1e6:.0f}",
        }


def past_the_limits() -> Iterator[dict[str, str]]:
    """The time to refuse a hundred years, as a share of the time to read ten."""
    texts = ("CSV with times", "Two zones", "Spaces", "MATLAB", "JSON", "AMPL", "LaTeX")
    for name, make in (
        {name: partial(_text, name) for name in texts} | {"Workbook": _workbook}
    ).items():
        with tempfile.TemporaryDirectory() as folder:
            seconds = _seconds(make(Path(folder), 10 * YEAR))
            read = make(Path(folder), 100 * YEAR)
            start = time.process_time()
            try:
                read()
            except InputError:
                share = (time.process_time() - start) / seconds
                yield {"Reader": name, "Refusing a hundred years / reading ten": f"{share:.2f}"}


def _seconds(read: Reader) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def _measured(read: Reader) -> tuple[float, int]:
    seconds = _seconds(read)
    seconds = min(seconds, _seconds(read)) if seconds < 1 else seconds  # the first has the imports
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def _times(hours: int) -> list[datetime]:
    return [datetime(2010, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(hours)]


def _write(path: Path, head: str, row: str, foot: str, hours: int) -> Path:
    zone = ZoneInfo("America/New_York")
    rows = (
        row.format(
            hour=hour,
            load=500 + hour * 7 % 4000 / 10,
            iso=moment.isoformat() if "{iso}" in row else "",
            local=f"{moment.astimezone(zone):%m/%d/%Y %H:%M}" if "{local}" in row else "",
        )
        for hour, moment in enumerate(_times(hours), 1)
    )
    path.write_text("".join([head, *rows, foot]))
    return path


def _text(name: str, folder: Path, hours: int) -> Reader:
    suffix, head, row, foot = _TEXTS[name]
    return partial(read_profile, _write(folder / f"load.{suffix}", head, row, foot, hours))


def _workbook(folder: Path, hours: int) -> Reader:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    for row in [
        ["time", "load"],
        *([moment.replace(tzinfo=None), 500] for moment in _times(hours)),
    ]:
        page.append(row)
    book.save(folder / "load.xlsx")
    return partial(read_profile, folder / "load.xlsx")


def _system(hours: int) -> System:
    return make_system("two", np.ones(hours), p_min=[0, 0], p_max=[900, 900], cost_linear=[1, 2])


def _availability(folder: Path, hours: int) -> Reader:
    path = _write(folder / "wind.csv", "time,G1,G2\n", "{iso},{load},{load}\n", "", hours)
    return partial(with_availability, _system(hours), path)


def _schedule(folder: Path, hours: int) -> Reader:
    row = "{hour},G1,{load}\n{hour},G2,{load}\n"
    path = _write(folder / "best.csv", "period,unit,output\n", row, "", hours)
    return partial(read_schedule, path, _system(hours))


def _network(folder: Path, hours: int) -> Reader:
    (folder / "generators.csv").write_text("name,p_nom,marginal_cost\ngas,900,5\nwind,1,0")
    (folder / "loads.csv").write_text("name,bus\ntown,bus")
    _write(folder / "snapshots.csv", ",snapshot,objective\n", "{hour},{iso},1\n", "", hours)
    for name, column in (("loads-p_set", "town"), ("generators-p_max_pu", "wind")):
        _write(folder / f"{name}.csv", f",{column}\n", "{hour},{load}\n", "", hours)
    return partial(read_pypsa, folder, False)
