"""The files of trials, as other programs find them at any moment."""

import errno
import io
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rows import result
from support import DATA, ROOT, environment, stored, wait_until
from valvepoint import InputError, load_results, load_summary
from valvepoint.study.store.atomic import read_parquet
from valvepoint.study.store.schema import TRIALS
from valvepoint.study.store.trials import journal
from valvepoint.study.store.trials.journal import Journal
from valvepoint.study.store.writer import locked_study

OUT = Path("out")


def contents(folder=OUT):
    return {path.name: path.read_bytes() for path in (folder / "trials").iterdir()}


def read_directly():
    files = "out/trials/*.parquet"
    return [
        duckdb.connect().sql(f"FROM '{files}'").to_arrow_table().to_pandas(),
        pd.read_parquet("out/trials"),
        pl.read_parquet(files).to_pandas(),
        pl.read_parquet("out/trials").to_pandas(),
    ]


@settings(max_examples=12)
@given(st.lists(st.dictionaries(st.integers(0, 7), st.booleans()), min_size=1, max_size=4))
def test_files_only_grow_and_hold_each_trials_last_outcome(launches):
    with tempfile.TemporaryDirectory() as name:
        folder, expected, before = Path(name), {}, {}
        for outcomes in launches:
            with locked_study(folder) as writer:
                for seed, is_ok in outcomes.items():
                    assert writer.has(f"trial {seed}") == (expected.get(seed) == "ok")
                    if expected.get(seed) != "ok":
                        writer.add([result(seed, None if is_ok else "bad luck")])
                        expected[seed] = "ok" if is_ok else "failed"
                writer.conclude()
            rows = pq.read_table(folder / "trials", columns=["seed", "status"]).to_pylist()
            assert sorted(tuple(row.values()) for row in rows) == sorted(expected.items())
            now = contents(folder)
            assert all(now[file].startswith(content) for file, content in before.items())
            assert not len(Journal(folder))
            before = now


def test_a_reader_that_has_the_footer_from_before_a_retry_gets_the_rows_from_before():
    with locked_study(OUT) as writer:
        writer.add([result(0, "bad luck"), result(1, "bad luck")])
        writer.conclude()
        footer = pq.read_metadata(path := OUT / "trials" / "part-000001.parquet")
        writer.add([result(0)])
        writer.conclude()
    late = pq.ParquetFile(path, metadata=footer, page_checksum_verification=True).read()
    assert late["status"].to_pylist() == ["failed", "failed"]
    for trials in read_directly():
        assert trials.sort_values("seed")["status"].tolist() == ["ok", "failed"]


def test_trials_that_wait_reach_the_files_though_no_more_arrive():
    with locked_study(OUT) as writer:
        assert [len(trials) for trials in read_directly()] == [0] * 4
        writer.add([result(0)])
        writer.add([result(1)])
        wait_until(lambda: len(stored()) == 2, 20)


def test_a_killed_drivers_journal_is_stored_by_the_next(command):
    script = """if True:
        import os, pathlib, time
        from rows import result
        from valvepoint.study.store.writer import locked_study
        with locked_study(pathlib.Path("out")) as writer:
            writer._trials._part_due = float("inf")  # as late in a long study
            writer.add([result(0), result(1, "bad luck")])
            os._exit(0)"""
    subprocess.run([sys.executable, "-c", script], env=environment(PYTHONPATH=ROOT / "tests"))
    assert (len(stored()), len(load_results(OUT)), len(Journal(OUT))) == (0, 0, 2)
    shutil.copytree(OUT / ".journal", "journal")
    for _ in range(2):  # the second time, as after a kill between the storing and the clearing
        shutil.copytree("journal", OUT / ".journal", dirs_exist_ok=True)
        (OUT / ".journal" / "000009-1.rows").write_text("damaged")
        with locked_study(OUT) as writer:
            assert writer.has("trial 0") and not writer.has("trial 1")
        assert stored()["status"].tolist() == ["ok", "failed"] and not len(Journal(OUT))


def test_a_resumed_folder_of_format_1_has_one_schema(study, command):
    shutil.copytree(DATA / "format_1" / "study", OUT)
    before, files = load_results(OUT), contents()
    asked = command("query", OUT, "FROM trials ORDER BY trial_id", "--format", "csv")[1]
    assert command("status", OUT)[0] == 0 and contents() == files
    with locked_study(OUT):
        assert json.loads((OUT / "study.json").read_text())["format_version"] == 4
    pd.testing.assert_frame_equal(load_results(OUT), before)
    again = command("query", OUT, "FROM trials ORDER BY trial_id", "--format", "csv")[1]
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(text)) for text in (asked, again)))
    study(system="ceed3", max_evaluations=100)
    for trials in read_directly():
        assert (len(trials), list(trials.columns)) == (15, TRIALS.names)


@pytest.mark.parametrize("faults", [2, 1000])
def test_a_stale_nfs_handle_is_not_damage(faults):
    part, left = DATA / "format_1" / "study" / "trials" / "part-000001.parquet", [faults]

    class Stale(io.FileIO):
        def read(self, *size):
            left[0] -= 1
            if left[0] >= 0:
                raise OSError(errno.ESTALE, "Stale file handle")
            return super().read(*size)

    class OnNFS(type(part)):
        def open(self, mode):
            return Stale(self)

    if faults == 2:
        assert len(read_parquet(OnNFS(part), TRIALS)) == 14
    else:
        with pytest.raises(InputError, match=r"^Cannot read .*Stale file handle\. Check the file"):
            read_parquet(OnNFS(part), TRIALS)


def test_a_folder_of_format_2_still_opens_and_resumes(command):
    shutil.copytree(DATA / "format_2", ".", dirs_exist_ok=True)
    before, kept = load_results("study"), pd.read_parquet("study/summary.parquet")
    assert before["status"].value_counts().to_dict() == {"ok": 10, "failed": 2}
    assert load_summary("study")[["best", "impossible"]].equals(kept[["best", "impossible"]])
    sql = "SELECT count(*) FROM schedules JOIN trials USING (trial_id) WHERE scale_cost_G1 = 1.5"
    assert command("query", "study", sql)[1].split()[-1] == "9"
    words = "study=fixture.yaml", "output=study", "executor=serial", "tracking=none", "report=false"
    status, _, said = command("run", *words)
    assert (status, "10 stored, 2 to run" in said) == (0, True)
    assert load_results("study")["trial_id"].equals(before["trial_id"])


def test_the_journal_of_an_earlier_release_is_not_lost(monkeypatch):
    shutil.copytree(DATA / "format_2" / "study", OUT)
    before, old = len(stored()), pq.read_schema(OUT / "trials" / "part-000001.parquet")
    with monkeypatch.context() as earlier:
        earlier.setattr(journal, "TRIALS", old)
        Journal(OUT).append(pa.Table.from_pylist([result(7).row], old))
    with locked_study(OUT) as writer:
        assert writer.has("trial 7")
    for trials in read_directly():
        assert (len(trials), list(trials.columns)) == (before + 1, TRIALS.names)
    assert stored()["cpu_seconds"].isna().all()
