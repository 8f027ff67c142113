"""`valvepoint ui`."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import time
import webbrowser
from contextlib import closing, suppress
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place, place
from valvepoint.study.execute.signals import OWN_GROUP
from valvepoint.study.track.server import (
    ARTIFACTS,
    DATABASE,
    HOST,
    PORT,
    database_path,
    home,
    is_free,
    mlflow_environment,
    page_of,
    server_address,
    tracking_uri,
)
from valvepoint.study.track.ui import REFUSED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f"a study, or the folder that holds {DATABASE} (default: results)"
    parser.add_argument("folder", nargs="?", default="results", metavar="DIR", help=about)
    about = f"on {HOST} (default: the first free one from {PORT} up)"
    parser.add_argument("--port", type=int, help=about)
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> int:
    given = place(args.folder).resolve()
    is_study = not isinstance(given, Path) or (given / "study.json").exists()
    folder = given if isinstance(given, Path) and not is_study else home(given)
    uri = tracking_uri(folder)
    if uri.startswith("databricks"):
        raise InputError(
            "The runs are in Databricks. Open them in its workspace, under Experiments."
        )
    database = database_path(uri)
    if database and not database.exists():
        remedy = "Run a study first, or name its folder: valvepoint ui DIR"
        raise InputError(
            f"{database.parent} has no {database.name}. "
            + (f"Fill one in with: valvepoint track {args.folder}" if is_study else remedy)
        )
    page = page_of(_experiment(uri, given if is_study else None))
    if uri.startswith("http"):
        _show(f"{server_address(uri)}/{page}", args)
        return 0
    port = _port(args.port)
    for name in ("SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGINT), signal.default_int_handler)
    command = [sys.executable, "-P", "-m", "valvepoint.study.track.ui"]
    server = subprocess.Popen(
        [*command, uri, (folder / ARTIFACTS).as_uri(), str(port)],
        env=os.environ | mlflow_environment(),
        **OWN_GROUP,
    )
    try:
        while server.poll() is None and not _is_listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            _show(f"http://{HOST}:{port}/{page}", args, " until you press Ctrl-C")
        if server.wait() == REFUSED:
            return REFUSED
        raise InputError(f"MLflow ended with status {server.wait()}. Its messages above say why.")
    except KeyboardInterrupt:
        return 0
    finally:
        with suppress(OSError):  # the server has children of its own
            getattr(os, "killpg", os.kill)(server.pid, signal.SIGTERM)
        server.wait()


def _port(asked: int | None) -> int:
    if asked is None:
        return next((port for port in range(PORT, PORT + 1000) if is_free(port)), None) or _port(
            PORT
        )
    if not 0 < asked < 2**16 or not is_free(asked, again=True):
        raise InputError(f"Port {asked} is not free. Choose another with --port.")
    return asked


def _experiment(uri: str, study: Place | None) -> str | None:
    """The study's, if MLflow has it. A database that was moved is mended on the way."""
    from valvepoint.study.store.reader import StudyFolder
    from valvepoint.study.track.database import mend_artifacts
    from valvepoint.study.track.experiment import find_experiment
    from valvepoint.study.track.mirror import connect

    opened = StudyFolder.open(study) if study else None
    with suppress(Exception):  # the list of experiments will do, and MLflow says what is wrong
        database = database_path(uri)
        if database:
            mend_artifacts(database)
        if opened:
            with closing(connect(uri)) as backend:
                found = find_experiment(backend, opened, None)
                if found:
                    return found.id
            print(
                f"MLflow lacks this study. Add it with: valvepoint track {study}", file=sys.stderr
            )
    return None


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _show(address: str, args: argparse.Namespace, more: str = "") -> None:
    print(f"The MLflow UI is at {address}{more}", flush=True)
    if not args.no_browser and sys.stdout.isatty():
        webbrowser.open(address)
