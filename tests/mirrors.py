"""Whether MLflow equals the Parquet, as MLflow's own client sees it."""

import json
from pathlib import Path

import pytest
from mlflow import MlflowClient
from mlflow.entities import ViewType

from valvepoint import load_results
from valvepoint.study.track.server import database_uri

# For an algorithm: with its parameter `wait`, the second trial halts until there is a file `go`.
HALTING = """\
while wait and os.path.exists("begun") and not os.path.exists("go"): time.sleep(0.05)
if wait: open("begun", "w").close()"""


def client_of(database="mlflow.db"):
    return MlflowClient(database_uri(Path(database).resolve()))


def assert_mirrored(client, folder="out", name="out"):
    """Returns the configurations' runs."""
    experiment = client.get_experiment_by_name(name)
    runs = client.search_runs([experiment.experiment_id], run_view_type=ViewType.ALL)
    parents = {run.info.run_id: run for run in runs if "trial_id" not in run.data.tags}
    children = [run for run in runs if "trial_id" in run.data.tags]
    trials = load_results(folder).set_index("trial_id")
    assert sorted(run.data.tags["trial_id"] for run in children) == sorted(trials.index)
    assert len({run.info.run_name for run in runs}) == len(runs)
    for run in children:
        trial = trials.loc[run.data.tags["trial_id"]]
        parent = parents[run.data.tags["mlflow.parentRunId"]]
        assert parent.data.tags["configuration_id"] == trial["configuration_id"]
        assert run.info.run_name == f"seed={run.data.params['seed']} {parent.info.run_name}"
        assert run.data.params["seed"] == str(trial["seed"])
        if trial["status"] == "ok":
            assert (run.info.status, run.data.metrics["value"]) == ("FINISHED", trial["value"])
            assert run.data.metrics["convergence"] == trial["history"][-1]["value"]
            assert not run.data.tags.get("error")
        else:
            assert (run.info.status, run.data.tags["error"]) == ("FAILED", trial["error"])
    for run in parents.values():
        own = trials[trials["configuration_id"] == run.data.tags["configuration_id"]]
        assert run.data.metrics["trials"] == len(own)
        if len(values := own.loc[own["feasible"], "value"]):
            found = [run.data.metrics[name] for name in ("best", "mean", "worst")]
            assert found == pytest.approx([values.min(), values.mean(), values.max()], rel=1e-12)
    return list(parents.values())


def shown_runs(client, name="out"):
    """The rows of the table Configurations, in its order, and its columns."""
    experiment = client.get_experiment_by_name(name)
    view = json.loads(experiment.tags["mlflow.sharedViewState.valvepoint"])
    order = f"{view['orderByKey']} {'ASC' if view['orderByAsc'] else 'DESC'}"
    runs = client.search_runs([experiment.experiment_id], view["searchFilter"], order_by=[order])
    return runs, view["selectedColumns"]


def states(parents, key):
    return {run.data.params[key]: run.info.status for run in parents}
