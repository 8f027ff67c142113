"""The keys of a study and their types. Their defaults are in conf/config.yaml."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from valvepoint.solvers.parameters import Between, NonNegative

Count = Annotated[int, Between(1)]
Seconds = Annotated[float, Between(0.001, 1e8)]

# Keys that shape a trial, and can be swept. So can `algorithm.<parameter>`.
AXES: dict[str, Any] = {
    "system": str,
    "demand": NonNegative | None,
    "copies": Count,
    "objective": Literal["weighted", "price_penalty", "normalized", "emission_cap"],
    "weight": Annotated[float, Between(0, 1)],
    "price_penalty": Literal["interpolated", "step"] | NonNegative,
    "emission_cap": float | None,
    "periodic": bool,
    "algorithm": str,
    "polish": Literal["sqp", "slsqp", "none"],
    "constraints": Literal["repair", "penalty"],
    "penalty_factor": Annotated[float, Between(1e-12)] | None,
    "max_evaluations": Count | None,
    "seed": Annotated[int, Between(0)],
}
# Keys that say how the study runs.
SETTINGS: dict[str, Any] = {
    "output": str | None,
    "executor": Literal["ray", "serial"],
    "executor.address": str | None,
    "executor.workers": Annotated[int, Between(1, 100_000)] | None,
    "trial_timeout": Seconds | None,
    "bounds": bool,
    "bound_time_limit": Seconds,
    "tracking": Literal["trials", "configurations", "none"],
    "report": bool,
}


@dataclass(frozen=True)
class Settings:
    output: Path
    executor: str
    executor_address: str | None
    executor_workers: int | None
    trial_timeout: float | None
    bounds: bool
    bound_time_limit: float
    tracking: str
    report: bool
