"""The worker that starts before Ray, and the start of Ray itself."""

import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from support import BARE, cli, launch, own_algorithm, schedules, stored, wait_until
from valvepoint import InputError
from valvepoint.study.execute import executor, head_start
from valvepoint.study.execute.ray import session

TINY = {"system": "ceed3", "max_evaluations": 60, "polish": "none", "seed": range(4)}


@contextmanager
def no_ray(_):
    raise InputError(f"Ray did not start: it timed out.{session.TRY_SERIAL}")
    yield


@pytest.mark.filterwarnings("error:Ray did not start")
def test_a_few_short_trials_need_no_ray_and_leave_no_process(study, monkeypatch):
    monkeypatch.setattr(executor, "ray_session", no_ray)
    monkeypatch.setattr(head_start, "_WORTH_RAY", 1e9)  # however busy the machine is
    keys = TINY | {"algorithm": ["de", own_algorithm("print('not for the pipe')")]}
    before = set(psutil.Process().children())
    study(executor="ray", **keys)
    assert set(psutil.Process().children()) <= before
    study(output="calm", **keys)
    assert len(stored()) == 8 and schedules() == schedules("calm")


@pytest.mark.parametrize(
    ("done", "spent", "left", "needed"),
    [(0, 0, 16, False), (0, 0, 17, True), (1, 1, 3, False), (1, 1, 5, True), (9, 90, 0, False)],
)
def test_ray_starts_once_the_work_is_known_to_be_long(done, spent, left, needed):
    first = head_start.HeadStart()
    first._done, first._spent, first._left = done, spent, left
    assert first.needs_help() == needed


def test_if_ray_does_not_start_the_first_worker_does_all(study, monkeypatch):
    monkeypatch.setattr(executor, "ray_session", no_ray)
    keys = TINY | {"seed": range(20), "executor.workers": 2}
    with pytest.warns(UserWarning, match="timed out. The trials go on with one worker") as said:
        assert study(executor="ray", **keys)["feasible"].item() == 20
    assert sum("Ray" in str(warning.message) for warning in said) == 1


def test_without_ray_the_trials_run_one_by_one(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.warns(UserWarning, match="Ray is not installed"):
        assert study(executor="ray", **TINY)["feasible"].item() == 4


@pytest.mark.parametrize("failures", [1, 2])
def test_a_ray_that_does_not_start_gets_one_more_try(failures, capsys):
    calls = []

    def init(*_, **__):
        calls.append("init")
        if calls.count("init") <= failures:
            raise RuntimeError("The current node timed out during startup.")

    try:
        session._start_head(SimpleNamespace(init=init, shutdown=lambda: calls.append("shutdown")))
        assert failures == 1
    except InputError as error:
        assert failures == 2 and "timed out during startup. Try executor=serial" in str(error)
    assert calls == ["init", "shutdown", "init"] and "once more" in capsys.readouterr().err


@pytest.mark.slow
def test_trials_go_on_while_ray_starts_and_a_long_one_holds_up_no_other(study):
    """The first worker's second trial ends only when Ray has done all the others."""
    body = """\
import sys
if "ray" not in sys.modules:
    while os.path.exists("begun") and not os.path.exists("go"): time.sleep(0.05)
    open("begun", "w").close()"""
    keys = "system=ceed3", f"algorithm={own_algorithm(body)}", "polish=none", "seed=range(30)"
    driver = launch("run", *keys, "executor.workers=2", *BARE)
    try:
        wait_until(lambda: len(stored()) >= 28 and stored()["node"].str.contains("/").sum() >= 28)
    finally:
        Path("go").touch()
    assert driver.wait() == 0
    assert (~stored()["node"].str.contains("/")).sum() in (1, 2)
    study(*keys, output="calm")
    assert schedules() == schedules("calm")


@pytest.mark.slow
def test_a_dead_worker_gets_one_plain_line():
    algorithm = own_algorithm(
        "if len(os.listdir('deaths')) < 2: open(f'deaths/{os.getpid()}', 'w'); os._exit(1)"
    )
    Path("deaths").mkdir()
    done = cli("run", "system=ceed3", f"algorithm={algorithm}", "polish=none", *BARE)
    said = done.stdout + done.stderr
    assert (done.returncode, said.count("A worker has died")) == (0, 1)
    assert "\x1b" not in said and "raylet" not in said and "Ray says" not in said
