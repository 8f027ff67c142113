"""`tuned.yaml`: a winner as an algorithm's file."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.solvers.parameters import iterations_for
from valvepoint.study.plan.algorithms import FIXED_ITERATIONS
from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.store.atomic import write_text, writing
from valvepoint.study.store.reader import StudyFolder
from valvepoint.tuning.plan import Tuning
from valvepoint.tuning.record import FILE

ONLY = "tuned.yaml"  # a second copy, where there is one algorithm


def file_name(algorithm: str) -> str:
    return f"{algorithm}_tuned.yaml"


def check_room(tuning: Tuning) -> None:
    """Refuse to write over a user's file, or over the very default that is to be tuned."""
    folder = tuning.request.settings.output
    paths = [folder / name for name in (ONLY, *map(file_name, tuning.entrants))]
    read = {Path(name).resolve() for grid in tuning.request.grids for name in grid["algorithm"]}
    for path in paths:
        if path.exists() and (path.resolve() in read or not (folder / FILE).exists()):
            raise InputError(
                f"The tuning would write over {path}. Choose another folder with output=FOLDER."
            )


def write_tuned(study: StudyFolder, texts: dict[str, str | None]) -> dict[str, Place]:
    """A file with no text is removed: an earlier tuning's would pass for this one's."""
    files = {study.path / file_name(name): text for name, text in texts.items()}
    files[study.path / ONLY] = next(iter(texts.values())) if len(texts) == 1 else None
    for path, text in files.items():
        if text:
            write_text(path, text)
        else:
            with writing(path):
                path.unlink(missing_ok=True)
    return {name: study.path / file_name(name) for name, text in texts.items() if text}


def tuned_text(
    tested: Sequence[Configuration], problems: Sequence[str], verdicts: Sequence[str]
) -> str | None:
    """None for a function that was given as an object, since no file can name it."""
    winner = tested[0]
    algorithm = tested[0].algorithm
    if algorithm.source and algorithm.source.pickled:
        return None
    content: dict[str, Any] = {"_target_": algorithm.target}
    if algorithm.source and not algorithm.source.installed:
        content["_folder_"] = f"algorithms/{algorithm.source.digest}"
    budget = f" max_evaluations={winner.max_evaluations}" if winner.max_evaluations else ""
    budget += f" descend_every={winner.descend_every}" if winner.descend_every else ""
    if any(map(_has_own_iterations, tested)):
        content[FIXED_ITERATIONS] = True
    about = (
        f"{algorithm.name}, tuned on {', '.join(problems)} with polish={winner.polish} "
        f"constraints={winner.constraints}{budget}. {' '.join(verdicts)}"
    )
    printable = "".join(letter if letter.isprintable() else " " for letter in about)
    comment = "".join(f"# {line}\n" for line in textwrap.wrap(printable, 98))
    body = yaml.dump(content | algorithm.parameters, Dumper=_Quoting, sort_keys=False)
    return comment + body


def _has_own_iterations(tested: Configuration) -> bool:
    """Whether its budget would set other iterations than those that it ran with."""
    parameters = tested.algorithm.parameters
    budget = tested.max_evaluations
    if not budget or "iterations" not in parameters:
        return False
    return bool(parameters["iterations"] != iterations_for(budget, parameters.get("population")))


class _Quoting(yaml.SafeDumper):
    """Hydra would read the text 1e3 as a number, which PyYAML does not expect."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = "'" if data[:1] in "+-.0123456789" else None
        return self.represent_scalar("tag:yaml.org,2002:str", data.replace("${", r"\${"), style)


_Quoting.add_representer(str, _Quoting.represent_str)
