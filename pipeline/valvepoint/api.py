"""The functions of the `valvepoint` namespace that run something."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.model.changes.windows import times
from valvepoint.model.objectives import COST_AND_EMISSION
from valvepoint.model.prices import LimitPrice, price_names, system_price
from valvepoint.model.scoring import energy_and_starts
from valvepoint.model.system import System
from valvepoint.solvers.proof import Bound, prove_bound
from valvepoint.study.execute.contract import check_contract
from valvepoint.study.execute.network_columns import branch_names, bus_names, network_states
from valvepoint.study.execute.progress import Reporter
from valvepoint.study.execute.single import plan_one
from valvepoint.study.execute.term_contract import check_term_contract
from valvepoint.study.execute.trial import outcome_prices, run_trial
from valvepoint.study.plan.hydra_config import split_overrides
from valvepoint.study.plan.keys import AXES
from valvepoint.study.plan.planner import algorithm_keys, plan_study, plan_system, term_keys
from valvepoint.study.runner import run_plan
from valvepoint.study.store.columns import with_typed
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.standing import with_standing
from valvepoint.study.store.summary import summarize

if TYPE_CHECKING:
    from valvepoint.analysis.report.contents import Report
    from valvepoint.tuning.tuner import Tuned

_MAPPINGS = ("scale", "cap")  # arguments that hold the keys with a dot


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. Each field means what the column of that name means in a study."""

    schedule: Array  # [period, unit], MW
    feasible: bool
    value: float
    cost: float
    emission: float
    loss: float
    max_violation: float
    value_before_polish: float
    evaluations: int
    search_seconds: float
    polish_seconds: float
    history: list[tuple[int, float, float]]  # evaluations, seconds, value
    front: list[tuple[float, float]] | None  # cost, emission
    front_schedules: list[Array] | None = None
    lower_bound: float | None = None
    marginal_price: Array | None = None  # [period]
    decisions: pd.DataFrame = field(default_factory=pd.DataFrame)  # by period of the whole, from 1
    front_decisions: list[pd.DataFrame] | None = None
    prices: pd.DataFrame | None = None  # a column for each area, or `power`, and for `heat`
    unserved_energy: float = 0.0
    unserved_hours: float = 0.0
    surplus_energy: float = 0.0
    start_cost: float = 0.0
    starts: float = 0.0
    is_relaxation: bool = False  # then `value` is a lower estimate, and `schedule` cannot be run
    series: tuple[tuple[str, int, float], ...] = ()  # name, evaluations, value
    times: pd.DatetimeIndex | None = None  # at which the periods begin, by the local clock
    quantities: dict[str, float] = field(default_factory=dict)
    flows: pd.DataFrame | None = None  # MW, with a column for each branch
    shadow_prices: pd.DataFrame | None = None  # period, branch, contingency and shadow_price
    voltages: pd.DataFrame | None = None  # per unit, with a column for each bus
    front_values: pd.DataFrame | None = None  # with a column for each objective of the front
    _system: System | None = None

    def to_matpower(self, path: str | Path, period: int = 1) -> None:
        """Write one period's power flow as a solved MATPOWER case. It needs `network="ac"`."""
        from valvepoint.formats.tools.matpower_writer import write_matpower

        assert self._system is not None
        write_matpower(path, self._system, self.decisions.to_numpy(), period)

    @property
    def gap_to_bound(self) -> float | None:
        if not (self.feasible and self.lower_bound):
            return None
        return (self.value - self.lower_bound) / abs(self.lower_bound)

    def __repr__(self) -> str:
        words = [f"{name}={getattr(self, name):.8g}" for name in ("value", "cost", "emission")]
        words += [f"feasible={self.feasible}", f"evaluations={self.evaluations}"]
        if self.gap_to_bound is not None:
            words.append(f"gap_to_bound={self.gap_to_bound:.2g}")
        if self.unserved_energy:
            words.append(f"unserved_energy={self.unserved_energy:.8g}")
        if self.is_relaxation:
            return f"Solution({', '.join(words)}, relaxed: a lower estimate, and no schedule)"
        periods, units = self.schedule.shape
        return f"Solution({', '.join(words)}, schedule: {periods} × {units})"


def solve(
    system: System | str | Path,
    algorithm: str | Path | Callable[..., Any] = "fpa",
    *,
    parameters: Mapping[str, Any] | None = None,
    polish: str = "sqp",
    constraints: str = "repair",
    penalty_factor: float | None = None,
    objective: str = "weighted",
    weight: float = 1.0,
    price_penalty: str | float = "interpolated",
    emission_cap: float | None = None,
    periodic: bool = False,
    max_evaluations: int | None = None,
    demand: float | None = None,
    copies: int = 1,
    seed: int = 0,
    reserve: float | None = None,
    scale: Mapping[str, float] | None = None,
    outage: str | Sequence[str] | None = None,
    carbon_price: float = 0.0,
    descend_every: int | None = None,
    commitment: bool | str | None = None,
    unserved_price: float | None = None,
    surplus_price: float | None = None,
    term: Any = None,
    term_parameters: Mapping[str, Any] | None = None,
    window: str = "all",
    draw: int | None = None,
    weather: str | None = None,
    cap: Mapping[str, float] | None = None,
    network: str | None = None,
    secure: bool | None = None,
    front: Sequence[str] = COST_AND_EMISSION,
    add: str | Path | Sequence[str | Path] | None = None,
) -> Solution:
    """One trial in this process, with nothing stored. A study's trial gives the same schedule."""
    keys = _keys(locals())
    configuration, seed = plan_one(keys | algorithm_keys(algorithm, parameters or {}))
    outcome = run_trial(configuration, seed)
    searched = outcome.searched
    final = outcome.final
    solved = configuration.system
    tables = searched.front_decisions
    front_values = pd.DataFrame(searched.front_values or [], columns=configuration.objective.front)
    prices = outcome_prices(configuration, outcome)
    first = configuration.episode.periods.start if configuration.episode else 0
    periods = pd.RangeIndex(first + 1, first + solved.n_periods + 1, name="period")
    states = network_states(solved, final.decisions)

    def by_period(table: Array, names: Sequence[str] = solved.decisions.names) -> pd.DataFrame:
        return pd.DataFrame(table, periods, list(names))

    return Solution(
        schedule=final.schedule,
        feasible=final.feasible,
        value=final.value,
        cost=final.score.cost,
        emission=final.score.emission,
        loss=final.score.loss,
        max_violation=final.max_violation,
        value_before_polish=searched.best.value,
        evaluations=searched.evaluations,
        search_seconds=searched.seconds,
        polish_seconds=outcome.polish_seconds,
        history=list(searched.history),
        front=searched.front,
        front_schedules=None if tables is None else [x[:, : solved.n_units] for x in tables],
        lower_bound=searched.lower_bound,
        series=searched.series,
        marginal_price=None if prices is None else system_price(solved, prices.nodes),
        decisions=by_period(final.decisions),
        front_decisions=None if tables is None else list(map(by_period, tables)),
        front_values=None if tables is None else front_values,
        prices=None if prices is None else by_period(prices.nodes.T, price_names(solved)),
        times=_times(solved),
        quantities=dict(final.score.quantities),
        flows=by_period(states["flow"], branch_names(solved)) if states else None,
        voltages=by_period(states["voltage"], bus_names(solved)) if "voltage" in states else None,
        shadow_prices=_shadow_prices(prices.limits, first) if states and prices else None,
        _system=solved,
        is_relaxation=solved.commitment == "relaxed",
        **energy_and_starts(solved, final.decisions),
    )


def _shadow_prices(limits: Sequence[LimitPrice], first: int) -> pd.DataFrame:
    table = pd.DataFrame(limits, columns=["period", "branch", "contingency", "shadow_price"])
    return table.assign(period=table["period"] + first + 1)


def _times(system: System) -> pd.DatetimeIndex | None:
    found = times(system)
    return None if found is None else pd.DatetimeIndex(found, name="time")


def lower_bound(
    system: System | str | Path,
    *,
    objective: str = "weighted",
    weight: float = 1.0,
    price_penalty: str | float = "interpolated",
    emission_cap: float | None = None,
    periodic: bool = False,
    demand: float | None = None,
    copies: int = 1,
    time_limit: float = 60.0,
    reserve: float | None = None,
    scale: Mapping[str, float] | None = None,
    outage: str | Sequence[str] | None = None,
    carbon_price: float = 0.0,
    commitment: bool | str | None = None,
    unserved_price: float | None = None,
    surplus_price: float | None = None,
    term: Any = None,
    term_parameters: Mapping[str, Any] | None = None,
    window: str = "all",
    draw: int | None = None,
    weather: str | None = None,
    cap: Mapping[str, float] | None = None,
    network: str | None = None,
    secure: bool | None = None,
) -> Bound:
    """A value that no feasible schedule can go below, proven within `time_limit` seconds."""
    keys = _keys(locals())
    return prove_bound(plan_one(keys | {"algorithm": "auto"})[0].problem, time_limit)


def run_study(
    *overrides: str, config_dir: str | Path | None = None, quiet: bool = False, **keys: Any
) -> pd.DataFrame:
    """Do what `valvepoint run` does, and return the summary of the configurations asked for.

    `overrides` are its `key=value` words. A keyword is a key too, and a list or a range sweeps it.
    """
    from valvepoint.analysis.report.refresh import refresh_report

    request, plan = plan_study(split_overrides(overrides) | keys, config_dir)
    finished = run_plan(request, plan, Reporter(quiet), refresh_report)
    asked = finished.summary["configuration_id"].isin(finished.configurations)
    return finished.summary[asked].reset_index(drop=True)


def tune(
    *overrides: str, config_dir: str | Path | None = None, quiet: bool = False, **keys: Any
) -> "dict[str, Tuned]":
    """Do what `valvepoint tune` does, and return each algorithm's result by its name.

    The arguments are those of `run_study`.
    """
    from valvepoint.analysis.report.refresh import refresh_report
    from valvepoint.tuning.plan import plan_tuning
    from valvepoint.tuning.tuner import run_tuning

    tuning = plan_tuning(split_overrides(overrides) | keys, config_dir)
    return run_tuning(tuning, Reporter(quiet), refresh_report).tuned


def load_results(folder: str | Path) -> pd.DataFrame:
    """A study's trials, one row each."""
    study = StudyFolder.open(folder)
    trials = with_standing(study, study.trials())
    return with_typed(trials.sort_values(["configuration_id", "seed"], ignore_index=True))


def load_summary(folder: str | Path) -> pd.DataFrame:
    """A study's configurations, one row each, computed from the trials stored so far."""
    return with_typed(summarize(StudyFolder.open(folder)))


def query(folder: str | Path | Sequence[str | Path], sql: str) -> pd.DataFrame:
    """The answer to an SQL query over the views of one study, or of several."""
    from valvepoint.analysis.query import query as answered

    folders = [folder] if isinstance(folder, str | Path) else folder
    with answered(folders, sql) as answer:
        return answer.read_pandas()


def load_report(
    *folders: str | Path,
    where: str | None = None,
    reference: str | None = None,
    rename: Mapping[str, str] | None = None,
    methods: Sequence[str] | str = (),
    published: str | Path | None = None,
    figures: Sequence[str] | str | None = None,
    figure_width: str | None = None,
    linear_axes: bool = False,
    base: str | None = None,
) -> "Report":
    """What `valvepoint report` writes, as sentences, DataFrames and figures. It writes nothing."""
    from valvepoint.analysis.report.contents import make_report
    from valvepoint.analysis.report.drawing import Drawing
    from valvepoint.analysis.selection import Selection

    drawing = Drawing(figures, figure_width, linear_axes)
    selection = Selection(where, reference, rename or {}, methods, base)
    return make_report(folders, selection, drawing, published)


def check_algorithm(
    algorithm: str | Path | Callable[..., Any], parameters: Mapping[str, Any] | None = None
) -> None:
    """Raise an `AssertionError` that says how the algorithm breaks its contract, if it does."""
    check_contract(plan_one(algorithm_keys(algorithm, parameters or {}))[0].algorithm)


def check_term(
    term: Any, parameters: Mapping[str, Any] | None = None, *, system: System | str | Path = "deed5"
) -> bool:
    """Raise an `AssertionError` that says how the term breaks its contract on `system`, if it does.

    Returns whether `auto` and the bounds can handle it.
    """
    plain = plan_system(_keys({"system": system}))
    return check_term_contract(lambda: plan_system({"system": plain} | term_keys(term, parameters)))


def _keys(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a study for these arguments of `solve`, the algorithm apart.

    Those at their defaults are left out, so that they draw no warning.
    """
    system = arguments["system"]
    keys = {"system": system if isinstance(system, System) else [system]}
    for name, default in (solve.__kwdefaults__ or {}).items():
        value = arguments.get(name, default)
        if name in _MAPPINGS:
            keys |= {f"{name}.{part}": [number] for part, number in (value or {}).items()}
        elif name in AXES and name != "term" and (type(value), value) != (type(default), default):
            keys[name] = [value]
    return keys | term_keys(arguments.get("term"), arguments.get("term_parameters"))
