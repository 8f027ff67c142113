"""The Ray cluster of docs/cluster.md, started by that page's own lines on separate hosts."""

import re
import secrets
import shlex
from pathlib import Path

import pytest

from hosts import Hosts
from support import BARE, ROOT, own_algorithm, schedules, stored, wait_until

SECTION = (ROOT / "docs" / "cluster.md").read_text().split("## On a Ray cluster")[1].split("##")[0]
NODES = {"head", "good", "odd"}
SMALL = "system=ed13", "polish=none", "seed=range(300)"


def documented(hosts, start):
    (line,) = [line for line in SECTION.splitlines() if line.startswith(start)]
    return line.partition(" #")[0].replace("HEAD", hosts.addresses["head"])


@pytest.fixture(scope="module")
def hosts():
    """The node `odd` lacks the package `extra`. The laptop is no node."""
    hosts = Hosts("head", "good", "odd", "laptop")
    try:
        (site := hosts.folder / "site").mkdir()
        (site / "extra.py").touch()
        hosts.environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        hosts.environment["PYTHONPATH"] = site

        def start(host, line, **extra):  # Ray's daemons keep the output open
            words = "sh", "-c", f"cd / && {documented(hosts, line)}"
            assert hosts.start(host, *words, **extra).wait(200) == 0, hosts.log(host)

        start("head", "ray start --head")
        start("good", "ray start --address")
        start("odd", "ray start --address", PYTHONPATH="")
        hosts.address = f"executor.address={hosts.addresses['head']}:6379"
        yield hosts
    finally:
        hosts.close()


def hosts_seen():
    return set(stored()["node"].str.partition("/")[0]) if len(stored()) else set()


def requested(hosts):
    status = hosts.run("head", "ray", "status").stdout
    return sum(map(int, re.findall(r"(\d+)\+? from request_resources", status)))


def test_a_driver_on_a_worker_node_uses_all_and_states_its_demand(hosts, study):
    pace = f"time.sleep(2 * os.path.exists({str(Path('slow').resolve())!r}))"
    keys = *SMALL, f"algorithm={own_algorithm(pace)}", *BARE
    study(*keys, output="calm")
    Path("slow").touch()
    line = documented(hosts, "valvepoint run").replace("study=elaiw", shlex.join(keys))
    driver = hosts.start("good", "sh", "-c", line)
    wait_until(lambda: 30 < requested(hosts) <= 300 or driver.poll() is not None)
    wait_until(lambda: hosts_seen() == NODES or driver.poll() is not None)
    assert driver.poll() is None, hosts.log("good")
    Path("slow").unlink()
    assert driver.wait(200) == 0, hosts.log("good")
    assert schedules() == schedules("calm")
    wait_until(lambda: requested(hosts) == 0, 60)


def test_the_demand_of_a_killed_driver_lapses(hosts):
    script = """
import os, time, ray
from valvepoint.study.execute.ray.autoscaling import Demand
ray.init("auto")
demand = Demand(ray, lapse=15)
while not os.path.exists("die"):
    demand.state(77, 6)
    time.sleep(0.1)
os._exit(9)"""
    driver = hosts.start("head", "python", "-c", script)
    wait_until(lambda: requested(hosts) == 77)
    Path("die").touch()
    assert driver.wait(30) == 9
    wait_until(lambda: requested(hosts) == 0)


def test_a_job_from_a_machine_that_is_no_node(hosts, study):
    keys = "system=ed13", "seed=range(4)", "max_evaluations=300", *BARE
    study(*keys, output="calm")
    line = documented(hosts, "ray job submit").replace("study=elaiw", shlex.join(keys))
    hosts.run("laptop", "sh", "-c", line.replace("/results/elaiw", str(Path("out").resolve())))
    assert schedules() == schedules("calm") and hosts_seen() <= NODES


@pytest.mark.parametrize(
    ("on_import", "in_a_trial", "warning"),
    [
        ("import extra", "pass", "cannot load .*No module named 'extra'"),
        ("pass", "import extra", "cannot import extra"),
        ("pass", "if ODD: open('/no/data')", "fails trials that other nodes run .*/no/data"),
        ("pass", "if ODD: os._exit(1)", None),
    ],
)
def test_a_bad_node_fails_no_trial(hosts, study, monkeypatch, on_import, in_a_trial, warning):
    monkeypatch.syspath_prepend(hosts.folder / "site")
    tried = Path("tried").resolve()  # the others wait, so that the bad node is the fastest
    wait = f"while not os.path.exists('{tried}'): time.sleep(0.1)\ntime.sleep(0.03)"
    keys = *SMALL, f"algorithm={own_algorithm(in_a_trial + chr(10) + wait)}", *BARE
    with Path("mine.py").open("a") as source:
        source.write(f"if ODD := os.uname().nodename == 'odd': open('{tried}', 'w')\n{on_import}\n")
    done = hosts.run("head", "valvepoint", "run", *keys, hosts.address)
    study(*keys, output="calm")
    assert schedules() == schedules("calm") and "odd" not in hosts_seen()
    if warning:
        assert len(re.findall(rf"warning: Node odd/\w+ {warning}", done.stderr)) == 1, done.stderr


def test_a_trial_that_fails_everywhere_blames_no_node(hosts):
    algorithm = own_algorithm("if rng.random() < 0.5: import absent")
    words = "valvepoint", "run", *SMALL, f"algorithm={algorithm}", *BARE, hosts.address
    done = hosts.run("head", *words, check=False)
    assert (done.returncode, "warning" in done.stderr) == (1, False), done.stderr
    assert len(stored()) == 300 and 100 < stored()["error"].str.contains("'absent'").sum() < 200


def test_a_ray_that_would_leave_loopback_is_not_started(hosts):
    script = """
from valvepoint.study.execute.ray import private
private.ON_LOOPBACK.clear()
import valvepoint.__main__"""
    done = hosts.run("laptop", "python", "-c", script, "run", *SMALL, "executor.workers=2", *BARE)
    assert "would listen on the network" in done.stderr and "with one worker" in done.stderr
    assert hosts_seen() == {"laptop"} and len(stored()) == 300
