"""A SLURM job that runs the same command again, this time inside an allocation."""

import hashlib
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from valvepoint.errors import InputError
from valvepoint.study.plan.keys import Settings

LOG = "valvepoint-%j.log"
# Seconds that a job waits for the folder. SLURM starts it while the one before is still ending.
HANDOVER = 300.0
_TIME = re.compile(r"(\d+-)?\d+(:\d+){0,2}|(?i:unlimited|infinite)")
# To sbatch, these variables outrank the lines of a script. A key that was given outranks them.
_VARIABLES = {"time": "SBATCH_TIMELIMIT", "partition": "SBATCH_PARTITION"}
_VARIABLES |= {"account": "SBATCH_ACCOUNT"}


class Submitted(NamedTuple):
    id: str
    cluster: str  # if sbatch names one: the id means another job on another cluster


def allocation() -> str | None:
    """The id of the job that this process runs in."""
    return os.environ.get("SLURM_JOB_ID")


def job_script(words: Sequence[str], settings: Settings) -> str:
    """`words` follow `valvepoint` on the command line."""
    cpus = settings.executor_cpus
    further = _further_options(settings.executor_options or "")
    options = [
        f"--job-name={_job_name(settings)}",
        "--dependency=singleton",  # a second job for this folder waits, and goes on from there
        f"--nodes={settings.executor_nodes or 1}",
        "--ntasks-per-node=1",
        *([f"--cpus-per-task={cpus}"] if cpus else _whole_nodes(further)),
        *(f"--{name}={value}" for name, value in _named_options(settings).items()),
        "--no-kill",  # the loss of a node does not end the job
        "--export=ALL",
        f"--output={LOG}",
        "--open-mode=append",
    ]
    lines = [shlex.quote(option) for option in options]
    if further:
        lines.append(shlex.join(further))
    if any(not line.isprintable() for line in lines):
        raise InputError("An executor key holds a line break or the like. Write it on one line.")
    command = shlex.join([sys.executable, "-P", "-m", "valvepoint", *words])
    return "".join(["#!/bin/sh\n", *(f"#SBATCH {line}\n" for line in lines), f"exec {command}\n"])


def submit(script: str, settings: Settings) -> Submitted:
    outranked = {_VARIABLES[name] for name in _named_options(settings)} | {"SBATCH_EXPORT"}
    try:
        done = subprocess.run(
            ["sbatch", "--parsable"],
            input=os.fsencode(script),
            capture_output=True,
            env={name: value for name, value in os.environ.items() if name not in outranked},
        )
    except FileNotFoundError:
        raise InputError(
            "executor=slurm needs sbatch, which is not on the PATH. Run this on a login node of "
            "the cluster, or see the job's script with --dry-run."
        ) from None
    job = re.search(rb"^(\d+)(?:;(\S*))?\s*$", done.stdout, re.MULTILINE)
    if not job:
        cause = " ".join(done.stderr.decode(errors="replace").split()).rstrip(".")
        raise InputError(
            f"SLURM did not take the job: {cause}. Check the executor keys; `sinfo` lists the "
            "partitions, and --dry-run shows the script."
        )
    return Submitted(job[1].decode(), os.fsdecode(job[2] or b""))


def log_of(job: str, settings: Settings) -> str | None:
    """None if the user's own options send it elsewhere."""
    further = _further_options(settings.executor_options or "")
    moved = any(word.startswith(("-o", "--output", "-D", "--chdir")) for word in further)
    return None if moved else LOG.replace("%j", job)


def _whole_nodes(further: list[str]) -> list[str]:
    """--exclusive alone gives all the processors, but only the site's default of memory."""
    in_options = any(re.match(r"--mem(=|$|-per-)", word) for word in further)
    in_variables = any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)
    return ["--exclusive"] if in_options or in_variables else ["--exclusive", "--mem=0"]


def _job_name(settings: Settings) -> str:
    """One for each study folder."""
    folder = str(settings.output.resolve())
    name = re.sub(r"[^\w.-]", "_", Path(folder).name, flags=re.ASCII)[:40]
    return f"valvepoint-{name}-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:6]}"


def _named_options(settings: Settings) -> dict[str, object]:
    time = settings.executor_time
    if time is not None and not (isinstance(time, str) and _TIME.fullmatch(time)):
        raise InputError(
            f"executor.time={time} is not a time. Give minutes, hours:minutes:seconds or "
            "days-hours, as in 2:00:00. In Python, give it as text."
        )
    named = {"time": time, "partition": settings.executor_partition}
    named |= {"account": settings.executor_account}
    return {name: value for name, value in named.items() if value is not None}


def _further_options(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError:
        words = [""]
    if words and not words[0].startswith("-"):
        raise InputError(
            f"executor.options={text} is not a list of sbatch's options. "
            "Write them as in 'executor.options=--mem=16G --qos=short'."
        )
    return words
