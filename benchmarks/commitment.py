"""The time to a proven gap of 1% on pglib-uc's cases: `auto`, and pglib-uc's own model on HiGHS.

The cases are no part of this project. `commitment=FOLDER` names a folder of them, such as
`rts_gmlc` of https://github.com/power-grid-lib/pglib-uc.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np

import valvepoint
from benchmarks.searches import Row
from valvepoint.algebra.programme import Builder, Programme
from valvepoint.solvers.backends.highs import LinearProgramme

GAP, SECONDS = 0.01, 600


def against_plain_model(folder: str = "") -> Iterator[Row]:
    """Each side's time includes building its programme."""
    if not folder:
        yield {"Left out": "Name a folder of pglib-uc's cases, as in `commitment=FOLDER`."}
        return
    valvepoint.solve("uc10", "auto", parameters={"gap": GAP})  # loads the kernels
    for path in sorted(Path(folder).glob("*.json")):
        with TemporaryDirectory() as scratch:
            command = "-m", "valvepoint", "import", path, "--to", f"{scratch}/case"
            subprocess.run([sys.executable, *command], check=True, capture_output=True)
            system = valvepoint.load_system(f"{scratch}/case")
        started = process_time()
        limits = {"gap": GAP, "time_limit": SECONDS}
        ours = valvepoint.solve(system, "auto", parameters=limits, polish="none")
        between = process_time()
        milp = plain_model(json.loads(path.read_text()))
        theirs = LinearProgramme.of(milp, mip_rel_gap=GAP).branch(
            milp.is_integer, SECONDS, milp.offset
        )
        own, plain = between - started, process_time() - between
        # Both state one problem, so neither's bound may pass the other's schedule.
        assert max(ours.lower_bound, theirs.bound) <= min(ours.value, theirs.value) * (1 + 1e-7)
        yield {
            "Case": path.stem,
            "Cost": f"{ours.value:.0f} / {theirs.value:.0f}",
            "Proven gap": f"{ours.value / ours.lower_bound - 1:.2%} / "
            f"{theirs.value / theirs.bound - 1:.2%}",
            "Processor seconds": f"{own:.1f} / {plain:.1f}",
            "Ratio": f"{plain / own:.1f}×",
        }


def plain_model(case: dict[str, Any]) -> Programme:
    """As pglib-uc's MODEL.pdf states it. Numbers in brackets are its equations."""
    periods, none = np.arange(case["time_periods"]), np.zeros(0, dtype=np.int64)
    builder = Builder(none, none, none)
    supply, reserve = [], []
    for unit in case["thermal_generators"].values():
        on, above, held = _add_unit(builder, unit, periods)
        supply += [(on, unit["power_output_minimum"]), (above, 1)]
        reserve.append((held, 1))
    for farm in case["renewable_generators"].values():
        limits = farm["power_output_minimum"], farm["power_output_maximum"]
        supply.append((builder.columns(periods, *limits), 1))  # (24)
    builder.rows(len(periods), case["demand"], case["demand"], *supply)  # (2)
    builder.rows(len(periods), case["reserves"], np.inf, *reserve)  # (3)
    return builder.finished()


def _add_unit(builder: Builder, unit: dict[str, Any], periods: Any) -> tuple[Any, Any, Any]:
    """Returns the columns of its state, its output above the minimum, and its reserve."""
    count, was_on = len(periods), unit["unit_on_t0"]
    low, high = unit["power_output_minimum"], unit["power_output_maximum"]
    up, down = unit["time_up_minimum"], unit["time_down_minimum"]

    def earlier(columns: Any, lag: int) -> Any:
        return np.where(periods >= lag, np.roll(columns, lag), builder.zero)

    def at_most(limit: Any, *terms: tuple[Any, Any]) -> None:
        builder.rows(count, -np.inf, limit, *terms)

    def equal(value: Any, *terms: tuple[Any, Any]) -> None:
        builder.rows(count, value, value, *terms)

    stays = periods < (up - unit["time_up_t0"] if was_on else down - unit["time_down_t0"])
    least, most = np.maximum(stays * was_on, unit["must_run"]), 1 - stays * (1 - was_on)
    on = builder.columns(periods, least, most, True)  # (4), (5), (11)
    start, stop = (builder.columns(periods, 0, 1, True) for _ in range(2))
    above, held = (builder.columns(periods, 0, np.inf) for _ in range(2))
    first = periods == 0
    equal(first * was_on, (on, 1), (earlier(on, 1), -1), (start, -1), (stop, 1))  # (6), (12)
    for events, span, sign in ((start, min(up, count), -1), (stop, min(down, count), 1)):
        recent = [(earlier(events, lag), 1) for lag in range(span)]
        at_most(np.where(periods >= span - 1, sign > 0, np.inf), (on, sign), *recent)  # (13), (14)

    kinds = []
    for step, colder in pairwise([*unit["startup"], None]):
        cold = colder["lag"] if colder else 0
        barred = (periods >= cold - unit["time_down_t0"]) & (periods + 1 < cold)  # (7)
        kinds.append(builder.columns(periods, 0, 1 - barred, True))
        builder.add_costs((kinds[-1], step["cost"]))
        if colder:
            stops = [(earlier(stop, lag), -1) for lag in range(step["lag"], cold)]
            at_most(np.where(periods + 1 >= cold, 0, np.inf), (kinds[-1], 1), *stops)  # (15)
    equal(0, (start, -1), *((kind, 1) for kind in kinds))  # (16)

    before = was_on * (unit["power_output_t0"] - low)
    start_cut = max(high - unit["ramp_startup_limit"], 0)
    stop_cut = max(high - unit["ramp_shutdown_limit"], 0)
    builder.rows(1, -np.inf, (high - low) * was_on - before, (stop[:1], stop_cut))  # (10)
    used = (above, 1), (held, 1)
    at_most(0, *used, (on, low - high), (start, start_cut))  # (17)
    at_most(0, *used, (on, low - high), (np.append(stop[1:], builder.zero), stop_cut))  # (18)
    last = earlier(above, 1)
    at_most(unit["ramp_up_limit"] + first * before, *used, (last, -1))  # (8), (19)
    at_most(unit["ramp_down_limit"] - first * before, (above, -1), (last, 1))  # (9), (20)

    points = unit["piecewise_production"]
    shares = [(builder.columns(periods, 0, 1), point) for point in points]
    equal(0, (above, -1), *((share, point["mw"] - low) for share, point in shares))  # (21)
    builder.add_costs((on, points[0]["cost"]))
    builder.add_costs(*((share, p["cost"] - points[0]["cost"]) for share, p in shares))  # (22)
    equal(0, (on, -1), *((share, 1) for share, _ in shares))  # (23)
    return on, above, held
