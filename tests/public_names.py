"""All that a program can name in a release. Run as a script, it prints that for the tests' data."""

import argparse
import importlib
import inspect
import json
import sys
from contextlib import suppress

import valvepoint
from valvepoint.analysis.query import query
from valvepoint.cli import COMMANDS
from valvepoint.study.plan.keys import AXES, SETTINGS

VIEWS = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
# These are set in __init__, so their classes do not show them.
OF_OBJECTS = {
    "Model": {"system", "hours", "output"},
    "SearchProblem": {"system", "lower", "upper", "size", "decisions"},
}


def public_names(study):
    """By what has them, its attributes, its arguments in order, its flags or its columns."""
    found = {"valvepoint": sorted(valvepoint.__all__), "keys": sorted([*AXES, *SETTINGS])}
    for name in valvepoint.__all__:
        found |= _described(name, getattr(valvepoint, name))
    with suppress(ImportError):
        operators = importlib.import_module("valvepoint.operators")
        found["operators"] = sorted(operators.__all__)
        for name in operators.__all__:
            function = getattr(operators, name)
            found |= _described(name, getattr(function, "py_func", function))
    for name, (module, _) in COMMANDS.items():
        parser = argparse.ArgumentParser()
        importlib.import_module(f"valvepoint.commands.{module}").add_arguments(parser)
        found[f"command {name}"] = sorted(parser._option_string_actions)
    for view in _column(study, VIEWS):
        if view != "fleets" and not view.startswith("stored"):
            found[f"view {view}"] = sorted(_column(study, f"DESCRIBE {view}"))
    return found


def _column(study, sql):
    with query([study], sql) as answer:
        return answer.read_all()[0].to_pylist()


def _described(name, given):
    if inspect.isfunction(given):
        return {f"{name}()": list(inspect.signature(given).parameters)}
    if not inspect.isclass(given) or issubclass(given, BaseException):
        return {}
    attributes = {*dir(given), *getattr(given, "__dataclass_fields__", ())}
    attributes |= {
        key for key in OF_OBJECTS.get(name, ()) if f"self.{key}" in inspect.getsource(given)
    }
    found = {name: sorted(key for key in attributes if not key.startswith("_"))}
    for key in found[name]:
        if inspect.isfunction(getattr(given, key, None)):
            found |= _described(f"{name}.{key}", getattr(given, key))
    return found


if __name__ == "__main__":
    names = public_names(sys.argv[1])
    lines = (f"{json.dumps(owner)}: {json.dumps(own)}" for owner, own in sorted(names.items()))
    print("{\n" + ",\n".join(lines) + "\n}")
