"""What the mirror needs of MLflow. `database.py` and `client.py` each provide it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

STATE = "state"  # a run's tag, written last: a digest of all that the run was given
NOTE = "mlflow.note.content"  # the description of a run or of an experiment
REASON = "reason"  # a tag: why a configuration has no schedule
KNOWN_TAGS = ("trial_id", "configuration_id", STATE, REASON)


class Experiment(NamedTuple):
    id: str
    name: str
    tags: dict[str, str]
    deleted: bool = False


class Metric(NamedTuple):
    key: str
    value: float  # NaN withdraws an earlier value, since MLflow deletes none
    moment: int  # ms since 1970, as all times here
    step: int


class MlflowRun(NamedTuple):
    """What a run should hold."""

    name: str
    status: str
    ended: int
    metrics: list[Metric]
    parameters: dict[str, str]
    tags: dict[str, str]


class Known(NamedTuple):
    """What MLflow has of a run."""

    id: str
    status: str
    tags: Mapping[str, str]  # those in KNOWN_TAGS
    deleted: bool = False  # by a user: it is left so


class Backend(Protocol):
    def experiments(self, study_id: str) -> list[Experiment]: ...
    def named(self, name: str) -> Experiment | None: ...
    def create_experiment(self, name: str, artifacts: str | None, tags: dict[str, str]) -> str: ...
    def tag(self, experiment: str, tags: Mapping[str, str]) -> None: ...
    def runs(self, experiment: str) -> Iterable[Known]: ...
    def create(self, experiment: str, name: str, started: int, tags: dict[str, str]) -> str: ...
    def write(self, run_id: str, run: MlflowRun) -> None: ...
    def attach(self, run_id: str, name: str, content: bytes) -> None: ...
    def commit(self) -> None: ...
    def close(self) -> None: ...
