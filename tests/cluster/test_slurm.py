"""Debian's SLURM, with a login node and two nodes of two processors, each a host of its own."""

import os
import re
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from hosts import Hosts
from support import own_algorithm, program, schedules, stored, wait_until

NODES = "n1", "n2"
CONFIGURATION = """\
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir=/run
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MessageTimeout=60
NodeName=n[1-2] CPUs=2 RealMemory=8000
PartitionName=short Nodes=n[1-2] Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm():
    for name in ("slurmctld", "slurmd", "munged", "sbatch"):
        program(name, "/usr/sbin")
    hosts = Hosts("login", *NODES)
    try:
        folder = hosts.folder
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        hosts.environment["SLURM_CONF"] = folder / "slurm.conf"  # or clients would ask DNS
        (key := folder / "munge.key").write_bytes(os.urandom(128))
        key.chmod(0o600)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        hosts.start("login", "munged", "-F", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        hosts.start("login", "slurmctld", "-D")
        for node in NODES:
            hosts.start(node, "slurmd", "-D")
        wait_until(lambda: hosts.run("login", "sinfo", "-ho%t", check=False).stdout == "idle\n")
        yield hosts
    finally:
        hosts.close()


@pytest.fixture
def grid(study):
    """Its trials are slow while the file `slow` exists. The folder `calm` has a serial run."""
    pace = f"time.sleep(1.0 * os.path.exists({str(Path('slow').resolve())!r}))"
    keys = "system=ed13", f"algorithm={own_algorithm(pace)}", "polish=none", "seed=range(600)"
    study(*keys, output="calm")
    Path("slow").touch()
    return *keys, "executor=slurm", "tracking=none", "report=false"


def submit(slurm, *words, command="run", **extra):
    said = slurm.run("login", "valvepoint", command, *words, **extra).stdout
    job = re.search(r"Submitted SLURM job (\d+)", said)[1]
    assert f"tail -F valvepoint-{job}.log" in said and f"scancel {job}" in said
    return job


def log(job):
    return Path(f"valvepoint-{job}.log").read_text()


def shown(slurm, job, field):
    listing = slurm.run("login", "scontrol", "show", "job", job).stdout
    return re.search(rf"\b{field}=(\S+)", listing)[1]


def ending(slurm, job):
    wait_until(lambda: job not in slurm.run("login", "squeue", "-ho%i").stdout.split(), 300)
    return shown(slurm, job, "JobState")


def hosts_seen(folder):
    rows = stored(folder)
    return set(rows["node"].str.partition("/")[0]) if len(rows) else set()


def details(slurm, read):
    found = []
    for process in (p for host in ("login", *NODES) for p in slurm.processes(host)):
        with suppress(psutil.Error):
            found.append(read(process))
    return found


def assert_nothing_is_left(slurm):
    def of_ray():
        return [name for name in details(slurm, psutil.Process.name) if re.match("ray|gcs", name)]

    wait_until(lambda: not of_ray(), 30)
    assert not [path for host in ("login", *NODES) for path in slurm.scratch(host).glob("vp-*")]


def test_two_jobs_share_the_nodes_and_one_is_cancelled_and_goes_on(slurm, grid):
    words = *grid, "executor.nodes=2", "executor.cpus=1", "executor.time=1:00:00"
    words += "executor.partition=short", "executor.account=grid"
    words += ("executor.options=--comment='a b' --nice=5",)
    first = submit(slurm, *words, "output=a", SBATCH_PARTITION="other")
    second = submit(slurm, *words, "output=b")
    asked = [shown(slurm, first, field) for field in ("TimeLimit", "Account", "Nice", "NumCPUs")]
    assert asked == ["01:00:00", "grid", "5", "2"]
    wait_until(lambda: hosts_seen("a") == hosts_seen("b") == set(NODES), 300)

    tokens = set(details(slurm, lambda process: process.environ().get("RAY_AUTH_TOKEN"))) - {None}
    lines = details(slurm, lambda process: " ".join(process.cmdline()))
    folders = Path(), slurm.folder, *map(slurm.scratch, NODES)
    files = [path.read_bytes() for f in folders for path in f.rglob("*") if path.is_file()]
    assert len(tokens) == 2 and any("raylet" in line for line in lines)
    for token in tokens:
        assert token not in "".join(lines) and token.encode() not in b"".join(files)

    slurm.run("login", "scancel", first)
    assert ending(slurm, first) == "CANCELLED"
    kept = stored("a")
    assert "run the same command again" in log(first) and "Traceback" not in log(first)
    assert 0 < len(kept) < 600 and (kept["status"] == "ok").all()
    Path("slow").unlink()
    again = submit(slurm, *words, "output=a")
    for job in (second, again):
        assert ending(slurm, job) == "COMPLETED", log(job)
        assert "warning" not in log(job) and "error" not in log(job), log(job)
    assert f"{len(kept)} stored, {600 - len(kept)} to run" in log(again)
    assert schedules("a") == schedules("b") == schedules("calm")
    assert_nothing_is_left(slurm)


def test_a_second_job_waits_and_goes_on_from_the_time_limit(slurm, grid):
    words = *grid, "executor.cpus=1", "executor.time=30", "output=out"
    long = Path("scratch-" + "x" * 80).resolve()
    long.mkdir()
    first, second = (submit(slurm, *words, TMPDIR=long) for _ in range(2))
    wait_until(lambda: hosts_seen("out"), 300)
    assert shown(slurm, second, "Reason") == "Dependency"
    slurm.run("login", "scontrol", "update", f"JobId={first}", "EndTime=now+1")
    assert ending(slurm, first) == "TIMEOUT"
    Path("slow").unlink()
    assert ending(slurm, second) == "COMPLETED", log(second)
    assert "run the same command again" in log(first)
    assert 0 < int(re.search(r"(\d+) stored", log(second))[1]) < 600
    assert schedules() == schedules("calm")


def test_inside_an_allocation_it_uses_that_one(slurm, grid):
    """The driver stays on the login node. Four tasks are two processors on each node."""
    driver = slurm.start("login", "salloc", "--ntasks=4", "valvepoint", "run", *grid, "output=out")
    wait_until(lambda: hosts_seen("out") == set(NODES) or driver.poll() is not None, 300)
    raylets = [line for line in details(slurm, psutil.Process.cmdline) if "raylet" in str(line[:1])]
    assert sum("CPU,2" in " ".join(line) for line in raylets) == 2, slurm.log("login")
    masks = dict(details(slurm, lambda process: (process.name(), process.cpu_affinity())))
    assert len(masks["raylet"]) >= 2
    Path("slow").unlink()
    assert driver.wait(300) == 0, slurm.log("login")
    assert schedules() == schedules("calm") and not list(Path().glob("valvepoint-*.log"))
    assert_nothing_is_left(slurm)


def test_tuning_in_a_job_gives_what_it_gives_here(slurm, command):
    words = "system=ed13", "algorithm=de", "polish=none", "max_evaluations=500", "candidates=4"
    words += "algorithm.mutation_factor=interval(0.1,1)", "tracking=none", "report=false"
    keys = "executor=slurm", "executor.nodes=2", "executor.cpus=1"
    job = submit(slurm, *words, *keys, "output=out", command="tune")
    assert command("tune", *words, "executor=serial", "output=calm")[0] == 0
    assert ending(slurm, job) == "COMPLETED", log(job)
    assert log(job).count("Starting Ray") == 1
    assert schedules() == schedules("calm")


def test_whole_nodes_come_with_all_their_memory(slurm):
    for options, memory in (("", "0"), ("--mem=3G", "3G")):
        words = "system=ed13", "executor=slurm", f"executor.options=--hold {options}"
        job = submit(slurm, *words)
        assert shown(slurm, job, "MinMemoryNode") == memory
        slurm.run("login", "scancel", job)


def test_a_job_that_slurm_refuses(slurm):
    words = "valvepoint", "run", "system=ed13", "executor=slurm", "executor.partition=none"
    done = slurm.run("login", *words, check=False)
    assert (done.returncode, "nvalid partition" in done.stderr) == (2, True), done.stderr
    assert not Path("results").exists()
