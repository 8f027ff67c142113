"""AC optimal power flow against lightsim2grid and PYPOWER. Times are of the processor.

`opf=FOLDER` takes MATPOWER cases from a folder, such as those of pglib-opf, in the place of ours.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from lightsim2grid.network import init_from_matpower
from pypower.api import ppoption, runopf, runpf

import valvepoint
from benchmarks.searches import Row, in_turns
from valvepoint.cli import main
from valvepoint.formats.tools.matpower_writer import matpower_case
from valvepoint.model.problem import weighted
from valvepoint.model.system import System
from valvepoint.solvers.network.descent import Descent

_SYSTEMS = "opf30", "opf57", "opf118"
_EVALUATIONS = 100_000
_FLOWS, _SLOW_FLOWS = 1000, 10
_QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def against_power_flows() -> Iterator[Row]:
    """All of DE's time for an evaluation, against a bare power flow at the optimal controls.

    The peers start flat, stop at a mismatch of 1e-8, and keep no reactive limits. lightsim2grid
    reuses its admittances and its symbolic factors, as it could not if the taps moved.
    """
    for name in _SYSTEMS:
        system = valvepoint.load_system(name)
        case = _flat(system, Descent(weighted(system)).from_scratch().decisions)

        def search(seed: int, system: System = system) -> Any:
            keys = {"polish": "none", "max_evaluations": _EVALUATIONS, "seed": seed}
            return valvepoint.solve(system, "de", **keys)

        def pypower(_: int, case: dict[str, Any] = case) -> None:
            assert all(runpf(case, _QUIET)[1] for _ in range(_SLOW_FLOWS))

        turns = in_turns([search, _lightsim(case), pypower], seeds=5)
        counts = _EVALUATIONS, _FLOWS, _SLOW_FLOWS
        ours, fast, slow = (median(t) / count for (t, _), count in zip(turns, counts, strict=True))
        yield {
            "System": name,
            "µs per evaluation": f"{1e6 * ours:.1f}",
            "lightsim2grid, µs": f"{1e6 * fast:.0f}",
            "Ratio": f"{fast / ours:.1f}×",
            "runpf, µs": f"{1e6 * slow:.0f}",
            "Ratio to runpf": f"{slow / ours:.0f}×",
            "Feasible": f"{sum(found.feasible for found in turns[0][1])} of 5",
        }


def _lightsim(case: dict[str, Any]) -> Callable[[int], None]:
    """With one slack bus and KLU on fixed pivots, which is its fastest Newton method."""
    grid = init_from_matpower(case)
    grid.change_algorithm("NRSing_KLUStaticPivot")
    flat = np.ones(grid.total_bus(), dtype=complex)

    def flows(_: int) -> None:
        for _ in range(_FLOWS):
            assert len(grid.ac_pf(flat, 20, 1e-8))

    return flows


def against_runopf(folder: str | None = None) -> Iterator[Row]:
    """The time to a local optimum, from the loaded case. runopf gets the taps that we found."""
    for system in _imported(Path(folder)) if folder else map(valvepoint.load_system, _SYSTEMS):

        def ours(_: int, system: System = system) -> Any:
            return Descent(weighted(system)).from_scratch()

        case = _flat(system, ours(0).decisions)
        case["branch"][case["branch"][:, 5] == 0, 5] = 9900  # it fails where no line has a limit
        (times, found), (peer_times, results) = in_turns([ours, partial(_runopf, case)], seeds=3)
        yield {
            "System": system.name,
            "Cost": f"{found[0].value:.4f}",
            "runopf's": f"{results[0]['f']:.4f}" if results[0]["success"] else "failed",
            "Seconds": f"{median(times):.3f} / {median(peer_times):.2f}",
            "Ratio": f"{median(peer_times) / median(times):.0f}×",
        }


def _runopf(case: dict[str, Any], _: int) -> Any:
    return runopf(case, _QUIET)


def _flat(system: System, decisions: Any) -> dict[str, Any]:
    case = matpower_case(system, decisions)
    case["bus"][:, 7:10] = 1, 0, 100  # the magnitude, the angle and the kV
    return case


def _imported(folder: Path) -> Iterator[System]:
    for path in sorted(folder.glob("*.m")):
        with tempfile.TemporaryDirectory() as scratch:
            target = Path(scratch) / path.stem
            with redirect_stdout(sys.stderr):
                main(["import", str(path), "--network", "ac", "--to", str(target)])
            yield valvepoint.load_system(target)
