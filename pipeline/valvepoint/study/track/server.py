"""Which MLflow a study goes to, and the environment in which it is called."""

import os
import re
import shlex
import socket
from importlib import metadata
from pathlib import Path
from urllib.parse import quote, unquote

from valvepoint.filesystem.place import Place

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"
HOST, PORT = "127.0.0.1", 5000  # of `valvepoint ui`, if it is free: a Mac keeps 5000 for AirPlay
VIEW = "valvepoint"  # the key of the view that an experiment keeps
CURVE = "convergence"
CURVE_TITLE = "Best value before the polish (a step is one evaluation)"
RETRIES = "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
_SQLITE = "sqlite:///"
_ESCAPES = re.compile("[%?]")  # SQLAlchemy decodes a path from 2.1 on, so it is asked about these


def home(study: Place) -> Path:
    """The folder of a study's own database. SQLite cannot lie in S3."""
    return study.resolve().parent if isinstance(study, Path) else Path("results").resolve()


def tracking_uri(folder: Path) -> str:
    """The user's server, or else the database in `folder`."""
    return os.environ.get("MLFLOW_TRACKING_URI") or database_uri(folder / DATABASE)


def database_uri(path: Path) -> str:
    text = path.as_posix()
    if not _ESCAPES.search(text):
        return _SQLITE + text
    from sqlalchemy import URL, make_url

    uri = str(URL.create("sqlite", database=text))
    if make_url(uri).database == text:
        return uri
    # SQLite itself decodes this form. With slashes in it, MLflow would make a folder "file:".
    return f"{_SQLITE}file:{quote(text, safe='')}?uri=true"


def database_path(uri: str) -> Path | None:
    """The file of a SQLite address that sets no options."""
    if not uri.startswith(_SQLITE):
        return None
    if not _ESCAPES.search(uri):
        return Path(uri.removeprefix(_SQLITE))
    from sqlalchemy import make_url

    address = make_url(uri)
    name = address.database or ""
    if address.query == {"uri": "true"} and name.startswith("file:"):
        return Path(unquote(name.removeprefix("file:")))
    return None if address.query else Path(name)


def is_served(uri: str) -> bool:
    return uri.startswith(("http", "databricks"))


def page_of(experiment: str | None, view: str = VIEW) -> str:
    """The experiment's runs in its view, or else the list. MLflow's default is for GenAI."""
    if experiment is None:
        return "#/experiments?workflowType=machine_learning"
    return f"#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={view}"


def where_to_look(study: Place, experiment: str) -> str:
    uri = shown_uri(home(study))
    if uri.startswith("http"):
        return f"{server_address(uri)}/{page_of(experiment)}"
    if is_served(uri):
        return f"experiment {experiment} at {uri}"
    command = shlex.join(["valvepoint", "ui", str(study)])
    if not is_free(PORT):
        return f"`{command}` opens it"
    return f"`{command}` serves http://{HOST}:{PORT}/{page_of(experiment)}"


def is_free(port: int, again: bool = False) -> bool:
    """`again` lets a port pass whose last server has only just ended."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, again and os.name != "nt")
        try:
            probe.bind((HOST, port))
        except OSError:
            return False
    return True


def version_fault(error: Exception, uri: str) -> str | None:
    """In our words, if the error says that this MLflow does not fit a database or SQLAlchemy."""
    ours = f"MLflow {metadata.version('mlflow')}"
    if isinstance(error, ImportError) and (error.name or "").startswith("sqlalchemy"):
        return (
            f"{ours} does not work with SQLAlchemy {metadata.version('sqlalchemy')}. "
            "Upgrade MLflow, or run: pip install 'sqlalchemy<2.1'"
        )
    found = re.search(
        r"schema \(found version (\w+)|locate revision identified by '(\w+)", str(error)
    )
    if not found:
        return None
    steps = Path(str(metadata.distribution("mlflow").locate_file("mlflow/store/db_migrations")))
    if any(steps.glob(f"versions/{found[1] or found[2]}_*.py")):
        command = shlex.join(["mlflow", "db", "upgrade", uri])
        return f"The database {uri} is older than {ours}. Make a copy of it, and run: {command}"
    return (
        f"A newer MLflow has written the database {uri}, and {ours} cannot open it. Use that "
        "MLflow, or move the database away and rebuild it with `valvepoint track STUDY_DIR`."
    )


def server_address(uri: str) -> str:
    """For a browser, which asks for the password itself."""
    return re.sub(r"://[^/\s]*@", "://", uri).rstrip("/")


def http_status(error: Exception) -> int:
    """Of an error of MLflow's client, and else 0."""
    found = re.search(r"failed with error code (\d{3})", str(error))
    if found:  # from a proxy, say
        return int(found[1])
    response = getattr(error, "response", None)  # of an artifact's upload
    return int(getattr(response, "status_code", 0) or getattr(error, "get_http_status_code", int)())


def shown_uri(folder: Path) -> str:
    return without_passwords(tracking_uri(folder))


def without_passwords(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/\s]*@", r"\1:***@", text)


def mlflow_environment() -> dict[str, str]:
    """No telemetry, nothing fetched, and an answer in seconds when a server is down."""
    unless_set = {
        RETRIES: "3",  # the client obeys Retry-After
        "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
        "MLFLOW_HTTP_REQUEST_BACKOFF_JITTER": "0.2",
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "MLFLOW_DISABLE_AGENT_HINT": "true",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
        "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    always = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}
    return {name: os.environ.get(name, value) for name, value in unless_set.items()} | always
