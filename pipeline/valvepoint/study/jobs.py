"""What an executor runs. A job always gives a row: its result, or the cause of its failure."""

import traceback
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from valvepoint.model.problem import Problem
from valvepoint.study.configuration import Configuration
from valvepoint.study.timeout import TrialTimeout
from valvepoint.version import __version__

Row = dict[str, Any]


@dataclass(frozen=True)
class TrialJob:
    configuration: Configuration
    seed: int
    timeout: float | None

    @property
    def kind(self) -> str:
        """Jobs of one kind may share a task: they mostly take about equally long."""
        c = self.configuration
        return f"{c.system.fingerprint} {c.algorithm.name} {c.polish} {c.max_evaluations}"

    def warm_up(self) -> None:
        """Import and compile, which no clock should count. `run` reports what goes wrong here."""
        with suppress(Exception, SystemExit), self.configuration.algorithm.loaded():
            from valvepoint.study.trial import load_kernels

            load_kernels()

    def run(self, node: str) -> Row:
        from valvepoint.study.trial import outcome_columns, run_trial

        try:
            outcome = run_trial(self.configuration, self.seed, self.timeout)
            return self._row(node) | outcome_columns(self.configuration, outcome)
        except (Exception, SystemExit, TrialTimeout) as error:
            return self.failed(describe_error(error), node)

    def failed(self, cause: str, node: str | None = None) -> Row:
        return self._row(node) | {"status": "failed", "error": cause, "feasible": False}

    def _row(self, node: str | None) -> Row:
        configuration = self.configuration
        return {
            "trial_id": configuration.trial_id(self.seed),
            "configuration_id": configuration.id,
            "problem_id": configuration.problem.fingerprint,
            **configuration.axes,
            "seed": self.seed,
            "node": node,
            "version": __version__,
            "finished_at": datetime.now(UTC),
        }


@dataclass(frozen=True)
class BoundJob:
    problem: Problem
    time_limit: float
    timeout = None  # it keeps to its own limit

    @property
    def kind(self) -> str:
        return self.problem.fingerprint

    def warm_up(self) -> None:
        """A bound loads its kernels before it starts its own clock."""

    def run(self, node: str) -> Row:
        from valvepoint.solvers.bounds import prove_bound

        try:
            bound = asdict(prove_bound(self.problem, self.time_limit))
        except Exception as error:
            return self.failed(describe_error(error))
        bound["lower_bound"] = bound.pop("value")
        return {"problem_id": self.kind, "time_limit": self.time_limit, **bound}

    def failed(self, cause: str) -> Row:
        return {"error": f"No bound for {self.problem.system.name}: {cause}"}


Job = TrialJob | BoundJob


def describe_error(error: BaseException) -> str:
    """One line: the error, and where a user's own code raised it or called on."""
    if isinstance(error, TrialTimeout):
        return f"Timeout: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not any(p in f.filename for p in ("-packages", "valvepoint/s"))]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    text = f"{type(error).__name__}: {' '.join(str(error).split())[:2000]}{place}"
    return text.encode(errors="replace").decode()
