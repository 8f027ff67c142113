"""Whatever schedule a table names or prints has that table's figures."""

import io
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import valvepoint
from support import DATA, ROOT
from valvepoint.formats.folder import write_system


@pytest.mark.slow
def test_every_row_that_names_a_schedule_passes_the_audit(study, command):
    keys = {"algorithm.engine": "kernels", "algorithm.population": 12, "max_evaluations": 600}
    study(system="ceed10", algorithm="nsga2,de", weight="0,1", polish="none", seed=range(5), **keys)
    assert command("report", "out")[0] == 0
    tables = {path.stem: pd.read_csv(path) for path in Path("out/tables").glob("*.csv")}
    named = {name: table for name, table in tables.items() if "file" in table}
    assert set(named) == {"best", "compromise", "method_compromise", "front"}
    assert tables["front"]["front_point"].notna().any()
    for row in pd.concat(named.values()).itertuples():
        claims = {"cost": row.cost, "emission": row.emission, "claim_tolerance": 1e-9}
        assert valvepoint.audit("ceed10", Path("out", row.file), tolerance=1e-6, **claims).passed
    printed = tables["dispatch-ceed10-w1"].set_index("unit")
    for method in ("de", "nsga2"):
        outputs, cost = printed[method].to_numpy()[None, :10], printed[method]["Cost ($)"]
        assert valvepoint.audit("ceed10", outputs.round(4), cost=round(cost, 4)).passed

    by_seed = tables["indicators"]
    assert len(by_seed) == 10 and set(tables["indicator_tests"]["indicator"]) == {
        "hypervolume",
        "hypervolume_at_equal_size",
        "igd",
        "igd_plus",
    }
    volumes = by_seed.groupby("method")["hypervolume"].agg(["mean", "std"])
    stated = tables["indicator_summary"][["hypervolume_mean", "hypervolume_std"]]
    assert stated.to_numpy() == pytest.approx(volumes.to_numpy())
    assert set(tables["method_fronts"]["method"]) == {"de", "nsga2"}
    for method, points in tables["method_fronts"].groupby("method"):
        assert points["emission"].is_monotonic_decreasing
        chosen = tables["method_compromise"].set_index("method").loc[method]
        assert chosen["cost"].isin(points["cost"]).all() and len(chosen) == 2
    own = valvepoint.load_results("out").query("algorithm == 'de' and seed == 0")
    (file,) = (ROOT / "systems" / "fronts").glob("ceed10-*")
    reference = pd.read_csv(file)[["cost", "emission"]]
    ends = reference.agg(["min", "max"]).to_numpy()
    front = (reference - ends[0]) / (ends[1] - ends[0])
    points = (own[["cost", "emission"]].to_numpy() - ends[0]) / (ends[1] - ends[0])
    distances = np.linalg.norm(front.to_numpy()[:, None] - points, axis=2).min(axis=1)
    assert by_seed.query("method == 'de' and seed == 0")["igd"].item() == pytest.approx(
        distances.mean()
    )


def test_a_front_point_that_was_stored_without_its_schedule_names_no_trial():
    shutil.copytree(DATA / "every_algorithm" / "study", "old")
    front = valvepoint.load_report("old").tables["front"]
    bare = front["front_point"].notna()
    assert bare.any() and front.loc[bare, ["trial_id", "file"]].isna().all(axis=None)
    assert front.loc[~bare, "file"].notna().all()


def test_names_in_other_scripts_are_drawn(study):
    units = ("火力一号", "발전소", "Котёл")
    write_system(replace(valvepoint.load_system("ceed3"), units=units), Path("发电厂"))
    study(system="发电厂", max_evaluations=100, polish="none")
    figure = next(f for name, f in valvepoint.load_report("out").figures.items() if "sched" in name)
    assert "发电厂" in figure.axes[0].get_title()
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws
        figure.savefig(io.BytesIO(), format="png")


def test_printed_figures_appear_only_in_their_paper_s_study(study):
    keys = {"system": "ceed3", "seed": 0, "algorithm.iterations": 5}
    study(study="sujata", output="paper", **keys)
    study(objective="price_penalty", polish="none", **keys)
    assert "published" in valvepoint.load_report("paper").tables
    assert "published" not in valvepoint.load_report("out").tables


@pytest.mark.slow
def test_a_rerun_writes_the_report_again_only_if_it_is_out_of_date(study, command):
    def written():
        study(system="ed13", max_evaluations=100, polish="none", report=True)
        return Path("out/report.html").stat().st_ino, Path("out/report.html").stat().st_mtime_ns

    first = written()
    assert written() == first
    command("report", "out", "--rename", "fpa=renamed")
    written()
    assert "renamed" not in Path("out/report.html").read_text()
