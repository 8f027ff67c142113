"""The command line: finds the command, runs it, and turns errors into messages."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from valvepoint.commands.terminal.streams import closable_streams
from valvepoint.errors import InputError, InputWarning
from valvepoint.version import __version__

# name: (module in valvepoint.commands, summary). Only the chosen command's module is imported.
COMMANDS = {
    "run": ("run", "Run a study, or the part of it that is still missing"),
    "tune": ("tune", "Tune an algorithm's parameters, and test the gain on fresh seeds"),
    "report": ("report", "Write a study's report, tables and figures"),
    "status": ("status", "Show how far a study is, and whether its driver is alive"),
    "query": ("query", "Query one or several studies in SQL"),
    "verify": ("verify", "Check that a study's results follow from its own files"),
    "track": ("track", "Send to MLflow whatever it lacks of a study"),
    "ui": ("ui", "Open the MLflow UI"),
    "systems": ("systems", "List the built-in systems"),
    "import": ("importing", "Turn a generator table or another tool's fleet into a system folder"),
    "audit": ("audit", "Recompute a schedule and list the constraints that it violates"),
    "bound": ("bound", "Prove a lower bound on a problem's objective"),
    "reference": ("reference", "Compute a reference front, to measure a study's fronts against"),
}
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 1 for a failed trial or audit, 2 for bad input."""
    with closable_streams() as output:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        output.flush()
        if output.has_lost_text:
            print(f"error: Cannot write the standard output: {output.fault}.", file=sys.stderr)
            return status or BAD_INPUT
        return status


def _dispatch(words: list[str]) -> int:
    name = _top_parser().parse_args(words[:1] or ["--help"]).command
    module, summary = COMMANDS[name]
    try:
        command = importlib.import_module(f"valvepoint.commands.{module}")
        parser = argparse.ArgumentParser(
            prog=f"valvepoint {name}",
            description=f"{summary}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(parser)
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            return int(command.run(parser.parse_intermixed_args(words[1:])))
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as interruption:
        print(str(interruption) or "Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _top_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="valvepoint",
        description="Parameter studies of economic and emission dispatch.",
        epilog="`valvepoint COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"valvepoint {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
