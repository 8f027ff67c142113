"""Every name that an outside library's adapter lists."""

import pytest

from valvepoint import solve
from valvepoint.solvers.algorithms.libraries import mealpy_adapter, minion_adapter, pymoo_adapter
from valvepoint.solvers.search import SearchProblem

ADAPTERS = {"mealpy": mealpy_adapter, "minion": minion_adapter, "pymoo": pymoo_adapter}
# These have no default, or one that fits only many iterations. The refusal names the option.
NEEDED = {
    "RNSGA2": {"ref_points": [[0.0, 0.0]]},
    "RNSGA3": {"ref_points": [[0.0, 0.0]], "pop_per_ref_point": 20},
    "DevCHIO": {"max_age": 1},
    "OriginalCHIO": {"max_age": 1},
    "HI_WOA": {"feedback_max": 2},
    "OCRO": {"restart_count": 2},
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "library",
    ["minion", *(pytest.param(name, marks=pytest.mark.slow) for name in ("mealpy", "pymoo"))],
)
def test_each_listed_optimiser_runs_and_prints_nothing(library, capfd):
    system = "deed5" if library == "minion" else "ceed10"  # a long gradient overruns the budget
    faults = {}
    for name in ADAPTERS[library].optimisers():
        parameters = {"name": name} | NEEDED.get(name, {})
        found = solve(system, library, parameters=parameters, max_evaluations=400, polish="none")
        printed = "".join(capfd.readouterr())
        if printed or not 200 < found.evaluations <= 400:
            faults[name] = found.evaluations, printed
    assert faults == {}


@pytest.mark.parametrize("name", ["Dual_Annealing", "L_BFGS_B"])
def test_ctrl_c_gets_past_an_optimiser_that_catches_errors(name, monkeypatch):
    evaluate = SearchProblem.evaluate

    def interrupted(problem, members):
        if problem.evaluations > 100:
            raise KeyboardInterrupt
        return evaluate(problem, members)

    monkeypatch.setattr(SearchProblem, "evaluate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve("deed5", "minion", parameters={"name": name}, max_evaluations=5000, polish="none")
