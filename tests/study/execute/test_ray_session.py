"""The end of a connection to Ray."""

import subprocess
import sys

import pytest

from support import environment

# As when an error's traceback holds a task's reference, and the report is written meanwhile.
LITTER = """
import gc, threading, time
from contextlib import ExitStack
from types import SimpleNamespace
from valvepoint.study.execute.ray.session import ray_session

session = ExitStack()
settings = SimpleNamespace(executor="ray", executor_address=None, executor_workers=1)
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


@pytest.mark.slow
def test_garbage_that_holds_references_does_not_end_the_driver_while_ray_ends():
    command = [sys.executable, "-c", LITTER]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True\n"), done.stderr
