"""From a user's keys to a checked tuning: its algorithms, their spaces, and the effort on each."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.limits import MAX_TRIALS
from valvepoint.solvers.parameters import Between
from valvepoint.study.execute.extremes import check_caps
from valvepoint.study.plan.algorithms import Algorithm
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.grid import Expansion, Planned
from valvepoint.study.plan.hydra_config import Composed, Library
from valvepoint.study.plan.keys import checked
from valvepoint.study.plan.planner import name_objects
from valvepoint.study.plan.request import (
    NAME,
    PARAMETER,
    RIVALS,
    Grid,
    Request,
    beside,
    make_request,
)
from valvepoint.study.store.labels import problem_labels
from valvepoint.tuning.budget import check_one_budget, check_space
from valvepoint.tuning.race import race_trials
from valvepoint.tuning.space import (
    Choice,
    Dimension,
    Interval,
    Setting,
    Space,
    in_study_file,
    read_dimension,
)

# The keys that a tuning has beside a study's: (type, default).
EFFORT: dict[str, tuple[Any, int]] = {
    "candidates": (Annotated[int, Between(2, 2_000)], 40),
    "first_seeds": (Annotated[int, Between(2, 1_000)], 3),
    "retest_seeds": (Annotated[int, Between(5, 10_000)], 30),
}
OTHER_SYSTEMS = "retest_system"
_SEED = Annotated[int, Between(0, 1_000_000)]
_EXAMPLE = "'algorithm.crossover_rate=interval(0,1)'"


class TuningEffort(NamedTuple):
    candidates: int
    first_seeds: int
    retest_seeds: int
    seed: int


@dataclass(frozen=True)
class Entrant:
    """An algorithm to tune. Each method takes a setting; an empty one gives the default."""

    space: Space
    _grids: list[Grid]  # of this algorithm alone, without its space
    _others: list[str]  # systems that only the re-test runs on
    _expansion: Expansion

    def configurations(self, setting: Setting, elsewhere: bool = False) -> list[Configuration]:
        """One for each problem: those of the race, or else those of `retest_system`."""
        return [c for c in self._all(setting, elsewhere) if not c.impossible]

    def impossible(self) -> dict[str, str | None]:
        """The problems that are left out, with the proof."""
        found = self._all({}, False) + self._all({}, True)
        labels = problem_labels([c.axes for c in found])
        return {label: c.impossible for label, c in zip(labels, found, strict=True) if c.impossible}

    def _all(self, setting: Setting, elsewhere: bool) -> list[Configuration]:
        chosen = {PARAMETER + name: [value] for name, value in setting.items()}
        if elsewhere:
            chosen["system"] = self._others
        grids = [grid | chosen for grid in self._grids]
        return list({c.id: c for g in grids for c in self._expansion.configurations(g)}.values())

    def algorithm(self, setting: Setting) -> Algorithm:
        return self.configurations(setting)[0].algorithm

    def problems(self, elsewhere: bool = False) -> list[str]:
        raced = self.configurations({})
        others = self.configurations({}, elsewhere=True)
        labels = problem_labels([c.axes for c in raced + others])
        return labels[len(raced) :] if elsewhere else labels[: len(raced)]

    @property
    def default(self) -> Setting:
        """It may lie outside the space, and lacks the options that only a library knows."""
        parameters = self.algorithm({}).parameters
        return {name: parameters[name] for name in self.space if name in parameters}


class Tuning(NamedTuple):
    request: Request  # as the folder records it, with each dimension as text
    entrants: dict[str, Entrant]  # by the algorithm's name
    effort: TuningEffort

    def trials(self) -> tuple[int, int]:
        """Of each algorithm's race and re-test, at most."""
        entrant = next(iter(self.entrants.values()))
        effort = self.effort
        raced = len(entrant.problems())
        others = len(entrant.problems(elsewhere=True))
        race = raced * race_trials(effort.candidates, effort.first_seeds)
        return race, (raced + others) * 2 * effort.retest_seeds


def plan_tuning(keys: Mapping[str, Any], config_dir: str | Path | None = None) -> Tuning:
    keys, given = name_objects(keys)
    library = _SpaceLibrary(config_dir)
    own = _take_own(keys)
    if keys.get("study") is None and keys.get("output") is None:
        keys["output"] = library.defaults()["output"] or "results/tuned"
    request = make_request(keys, library)
    if RIVALS in keys:
        raise InputError(
            "A tuning has no rivals. To tune several algorithms, list them in algorithm."
        )
    if any(NAME in grid for grid in request.grids):
        raise InputError(
            "A tuning has no named scenarios. Sweep their keys, or list them in grids."
        )
    typed = own
    own = library.own | own
    others = own.get(OTHER_SYSTEMS)
    others = [] if others in (None, "null") else [str(s) for s in library.sweep("system", others)]
    if request.file and OTHER_SYSTEMS not in typed:
        others = [beside(request.file.parent, name) for name in others]

    # The study's own checks, with a value from each dimension.
    probe = [_with(grid, lambda dimension: dimension.examples[0]) for grid in request.grids]
    expansion = Expansion(replace(request, grids=probe), given)
    effort = _effort(own, library, request.grids)
    expansion.plan()
    entrants = _entrants(request.grids, others, expansion)
    words = {**request.overrides, **typed, "candidates": effort.candidates}
    grids = [g | {k: in_study_file(d) for k, d in _dimensions(g).items()} for g in request.grids]
    own = {key: getattr(effort, key) for key in EFFORT} | {OTHER_SYSTEMS: others, "grids": grids}
    texts = [_with(grid, str) for grid in request.grids]
    as_text = replace(request, grids=texts, overrides=words, verb="tune", tuning_keys=own)
    tuning = Tuning(as_text, entrants, effort)
    _check(tuning)
    return tuning


class _SpaceLibrary(Library):
    """Reads a sweep of a parameter as one value, a dimension, and sets a file's own keys aside."""

    def __init__(self, config_dir: str | Path | None) -> None:
        super().__init__(config_dir)
        self.own: dict[str, Any] = {}

    def compose(self, group: str, name: str) -> Composed:
        composed = super().compose(group, name)
        if group == "study":
            self.own = _take_own(composed.content)
        return composed

    def sweep(self, key: str, value: Any) -> list[Any]:
        if key.startswith(PARAMETER):
            return read_dimension(key, value, super().sweep)
        if isinstance(value, str) and "interval(" in value and key != "output":
            raise InputError(
                f"{key}={value} cannot be tuned: only algorithm.<parameter> can. Give values."
            )
        return super().sweep(key, value)


def _take_own(keys: dict[str, Any]) -> dict[str, Any]:
    own = [*EFFORT, OTHER_SYSTEMS]
    for key in keys:
        if key not in own and get_close_matches(str(key), own, cutoff=0.75):
            raise unknown("key of a tuning", key, own)
    return {key: keys.pop(key) for key in own if key in keys}


def _effort(own: Mapping[str, Any], library: Library, grids: list[Grid]) -> TuningEffort:
    found = {}
    for key, (kind, default) in EFFORT.items():
        values = library.sweep(key, own.get(key, default))
        if len(values) != 1:
            raise InputError(f"{key} holds for the whole tuning. Give one value.")
        found[key] = checked(key, values[0], kind)
    seeds = {seed for grid in grids for seed in grid["seed"]}
    if len(seeds) > 1:
        raise InputError(
            "A tuning chooses its trials' seeds itself, and `seed` only tells one tuning from "
            "another. Give one, as in seed=0, and the numbers as first_seeds and retest_seeds."
        )
    return TuningEffort(**found, seed=checked("seed", seeds.pop(), _SEED))


def _dimensions(grid: Grid) -> dict[str, Dimension]:
    return {key: v[0] for key, v in grid.items() if isinstance(v[0], Interval | Choice)}


def _with(grid: Grid, value_of: Callable[[Dimension], Any]) -> Grid:
    return grid | {key: [value_of(dimension)] for key, dimension in _dimensions(grid).items()}


def _entrants(grids: list[Grid], others: list[str], expansion: Expansion) -> dict[str, Entrant]:
    found: dict[str, Entrant] = {}
    for grid in (whole | {"algorithm": [name]} for whole in grids for name in whole["algorithm"]):
        dimensions = _dimensions(grid)
        probe = _with(grid, lambda dimension: dimension.examples[0])
        algorithm = next(expansion.configurations(probe)).algorithm
        space = {
            name: dimensions[key]
            for key in sorted(dimensions)  # so that the order of the words changes nothing
            if (name := key.removeprefix(PARAMETER)) in algorithm.parameters
        }
        fixed = {key: values for key, values in grid.items() if key not in dimensions}
        entrant = Entrant(space, [fixed], others, expansion)
        try:
            entrant.algorithm({})
        except InputError as error:  # the probe passed, so the space hid a missing default
            raise InputError(f"A tuning needs a default setting to beat. {error}") from None
        twin = found.get(algorithm.name)
        if twin:
            if twin.space != space or _essence(twin) != _essence(entrant):
                raise InputError(
                    f"Two algorithms or grids are both called {algorithm.name}, and differ in "
                    "their space or parameters. Give each a YAML file with a name of its own."
                )
            entrant = replace(twin, _grids=[*twin._grids, fixed])  # noqa: SLF001
        found[algorithm.name] = entrant
    return found


def _essence(entrant: Entrant) -> Algorithm:
    """Without the iterations, which follow each grid's budget."""
    algorithm = entrant.algorithm({})
    return replace(algorithm, parameters=algorithm.parameters | {"iterations": None})


def _check(tuning: Tuning) -> None:
    for name, entrant in tuning.entrants.items():
        if not entrant.space:
            raise InputError(
                f"{name} has nothing to tune. Give one of its parameters several values, as in "
                f"{_EXAMPLE}. It has: {', '.join(entrant.algorithm({}).parameters) or 'none'}."
            )
        _check_values(entrant)
        _check_problems(entrant)
        check_space(entrant.space, entrant.configurations({}))
    check_one_budget(
        {
            name: dict(zip(entrant.problems(), entrant.configurations({}), strict=True))
            for name, entrant in tuning.entrants.items()
        }
    )
    trials = sum(tuning.trials()) * len(tuning.entrants)
    if trials > MAX_TRIALS:
        raise InputError(
            f"The tuning has {trials:,} trials, and the limit is {MAX_TRIALS:,}. "
            "Use fewer candidates, seeds or problems."
        )
    first = next(iter(tuning.entrants.values()))
    for problem, proof in first.impossible().items():
        message = f"{problem} is left out, since it is proven impossible: {proof}."
        warnings.warn(message, InputWarning, stacklevel=2)
    check_caps([Planned(c, []) for far in (False, True) for c in first.configurations({}, far)])


def _check_values(entrant: Entrant) -> None:
    for name, dimension in entrant.space.items():
        for value in dimension.examples:
            entrant.configurations({name: value}, elsewhere=True)
            taken = entrant.algorithm({name: value}).parameters[name]
            if isinstance(dimension, Interval) and not dimension.whole and type(taken) is int:
                raise InputError(
                    f"{PARAMETER}{name} takes whole numbers. "
                    f"Write '{PARAMETER}{name}={replace(dimension, whole=True)}'."
                )


def _check_problems(entrant: Entrant) -> None:
    raced = entrant.problems()
    others = entrant.problems(elsewhere=True)
    if len(set(raced)) < len(raced):
        raise InputError(
            "polish, constraints, penalty_factor, max_evaluations and descend_every take one value "
            "each in a tuning, so that candidates differ in their parameters alone. Tune once for "
            "each value."
        )
    seen = {c.system.fingerprint for c in entrant.configurations({})}
    for label, c in zip(others, entrant.configurations({}, elsewhere=True), strict=True):
        if c.system.fingerprint in seen:
            raise InputError(
                f"{OTHER_SYSTEMS} gives {label}, which the tuning runs on and re-tests anyway. "
                "Name only other systems."
            )
