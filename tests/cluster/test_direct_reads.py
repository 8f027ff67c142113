"""Other programs read `trials/` while a driver adds files, and retries failed trials."""

import itertools
import subprocess
import sys
from collections import Counter
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl

from support import environment, own_algorithm, wait_until

READS = 4_000  # at least, and until they have met so many writes of each kind
WRITES = 20
# Short studies one after another: a read then takes milliseconds, and meets a write often.
DRIVER = """
import itertools, os, valvepoint
keys = dict(system="ceed3", algorithm="mine.yaml", polish="none", executor="serial")
for number in itertools.count():
    for luck, seeds in [(0.5, 60), (0.8, 60), (1, 90)]:
        os.environ["LUCK"] = str(luck)
        valvepoint.run_study(
            seed=range(seeds), output=f"{number}", tracking="none", report=False, quiet=True, **keys
        )
"""


def test_thousands_of_reads_give_no_error_no_duplicate_and_no_vanished_row():
    own_algorithm("time.sleep(0.002)\nassert rng.random() < float(os.environ['LUCK'])")
    connection, columns = duckdb.connect(config={"threads": 1}), ["trial_id", "status"]
    select = f"SELECT {', '.join(columns)} FROM"

    def in_pandas(folder):
        return pd.read_parquet(folder, columns=columns, use_threads=False).to_numpy().tolist()

    readers = itertools.cycle(
        [
            lambda folder: connection.sql(f"{select} '{folder}/*.parquet'").fetchall(),
            in_pandas,
            lambda folder: pl.read_parquet(f"{folder}/*.parquet", columns=columns).rows(),
            lambda folder: connection.sql(f"{select} '{folder}/*.parquet'").fetchall(),
            lambda folder: pl.read_parquet(folder, columns=columns).rows(),
        ]
    )
    driver = subprocess.Popen([sys.executable, "-c", DRIVER], env=environment())
    number, before, changes = 0, {}, Counter()
    try:
        wait_until(Path("0/trials/part-000000.parquet").exists)
        for count, read in enumerate(itertools.islice(readers, 10 * READS)):
            if count >= READS and min(changes.values()) > WRITES:
                break
            if Path(f"{number + 1}/trials/part-000000.parquet").exists():
                number, before = number + 1, {}
            now = dict(rows := read(f"{number}/trials"))
            assert len(now) == len(rows) and before.keys() <= now.keys()
            assert all(now[key] == "ok" for key, status in before.items() if status == "ok")
            changes["added"] += len(now) > len(before)
            changes["retried"] += any(now[key] != status for key, status in before.items())
            before = now
        assert driver.poll() is None
    finally:
        driver.kill()
        driver.wait()
    print(number, "studies;", changes)
    assert min(changes.values()) > WRITES
