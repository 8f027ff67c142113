"""A program that calls Valvepoint finds its own libraries as it left them."""

import random
from pathlib import Path

import highspy
import hydra
import matplotlib
import numpy as np
import threadpoolctl

from valvepoint import solve


def runs_with_two_threads():
    theirs = highspy.Highs()
    theirs.setOptionValue("output_flag", False)
    theirs.setOptionValue("threads", 2)
    theirs.addVar(0, 1)
    return theirs.run() == highspy.HighsStatus.kOk


def test_the_callers_highs_has_two_threads_after_a_solve_and_before_one():
    first = solve("ed13", "auto")
    assert runs_with_two_threads()
    again = solve("ed13", "auto")
    assert runs_with_two_threads()
    assert np.array_equal(again.schedule, first.schedule)


def test_the_callers_hydra_outlasts_a_composed_study(study):
    Path("theirs.yaml").write_text("answer: 42\n")
    Path("base.yaml").write_text("system: ceed3\nmax_evaluations: 60\n")
    Path("own.yaml").write_text("defaults: [base, _self_]\n")
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.2"):
        assert study(study="own.yaml")["system"].item() == "ceed3"
        assert hydra.compose("theirs").answer == 42
        assert str(hydra.version.getbase()) == "1.2"


def test_generators_thread_limits_and_plot_settings_stay(study):
    keys = {"system": "ed13", "max_evaluations": 300, "algorithm.name": "CMAES"}
    study(algorithm="pymoo", output="first", **keys)  # which loads the libraries
    random.seed(5)
    np.random.seed(5)
    with matplotlib.rc_context({"font.size": 31}), threadpoolctl.threadpool_limits(2):
        pools = threadpoolctl.threadpool_info()
        study(algorithm="pymoo", report=True, **keys)
        assert [pool for pool in pools if pool not in threadpoolctl.threadpool_info()] == []
        assert matplotlib.rcParams["font.size"] == 31
    assert random.random() == random.Random(5).random()
    assert np.random.random() == np.random.RandomState(5).random()
