"""An algorithm as a study sees it: a name, something to call, and checked parameters."""

import inspect
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast, get_type_hints

from valvepoint.errors import InputError, unknown
from valvepoint.solvers.targets import BUILT_IN, lasting_name
from valvepoint.study.plan.interpolation import is_formula, resolved, resolved_parameters
from valvepoint.study.plan.keys import checked
from valvepoint.study.plan.own.sources import Source, file_source, gather, imported, importing

Search = Callable[[Any, Any], Any]  # (problem, rng)
_SOLVERS = PAIRDP, AUTO = f"{BUILT_IN}pairdp.pairdp", f"{BUILT_IN}auto.auto"
NSGA2 = f"{BUILT_IN}nsga2.nsga2"
_REQUIRED = "???"  # as Hydra writes a value that is still to be given
FIXED_ITERATIONS = "_fixed_iterations_"  # in a YAML file: max_evaluations does not set them
# Parameters of built-in algorithms that stored trials lack. At these values they stay out of ids.
_UNRECORDED = {"keep_repaired": False}
_READS_BUDGET = re.compile(r"\.iterate\(\)|\.max_evaluations")


@dataclass(frozen=True)
class Algorithm:
    name: str
    target: str  # `module.function`
    parameters: dict[str, Any]
    source: Source | None = None  # of a user's algorithm
    kinds: dict[str, Any] = field(default_factory=dict, compare=False)  # the parameters' types
    takes_options: bool = False  # whether it accepts parameters that it does not list
    formulas: dict[str, Any] = field(default_factory=dict)  # the parameters written with ${…}
    function: Callable[..., Any] | None = None  # called in the place of `target`, in this process
    has_fixed_iterations: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"kinds": {}}  # a user's own types would not unpickle on a worker

    @property
    def identity(self) -> list[Any]:
        return [self.target, self.recorded]

    @property
    def recorded(self) -> dict[str, Any]:
        """The parameters as ids and rows have them."""
        skipped = _UNRECORDED.items() if self.is_built_in else ()
        return {k: v for k, v in self.parameters.items() if (k, v) not in list(skipped)}

    @property
    def follows_budget(self) -> bool:
        """Whether it can tell by itself when `max_evaluations` is spent."""
        texts = list(self.source.files.values()) if self.source else []
        if self.function:
            with suppress(TypeError, OSError):
                texts.append(inspect.getsource(self.function))
        return self.is_built_in or any(map(_READS_BUDGET.search, texts))

    @property
    def has_population(self) -> bool:
        """False for pairdp and auto, which keep the balance and have no comparable evaluations."""
        return self.target not in _SOLVERS

    @property
    def is_built_in(self) -> bool:
        return self.target.startswith(BUILT_IN)

    @property
    def optimisers(self) -> list[str]:
        """The values of `name`, if it is a library's adapter."""
        return sorted(self._of_adapter("optimisers")())

    def derived_parameters(self, size: int) -> dict[str, float]:
        """What a built-in one takes for a parameter that is null, on so many variables."""
        return dict(self._of_adapter("derived_parameters")(size, **self.parameters))

    def with_parameters(self, values: Mapping[str, Any]) -> "Algorithm":
        """Formulas follow the new values."""
        given = self.parameters | dict(values)
        missing = [k for k, v in given.items() if isinstance(v, str) and v == _REQUIRED]
        if missing:
            raise InputError(
                f"{self.name} needs a value for {', '.join(missing)}. "
                f"Give it a default, or set algorithm.{missing[0]}."
            )
        formulas = {k: v for k, v in (self.formulas | dict(values)).items() if is_formula(v)}
        parameters = {
            name: checked(f"algorithm.{name}", value, self.kinds.get(name, Any))
            for name, value in (given | resolved_parameters(given, formulas)).items()
        }
        for name, value in parameters.items():
            if not _is_plain(value):
                raise InputError(
                    f"algorithm.{name}={value} cannot be stored. Give a finite number, text, "
                    "true, false, null, or a list of them."
                )
        self._consult_adapter(parameters)
        return replace(self, parameters=parameters, formulas=formulas)

    @contextmanager
    def loaded(self) -> Iterator[Search]:
        with _definition(self.target, self.source, self.function) as found:
            self._consult_adapter(self.parameters)  # which imports its library, off the clock

            def search(problem: Any, rng: Any) -> Any:
                parameters = json.loads(json.dumps(self.parameters))  # its own copy of any list
                if isinstance(found, type):
                    return cast(Any, found)(**parameters).search(problem, rng)
                return found(problem, rng, **parameters)

            yield search

    def _consult_adapter(self, parameters: dict[str, Any]) -> None:
        """An adapter checks its library's own names and options."""
        self._of_adapter("check_parameters")(**parameters)

    def _of_adapter(self, function: str) -> Callable[..., Any]:
        module = sys.modules[self.target.rpartition(".")[0]] if self.is_built_in else None
        return getattr(module, function, lambda *_values, **_parameters: ())


def share_of_names(names: list[Any], algorithm: Algorithm, beside: list[Algorithm]) -> list[Any]:
    """Where libraries run side by side, each takes the values of `algorithm.name` that it has."""
    libraries = {each.name: known for each in beside if (known := each.optimisers)}
    if len(libraries) < 2 or algorithm.name not in libraries:
        return names
    every = sorted(set().union(*libraries.values()))
    for name in names:
        if name not in every:
            raise unknown(f"optimiser of {' or '.join(libraries)}:", name, every)
    own = [name for name in names if name in libraries[algorithm.name]]
    if own:
        return own
    raise InputError(
        f"{algorithm.name} has none of the optimisers in algorithm.name. Leave it out of "
        f"algorithm, or add one of: {', '.join(libraries[algorithm.name])}."
    )


def from_config(path: Path, content: Mapping[str, Any], folders: Sequence[Path]) -> Algorithm:
    """The algorithm of a YAML file. A user's module is looked for in `folders`."""
    special = {key: content[key] for key in ("_target_", "_folder_") if key in content}
    parameters = dict(content) | resolved(special, content, f" in {path}")
    target = parameters.pop("_target_", None)
    if not isinstance(target, str):
        raise InputError(f"{path} names no algorithm. Add a line such as _target_: module.function")
    folder = parameters.pop("_folder_", None)
    if folder is not None:  # as tuned.yaml has it
        folders = [path.parent / str(folder), *folders]
    fixed = checked(f"{FIXED_ITERATIONS} in {path}", parameters.pop(FIXED_ITERATIONS, False), bool)
    source = None if target.startswith(BUILT_IN) else gather(target, folders)
    algorithm = describe(path.stem, lasting_name(target), parameters, source)
    return replace(algorithm, has_fixed_iterations=fixed)


def from_file(name: str) -> Algorithm:
    """The one search of `file.py`, or `file.py:function`. It runs as from a YAML file beside it."""
    path, module, chosen, source = file_source(name, "algorithm")
    function = chosen or _only_search(path, module, source)
    return describe(chosen or path.stem, f"{module}.{function}", {}, source)


def from_function(
    function: Callable[..., Any], parameters: Mapping[str, Any], frozen: bool
) -> Algorithm:
    """A study needs it `frozen`: a copy that travels, and whose contents enter the trials' ids."""
    from valvepoint.study.plan.own.functions import freeze, names_of

    name, target = names_of(function)
    algorithm = describe(name, target, parameters, function=function)
    return replace(algorithm, source=freeze(name, function), function=None) if frozen else algorithm


def _only_search(path: Path, module: str, source: Source) -> str:
    from valvepoint.study.plan.own.functions import searches_among

    with importing(f"algorithm {path}"), imported(f"{module}.__dict__", source) as members:
        own = {k: v for k, v in members.items() if getattr(v, "__module__", None) == module}
    found = searches_among(own)
    if not found:
        raise InputError(f"{path} has no search. Write a function (problem, rng, **parameters).")
    if len(found) > 1:
        raise InputError(
            f"{path} has several searches: {', '.join(found)}. "
            f"Name one, as in algorithm={path}:{found[-1]}"
        )
    return found[0]


def describe(
    name: str,
    target: str,
    parameters: Mapping[str, Any],
    source: Source | None = None,
    function: Callable[..., Any] | None = None,
) -> Algorithm:
    """Import `target`, and match `parameters` to its signature. Its own defaults fill the rest."""
    with importing(f"algorithm {target}"), _definition(target, source, function) as found:
        is_class = inspect.isclass(found)
        signature = list(inspect.signature(found).parameters.values())
        kinds = _annotations(found.__init__ if is_class else getattr(found, "func", found))
    if not (hasattr(found, "search") if is_class else len(signature) >= 2):
        raise InputError(
            f"{target} is not an algorithm. Write a function (problem, rng, **parameters), or a "
            "class with a method search(self, problem, rng)."
        )
    takes_options = any(p.kind is p.VAR_KEYWORD for p in signature)
    own = {p.name: p.default for p in signature[0 if is_class else 2 :] if "*" not in str(p)[0]}
    extra = parameters.keys() - own.keys()
    if extra and not takes_options:
        raise InputError(
            f"{target} has no parameter {', '.join(sorted(map(str, extra)))}. "
            f"It takes: {', '.join(own) or 'none'}."
        )
    defaults = {k: _REQUIRED if v is inspect.Parameter.empty else v for k, v in own.items()}
    values = {key: value for key, value in defaults.items() if _is_plain(value)} | dict(parameters)
    formulas = {key: value for key, value in parameters.items() if is_formula(value)}
    return Algorithm(name, target, values, source, kinds, takes_options, formulas, function)


def _definition(target: str, source: Source | None, function: Callable[..., Any] | None) -> Any:
    return imported(target, source) if function is None else nullcontext(function)


def _annotations(function: Any) -> dict[str, Any]:
    try:
        return get_type_hints(function, include_extras=True)
    except (NameError, TypeError):  # names that exist only for a type checker
        return {}


def _is_plain(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True
