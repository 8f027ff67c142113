"""One period of a solution on an AC network, as a solved MATPOWER case."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.expression import summed_by
from valvepoint.errors import InputError, InputWarning
from valvepoint.model.curves import cost_terms
from valvepoint.model.network.power_flow import BASE
from valvepoint.model.scoring import Scoresheet
from valvepoint.model.system import System
from valvepoint.model.terms.network import ac_case

_PQ, _PV, _REFERENCE = 1, 2, 3
_POLYNOMIAL = 2
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "2 startup shutdown n c2 c1 c0",
}


def write_matpower(path: str | Path, system: System, decisions: Array, period: int = 1) -> None:
    """`period` counts from 1."""
    path = Path(path)
    if path.suffix != ".m":
        raise InputError(f"A MATPOWER case is a function, so its file must end in .m, not {path}.")
    case = matpower_case(system, decisions, period)
    function = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    lines = [f"function mpc = {function}", "% A solved power flow, written by Valvepoint."]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {BASE:g};"]
    for name, heading in _HEADINGS.items():
        rows = ("\t" + "\t".join(f"{value:.12g}" for value in row) + ";" for row in case[name])
        lines += ["", "%\t" + heading.replace(" ", "\t"), f"mpc.{name} = [", *rows, "];"]
    try:
        path.write_text("\n".join(lines) + "\n", encoding="ascii")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    if system.has_ripple.any() or system.cost_segments or "cost_cubic" in system.term_names:
        warnings.warn(
            f"The costs in {path} are the quadratic parts of the fuels in use, without valve "
            "points or cubes. Its power flow is the same.",
            InputWarning,
            stacklevel=2,
        )


def matpower_case(system: System, decisions: Array, period: int = 1) -> dict[str, Any]:
    """The matrices, as PYPOWER takes them too. Plant that is no unit is taken off the load."""
    if system.network != "ac":
        raise InputError(f"Only a power flow makes a solved case. Use network=ac on {system.name}.")
    if not 1 <= period <= system.n_periods:
        raise InputError(f"There is no period {period}. Give one from 1 to {system.n_periods}.")
    case = ac_case(system)
    network = case.network
    t = period - 1
    sheet = Scoresheet(system, decisions)
    figures = {
        name: sheet.model.figures[name][t] for name in ("voltage", "angle", "reactive_output")
    }
    if np.isnan(figures["voltage"]).any():
        raise InputError(f"The power flow of period {period} does not converge, so it has no case.")
    controls = network.split(decisions[t, case.columns])
    output = decisions[t, : system.n_units]
    unit_bus = system.nodes.unit_index
    number = case.bus_numbers

    supplies = [each for each in sheet.model.supplies if each.term not in ("units", "network")]
    load = system.nodes.loads[t].copy()
    for _, megawatts, buses in supplies:
        np.subtract.at(load, buses, megawatts[t])
    shunt = BASE * network.shunt
    np.add.at(shunt, network.capacitors, 1j * controls.mvar)
    kind = np.full(network.n_buses, _PQ)
    kind[network.held] = _PV
    kind[network.references] = _REFERENCE
    bus = _matrix(
        number, kind, load, BASE * case.reactive_load[t], shunt.real, shunt.imag, 1,
        figures["voltage"], figures["angle"], 0, 1, network.v_max, network.v_min,
    )  # fmt: skip

    # The units of a bus share its reactive output in proportion to their ranges.
    runs = system.running[t]
    q_min, q_max = np.where(runs, np.clip(case.unit_q_limits, -1e6, 1e6), 0.0)
    span = (q_max - q_min) + 1e-9 * runs
    least, spans = summed_by(np.array([q_min, span]), unit_bus, network.n_buses)[:, unit_bus]
    share = np.divide(span, spans, out=np.zeros(len(span)), where=runs)
    reactive = q_min + share * (figures["reactive_output"][unit_bus] - least)
    gen = _matrix(
        number[unit_bus], output, reactive, q_max, q_min, figures["voltage"][unit_bus], BASE, runs,
        system.upper[t], system.lower[t], *np.zeros(11),
    )  # fmt: skip

    ratio = network.ratio.copy()
    ratio[network.taps] = controls.ratio
    rating = np.nan_to_num(BASE * network.limit, posinf=0)
    angles = np.clip(np.degrees([network.angle_min, network.angle_max]), -360, 360)
    branch = _matrix(
        number[network.start], number[network.end], network.impedance.real, network.impedance.imag,
        network.charging, rating, rating, rating, ratio, np.degrees(network.shift), 1, *angles,
    )  # fmt: skip
    _, const, linear, quad, _, _ = cost_terms(system, output)
    gencost = _matrix(_POLYNOMIAL, 0, 0, 3, quad, linear, const)
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return {"version": "2", "baseMVA": BASE, **matrices}


def _matrix(*columns: Any) -> Array:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.float64)
