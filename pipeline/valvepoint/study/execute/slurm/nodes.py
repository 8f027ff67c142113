"""Ray on the nodes of a SLURM allocation. The head is the driver's; srun starts the workers.

Every port is chosen by the system, and every folder is private, so jobs can share a node.
"""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.study.execute.machine import private_ray_folder, processors
from valvepoint.study.execute.signals import terminable, uninterrupted

STORE_BYTES = 2**28  # of Ray's object store: small results pass straight through
_LEAVING = 15.0  # s for the nodes to clean up
_STARTS = 3  # Ray gives up on a node whose first imports, over a network, take too long
# These describe the tasks of the job. The step has one task on each node, with all its processors.
_OF_TASKS = re.compile(r"S(LURM|RUN)_(NTASKS|NPROCS|CPUS_PER_TASK|TRES_PER_TASK|CPU_BIND|HINT)")


def node_count() -> int:
    return int(os.environ.get("SLURM_JOB_NUM_NODES") or os.environ.get("SLURM_NNODES") or 1)


def is_whole_allocation() -> bool:
    """Whether this machine is all that the job has. Under salloc, it may be no part of it."""
    return node_count() == 1 and "SLURMD_NODENAME" in os.environ


def head_address() -> str | None:
    """This machine's address on the network by which SLURM reaches the job's nodes."""
    with suppress(OSError):
        show = ["scontrol", "show", "node", os.environ.get("SLURM_JOB_NODELIST", "")]
        listing = subprocess.run(show, capture_output=True, text=True).stdout
        for node in re.findall(r"NodeAddr=(\S+)", listing):
            with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.connect((node, 9))  # this looks up a route, and sends nothing
                address = str(probe.getsockname()[0])
                if not address.startswith("127."):
                    return address
    return None


@contextmanager
def worker_nodes(head: str, head_folder: str) -> Iterator[subprocess.Popen[bytes]]:
    """The srun that holds them. They end when its input does, so also if the driver is killed."""
    count = node_count()
    step = [f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1", "--whole", "--overlap"]
    step += ["--cpu-bind=none"]  # task/affinity would bind the one task to one core
    step += ["--mpi=none", "--export=ALL", "--job-name=ray"]
    step += ["--no-kill", "--kill-on-bad-exit=0", "--wait=0"]  # the others outlive a bad node
    try:
        srun = subprocess.Popen(
            ["srun", *step, sys.executable, "-P", "-m", __name__, head, head_folder],
            stdin=subprocess.PIPE,
            env={name: value for name, value in os.environ.items() if not _OF_TASKS.match(name)},
            start_new_session=True,  # Ctrl-C is for the driver
        )
    except FileNotFoundError:
        raise InputError("executor=slurm needs srun. Put it on the PATH.") from None
    try:
        yield srun
    finally:
        try:
            srun.communicate(timeout=_LEAVING)
        except subprocess.TimeoutExpired:
            srun.terminate()
            srun.wait()


def _serve(head: str, head_folder: str) -> int:
    """Be one worker node, until SLURM or the driver says otherwise."""

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 100):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    with suppress(KeyboardInterrupt), terminable(), _stand_in(head_folder):
        threading.Thread(target=listen, daemon=True).start()
        for _ in range(_STARTS):
            log = _run_node(head)
        print(f"Ray ended {_STARTS} times on node {socket.gethostname()}:", file=sys.stderr)
        print(*log.splitlines()[-8:], sep="\n", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _stand_in(head_folder: str) -> Iterator[None]:
    """An older Ray ignores a node's own folder, and leaves its files at the path of the head's."""
    with ExitStack() as made:
        with suppress(OSError):  # as on the head's own node
            Path(head_folder).mkdir(mode=0o700)
            made.callback(shutil.rmtree, head_folder, ignore_errors=True)
        yield


def _run_node(head: str) -> str:
    """Returns Ray's output, if it ends by itself."""
    folder = private_ray_folder()
    command = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--block"]
    command += [f"--address={head}", f"--num-cpus={processors()}", "--num-gpus=0"]
    command += [f"--temp-dir={folder.name}", f"--object-store-memory={STORE_BYTES}"]
    command += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
    command += ["--include-log-monitor=false"]
    with (log := Path(folder.name, "start.log")).open("w") as file:
        node = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        )
    try:
        node.wait()
        return log.read_text(errors="replace")
    finally:
        with uninterrupted():
            with suppress(ProcessLookupError):
                os.killpg(node.pid, signal.SIGKILL)
            node.wait()
            folder.cleanup()


if __name__ == "__main__":
    sys.exit(_serve(*sys.argv[1:]))
