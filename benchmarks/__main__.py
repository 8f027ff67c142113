"""`python -m benchmarks [SECTION ...]` prints each section as a Markdown table.

`thermal=COMMIT`, `repeats=COMMIT` and `report=COMMIT` compare with that commit, in the place of the
last release.
`commitment=FOLDER` solves the pglib-uc cases in that folder, and `opf=FOLDER` the MATPOWER ones.
`networks=CASE.m` adds a day on that MATPOWER case.
"""

import platform
import sys
from importlib import metadata
from pathlib import Path

from benchmarks import (
    commitment,
    networks,
    readers,
    reports,
    scaling,
    scip,
    searches,
    storage,
    studies,
    tracking,
    tunings,
    year,
)
from benchmarks.solvers import polishes, power_flow, releases, rivals, terms, vectors
from valvepoint.solvers.threads import one_thread

SECTIONS = {
    "peers": searches.against_peers,
    "algorithms": searches.among_ours,
    "minion": rivals.against_minionpy,
    "rivals": rivals.against_de,
    "families": terms.families_against_scipy,
    "fallback": terms.fallback_against_kernels,
    "thermal": releases.speed,
    "repeats": releases.repeats,
    "vectors": vectors.instruction_counts,
    "polish": polishes.sqp_against_slsqp,
    "flows": power_flow.against_power_flows,
    "opf": power_flow.against_runopf,
    "scaling": scaling.tenfold,
    "large": scaling.large_systems,
    "workers": studies.two_workers,
    "launch": studies.launches,
    "demo": studies.first_demo,
    "driver": studies.driver_time,
    "short": studies.short_trials,
    "tracking": tracking.direct_against_client,
    "storage": storage.million_trials,
    "report": reports.against_release,
    "readers": readers.tenfold,
    "limits": readers.past_the_limits,
    "year": year.convex_year,
    "pypsa": year.against_pypsa,
    "networks": networks.against_pypsa,
    "buses": networks.memory,
    "episodes": year.many_episodes,
    "commitment": commitment.against_plain_model,
    "scip": scip.against_scip,
    "tuning": tunings.against_grid_and_random,
}


def main(names: list[str]) -> None:
    with_value = "thermal=", "repeats=", "report=", "commitment=", "opf=", "networks="
    known = {*SECTIONS, *(name for name in names if name.startswith(with_value))}
    if unknown := set(names) - known:
        sys.exit(f"No section {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    packages = "numpy", "numba", "scipy", "pymoo", "mealpy", "minionpy", "ray", "mlflow"
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    print(f"{_processor()}; Python {platform.python_version()}, {versions}")
    for name in names or SECTIONS:
        print(f"\n## {name}\n")
        section, *value = name.split("=", 1)
        with one_thread():
            for number, row in enumerate(SECTIONS[section](*value)):
                if not number:
                    print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
                print(f"| {' | '.join(row.values())} |", flush=True)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{len(names)} × {names[0]}" if names else platform.processor()


if __name__ == "__main__":
    main(sys.argv[1:])
