"""DuckDB over studies, with the views trials, summary, schedules, decisions, prices and more."""

import glob
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import pyarrow as pa

from valvepoint.analysis.planning.adequacy import ADEQUACY, adequacy
from valvepoint.analysis.views import LONG_VIEWS
from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.filesystem.s3 import S3Path, file_system
from valvepoint.study.store.atomic import SAME_AS
from valvepoint.study.store.columns import JSON_COLUMNS, Typed, typed_columns
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.standing import STANDING, standing
from valvepoint.study.store.schema import ABSENT, NOTES, TRIALS
from valvepoint.study.store.summary import summarize, summary_table
from valvepoint.study.store.totals import SCENARIO, TOTALS, episodes_of, totals
from valvepoint.study.store.trials.sealed import checked_columns

_TRIALS = f"""
CREATE VIEW stored_trials AS
SELECT own.*, {", ".join(NOTES)}, coalesce(current, true) AS current
FROM stored.trials AS own LEFT JOIN stored_standing USING (study, configuration_id)
"""
_SETTINGS = {
    "autoinstall_known_extensions": False,  # nothing is fetched
    "enable_external_file_cache": False,  # it would keep all that is read in memory
}
_SQL_TYPES = {pa.bool_(): "BOOLEAN", pa.int64(): "BIGINT", pa.float64(): "DOUBLE"}
_FLEETS = pa.schema({"system_id": pa.string(), "units": pa.list_(pa.string())})
_OF_SCENARIO = {"scenario": "first", "current": "all", "annual_cost": "first"}
_WRITERS = (duckdb.StatementType.COPY, duckdb.StatementType.EXPORT)

Studies = Mapping[str, StudyFolder]


@contextmanager
def query(folders: Sequence[str | Place], sql: str) -> Iterator[pa.RecordBatchReader]:
    """The rows of the answer, in batches. A COPY gives no columns."""
    opened = {(study := StudyFolder.open(folder)).path.resolve(): study for folder in folders}
    names = [study.name for study in opened.values()]
    studies = {
        s.name if names.count(s.name) == 1 else str(s.path): s.snapshot() for s in opened.values()
    }
    faults: list[InputError] = []
    with (
        TemporaryDirectory() as spill,
        duckdb.connect(config=_SETTINGS | {"temp_directory": spill}) as connection,
    ):
        try:
            _create_views(connection, studies, faults)
            answer = connection.sql(sql)
            if answer is not None:
                yield answer.to_arrow_reader(10_000)
            elif any(s.type in _WRITERS for s in connection.extract_statements(sql)[-1:]):
                yield pa.table({}).to_reader()
            else:
                raise InputError('That gives no rows. End with a query, as in "FROM summary".')
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            if faults or getattr(error, "errno", None):  # the fault is not the query's
                raise (faults[0] if faults else error) from None
            if isinstance(error, duckdb.IOException | OSError):
                raise InputError(f"{str(error).strip()}\nCheck that file, and try again.") from None
            raise InputError(
                f"{str(error).strip()}\nCorrect the query. The views are trials, summary, "
                "totals, adequacy, quantities, schedules, decisions, prices, flows, shadow_prices, "
                "voltages, energy, history and series, and "
                '"DESCRIBE trials" lists the columns.'
            ) from None


def _create_views(connection: Any, studies: Studies, faults: list[InputError]) -> None:
    if any(isinstance(study.path, S3Path) for study in studies.values()):
        connection.register_filesystem(file_system())
    connection.execute("CREATE SCHEMA stored")
    connection.from_arrow(_named("", TRIALS.empty_table())).create("stored.columns")
    scans = [scan for name, study in studies.items() for scan in _scans(name, study)]
    every = " UNION ALL BY NAME ".join(["FROM stored.columns", *scans])
    connection.execute(f"CREATE VIEW stored.trials AS {every}")
    for name, study in studies.items():
        twice = "SELECT trial_id FROM stored.trials WHERE study = {} GROUP BY 1 HAVING count(*) > 1"
        found = connection.sql(twice.format(_text(name))).limit(1).fetchall()
        if found:
            raise study.repetition(found[0][0])

    @cache
    def distinct(columns: str) -> list[Any]:
        return list(connection.sql(f"SELECT DISTINCT {columns} FROM stored.trials").fetchall())

    def summary(trials: Any = None) -> pa.Table:
        tables = [_named(k, summary_table(summarize(s, trials))) for k, s in studies.items()]
        return pa.concat_tables(tables, promote_options="permissive")

    def added_up(make: Callable[[Any], Any], schema: pa.Schema) -> _OnDemand:
        schema = pa.schema([*schema, *map(STANDING.field, _OF_SCENARIO)])

        def compute() -> pa.Table:
            tables = [_named("", schema.empty_table())]
            for name, study in studies.items():
                episodes = episodes_of(summarize(study))
                if len(episodes):
                    named = episodes.groupby(SCENARIO).agg(_OF_SCENARIO)
                    rows = make(totals(episodes)).join(named, SCENARIO)
                    tables.append(_named(name, pa.Table.from_pylist(plain_rows(rows), schema)))
            return pa.concat_tables(tables)

        return _OnDemand(_named("", schema.empty_table()).schema, compute, faults)

    def fleets() -> pa.Table:
        units = [studies[name].system(key).units for name, key in systems]
        return pa.table(
            [*map(list, zip(*systems, strict=True)), units] if units else [[]] * 3, kinds
        )

    systems = distinct("study, coalesce(whole_id, system_id)")
    kinds = _named("", _FLEETS.empty_table()).schema
    bare = summary(TRIALS.empty_table().to_pandas())
    fields = [(f.name, pa.string() if f.type == pa.null() else f.type) for f in bare.schema]
    connection.register("stored_summary", _OnDemand(pa.schema(fields), summary, faults))
    connection.register("fleets", _OnDemand(kinds, fleets, faults))
    connection.register("stored_totals", added_up(lambda samples: samples, TOTALS))
    connection.register("stored_adequacy", added_up(adequacy, ADEQUACY))
    typed = [
        column
        for source in JSON_COLUMNS
        for column in typed_columns(
            source, [*(text for (text,) in distinct(source)), *bare[source].to_pylist()]
        )
    ]
    standings = (_named(name, standing(study)) for name, study in studies.items())
    connection.register("stored_standing", pa.concat_tables(standings))
    connection.execute(_TRIALS)
    for view in ("trials", "summary", "totals", "adequacy"):
        connection.execute(f"CREATE VIEW {view} AS SELECT *{_selection(typed)} FROM stored_{view}")
    connection.execute(LONG_VIEWS)


def _scans(name: str, study: StudyFolder) -> Iterator[str]:
    """A query for each set of files with the same columns."""
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    with ThreadPoolExecutor(8) as pool:
        for path, names in zip(
            study.parts(), pool.map(checked_columns, study.parts()), strict=True
        ):
            groups[tuple(names)].append(_text(glob.escape(str(path.resolve()))))
    for found, paths in groups.items():
        columns = [
            f'"{c}"' if c in found else f'{SAME_AS.get(c) or _value(ABSENT.get(c))} AS "{c}"'
            for c in TRIALS.names
        ]
        yield (
            f"SELECT {_text(name)} AS study, {', '.join(columns)} "
            f"FROM read_parquet([{', '.join(paths)}], hive_partitioning = false)"
        )


def _selection(typed: list[Typed]) -> str:
    """SQL ignores the case of names, so keys that differ only in that get a number each."""
    twins: dict[str, list[Typed]] = defaultdict(list)
    for column in typed:
        twins[column.name.lower()].append(column)
    text = ""
    for group in twins.values():
        for number, column in enumerate(group, 1):
            pointer = "/" + column.key.replace("~", "~0").replace("/", "~1")
            value = f"({column.source} ->> {_text(pointer)})::{_SQL_TYPES.get(column.kind, 'TEXT')}"
            name = f"{column.name}_{number}" if len(group) > 1 else column.name
            name = name.replace('"', '""')
            text += f', coalesce({value}, {_value(column.absent)}) AS "{name}"'
    return text


class _OnDemand:
    """A table that is computed only if DuckDB scans it."""

    def __init__(
        self, schema: pa.Schema, compute: Callable[[], pa.Table], faults: list[InputError]
    ) -> None:
        self._schema = schema
        self._compute = cache(compute)
        self._faults = faults

    def __arrow_c_schema__(self) -> Any:
        return self._schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return pa.RecordBatchReader.from_batches(self._schema, self._batches()).__arrow_c_stream__()

    def _batches(self) -> Iterator[pa.RecordBatch]:
        try:
            yield from self._compute().cast(self._schema).to_batches()
        except InputError as fault:  # DuckDB would wrap it in a traceback
            self._faults.append(fault)
            raise


def _named(study: str, table: pa.Table) -> pa.Table:
    return table.add_column(0, "study", pa.array([study] * len(table), pa.string()))


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _value(value: Any) -> str:
    return "NULL" if value is None else _text(value) if isinstance(value, str) else repr(value)
