"""What `run` and `tune` do under `executor=slurm`, outside an allocation."""

import shlex
from collections.abc import Sequence

from valvepoint.study.execute.slurm.job import allocation, job_script, log_of, submit
from valvepoint.study.plan.keys import Settings


def handed_to_slurm(words: Sequence[str], settings: Settings, dry_run: bool) -> bool:
    """Whether a job now has the command, or its script was shown. If not, the caller runs it."""
    if settings.executor != "slurm" or allocation():
        return False
    script = job_script(words, settings)
    if dry_run:
        print(f"\nThe job's script:\n\n{script}", end="")
        return True
    job, cluster = submit(script, settings)
    there = f" --clusters={shlex.quote(cluster)}" if cluster else ""
    print(f"Submitted SLURM job {job}{f' on cluster {cluster}' if cluster else ''}.")
    print(f"  In the queue:  squeue{there} --job {job}")
    log = log_of(job, settings)
    if log:
        print(f"  Its log:       tail -F {log}")
    print(f"  Its trials:    valvepoint status {shlex.quote(str(settings.output))} --watch")
    print(f"  To stop it:    scancel{there} {job}")
    print("After scancel or the time limit, the same command goes on from the stored trials.")
    return True
