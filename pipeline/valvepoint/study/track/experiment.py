"""Which experiment is a study's own. A moved folder keeps it, and a copy gets a new one."""

import hashlib
import re
import socket
from contextlib import suppress
from itertools import count
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.track.backend import Backend, Experiment
from valvepoint.study.track.server import (
    ARTIFACTS,
    database_path,
    home,
    http_status,
    is_served,
    shown_uri,
    tracking_uri,
)

STORED = "stored_trials"  # a tag: how many trials the folder had at the last update
_PLACE = "study_folder"
_HOST = "study_host"
_KIND = {"mlflow.experimentKind": "custom_model_development"}  # or else it opens as GenAI


def find_experiment(backend: Backend, study: StudyFolder, name: str | None) -> Experiment | None:
    """The newest that is the folder's, and has `name` if that is given. Nothing is written."""
    here = _identity(study)
    beside = _beside(study)
    found = backend.experiments(here["study_id"])[::-1]
    found = [e for e in found if name is None or name in (e.name, _unnumbered(e.name))]
    for experiment in found:
        if _place(experiment, study, beside) == str(study.path.resolve()):
            return experiment
    return next((e for e in found if _has_moved(e, study, beside)), None)


def own_experiment(backend: Backend, study: StudyFolder, name: str | None) -> Experiment:
    """Found or created. With no `name`, the folder's is taken; one that is in use gets a number."""
    tags = _identity(study) | _KIND
    name = name or asked_name(study)
    experiment = find_experiment(backend, study, name) or _new(backend, study, name, tags)
    backend.tag(experiment.id, {k: v for k, v in tags.items() if experiment.tags.get(k) != v})
    backend.commit()
    return experiment._replace(tags=experiment.tags | tags)


def asked_name(study: StudyFolder) -> str | None:
    """By the last launch that set `experiment`."""
    names = (launch["settings"].get("experiment") for launch in study.manifest["launches"][::-1])
    return next((str(name) for name in names if name not in (None, "")), None)


def _new(
    backend: Backend, study: StudyFolder, asked: str | None, tags: dict[str, str]
) -> Experiment:
    uri = tracking_uri(home(study.path))
    if uri.startswith("databricks") and not (asked or "").startswith("/"):
        raise InputError(
            "Databricks names an experiment by a path. Add experiment=/Users/YOU/NAME."
        )
    database = database_path(uri)
    folder = (database.resolve().parent if database else home(study.path)) / ARTIFACTS
    artifacts = None if is_served(uri) else (folder / tags["study_id"]).as_uri()
    for number in count(1):
        name = (asked or study.name)[:240]
        if number > 1:
            name += f" ({number})"
        try:
            taken = backend.named(name)
        except Exception as error:
            if http_status(error) != 403 or number > 20:
                raise
            if asked:
                raise InputError(
                    f"The experiment '{name}' at {shown_uri(home(study.path))} is another user's. "
                    "Choose a name of your own with experiment=NAME, or `track --experiment NAME`."
                ) from None
            continue
        if taken is None:
            return Experiment(backend.create_experiment(name, artifacts, tags), name, tags)
        if asked and number == 1 and not taken.deleted and "study_id" not in taken.tags:
            return taken  # made for this study, perhaps by one who may create experiments
    raise AssertionError


def _identity(study: StudyFolder) -> dict[str, str]:
    study_id = str(study.manifest["study_id"])
    path = study.path.resolve()
    if not re.fullmatch(r"\w+", study_id):  # it goes into a filter and a path
        study_id = hashlib.sha256(study_id.encode()).hexdigest()[:32]
    if _beside(study):  # the two move, and are copied, together
        return {"study_id": study_id, _PLACE: path.name}
    return {"study_id": study_id, _PLACE: str(path), _HOST: socket.gethostname()}


def _beside(study: StudyFolder) -> bool:
    database = database_path(tracking_uri(home(study.path)))
    return bool(database and database.resolve().parent == study.path.resolve().parent)


def _place(experiment: Experiment, study: StudyFolder, beside: bool) -> str:
    """An experiment without the tag was named after its folder."""
    place = experiment.tags.get(_PLACE) or _unnumbered(experiment.name)
    if "/" in place or "\\" in place[:3] or (_PLACE in experiment.tags and not beside):
        return place
    return str(study.path.resolve().parent / place)


def _has_moved(experiment: Experiment, study: StudyFolder, beside: bool) -> bool:
    """Only where that is sure: a needless new experiment spoils nothing, and a shared one does."""
    old = Path(_place(experiment, study, beside))
    if not old.is_absolute() or experiment.tags.get(_HOST, "") not in ("", socket.gethostname()):
        return False
    with suppress(InputError, OSError):
        if StudyFolder.open(old).manifest["study_id"] == study.manifest["study_id"]:
            return False
    stored = experiment.tags.get(STORED, "0")
    return stored.isdecimal() and int(stored) <= sum(map(len, study.tables(["status"])))


def _unnumbered(name: str) -> str:
    return re.sub(r" \(\d+\)$", "", name)
