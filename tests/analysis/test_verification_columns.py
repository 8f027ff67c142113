"""`verify` notices a change in any column that it does not list as unchecked."""

import json
import re
import shutil
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mixed import any_mix

SEEDS = 4  # each takes its share of the columns


def altered(value, kind, rng):
    """Another value of this type. In a list or a record, one entry is changed."""
    if pa.types.is_list(kind):
        value = list(value or [None])
        place = rng.integers(len(value))
        return [*value[:place], altered(value[place], kind.value_type, rng), *value[place + 1 :]]
    if pa.types.is_struct(kind):
        field = kind.field(int(rng.integers(kind.num_fields)))
        value = value or {}
        return value | {field.name: altered(value.get(field.name), field.type, rng)}
    if pa.types.is_boolean(kind):
        return not value
    if kind in (pa.string(), pa.large_string()):
        if (value or "").startswith("{"):
            return json.dumps(json.loads(value) | {"cost.G1": 2})
        return f"{value or ''}1"
    return 2 * abs(value or 0) + 1


def alter(files, column, rng):
    """In each file, all its rows of the first configuration, to one and the same value."""
    changed = []
    for path in files:
        table = pq.read_table(path)
        rows = table.to_pylist()
        for row in rows if column in table.column_names else ():
            changed = changed or [row, altered(row[column], table.schema.field(column).type, rng)]
            if row.get("configuration_id") == changed[0].get("configuration_id"):
                row[column] = changed[1]
        pq.write_table(pa.Table.from_pylist(rows, table.schema), path)


def mixed_study(study, seed):
    drawn = (any_mix(100 * seed + turn)[0] for turn in count())
    system = next(s for s in drawn if s.n_periods > 1 and s.loads.min() >= 0)
    system = replace(system, groups=("coal",) * system.n_units, start=datetime(2030, 1, 1))
    keys = {"algorithm": "de", "max_evaluations": 200, "polish": "local_sqp"}
    prices = {"unserved_price": 500, "surplus_price": 50}
    study(system=system, bounds=True, bound_time_limit=0.2, **keys, **prices)
    shutil.copytree("out", "sound")


def noticed(command, files, column, rng):
    shutil.copytree("sound", "out", dirs_exist_ok=True)
    alter(files, column, rng)
    return command("verify", "out")[0] != 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_change_in_any_column_is_noticed_unless_that_is_listed(study, command, seed):
    mixed_study(study, seed)
    status, said, _ = command("verify", "out")
    assert status == 0, said
    listed = dict(re.findall(r"Taken as stored in (\S+): (.*)\.", said))
    also = " ".join(re.findall(r"Not checked.*", said))
    rng = np.random.default_rng(seed)
    missed = []
    for name in ("trials", "summary.parquet", "plan.parquet", "bounds.parquet"):
        files = sorted(Path("out/trials").iterdir()) if name == "trials" else [Path("out", name)]
        unchecked = re.findall(r"\w+", f"{listed.get(name, '')} {also}")
        columns = [each for each in pq.read_schema(files[0]).names if each not in unchecked]
        for column in columns[seed::SEEDS]:
            if not noticed(command, files, column, rng):
                missed.append((name, column))
    assert missed == []


@pytest.mark.slow
def test_keys_that_were_changed_in_all_files_alike_are_noticed_and_so_are_prices(study, command):
    mixed_study(study, 1)
    files = [*Path("out/trials").iterdir(), *Path("out").glob("[ps]*.parquet")]
    rng = np.random.default_rng(0)
    keys = "system", "scale_demand", "scales", "outage", "unserved_price", "weather", "algorithm"
    for column in (*keys, "parameters", "max_evaluations", "base_id", "marginal_price"):
        assert noticed(command, files, column, rng), column
    assert noticed(command, [Path("out/summary.parquet")], "lower_bound", rng)


@pytest.mark.parametrize("label", ["source", "month"])
def test_energy_under_another_label_is_noticed(study, command, label):
    mixed_study(study, 0)
    path = Path("out/trials/part-000001.parquet")
    table = pq.read_table(path)
    (row,) = table.to_pylist()
    row["energy"][0][label] = "2031-07"
    pq.write_table(pa.Table.from_pylist([row], table.schema), path)
    status, said, _ = command("verify", "out")
    assert (status, "sources of energy" in said) == (1, True)
