"""Ray's own monitor ends trials, under a limit a few GB above what the machine now uses."""

from pathlib import Path

import psutil
import pytest

from support import BARE, ON_RAY, cli, own_algorithm, schedules, stored

GB = 2**30


def test_trials_that_do_not_fit_together_run_alone(study):
    memory = psutil.virtual_memory()
    if memory.available < 11 * GB:
        pytest.skip("needs 11 GB of free memory")
    hungry = f"os.path.exists({str(Path('hungry').resolve())!r})"
    body = f"if {hungry}:\n    {ON_RAY}\n    held = np.ones(gigabytes * 2**27)\n    time.sleep(4)"
    keys = "system=ed13", "polish=none", f"algorithm={own_algorithm(body, gigabytes=4)}"
    study(*keys, "seed=range(3)", output="calm")
    Path("hungry").touch()
    limit = {"RAY_memory_usage_threshold": 1 - (memory.available - 7 * GB) / memory.total}

    done = cli("run", *keys, "seed=range(3)", "executor.workers=2", *BARE, env=limit)
    assert done.returncode == 0 and "ran out of memory" in done.stderr, done.stderr
    assert "at most 1 trial on a node" in done.stderr
    assert schedules() == schedules("calm")

    done = cli("run", *keys, "algorithm.gigabytes=9", *BARE, "output=big", env=limit)
    assert done.returncode == 1
    assert stored("big")["error"].item().startswith("Out of memory")
