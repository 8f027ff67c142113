"""The start and the end of a connection to Ray, and what is said of other versions."""

import json
import platform
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from support import LOOPBACK, ROOT, environment
from valvepoint import InputError
from valvepoint.study.execute.ray import private, remedies
from valvepoint.study.execute.ray.session import ray_session

SESSION = """
import gc, json, os, threading, time
from contextlib import ExitStack
from types import SimpleNamespace
from valvepoint.study.execute.ray import private
from valvepoint.study.execute.ray.session import ray_session

settings = SimpleNamespace(executor="ray", executor_address=None, executor_workers=1)
"""
# As when an error's traceback holds a task's reference, and the report is written meanwhile.
LITTER = """
session = ExitStack()
ray = session.enter_context(ray_session(settings)).ray
references = [ray.put(number) for number in range(3000)]
ending = threading.Thread(target=session.close)
gc.set_threshold(5)
ending.start()
while references and ending.is_alive():
    cycle = [references.pop(), *([] for _ in range(20))]
    cycle.append(cycle)
    time.sleep(0.0005)
ending.join()
print(gc.isenabled())
"""


WITHOUT_SHORTCUTS = """
import psutil
for names in (private.UNUSED_SERVICES, private.NO_HANDLER, private.NOTICES):
    for name in names.keys() - {private.API_SERVER}:
        names[name + "_that_has_gone"] = names.pop(name)
with ray_session(settings) as cluster:
    answer = cluster.ray.get(cluster.ray.remote(lambda: 42).remote())
    family = {os.getpid(), *(child.pid for child in psutil.Process().children(recursive=True))}
    sockets = [c for c in psutil.net_connections() if c.pid in family and c.status == "LISTEN"]
print(json.dumps([answer, [c.laddr.ip for c in sockets]]))
"""

# Each session has another token, so the second works only if Ray has forgotten the first.
TWICE = """
import faulthandler, logging, random, signal, ray

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    level = logging.getLogger("ray").level
    return dict(os.environ), level, handlers, random.getstate(), faulthandler.is_enabled()

before = state()
for _ in range(2):
    with ray_session(settings):
        print(ray.get(ray.remote(lambda: os.environ["RAY_AUTH_TOKEN"]).remote()))
    for now, then in zip(state(), before):
        assert now == then, now
"""


def printed_by(script):
    command = [sys.executable, "-c", SESSION + script]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_garbage_that_holds_references_does_not_end_the_driver_while_ray_ends():
    assert printed_by(LITTER) == "True\n"


@pytest.mark.slow
def test_each_start_has_its_own_token_and_leaves_the_process_as_it_was():
    assert len(set(printed_by(TWICE).split())) == 2


@pytest.mark.slow
def test_without_the_shortcuts_ray_still_works_and_stays_on_loopback():
    answer, addresses = json.loads(printed_by(WITHOUT_SHORTCUTS))
    assert answer == 42 and addresses and set(addresses) <= LOOPBACK


def test_ray_still_has_the_private_names():
    names = private.ON_LOOPBACK | private.UNUSED_SERVICES | private.NO_HANDLER | private.NOTICES
    assert [name for name in names if not private.has(name)] == []


def test_a_ray_whose_api_server_cannot_be_left_out_is_not_started(monkeypatch):
    monkeypatch.setattr(private, "API_SERVER", "node.Node.gone")
    settings = SimpleNamespace(executor="ray", executor_address=None, executor_workers=1)
    with pytest.raises(InputError, match=r"not started.*executor=serial"), ray_session(settings):
        pytest.fail("Ray has started")


@pytest.mark.parametrize(
    ("ray", "python", "parts"),
    [
        ("2.53.0", platform.python_version(), ["run: pip install ray==2.53.0"]),
        ("2.53.0", "3.12.99", ["driver's machine", "--python 3.12.99", "install . ray==2.53.0"]),
        ("2.9.3", platform.python_version(), ["each node", '".[cluster]" ray==2.61.0']),
        ("2.61.0", "3.10.4", ["each node", f"--python {platform.python_version()}"]),
    ],
)
def test_the_side_that_can_change_is_told_how(ray, python, parts):
    from ray._private.utils import check_version_info

    with pytest.raises(RuntimeError) as refusal:
        check_version_info({"ray_version": ray, "python_version": python}, "a node")
    remedy = remedies.for_driver(str(refusal.value), "2.61.0")
    assert [part for part in parts if part not in remedy] == []


def test_the_remedies_know_the_versions_that_pip_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (ray,) = [r for r in map(Requirement, project["dependencies"]) if r.name == "ray"]
    allowed = [(2, minor) for minor in range(99) if f"2.{minor}" in ray.specifier]
    assert allowed[0] == remedies.OLDEST_RAY
    pythons = SpecifierSet(project["requires-python"])
    assert tuple((3, minor) for minor in range(99) if f"3.{minor}" in pythons) == remedies.PYTHONS
