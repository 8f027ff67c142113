"""Expands grids into configurations, and refuses those that cannot be run."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.additions import Addition, read_addition, with_addition
from valvepoint.formats.folder import read_folder, require_demand, weather_years
from valvepoint.limits import MAX_CONFIGURATIONS, MAX_POPULATION_VALUES, MAX_TRIALS
from valvepoint.model.changes.scenario import parts
from valvepoint.model.changes.windows import CUTS, WHOLE, windows
from valvepoint.model.impossible import Impossible
from valvepoint.model.objectives import Objective, check_objective
from valvepoint.model.problem import Problem
from valvepoint.model.system import System, replicate, with_demand
from valvepoint.solvers.choice import check_pairdp, check_polish, check_provable, check_searchable
from valvepoint.solvers.general.impossibility import check_feasible, why_impossible
from valvepoint.solvers.parameters import iterations_for
from valvepoint.study.plan.additions import split_additions
from valvepoint.study.plan.algorithms import (
    AUTO,
    FIXED_ITERATIONS,
    NSGA2,
    PAIRDP,
    Algorithm,
    from_config,
    from_file,
    share_of_names,
)
from valvepoint.study.plan.configuration import AsRead, Configuration, taken
from valvepoint.study.plan.episodes import (
    OWN_WEATHER,
    Episode,
    episodes,
    prices_shortfall,
    split_weight,
    summed_if_possible,
)
from valvepoint.study.plan.objectives import check_spelling, make_objective, setting_of, swept_caps
from valvepoint.study.plan.own.repairs import OwnRepair, read_repair
from valvepoint.study.plan.own.sources import is_python_file
from valvepoint.study.plan.request import NAME, PARAMETER, Grid, Request
from valvepoint.study.plan.scenarios import EACH, Scenario, branch_count, outage_count, scenarios
from valvepoint.study.plan.terms import (
    TermCode,
    check_parameters,
    split_terms,
    swept,
    term_from_file,
)

# key: where it applies. Elsewhere it makes no further trials.
_SCOPES = {
    "weight": "objective=weighted or normalized",
    "price_penalty": "objective=price_penalty",
    "emission_cap": "objective=emission_cap",
    "periodic": "a system of several periods",
    "constraints": "an algorithm other than pairdp and auto",
    "penalty_factor": "constraints=penalty",
    "max_evaluations": "an algorithm other than pairdp and auto",
    "descend_every": "an algorithm other than pairdp and auto",
}
_SPENT = 0.9  # the share of max_evaluations that counts as all of it


Given = dict[str, System | Algorithm | TermCode]
_Loaded = TypeVar("_Loaded", System, Algorithm, Addition)


class Planned(NamedTuple):
    configuration: Configuration
    seeds: list[int]  # none if it is impossible


class _Method(NamedTuple):
    """The fields of a `Configuration` that shape its search."""

    algorithm: Algorithm
    constraints: str
    own_repair: OwnRepair | None
    penalty_factor: float | None
    max_evaluations: int | None
    descend_every: int | None


class _Variant(NamedTuple):
    """A system as the keys have changed it, before any window or draw."""

    whole: System
    copies: int
    scenario: Scenario
    base_id: str
    weather: str
    read: AsRead


class Expansion:
    """The configurations of one request. Each system and algorithm is loaded once."""

    def __init__(self, request: Request, given: Given | None = None) -> None:
        """`given` holds objects from Python, by the names under which the grids have them."""
        self._request = request
        self._given = given or {}
        self._applied: set[str] = set()
        self._doubts: dict[str, str] = {}  # by algorithm
        self._folder = self._once("system", self._read_system)
        self._algorithm = self._once("algorithm", self._read_algorithm)
        self._system = cache(self._scaled_system)
        self._changed = cache(Scenario.applied_to)
        self._why_impossible = cache(why_impossible)
        self._repair = cache(read_repair)
        self._weather = cache(self._read_weather)
        self._term = cache(self._read_term)
        self._addition = self._once("add", read_addition)
        self._enlarged = cache(_enlarged)

    def plan(self) -> list[Planned]:
        grids = self._request.grids
        self._check_parameters_exist()
        self._check_term_parameters()
        self._check_size()
        plan = []
        for grid in grids:
            seeds = list(dict.fromkeys(grid["seed"]))
            plan += [Planned(c, [] if c.impossible else seeds) for c in self.configurations(grid)]
        _check_names(plan)
        plan = merged(plan, id_and_folder)
        if not any(seeds for _, seeds in plan):
            _refuse(plan[0].configuration)
        for key in sorted(self._request.named & _SCOPES.keys() - self._applied):
            if any(value not in (None, False, "repair") for grid in grids for value in grid[key]):
                message = f"{key} has no effect here: it applies to {_SCOPES[key]}."
                warnings.warn(message, InputWarning, stacklevel=2)
        for message in self._doubts.values():
            warnings.warn(message, InputWarning, stacklevel=2)
        return plan

    def systems(self) -> list[System]:
        """The first two, which show whether there is just one."""
        self._check_term_parameters()
        cases = (case for grid in self._request.grids for case in self._cases(grid))
        found = (
            episode.taken_from(case.whole) if episode else case.whole for case, episode in cases
        )
        return list(islice(found, 2))

    def configurations(self, grid: Grid) -> Iterator[Configuration]:
        searches = [search for name in grid["algorithm"] for search in self._searches(grid, name)]
        for case, part in self._cases(grid):
            system = taken(part, case.whole) if part else case.whole
            for objective, periodic in product(self._objectives(grid), self._wraps(grid, system)):
                check_spelling(objective, system)
                check_objective(system, objective, case.scenario.carbon_price)
                episode = part and summed_if_possible(part, objective)
                if episode is None:
                    proof = self._why_impossible(system, periodic)
                else:  # with a price a proof is rare, and the driver would seek thousands
                    proof = None if prices_shortfall(system) else why_impossible(system, periodic)
                for search, polish in product(searches, grid["polish"]):
                    _check_memory(system, search.algorithm)
                    check_polish(system, polish)
                    _check_handling(system, objective, search.algorithm)
                    made = Configuration(
                        **case._asdict(), **search._asdict(), episode=episode, polish=polish,
                        objective=objective, periodic=periodic, impossible=_reason(proof, episode),
                        scenario_name=grid.get(NAME, [None])[0],
                        missed=tuple(proof.worst.items()) if proof else (),
                    )  # fmt: skip
                    awaits_extremes = objective.kind == "normalized"  # they enter its id
                    yield made.identified() if episode and not awaits_extremes else made

    def _use(self, grid: Grid, key: str, applies: bool, otherwise: Any = None) -> list[Any]:
        if not applies:
            return [otherwise]
        self._applied.add(key)
        return grid[key]

    def _cases(self, grid: Grid) -> Iterator[tuple[_Variant, Episode | None]]:
        any_static = any(self._folder(name).n_periods <= 1 for name in grid["system"])
        terms = [each for text in grid["term"] for each in swept(self._terms(text), grid)]
        additions = [self._additions(text) for text in grid["add"]]
        for name in grid["system"]:
            applies = self._folder(name).n_periods <= 1 or not any_static  # else it is refused
            for demand, copies in product(self._use(grid, "demand", applies), grid["copies"]):
                base_id = self._system(name, OWN_WEATHER, demand, copies).fingerprint
                for weather in self._weathers(name, grid):
                    base = self._system(name, weather, demand, copies)
                    read = AsRead(self._folder(name), self._weather(name, weather), base)
                    enlarged = {more: self._enlarged(base, more, weather) for more in additions}
                    for scenario in scenarios(grid, base, enlarged, terms):
                        unpriced = replace(scenario, carbon_price=0.0)
                        whole = self._changed(unpriced, enlarged[scenario.additions])
                        case = _Variant(whole, copies, scenario, base_id, weather, read)
                        for episode in episodes(whole, grid["window"], grid["draw"]):
                            yield case, episode

    def _weathers(self, name: str, grid: Grid) -> list[str]:
        if grid["weather"] == [OWN_WEATHER]:
            return [OWN_WEATHER]
        known = [OWN_WEATHER, *([] if name in self._given else weather_years(name))]
        for text in grid["weather"]:
            if len(known) == 1 or text not in (EACH, *known):
                remedy = "Each other year is a folder weather/NAME in the system's folder."
                raise unknown(f"weather of {self._folder(name).name}:", text, known, remedy)
        return known if EACH in grid["weather"] else list(dict.fromkeys(grid["weather"]))

    def _wraps(self, grid: Grid, system: System) -> list[bool]:
        return self._use(grid, "periodic", system.n_periods > 1, False)

    def _objectives(self, grid: Grid) -> Iterator[Objective]:
        for text, caps, front in product(grid["objective"], swept_caps(grid), grid["front"]):
            key = setting_of(text)
            if key is None:
                yield make_objective(text, caps, front)
            else:
                values = self._use(grid, key, True)
                yield from (make_objective(text, caps, front, **{key: x}) for x in values)

    def _searches(self, grid: Grid, name: str) -> Iterator[_Method]:
        base = self._algorithm(name)
        axes = self._parameter_axes(grid, base)
        is_fixed = "iterations" in axes or base.has_fixed_iterations
        intervals = self._use(grid, "descend_every", base.has_population)
        for values in product(*axes.values()):
            algorithm = base.with_parameters(dict(zip(axes, values, strict=True)))
            for budget in self._use(grid, "max_evaluations", base.has_population):
                fitted = algorithm
                if budget and "iterations" in base.parameters and not is_fixed:
                    rounds = iterations_for(budget, algorithm.parameters.get("population"))
                    fitted = algorithm.with_parameters({"iterations": rounds})
                elif budget and (doubt := _unspent(algorithm, budget)):
                    self._doubts.setdefault(algorithm.name, doubt)
                for handling in self._use(grid, "constraints", base.has_population, "repair"):
                    own = self._repair(handling) if is_python_file(handling) else None
                    handling = own.name if own else handling
                    factors = self._use(grid, "penalty_factor", handling == "penalty")
                    for factor, every in product(factors, intervals):
                        yield _Method(fitted, handling, own, factor, budget, every)

    def _parameter_axes(self, grid: Grid, algorithm: Algorithm) -> Grid:
        axes = {
            name: values
            for key, values in grid.items()
            if (name := key.removeprefix(PARAMETER)) != key
            and (
                name in algorithm.parameters
                or (algorithm.takes_options and key in self._request.added)
            )
        }
        if "name" in axes:
            beside = [self._algorithm(name) for name in grid["algorithm"]]
            axes["name"] = share_of_names(axes["name"], algorithm, beside)
        return axes

    def _check_parameters_exist(self) -> None:
        known = set[str]()
        names = set[str]()
        for grid in self._request.grids:
            for algorithm in map(self._algorithm, grid["algorithm"]):
                known |= {*algorithm.parameters, *self._parameter_axes(grid, algorithm)}
                names.add(algorithm.name)
        for key in sorted(self._request.named):
            if key.startswith(PARAMETER) and key.removeprefix(PARAMETER) not in known:
                choices = [PARAMETER + name for name in sorted(known)]
                remedy = ""
                if names & {"pymoo", "mealpy", "minion"}:
                    remedy = "An adapter's own options take a + before the key."
                raise unknown(f"parameter of {', '.join(sorted(names))}:", key, choices, remedy)

    def _check_term_parameters(self) -> None:
        texts = {text for grid in self._request.grids for text in grid["term"]}
        check_parameters(self._request.named, [c for text in texts for c in self._terms(text)])

    def _additions(self, text: str) -> tuple[Addition, ...]:
        """In one order, however they were written."""
        found = map(self._addition, split_additions(text))
        return tuple(sorted(found, key=lambda addition: addition.name))

    def _terms(self, text: str) -> list[TermCode]:
        return [self._term(name) for name in split_terms(text)]

    def _read_term(self, name: str) -> TermCode:
        given = self._given.get(name)
        return given if isinstance(given, TermCode) else term_from_file(name)

    def _check_size(self) -> None:
        """Counts before anything is expanded, and as if every axis applied."""
        configurations = trials = 0
        for grid in self._request.grids:
            skipped = {"algorithm", "seed", "objective", "weight", "price_penalty", "emission_cap"}
            skipped |= {"outage", "window", "weather"}
            years = max(len(self._weathers(name, grid)) for name in grid["system"])
            texts = [split_weight(text)[0] for text in grid["window"]]
            spans = max(
                sum(len(windows(self._weather(name, weather), text)) for text in texts)
                for name in grid["system"]
                for weather in self._weathers(name, grid)
            )
            units = max(len(parts(self._folder(name))) for name in grid["system"]) * max(
                grid["copies"]
            )
            lines = max(branch_count(self._folder(name)) for name in grid["system"])
            outages = sum(outage_count(text, units, lines) for text in grid["outage"])
            plain = [v for k, v in grid.items() if k not in skipped and not k.startswith(PARAMETER)]
            objectives = sum(
                len(grid.get(setting_of(text) or "", [None])) for text in grid["objective"]
            )
            searches = sum(
                math.prod(map(len, self._parameter_axes(grid, self._algorithm(name)).values()))
                for name in grid["algorithm"]
            )
            count = math.prod(map(len, plain)) * outages * objectives * searches * years * spans
            configurations = configurations + count
            trials = trials + count * len(grid["seed"])
        if configurations > MAX_CONFIGURATIONS or trials > MAX_TRIALS:
            raise InputError(
                f"The grid has {configurations:,} configurations and {trials:,} trials. The limits "
                f"are {MAX_CONFIGURATIONS:,} and {MAX_TRIALS:,}. Use fewer values, or split it."
            )

    def _once(self, key: str, read: Callable[[str], _Loaded]) -> Callable[[str], _Loaded]:
        """The request keeps what was read, so that the folder copies what the trials use."""
        return cache(lambda name: self._request.loaded.setdefault((key, name), read(name)))

    def _read_system(self, name: str) -> System:
        given = self._given.get(name)
        return given if isinstance(given, System) else read_folder(name)

    def _read_weather(self, name: str, weather: str) -> System:
        if weather == OWN_WEATHER:
            return self._folder(name)
        return read_folder(name, weather=weather_years(name)[weather])

    def _scaled_system(self, name: str, weather: str, demand: float | None, copies: int) -> System:
        system = self._weather(name, weather)
        system = system if demand is None else with_demand(system, demand)
        require_demand(system)
        return replicate(system, copies)

    def _read_algorithm(self, name: str) -> Algorithm:
        given = self._given.get(name)
        if isinstance(given, Algorithm):
            return given
        if is_python_file(name):
            return from_file(name)
        library = self._request.library
        path, content = library.compose("algorithm", name)
        return from_config(path, content, [path.parent, *library.folders[:-1], Path.cwd()])


def _enlarged(system: System, additions: tuple[Addition, ...], weather: str) -> System:
    for addition in additions:
        system = with_addition(system, addition, None if weather == OWN_WEATHER else weather)
    return system


def _refuse(impossible: Configuration) -> None:
    """Windows stand for the whole, so its own proof, which counts all periods, goes first."""
    system = impossible.system
    episode = impossible.episode
    if episode and episode.window in CUTS:
        check_feasible(impossible.whole, impossible.periodic)
    if episode:
        periods = f"{episode.periods.start + 1} to {episode.periods.stop}"
        system = replace(system, name=f"{system.name}, in the window of periods {periods} alone")
    check_feasible(system, impossible.periodic)


def merged(plan: Iterable[Planned], key: Callable[[Configuration], Hashable]) -> list[Planned]:
    """One entry for each key, with the seeds of all."""
    found: dict[Hashable, Planned] = {}
    for planned in plan:
        first = found.setdefault(key(planned.configuration), planned)
        if first.seeds is not planned.seeds:
            seeds = sorted({*first.seeds, *planned.seeds})
            found[key(planned.configuration)] = first._replace(seeds=seeds)
    return list(found.values())


def _check_names(plan: list[Planned]) -> None:
    names: dict[Hashable, str] = {}
    for configuration, _ in plan:
        name = configuration.scenario_name
        first = name and names.setdefault(id_and_folder(configuration), name)
        if first != name:
            raise InputError(
                f"The scenarios '{first}' and '{name}' are one and the same problem. Remove one of "
                "them, or give it a key that the other lacks."
            )


def id_and_folder(configuration: Configuration) -> Hashable:
    """Two folders may give one id and yet differ, as in their groups."""
    return configuration.id, configuration.as_read.own


def _reason(proof: Impossible | None, episode: Episode | None) -> str | None:
    if proof is None:
        return None
    if episode is None or episode.window == WHOLE:
        return proof.reason
    first = episode.periods.start + 1
    return f"{proof.reason} (in this window alone, whose period 1 is period {first} of the whole)"


def _unspent(algorithm: Algorithm, budget: int) -> str | None:
    """Why it may stop well short of a budget that has not set its `iterations`."""
    whole = {key: value for key, value in algorithm.parameters.items() if type(value) is int}
    if "iterations" in algorithm.parameters:
        if not {"iterations", "population"} <= whole.keys():
            return None
        spent = (whole["iterations"] + 1) * whole["population"]
        if spent >= _SPENT * budget:
            return None
        remedy = "Leave that out, and the budget sets it."
        if algorithm.has_fixed_iterations:
            remedy = f"Remove {FIXED_ITERATIONS} from its file, and the budget sets it."
        return (
            f"{algorithm.name} will use about {spent:,} of max_evaluations={budget}, since "
            f"algorithm.iterations={whole['iterations']} ends it first. {remedy}"
        )
    if algorithm.follows_budget or not (lengths := sorted(whole.keys() - {"population"})):
        return None  # nothing says how long it runs, so it may well run until it is stopped
    return (
        f"max_evaluations={budget} can stop {algorithm.name} but cannot prolong it, since it has "
        f"no parameter called iterations (it has {', '.join(lengths)}). If it ends by itself, loop "
        "over problem.iterate(), which runs until the budget is spent."
    )


def _check_handling(system: System, objective: Objective, algorithm: Algorithm) -> None:
    if algorithm.target == AUTO:
        check_provable(system)
        return
    check_searchable(system)
    sorts_two = algorithm.target == NSGA2 and algorithm.parameters.get("engine") == "kernels"
    if sorts_two and len(objective.front) > 2:
        raise InputError(
            "nsga2 with engine=kernels sorts two objectives, and this front has "
            f"{len(objective.front)}. Use algorithm.engine=pymoo."
        )
    if algorithm.target == PAIRDP:
        check_pairdp(Problem(system, dict(objective.weights), caps=dict(objective.caps)))


def _check_memory(system: System, algorithm: Algorithm) -> None:
    size = system.decisions.lower.size
    population = algorithm.parameters.get("population")
    if isinstance(population, int) and population * size > MAX_POPULATION_VALUES:
        raise InputError(
            f"algorithm.population={population} on {system.name} holds {population * size:,} "
            f"outputs, and the limit is {MAX_POPULATION_VALUES:,}. Use a smaller population."
        )
