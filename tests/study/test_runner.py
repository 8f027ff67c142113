"""Drivers that are killed or interrupted, and folders that are in the way."""

import json
import resource
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import valvepoint
from support import (
    BARE,
    COMMAND,
    LOOPBACK,
    cli,
    environment,
    launch,
    mlflow_runs,
    own_algorithm,
    schedules,
    stored,
    wait_until,
)
from valvepoint import load_results

QUICK = {"system": "ed13", "max_evaluations": 100}


def slow_grid(seconds, seeds):
    return (
        "system=ed13",
        f"algorithm={own_algorithm(f'time.sleep({seconds})')}",
        f"seed=range({seeds})",
    )


def are_gone(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))


@pytest.mark.slow
def test_sigkill_at_any_moment_loses_and_repeats_nothing(study):
    grid = slow_grid(0.05, 40)
    words = "run", *grid, "output=out", "executor=serial"
    moments = [
        (lambda: Path("out/study.json").exists(), 0),
        (lambda: list(Path("out/.journal").glob("*.rows")) or len(stored()) == 40, 0),
        (lambda: "Writing the report" in Path("log").read_text(), 0.2),
        (lambda: "Completing MLflow" in Path("log").read_text(), 0.02),
    ]
    for reached, delay in moments:
        count = len(stored())
        driver = launch(*words)
        wait_until(reached)
        time.sleep(delay)
        children = psutil.Process(driver.pid).children(recursive=True)
        driver.kill()
        driver.wait()
        wait_until(lambda children=children: are_gone(children))
        assert len(load_results("out")) == len(stored()) >= count
    done = cli(*words)
    assert (done.returncode, "warning" in done.stderr) == (0, False)
    study(*grid, output="calm")
    assert len(stored()) == 40 and schedules() == schedules("calm")
    parents, children = mlflow_runs()
    assert [run.data.metrics["trials"] for run in parents] == [40]
    assert sorted(run.data.tags["trial_id"] for run in children) == list(stored()["trial_id"])
    assert all(run.info.status == "FINISHED" and "value" in run.data.metrics for run in children)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_an_interruption_stores_what_is_done_and_leaves_no_process(number):
    driver = launch("run", *slow_grid(0.2, 1000), "output=out")
    wait_until(lambda: len(stored()) >= 3 and stored()["node"].str.contains("/").any())  # on Ray
    children = psutil.Process(driver.pid).children(recursive=True)
    servers = [c for c in children if c.name() in ("raylet", "gcs_server")] + [
        psutil.Process(driver.pid)
    ]
    listening = {c.laddr.ip for p in servers for c in p.net_connections() if c.status == "LISTEN"}
    assert len(servers) == 3 and listening <= LOOPBACK
    agents = [child for child in children if "Agent" in " ".join(child.cmdline()[:1])]
    driver.send_signal(number)
    status = driver.wait(60)
    if number == signal.SIGKILL:  # Ray's two agents would wait for a minute before they end
        wait_until(lambda: are_gone(set(children) - set(agents)))
        for agent in agents:
            with suppress(psutil.NoSuchProcess):
                agent.kill()
        return
    assert status == 130
    wait_until(lambda: are_gone(children), 10)
    log = Path("log").read_text()
    assert "To resume, run the same command again" in log and "Traceback" not in log
    assert "\x1b" not in log and "\r" not in log
    assert 3 <= len(stored()) < 1000 and Path("out/summary.parquet").exists()


@pytest.mark.parametrize("process", ["gcs_server", "raylet"])
@pytest.mark.slow
def test_sigterm_while_ray_starts_ends_the_driver_in_order(process):
    def has_started():
        children.update(psutil.Process(driver.pid).children(recursive=True))
        with suppress(psutil.NoSuchProcess):  # one of the helpers that Ray's start runs
            return process in [child.name() for child in children if child.is_running()]

    children = set()
    driver = launch("run", *slow_grid(0.2, 1000), *BARE)
    wait_until(has_started)
    driver.terminate()
    while driver.poll() is None:
        with suppress(psutil.NoSuchProcess):
            has_started()
        time.sleep(0.05)
    log = Path("log").read_text()
    assert (driver.returncode, "To resume" in log, "Traceback" in log) == (130, True, False), log
    wait_until(lambda: are_gone(children), 10)


@pytest.mark.slow
def test_a_second_driver_is_refused_until_the_first_is_dead(command):
    driver = launch("run", *slow_grid(0.2, 1000), "executor=serial", *BARE)
    second = "run", "system=ed13", "max_evaluations=100", "executor=serial", *BARE
    try:
        wait_until(lambda: len(stored()))
        status, _, error = command(*second)
        assert (status, "Another driver" in error) == (2, True)
        assert command("report", "out")[0] == 0
        assert "unfinished" in Path("out/report.html").read_text()
    finally:
        driver.kill()
        driver.wait()
    assert command(*second)[0] == 0


@pytest.mark.slow
def test_the_folder_can_be_read_at_any_moment():
    keys = "system=ceed3", "polish=none", "max_evaluations=3000", "seed=range(2000)"
    driver, counts = launch("run", *keys, "executor=serial", *BARE), []
    while driver.poll() is None:
        trials = stored()
        assert trials.empty or trials["trial_id"].is_unique
        counts.append(len(trials))
    assert driver.returncode == 0 and len(set(counts)) > 2 and counts == sorted(counts)


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_spoils_nothing(study):
    study(seed=range(3), **QUICK)
    before = schedules()
    limit = Path("out/summary.parquet").stat().st_size + 8000
    words = "run", "system=ed13", "max_evaluations=100", "seed=range(200)", "executor=serial", *BARE
    done = subprocess.run(
        [*COMMAND, *words],
        env=environment(),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "Cannot write out/" in done.stderr
    assert before.items() <= schedules().items()
    assert not list(Path("out").rglob("*.tmp"))


@pytest.mark.parametrize(
    ("output", "words"), [("file/out", "Cannot write file/out"), (".", "write over its figures")]
)
def test_a_folder_that_cannot_take_a_study(command, output, words):
    Path("file").touch()
    Path("figures").mkdir()
    status, _, error = command("run", "system=ed13", f"output={output}")
    assert (status, words in error) == (2, True)


@pytest.mark.parametrize("damage", ["cut", "flipped", "version"])
def test_damage_is_named_and_nothing_is_deleted(study, command, damage):
    study(seed=range(3), **QUICK)
    path, words = Path("out/trials/part-000001.parquet"), "part-000001.parquet is damaged"
    content = bytearray(path.read_bytes())
    if damage == "cut":
        del content[len(content) // 2 :]
    elif damage == "flipped":
        content[60] ^= 0xFF
    else:
        path, words = Path("out/study.json"), "format version 99"
        content = json.dumps(json.loads(path.read_text()) | {"format_version": 99}).encode()
    path.write_bytes(content)
    for call in (["run", "system=ed13", *BARE], ["report", "out"], ["query", "out", "FROM trials"]):
        status, _, error = command(*call)
        assert (status, words in error) == (2, True)
    assert path.read_bytes() == content


def test_the_values_that_a_rule_gave_are_recorded(study):
    keys = {"system": "ed13", "max_evaluations": 300, "polish": "none"}
    study(algorithm="lshade,abc", constraints="penalty", **keys)
    ran = dict(
        zip(stored()["algorithm"], map(json.loads, stored()["derived_parameters"]), strict=True)
    )
    sources = json.loads(stored().set_index("algorithm")["parameters"]["abc"])["population"] // 2
    assert (ran["lshade"]["population"], ran["abc"]["limit"]) == (20, 13 * sources)
    settings = valvepoint.load_report("out").tables["settings"]
    assert "population=20" in " ".join(settings["parameters"])
    assert "null" not in " ".join(settings["parameters"])
    assert list(settings["penalty_factor"]) == [ran["abc"]["penalty_factor"]] * 2
