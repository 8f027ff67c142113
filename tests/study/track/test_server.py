"""A real MLflow server: in a browser, and behind a proxy that fails."""

import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient

import valvepoint
from browser import open_page
from mirrors import HALTING, assert_mirrored, states
from servers import DROP, LOSE, flaky_proxy, serving
from support import COMMAND, free_port, is_listening, launch, own_algorithm, stored, wait_until

QUICK = {"system": "ed13", "max_evaluations": 200, "polish": "none", "seed": range(2)}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def ui(tmp_path_factory):
    """`valvepoint ui` on a study whose folder was moved after it ran."""
    folder, port = tmp_path_factory.mktemp("ui"), free_port()
    summary = valvepoint.run_study(
        "algorithm.population=10,20", executor="serial", output=folder / "a/sizes", **QUICK
    )
    (folder / "a").rename(folder / "b")
    command = [*COMMAND, "ui", folder / "b/sizes", "--port", port]
    with serving(command, port, stdout=subprocess.PIPE, text=True) as server:
        link = re.search(r"http://\S+", server.stdout.readline())[0]
        address = f"http://127.0.0.1:{port}"
        yield SimpleNamespace(port=port, link=link, address=address, summary=summary)
    assert server.returncode == 0 and not is_listening(port)


def table(page, last_column):
    """By column, the texts of the cells from top to bottom. Each must be on the screen."""
    page.locator(f'.ag-cell[col-id="{last_column}"]').first.wait_for(timeout=120_000)
    return page.evaluate("""() => {
        const columns = {}, cells = [...document.querySelectorAll(".ag-cell")];
        const box = (cell) => cell.getBoundingClientRect();
        for (const cell of cells.sort((a, b) => box(a).top - box(b).top))
            if (box(cell).right < innerWidth)
                (columns[cell.getAttribute("col-id")] ??= [])
                    .push((cell.querySelector("a") ?? cell).innerText.trim());
        return columns;
    }""")


@pytest.mark.parametrize("start", ["link", "list"])
def test_the_browser_shows_the_results_with_no_further_click(ui, start):
    with open_page(ui.link if start == "link" else f"{ui.address}/#/experiments") as (page, _, _):
        page.set_default_timeout(120_000)
        if start == "list":
            page.get_by_role("link", name="sizes", exact=True).click()
        page.get_by_text("2 matching runs").wait_for()
        shown = table(page, "params.`algorithm.population`")
        rows = ui.summary.sort_values("best")
        for name in ("best", "mean", "worst"):
            assert list(map(float, shown[f"metrics.`{name}`"])) == pytest.approx(list(rows[name]))
        sizes = [str(size) for size in rows["algorithm.population"]]
        assert shown["params.`algorithm.population`"] == sizes
        names = shown["attributes.`Run Name`"]
        assert [name.split()[0] for name in names] == [f"population={size}" for size in sizes]
        assert page.get_by_text("Finished: 4 of 4 trials done").is_visible()
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Report" if start == "link" else "Trials").click()
        if start == "link":
            report = opened.value.frame_locator("iframe")
            report.get_by_text("population=10").first.wait_for(state="attached", timeout=120_000)
        else:
            values = list(map(float, table(opened.value, "metrics.`value`")["metrics.`value`"]))
            assert len(values) == 4 and values == sorted(values)


def test_a_flaky_server_ends_equal_to_the_parquet(ui, command, monkeypatch):
    faults = {
        "experiments/create": iter([LOSE]),
        "runs/create": iter([429, None, LOSE, None, 502, None, 429]),
        "runs/log-batch": iter([LOSE, None, 503, None, DROP]),
        "runs/update": iter([None, 500]),
    }

    def fault(_, path):
        return next(faults.get(path.partition("mlflow/")[2], iter(())), None)

    with flaky_proxy(ui.port, fault) as address:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        keys = "system=ed13", "max_evaluations=100", "algorithm=fpa,de", "seed=range(3)"
        status, output, _ = command("run", *keys, "executor=serial", "report=false", "output=out")
    assert status == 0 and not any(list(left) for left in faults.values())
    parents = assert_mirrored(MlflowClient(ui.address))
    assert states(parents, "algorithm") == {"fpa": "FINISHED", "de": "FINISHED"}
    assert f"{address}/#/experiments/{parents[0].info.experiment_id}/runs?" in output


def test_it_catches_up_when_the_server_returns_and_sigterm_leaves_true_states(ui):
    client, is_down, refused = MlflowClient(ui.address), [True], []
    algorithm = own_algorithm(HALTING, wait=0)
    keys = f"algorithm={algorithm}", "algorithm.wait=0,1", "seed=range(2)", "system=ed13"

    def runs():
        found = client.get_experiment_by_name("returns")
        return client.search_runs([found.experiment_id]) if found else []

    with flaky_proxy(ui.port, lambda *_: refused.append(1) or DROP if is_down else None) as address:
        environment = {"MLFLOW_TRACKING_URI": address, "MLFLOW_HTTP_REQUEST_MAX_RETRIES": 0}
        driver = launch("run", *keys, "executor=serial", "output=returns", env=environment)
        try:
            wait_until(lambda: len(refused) >= 3 and len(stored("returns")) == 3)
            is_down.clear()
            wait_until(lambda: len(runs()) == 5)
        finally:
            driver.terminate()
        assert driver.wait() == 130
    parents = assert_mirrored(client, "returns", "returns")
    assert states(parents, "algorithm.wait") == {"0": "FINISHED", "1": "KILLED"}
    assert Path("log").read_text().count("warning") == 1


def test_another_users_experiment_of_the_same_name(ui, study, command, monkeypatch):
    study(output="theirs", **QUICK)
    with flaky_proxy(ui.port, lambda _, path: 403 if path.endswith("=theirs") else None) as address:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        status, _, error = command("track", "theirs", "--experiment", "theirs")
        assert (status, "another user's" in error, "experiment=NAME" in error) == (2, True, True)
        assert command("track", "theirs")[0] == 0
    assert_mirrored(MlflowClient(ui.address), "theirs", "theirs (2)")
