"""`valvepoint systems`."""

import argparse

from valvepoint.commands.terminal.text import print_table, system_features
from valvepoint.formats.folder import builtin_names, load_system
from valvepoint.resources import SYSTEMS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "`system=` takes one of these names, or the path of a folder of the same form."


def run(args: argparse.Namespace) -> int:
    systems = [load_system(name) for name in builtin_names()]
    rows = (
        [s.name, str(s.n_units), str(s.n_periods), f"{s.demand.max():g}", system_features(s)]
        for s in systems
    )
    print_table(["system", "units", "periods", "peak MW", "has"], rows)
    print()
    print_table(["system", "origin"], ([s.name, s.origin] for s in systems))
    print(f"\nPower is in MW and cost in $. The files are in {SYSTEMS}")
    return 0
