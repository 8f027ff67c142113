import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import BARE, FLEET, ROOT, all_on_ray, own_system, stored
from valvepoint import InputError, audit, check_term, load_results, load_system, lower_bound, solve

EXAMPLES = ROOT / "docs" / "examples"
LIMIT, CHARGING = EXAMPLES / "energy_limit.py", EXAMPLES / "vehicle_charging.py"
QUICK = {"algorithm": "de", "max_evaluations": 300}


@pytest.mark.slow
def test_a_term_travels_to_ray_and_every_schedule_keeps_its_limit():
    words = "system=deed5 algorithm=de,fpa term.unit=G4 term.mwh=3000,3500 seed=0,1"
    all_on_ray("run", f"term={LIMIT}", *words.split(), "max_evaluations=3000", *BARE)
    trials = load_results("out")
    assert len(trials) == 8 and trials["feasible"].all() and trials["system_id"].nunique() == 2
    for schedule, limit in zip(trials["schedule"], trials["term.mwh"], strict=True):
        assert np.stack(schedule)[:, 3].sum() <= limit + 1e-6


def test_a_linear_term_keeps_auto_and_its_proof():
    """Wood and Wollenberg's G1 takes 393.2 MW. Held to 300, the others share at λ = 9.406."""
    keys = {"term": LIMIT, "term_parameters": {"unit": "G1", "mwh": 300}}
    found = solve(own_system(), "auto", **keys)
    assert found.schedule[0] == pytest.approx([300, 400, 150], abs=1e-4)
    assert 0 <= found.gap_to_bound < 1e-6
    held = lower_bound("ed13", term=LIMIT, term_parameters={"unit": "G1", "mwh": 300})
    assert held.converged and held.value > 24169.92 + 50


def test_decisions_are_stored_queried_and_audited(study, command):
    summary = study(system="deed5", term=str(CHARGING), **QUICK)
    assert summary[["lower_bound", "best_known"]].isna().all(axis=None)  # those are of deed5 itself
    sql = "SELECT period, name, value FROM decisions"
    assert command("query", "out", sql, "--output", "long.csv")[0] == 0
    table = pd.read_csv("long.csv").pivot(index="period", columns="name", values="value")
    assert table["charging"].sum() == pytest.approx(400) and not table["charging"][7:17].any()
    solution = solve("deed5", term=CHARGING, **QUICK)
    assert np.array_equal(solution.schedule, np.stack(stored()["schedule"][0]))
    solution.decisions.to_csv("wide.csv")
    for file in ("long.csv", "wide.csv"):
        assert command("audit", "deed5", file, f"term={CHARGING}")[0] == 0
    status, said, _ = command("audit", "deed5", "wide.csv", f"term={CHARGING}", "term.mwh=450")
    assert status == 1 and "vehicle_energy  50.0000" in said
    assert not audit("deed5", solution.schedule).feasible


def test_the_code_the_parameters_and_the_data_it_reads_enter_the_id(study):
    Path("limit.txt").write_text("300")
    code = "def term(model, slack=0.0):\n    model.require('x', model['G1'], at_most={} + slack)\n"
    Path("mine.py").write_text(code.format("float(open('limit.txt').read())"))
    keys = {"system": own_system(), "term": "mine.py", **QUICK}
    first = study(**keys)["problem_id"].item()
    assert study("term.slack=0", **keys)["problem_id"].item() == first
    ids = {first, study("term.slack=1", **keys)["problem_id"].item()}
    Path("limit.txt").write_text("310")
    ids.add(study(**keys)["problem_id"].item())
    Path("mine.py").write_text(code.format("310"))
    assert len(ids | {study(**keys)["problem_id"].item()}) == 4


def test_a_stored_system_runs_no_code_and_does_not_pass_for_one_without_the_term(study):
    summary = study(system="deed5", term=str(CHARGING), **QUICK)
    shutil.copytree(Path("out", "systems", summary["system_id"].item()), "copy")
    assert load_system("copy").fingerprint == summary["system_id"].item()
    with pytest.raises(InputError, match="stored with the term vehicle_charging"):
        solve("copy", **QUICK)
    (kept,) = Path("out", "terms").glob("*/*.py")
    assert solve("copy", term=kept, **QUICK).value == summary["best"].item()


def test_terms_sweep_or_go_together(study):
    both = f"{LIMIT}+{CHARGING}"
    summary = study(
        "term.unit=G4", "term.mwh=3000", "term.mw=250", term=["none", str(LIMIT), both], **QUICK
    )
    assert set(summary["term"]) == {"none", "energy_limit", "energy_limit+vehicle_charging"}


class Contract:
    def __init__(self, price):
        self.price = price

    def state(self, model):
        bought = model.decision("bought", 0, 100)
        model.supply(bought)
        model.add_cost(self.price * bought * model.hours)
        model.add_emission(0.5 * bought * model.hours)


def test_an_object_adds_a_decision_with_its_cost_and_emission():
    found = solve(own_system(), "auto", term=Contract(5))
    assert (found.decisions["bought"].item(), found.emission) == pytest.approx((100, 50))
    assert found.value == pytest.approx(solve(own_system(demand=750), "auto").value + 500)
    assert solve(own_system(), "de", term=Contract(5), carbon_price=20).emission < 1e-6


@pytest.mark.parametrize("polish", ["sqp", "slsqp"])
def test_a_plain_function_needs_no_derivative_and_is_refused_a_proof(polish):
    def exact(model):
        model.add_cost(0.01 * (model["G2"] - 200) ** 2)
        model.require("circle", model["G1"] ** 2 + model["G3"] ** 2, at_most=450**2)
        model.supply(-0.02 * model["G1"])

    def plain(model):
        g1, g2, g3 = map(float, model.output[0])
        model.add_cost(0.01 * (g2 - 200) ** 2)
        model.require("circle", np.hypot(g1, g3), at_most=450)
        model.supply(-0.02 * g1)

    system = own_system(units=FLEET)
    assert check_term(exact, system=system) and not check_term(plain, system=system)
    found = solve(system, polish=polish, term=plain, **QUICK)
    assert found.feasible and found.value == pytest.approx(solve(system, "auto", term=exact).value)
    with pytest.raises(InputError, match=r"cannot handle the term plain: .*, line \d+\)"):
        lower_bound(system, term=plain)


def test_the_examples_keep_the_contract_and_are_short():
    assert check_term(LIMIT, {"unit": "G4", "mwh": 3000}) and check_term(CHARGING)
    assert len(LIMIT.read_text().splitlines()) < 25


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("1 / 0", r"raised ZeroDivisionError: division by zero \(bad.py, line 3\)"),
        ("model.add_cost(np.log(-model.output))", "line 3.*the cost is NaN or infinite"),
        ("model.supply(model.output)", r"shape \(24, 5\). Give a value for each of 24 periods"),
        ("model.require('x', model['G1'], at_most=[1, 2])", r"x has shape \(24,\), but its limits"),
        ("model.require('x', model['G1'] < 50, at_most=1)", "no comparison"),
        ("model.require('x', model['G1'])", "x needs at_least or at_most"),
        ("model.require('x', model['G1'], at_most=model['G2'])", "depends on the decisions"),
        (
            "model.require('x', np.sin(model['G1']), at_most=np.sin(model['G2']))",
            "depends on the dec",
        ),
        ("model.add_cost(model['G9'])", "Unknown decision of deed5: 'G9'"),
        ("model.decision('G1', 0, 1)", "there is a decision G1 already"),
        ("model.supply(1, area='North')", "no balance here"),
        ("return model.output.sum()", "returns a value"),
        ("pass", "adds nothing"),
        ("model.output[0, 0] = 1", "read-only"),
        ("[model.add_cost(p) for p in model['G1'] if p > 40]", "makes other calls"),
        ("model.add_cost(np.random.random())", "different results for the same decisions"),
    ],
)
def test_a_faulty_term_gets_a_clear_error(body, words, command):
    Path("bad.py").write_text(f"import numpy as np\ndef term(model):\n    {body}\n")
    with pytest.raises(AssertionError, match=words):
        check_term("bad.py")
    status, _, said = command("run", "term=bad.py", *BARE)
    assert status == 2 and "term bad" in said and not Path("out").exists()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([f"term={LIMIT}"], "needs a value: set term.unit"),
        ([f"term={LIMIT}", "term.mhw=1"], "Did you mean 'term.mwh'"),
        ([f"term={LIMIT}", "term.unit=G4", "term.mwh=much"], "Give a number"),
        ([f"term={LIMIT}", "term.unit=G4", "term.mwh=900"], "energy_limit cannot be kept"),
        (["term.mwh=1"], "Give its file"),
        (["term=missing.py"], "does not exist"),
        (["term=storage"], "no Python file"),
    ],
)
def test_bad_keys_are_refused(words, said, command):
    status, _, error = command("run", *words, *BARE)
    assert status == 2 and said in error
