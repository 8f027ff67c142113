"""A real MLflow server: in a browser, and behind a proxy that fails."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import requests
from mlflow import MlflowClient
from playwright.sync_api import expect

import valvepoint
from browser import open_page
from mirrors import HALTING, assert_mirrored, states
from servers import DROP, LOSE, flaky_proxy, serving
from support import (
    COMMAND,
    free_port,
    is_listening,
    launch,
    own_algorithm,
    own_system,
    stored,
    wait_until,
)
from valvepoint.study.track.server import database_uri, mlflow_environment, page_of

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
        yield SimpleNamespace(
            port=port, link=link, address=address, summary=summary, folder=folder / "b"
        )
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


def test_the_list_of_experiments_leads_to_the_results_with_no_further_click(ui):
    with open_page(f"{ui.address}/#/experiments") as (page, _, _):
        page.set_default_timeout(120_000)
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
            page.get_by_role("link", name="Trials").click()
        values = list(map(float, table(opened.value, "metrics.`value`")["metrics.`value`"]))
        assert len(values) == 4 and values == sorted(values)


def test_the_table_outlasts_back_and_a_reload_and_the_links_and_chart_speak(ui):
    def best():
        page.get_by_text("2 matching runs").wait_for()
        shown = table(page, "metrics.`planned`")
        assert {"metrics.`mean`", "metrics.`worst`", "metrics.`trials`"} <= shown.keys()
        return list(map(float, shown["metrics.`best`"]))

    expected = pytest.approx(sorted(ui.summary["best"]))
    with open_page(ui.link) as (page, _, _):
        page.set_default_timeout(120_000)
        assert best() == expected
        page.locator(".ag-cell a").first.click()
        page.get_by_role("tab", name="Artifacts").wait_for()
        page.go_back()
        assert best() == expected
        page.reload()
        assert best() == expected

        links = [
            page.get_by_role("link", name=name).get_attribute("href")
            for name in ("Trials", "Report")
        ]
        page.goto(f"{ui.address}/{links[0]}")
        page.reload()
        table(page, "metrics.`value`")
        page.reload()
        assert len(table(page, "metrics.`value`")["metrics.`value`"]) == 4
        page.locator(".ag-cell a").first.click()
        page.get_by_text("a step is one evaluation. It ends before the polish").wait_for()
        page.get_by_role("tab", name="Model metrics").click()
        page.get_by_text("Best value before the polish (a step is one evaluation)").wait_for()

        page.goto(f"{ui.address}/{links[1]}")
        page.get_by_text("figure-1.png").wait_for()
        report = page.frame_locator("iframe")
        for link in (report.locator("nav a").last, report.locator(".findings a").first):
            target = report.locator(f'[id="{link.get_attribute("href")[1:]}"]')
            report.locator("h1").scroll_into_view_if_needed()
            expect(target).not_to_be_in_viewport()
            link.click()
            expect(target).to_be_in_viewport(timeout=60_000)


def test_back_and_a_reload_follow_a_study_that_is_extended_or_replaced(ui, study):
    units = "unit,p_min,p_max,cost_linear\nA,0,100,10\nB,0,100,30\n"
    keys = {"system": own_system(units=units, demand=150), "algorithm": "auto"}
    keys |= {"tracking": "trials", "output": ui.folder / "grows"}
    study(**keys)
    client = MlflowClient(ui.address)
    experiment = client.get_experiment_by_name("grows").experiment_id
    with open_page(f"{ui.address}/{page_of(experiment)}") as (page, _, _):
        page.set_default_timeout(120_000)
        table(page, "metrics.`best`")
        page.locator(".ag-cell a").first.click()
        page.get_by_role("tab", name="Artifacts").wait_for()
        Path("plan.yaml").write_text(
            "scenarios: {Today: {}, Less: {scale.demand: 0.5}, More: {scale.demand: 2}}"
        )
        study(study="plan.yaml", **keys)
        page.go_back()
        shown = table(page, "metrics.`lole`")
        assert shown["metrics.`cost`"] == ["2500", "750", "-"] and "metrics.`best`" not in shown
        assert "100 MW short" in page.locator(".ag-cell", has_text="Proven").inner_text()

        # From the list, MLflow stores the table. Then the number is another study's.
        page.goto(f"{ui.address}/#/experiments/{experiment}/runs")
        page.reload()
        table(page, "metrics.`lole`")
        for key, value in client.get_experiment_by_name("sizes").tags.items():
            client.set_experiment_tag(experiment, key, value)
        page.reload()
        shown = table(page, "metrics.`best`")
        assert list(map(float, shown["metrics.`best`"][:2])) == pytest.approx([750, 2500])
        assert "metrics.`lole`" not in shown


def test_without_the_modules_that_take_our_script_mlflows_own_command_serves(ui):
    port = free_port()
    script = """if True:
        import sys
        from valvepoint.study.track.ui import serve
        sys.modules["mlflow"] = None  # in this process alone
        serve(*sys.argv[1:])"""
    uri = database_uri(ui.folder / "mlflow.db")
    command = [sys.executable, "-c", script, uri, (ui.folder / "mlartifacts").as_uri(), port]
    with serving(command, port, mlflow_environment()):
        assert_mirrored(MlflowClient(f"http://127.0.0.1:{port}"), ui.folder / "sizes", "sizes")


def test_behind_mlflows_own_basic_authentication(study, command, monkeypatch):
    port, secret = free_port(), "a long p@ss:word"
    Path("auth.ini").write_text(
        "[mlflow]\ndefault_permission = NO_PERMISSIONS\ndatabase_uri = sqlite:///auth.db\n"
        f"admin_username = admin\nadmin_password = {secret}\n"
    )
    study(**QUICK | {"tracking": "trials", "output": "first"})  # for a database, without migrating
    words = "server", "--app-name=basic-auth", f"--port={port}", "--workers=1"
    words += "--backend-store-uri=sqlite:///mlflow.db", "--artifacts-destination=served"
    settings = {"MLFLOW_AUTH_CONFIG_PATH": "auth.ini", "MLFLOW_FLASK_SERVER_SECRET_KEY": secret}
    address = f"http://127.0.0.1:{port}"

    def sign_in(user, password=secret):
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", user)
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", password)

    with serving([sys.executable, "-m", "mlflow", *words], port, settings | mlflow_environment()):
        for user in ("ann", "bob"):
            new = {"username": user, "password": secret}
            url = f"{address}/api/2.0/mlflow/users/create"
            requests.post(url, json=new, auth=("admin", secret), timeout=120).raise_for_status()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        study(**QUICK)
        Path("out/report.html").write_text("the report")
        status, _, error = command("track", "out")
        assert (status, "MLFLOW_TRACKING_USERNAME" in error) == (2, True), error
        sign_in("ann", "a wrong password")
        status, _, error = command("track", "out")
        assert (status, "refuses this user" in error, "wrong pass" in error) == (2, True, False)

        sign_in("ann")
        assert "Added 3 runs" in command("track", "out")[1]
        assert "Added 0 runs" in command("track", "out")[1]
        assert_mirrored(MlflowClient(address))
        assert [path.read_text() for path in Path("served").rglob("*.html")] == ["the report"]
        sign_in("bob")
        study(**QUICK | {"tracking": "trials", "output": "his/out"})
        assert_mirrored(MlflowClient(address), "his/out", "out (2)")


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
