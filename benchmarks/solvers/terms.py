"""What the model's terms cost in speed. Times are of the processor, and the sides take turns."""

from collections.abc import Iterator
from functools import partial
from statistics import mean, median

import numpy as np

import valvepoint
from benchmarks import history, peers
from benchmarks.searches import Row, in_turns
from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import weighted
from valvepoint.solvers.search import SearchProblem
from valvepoint.study.execute.single import plan_one
from valvepoint.study.execute.trial import run_trial
from valvepoint.study.store.references.records import records

_BUDGET, _TURNS = 30_000, 9
_EXAMPLES = history.ROOT / "docs" / "examples"


def fallback_against_kernels() -> Iterator[Row]:
    """60 random members at a time, with what has no kernel of its own and without."""
    limit = {"term": str(_EXAMPLES / "energy_limit.py"), "term.unit": "G4", "term.mwh": 5000}
    cases = [
        ("deed10", "`energy_limit.py`", limit),
        ("deed10", "`vehicle_charging.py`", {"term": str(_EXAMPLES / "vehicle_charging.py")}),
        ("deed10", "`objective=loss`", {"objective": "loss"}),
        ("ded4_wind", "`vehicle_to_grid.py`", {"term": str(_EXAMPLES / "vehicle_to_grid.py")}),
    ]
    for system, case, keys in cases:
        work = []
        for own in ({}, keys):
            search = SearchProblem(plan_one({"system": system} | own)[0].problem)
            members = search.sample(np.random.default_rng(0), 60)
            search.evaluate(members)
            work.append(partial(_evaluate_often, search, members))
        plain, added = (median(seconds) for seconds, _ in in_turns(work, _TURNS))
        yield {
            "System": f"`{system}`",
            "With": case,
            "µs per evaluation": f"{1e6 * added / _BUDGET:.2f}",
            "Against the kernels alone": f"{added / plain:.1f}×",
        }


def families_against_scipy() -> Iterator[Row]:
    """DE with the same population, parameters and budget. SciPy's result gets our repair."""
    for name, model in peers.FAMILIES.items():
        keys = {"system": name, "algorithm": "de", "polish": "none", "max_evaluations": _BUDGET}
        configuration, search = (
            plan_one(keys)[0],
            SearchProblem(weighted(valvepoint.load_system(name))),
        )
        objective = model(search)
        best = records()[configuration.problem.fingerprint]
        decisions = np.loadtxt(best.schedule, delimiter=",", skiprows=1, ndmin=2)[:, 1:]
        assert abs(objective(decisions.reshape(1, -1))[0] / best.value - 1) < 1e-9
        work = partial(run_trial, configuration), partial(peers.scipy_de, objective, _BUDGET)
        (own, trials), (theirs, members) = in_turns(work, _TURNS)
        yield {
            "System": f"`{name}`",
            "µs per evaluation": " / ".join(
                f"{1e6 * median(s) / _BUDGET:.2f}" for s in (own, theirs)
            ),
            "Ratio": f"{median(theirs) / median(own):.1f}×",
            "Mean cost": f"{mean(trial.final.value for trial in trials):.0f} / "
            f"{search.evaluate(members)[1].mean():.0f}",
        }


def _evaluate_often(search: SearchProblem, members: Array, _: int) -> None:
    for _ in range(_BUDGET // len(members)):
        search.evaluate(members)
