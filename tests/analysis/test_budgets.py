import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from support import own_algorithm
from valvepoint import SearchProblem, load_system
from valvepoint.analysis.methods.budgets import _reached
from valvepoint.analysis.results import History
from valvepoint.model.problem import weighted
from valvepoint.solvers.search import ledger_of


@given(st.integers(0, 99), st.integers(1, 3000))
def test_a_thinned_history_brackets_the_value_at_any_budget(seed, budget):
    rng, problem = np.random.default_rng(seed), SearchProblem(weighted(load_system("ed140"), 1.0))
    best, truth = problem.evaluate(problem.sample(rng, 1)), None
    while problem.evaluations < 3000:
        truth = best[1][0] if problem.evaluations <= budget else truth
        tried = problem.evaluate(best[0] + rng.normal(0, 1, (10, problem.size)))
        if tried[1].min() < best[1][0]:
            best = tuple(part[[tried[1].argmin()]] for part in tried)
    history = History(*np.transpose(ledger_of(problem).conclude().history))
    assert len(history.value) <= 101
    trials = pd.DataFrame({"trial_id": ["t"], "seed": [0], "search": ["s"]})
    least, most = (side.values[0] for side in _reached(trials, {"t": history}, budget))
    assert least <= truth <= most or np.isinf(least)


def test_the_terminal_names_an_unspent_budget_also_without_a_report(command):
    words = "system=ed13", f"algorithm={own_algorithm()},de", "max_evaluations=5000"
    said = command("run", *words, "executor=serial", "tracking=none", "report=false")[1]
    assert "mine used only 20 of max_evaluations=5000" in said
    assert "The budgets differ" in said
