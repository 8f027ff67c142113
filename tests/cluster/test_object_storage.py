"""Studies in S3, against moto's server on loopback."""

import itertools
import json
import os
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import boto3
import numpy as np
import pandas as pd
import pytest

from mirrors import HALTING, assert_mirrored, client_of
from servers import DROP, LOSE, flaky_proxy, serving
from support import free_port, launch, own_algorithm, schedules, wait_until
from valvepoint import InputError, load_results, load_summary
from valvepoint.filesystem.place import place
from valvepoint.study.store.lock import driver_of

BARE = "executor=serial", "tracking=none", "report=false", "system=ceed3", "polish=none"


@pytest.fixture(scope="module")
def port():
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with serving(command, port, stderr=subprocess.DEVNULL):
        yield port


@pytest.fixture
def url(port, monkeypatch):
    """Of a study in a new bucket."""
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setenv(name, value)
    boto3.Session().client("s3").create_bucket(Bucket=(bucket := uuid.uuid4().hex))
    return f"s3://{bucket}/it's a/study"


def count(url):
    try:
        return len(load_results(url))
    except InputError:  # not yet
        return 0


def remote_schedules(url):
    """As plain pandas reads them."""
    trials = pd.read_parquet(f"{url}/trials/", storage_options={"skip_instance_cache": True})
    assert trials["trial_id"].is_unique
    return {row.trial_id: np.stack(row.schedule).tobytes() for row in trials.itertuples()}


def test_every_command_works_and_the_rows_are_those_of_a_local_run(url, study, command):
    algorithm = own_algorithm("assert rng.random() < 0.6 or os.path.exists('mended')")
    keys = "system=ceed3", f"algorithm={algorithm},fpa", "max_evaluations=200", "bounds=true"
    words = "run", *keys, "executor=serial", f"output={url}"
    assert command(*words, "seed=range(4)", "report=false")[0] == 1
    Path("mended").touch()
    status, output, error = command(*words, "seed=range(5)")
    assert (status, f"{url}/report.html" in output, "warning" in error) == (0, True, False)
    study(*keys, "seed=range(5)", output="local")
    assert remote_schedules(url) == schedules("local") and not Path("s3:").exists()
    assert load_summary(url)["mean"].equals(load_summary("local")["mean"])

    found = json.loads(command("status", url, "--json")[1])
    assert [found[key] for key in ("planned", "done", "failed", "running")] == [10, 10, 0, False]
    sql = "SELECT count(*) FROM schedules JOIN summary USING (study, configuration_id)"
    assert command("query", url, "local", sql, "--output", f"{url}/n.csv")[0] == 0
    assert (place(url) / "n.csv").read_text().split() == ["count_star()", "60"]
    (place(url) / "report.html").unlink()
    assert command("report", url)[0] == 0 and (place(url) / "tables" / "summary.csv").is_file()
    assert "Added 0 runs" in command("track", url)[1]
    assert_mirrored(client_of("results/mlflow.db"), url, "study")
    assert len(list(Path("results/mlartifacts").rglob("report.html"))) == 1


def test_a_second_driver_is_refused_and_a_killed_one_loses_nothing(url, command, study):
    keys = f"algorithm={own_algorithm(HALTING, wait=0)}", "algorithm.wait=0,1", "seed=range(3)"
    words = "run", *keys, *BARE, f"output={url}"
    driver = launch(*words)
    try:
        wait_until(lambda: count(url) == 4)
        status, _, error = command(*words)
        assert (status, f"Another driver (process {driver.pid} " in error) == (2, True)
    finally:
        driver.kill()
        driver.wait()
    assert json.loads(command("status", url, "--json")[1])["state"] == "killed"
    Path("go").touch()
    assert "4 stored, 2 to run" in command(*words)[2]
    study(*keys, "system=ceed3", "polish=none")
    assert remote_schedules(url) == schedules()


def test_a_silent_drivers_claim_expires_and_it_then_writes_nothing(url, command):
    keys = f"algorithm={own_algorithm(HALTING, wait=1)}", "seed=range(3)", *BARE, f"output={url}"
    brief = "from valvepoint.study.store import lock; lock._RENEWAL, lock._LIFETIME = 0.5, 3"
    driver = launch("run", *keys, first=brief)
    try:
        wait_until(lambda: count(url) == 1)
        driver.send_signal(signal.SIGSTOP)
        wait_until(lambda: not driver_of(place(url)).alive)
        Path("go").touch()
        assert command("run", *keys)[0] == 0
        before = (place(url) / "trials").sizes()
    finally:
        driver.send_signal(signal.SIGCONT)
    assert driver.wait(120) == 2 and "has taken over" in Path("log").read_text()
    assert (place(url) / "trials").sizes() == before and len(remote_schedules(url)) == 3


def test_an_outage_and_lost_answers_lose_and_repeat_nothing(url, port, study):
    keys = f"algorithm={own_algorithm('time.sleep(0.1)')}", "seed=range(100)"
    seen, is_down = set(), []

    def fault(method, path):
        if is_down:
            return DROP
        if method == "PUT" and path not in seen:
            seen.add(path)
            return LOSE if "trials/" in path or path.endswith(".driver") else None
        return None

    with flaky_proxy(port, fault) as address:
        driver = launch("run", *keys, *BARE, f"output={url}", env={"AWS_ENDPOINT_URL": address})
        try:
            wait_until(lambda: count(url))
            is_down.append(True)
            wait_until(lambda: "does not answer" in Path("log").read_text())
            is_down.clear()
            assert driver.wait(120) == 0, Path("log").read_text()
        finally:
            driver.kill()
    study(*keys, "system=ceed3", "polish=none")
    assert remote_schedules(url) == schedules()


@pytest.mark.parametrize("verb", ["run", "status"])
def test_bad_surroundings_are_named(url, port, command, monkeypatch, verb):
    def refusal(study):
        status, _, error = command(
            verb, *([*BARE, f"output={study}"] if verb == "run" else [study])
        )
        assert status == 2
        return error

    assert "bucket absent does not exist" in refusal("s3://absent/study")
    assert "s3://BUCKET/NAME" in refusal("s3://bucket") + refusal("gs://bucket/study")
    for fault, words in ((403, "AWS_ACCESS_KEY_ID"), (DROP, "does not answer")):
        with flaky_proxy(port, lambda *_, fault=fault: fault) as address:
            monkeypatch.setenv("AWS_ENDPOINT_URL", address)
            assert words in refusal(url)
    assert not list(Path().iterdir())


def like_ceph(headers):
    """Nor does it know the checksums that botocore sends by default."""
    if any(name.lower().startswith(("x-amz-checksum", "x-amz-sdk-checksum")) for name in headers):
        return 400
    if (etag := headers["If-Match"]) and headers["Content-MD5"]:
        if '"' in etag:
            return 412
        headers.replace_header("If-Match", f'"{etag}"')
    return None


def busy(headers, turns=itertools.cycle([409, 409, None])):  # noqa: B008
    return next(turns) if headers["Content-MD5"] else None


@pytest.mark.parametrize("quirk", [like_ceph, busy])
def test_a_store_with_habits_of_its_own_takes_reruns_and_retries(
    url, port, command, monkeypatch, quirk
):
    algorithm = own_algorithm("assert os.path.exists('mended')")
    words = "run", f"algorithm={algorithm}", "seed=0,1", *BARE, f"output={url}"
    with flaky_proxy(port, quirk=quirk) as address:
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        assert command(*words)[0] == 1
        assert driver_of(place(url))[:3] == (False, None, None)  # its claim was released
        Path("mended").touch()
        status, _, error = command(*words)
        assert (status, "warning" in error) == (0, False)
        assert load_results(url)["status"].tolist() == ["ok", "ok"]
        assert not place(url).glob(".probe*")


@pytest.mark.parametrize(
    ("quirk", "words"),
    [
        (lambda headers: headers.__delitem__("If-Match"), "does not honour conditional"),
        (lambda headers: headers.__delitem__("If-None-Match"), "does not honour conditional"),
        (lambda headers: headers["If-None-Match"] and 501, "does not implement"),
    ],
)
def test_a_store_whose_lock_would_not_hold_is_refused(
    url, port, command, monkeypatch, quirk, words
):
    with flaky_proxy(port, quirk=quirk) as address:
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        status, _, error = command("run", *BARE, f"output={url}")
        assert (status, words in error, place(url).exists()) == (2, True, False), error
