import subprocess
import sys
from pathlib import Path

import pytest

from support import environment, own_system
from valvepoint import InputWarning
from valvepoint.study.plan.hydra_config import split_overrides
from valvepoint.study.plan.planner import plan_study


def plan(*overrides, config_dir=None):
    return plan_study(split_overrides(overrides), config_dir)[1]


def count(*overrides, **options):
    return sum(len(seeds) for _, seeds in plan(*overrides, **options))


@pytest.mark.parametrize(
    ("overrides", "trials"),
    [
        ("", 60),
        ("system=ed13", 1),
        ("system=deed5,deed10 algorithm=fpa,de weight=0,0.5,1 seed=range(30)", 360),
        ("algorithm=fpa,de algorithm.switch_probability=0.5,0.8", 3),
        ("objective=weighted,price_penalty weight=0,0.5,1", 4),
        ("system=ed13,deed5 periodic=true,false demand=1800,2520", 4),
        ("algorithm=fpa,pairdp constraints=repair,penalty penalty_factor=1,10", 4),
        ("weight=1,1.0 seed=3,3", 1),
        ("system=glob(ed15*)", 2),
        ("study=gul", 540),
        ("study=elaiw", 1500),
        ("study=paramasivan", 840),
        ("study=sujata", 160),
        ("study=babar", 960),
        ("study=babar system=ed15 seed=range(2)", 12),
        ("study=sujata algorithm=pairdp seed=0", 4),
    ],
)
def test_number_of_trials(overrides, trials):
    assert count(*overrides.split()) == trials


def test_a_range_of_weights_is_decimal():
    assert [c.objective.weight for c, _ in plan("weight=range(0,1.1,0.1)")] == [
        k / 10 for k in range(11)
    ]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("wieght=1", "Did you mean 'weight'"),
        ("system=deed6", "ceed10, ceed3"),
        ("algorithm=annealing", "de, fpa"),
        ("study=nobody", "Choose from: babar"),
        ("polish=sqq", "sqp, local_sqp, slsqp, none"),
        ("algorithm.populaton=3", "Did you mean 'algorithm.population'"),
        ("weight=1.5", "from 0 to 1"),
        ("weight=nan", "from 0 to 1"),
        ("seed=-1", "at least 0"),
        ("seed=1.5", "whole number"),
        ("system=ed13 weight=0.5", "ed13 has none"),
        ("algorithm=de algorithm.population=3", "at least 4"),
        ("algorithm.population=100000000", "smaller population"),
        ("system=ed13 demand=9000", "in period 1 is beyond the fleet"),
        ("system=deed5 demand=500", "24 periods"),
        ("objective=emission_cap", "needs a cap"),
        ("seed=range(1000000000)", "limit is 1,000,000"),
        ("seed=range(2000) weight=range(0,1,0.001)", "2,000,000 trials"),
        ("seed=range(0)", "no values"),
        ("seed=range(0,5,0)", "no end"),
        ("weight=interval(0,1)", "list or a range"),
        ("weight=0,,1", "cannot be parsed"),
        ("copies=100000", "limits are"),
        ("copies=50 polish=slsqp", "Use polish=sqp"),
        ("executor=ray,serial", "cannot be swept"),
        ("algorithm=pymoo algorithm.name=Nope", "GA"),
        ("algorithm=pymoo +algorithm.CRR=1", "Did you mean 'CR'"),
        ("gul", "key=value"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(command, overrides, words):
    status, _, error = command("run", *overrides.split())
    assert (status, list(Path().iterdir())) == (2, [])
    assert words in error


@pytest.mark.parametrize("words", ["--help", "run --help", "run weight=2", "run --dry-run"])
def test_help_and_refusals_import_neither_ray_nor_mlflow(words):
    command = [sys.executable, "-X", "importtime", "-m", "valvepoint", *words.split()]
    log = subprocess.run(command, env=environment(), capture_output=True, text=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "valvepoint.cli" in imported
    assert not imported & {"ray", "mlflow"}


def test_a_key_without_effect_draws_a_warning():
    with pytest.warns(InputWarning, match="emission_cap has no effect"):
        assert count("emission_cap=19000") == 1


def test_dry_run_prints_the_grid(command):
    status, output, _ = command("run", "--dry-run", "algorithm.step_scale=0.1,1", "seed=range(30)")
    assert (status, list(Path().iterdir())) == (0, [])
    assert "fpa+sqp step_scale=1 " in output and "2 configurations, 60 trials" in output


def test_a_study_file_finds_its_system_beside_it():
    Path("work").mkdir()
    own_system("work/plant")
    Path("work/mine.yaml").write_text(
        "seed: range(3)\ngrids:\n- {system: plant, demand: [700, 850]}\n"
        "- {system: ed13, algorithm: {population: [10, 20]}}\n"
    )
    request, planned = plan_study({"study": "work/mine.yaml"})
    assert request.settings.output == Path("results/mine")
    assert [c.system.name for c, _ in planned] == ["plant", "plant", "ed13", "ed13"]
    assert [c.algorithm.parameters["population"] for c, _ in planned] == [30, 30, 10, 20]


def test_a_config_folder_builds_on_the_shipped_files():
    for group in ("study", "algorithm"):
        Path("my conf", group).mkdir(parents=True)
    Path("my conf/config.yaml").write_text("polish: none\n")
    Path("my conf/algorithm/small.yaml").write_text("defaults: [fpa, _self_]\npopulation: 5\n")
    Path("my conf/study/less.yaml").write_text("defaults: [demo, _self_]\nalgorithm: small\n")
    (configuration, seeds), *others = plan("study=less", config_dir="my conf")
    assert (len(others), len(seeds), configuration.polish) == (1, 15, "local_sqp")
    assert configuration.algorithm.parameters["population"] == 5
    assert plan("system=ed13", config_dir="my conf")[0].configuration.polish == "none"


@pytest.mark.parametrize(
    "text", ["", "seed: [1", "- a\n- b", "grids: 3", "seeds: 3", "weight: ${nope}"]
)
def test_a_bad_study_file_is_named(command, text):
    Path("bad.yaml").write_text(text)
    status, _, error = command("run", "study=bad.yaml")
    assert (status, "bad.yaml" in error) == (2, True)
