"""The process that follows a study's folder into MLflow, so that no trial ever waits for it."""

import os
import re
import shlex
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from valvepoint.errors import InputWarning

DATABASE = "mlflow.db"
_SQLITE = "sqlite:///"


def tracking_uri(folder: Path) -> str:
    """The user's server, or else the database in `folder`."""
    return os.environ.get("MLFLOW_TRACKING_URI") or database_uri(folder / DATABASE)


def database_uri(path: Path) -> str:
    return _SQLITE + path.as_posix().replace("%", "%25").replace("?", "%3F")


def database_path(uri: str) -> Path | None:
    """The file of a plain SQLite address."""
    return (
        Path(unquote(uri.removeprefix(_SQLITE)))
        if uri.startswith(_SQLITE) and "?" not in uri
        else None
    )


def shown_uri(folder: Path) -> str:
    return without_passwords(tracking_uri(folder))


def without_passwords(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/\s]*@", r"\1:***@", text)


def mlflow_environment() -> dict[str, str]:
    """No telemetry, nothing fetched, and a quick answer when a server is down."""
    unless_set = {
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # a retried request could create a run twice
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "MLFLOW_DISABLE_AGENT_HINT": "true",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
        "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    always = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}
    return {name: os.environ.get(name, value) for name, value in unless_set.items()} | always


class Tracker:
    """The driver's handle on that process, which ends by itself if the driver dies."""

    def __init__(self, folder: Path, level: str) -> None:
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        if level != "none":
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "valvepoint.study.follower", str(folder), level],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the driver
            )

    def check(self) -> bool:
        """Whether the process runs. Warns once, on finding that it has failed."""
        if self._process and self._process.poll() is not None:
            self._end()
        return self._process is not None

    def finish(self) -> bool:
        """Wait for the process. Returns whether MLflow has everything."""
        return self.check() and self._end(b"finish\n")

    def abandon(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None

    def _end(self, last_word: bytes = b"") -> bool:
        assert self._process and self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            os.write(self._process.stdin.fileno(), last_word)
        cause = self._process.stdout.read().decode(errors="replace").strip()
        status = self._process.wait()
        self.abandon()
        if status:
            warnings.warn(
                f"{cause or f'The MLflow tracker ended with status {status}.'} The study does not "
                "need it. Fill MLflow in later with: "
                + shlex.join(["valvepoint", "track", str(self._folder)]),
                InputWarning,
                stacklevel=2,
            )
        return not status
