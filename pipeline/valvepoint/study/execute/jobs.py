"""What an executor runs. A job always gives a result, also when it fails."""

import os
import traceback
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from valvepoint.errors import InputError
from valvepoint.model.objectives import Extremes
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.study.execute.extremes import solve_extremes
from valvepoint.study.execute.timeout import TrialTimeout
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.own.sources import gather
from valvepoint.version import __version__

if TYPE_CHECKING:
    from valvepoint.solvers.search import Listener

Row = dict[str, Any]


@dataclass(frozen=True)
class TrialResult:
    """A failed trial has a row too."""

    row: Row

    @property
    def error(self) -> str | None:
        return self.row.get("error")


@dataclass(frozen=True)
class BoundResult:
    problem_id: str
    lower_bound: float
    method: str
    converged: bool
    seconds: float
    time_limit: float
    error = None


@dataclass(frozen=True)
class ExtremesResult:
    key: str
    extremes: Extremes
    error = None


@dataclass(frozen=True)
class Failure:
    """Of a bound or of extremes. Nothing of it is stored."""

    error: str


Result = TrialResult | BoundResult | ExtremesResult | Failure


@dataclass(frozen=True)
class TrialJob:
    configuration: Configuration
    seed: int
    timeout: float | None

    @property
    def kind(self) -> str:
        """Jobs of one kind may share a task: they mostly take about equally long."""
        c = self.configuration
        return f"{c.stored_id} {c.algorithm.name} {c.polish} {c.max_evaluations}"

    @property
    def needs_worker(self) -> bool:
        """Only a process of its own can be ended in compiled code, or crash without harm."""
        return self.timeout is not None or bool(self.configuration.sources)

    def warm_up(self) -> None:
        """Import and compile, which no clock should count. Raises if this node cannot."""
        algorithm = self.configuration.algorithm
        with algorithm.loaded():
            from valvepoint.study.execute.trial import load_kernels

            load_kernels()
        source = algorithm.source
        if source and source.installed and gather(str(algorithm.target), ()) != source:
            raise ImportError(f"its copy of {algorithm.target} differs from the driver's")

    def run(self, node: str, listener: "Listener | None" = None) -> Result:
        from valvepoint.study.execute.trial import outcome_columns, run_trial

        try:
            outcome = run_trial(self.configuration, self.seed, self.timeout, listener)
            return TrialResult(self._row(node) | outcome_columns(self.configuration, outcome))
        except (Exception, SystemExit, TrialTimeout) as error:
            return self.failed(describe_error(error), node)

    def failed(self, cause: str, node: str | None = None) -> Result:
        failure = {"status": "failed", "error": cause, "feasible": False}
        return TrialResult(self._row(node) | failure)

    def _row(self, node: str | None) -> Row:
        origin = {"node": node, "version": __version__, "finished_at": datetime.now(UTC)}
        return self.configuration.columns(self.seed) | origin


@dataclass(frozen=True)
class BoundJob:
    kind: str  # the problem's id
    problem: Problem
    time_limit: float
    timeout = None  # it keeps to its own limit

    @property
    def needs_worker(self) -> bool:
        return _runs_users_code(self.problem.system)

    def warm_up(self) -> None:
        """A bound loads its kernels before it starts its own clock."""

    def run(self, node: str, listener: "Listener | None" = None) -> Result:
        from valvepoint.solvers.proof import prove_bound

        try:
            bound = prove_bound(self.problem, self.time_limit)
        except Exception as error:
            return self.failed(describe_error(error))
        return BoundResult(
            self.kind, bound.value, bound.method, bound.converged, bound.seconds, self.time_limit
        )

    def failed(self, cause: str) -> Result:
        return Failure(f"No bound for {self.problem.system.name}: {cause}")


@dataclass(frozen=True)
class ExtremesJob:
    kind: str  # the key under which a study keeps them
    system: System
    periodic: bool
    timeout = None

    @property
    def needs_worker(self) -> bool:
        return _runs_users_code(self.system)

    def warm_up(self) -> None:
        """No clock counts this job."""

    def run(self, node: str, listener: "Listener | None" = None) -> Result:
        try:
            return ExtremesResult(self.kind, solve_extremes(self.system, self.periodic))
        except InputError as error:
            return Failure(str(error))
        except Exception as error:
            return self.failed(describe_error(error))

    def failed(self, cause: str) -> Result:
        return Failure(f"The extremes of {self.system.name} were not found: {cause}")


Job = TrialJob | BoundJob | ExtremesJob


def _runs_users_code(system: System) -> bool:
    return any(isinstance(term, OwnTerm) for term in system.terms)


def describe_error(error: BaseException) -> str:
    """One line: the error, and where a user's own code raised it or called on."""
    if isinstance(error, TrialTimeout):
        return f"Timeout: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    libraries = "-packages", f"valvepoint{os.sep}s"
    theirs = [f for f in frames if not any(part in f.filename for part in libraries)]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    text = f"{type(error).__name__}: {' '.join(str(error).split())[:2000]}{place}"
    return text.encode(errors="replace").decode()
