"""Typed columns for the values that the files keep as JSON."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

JSON_COLUMNS = ("parameters", "scales", "term_parameters", "caps")
_OWNERS = {"parameters": "algorithm", "term_parameters": "term", "caps": "cap"}
_IN_PANDAS = {pa.bool_(): "boolean", pa.int64(): "Int64", pa.float64(): "float64"}


class Typed(NamedTuple):
    name: str
    source: str  # the column of JSON
    key: str
    kind: pa.DataType
    absent: float | None  # what a row without the key means


def typed_columns(source: str, texts: Iterable[str]) -> list[Typed]:
    """One for each key, swept or not: a query then holds from a study's first trial on."""
    values: dict[str, list[Any]] = defaultdict(list)
    for text in texts:
        for key, value in json.loads(text).items():
            values[key].append(value)
    if source == "scales":
        return [
            Typed(f"scale_{key.replace('.', '_', 1)}", source, key, pa.float64(), 1.0)
            for key in sorted(values)
        ]
    owner = _OWNERS[source]
    return [Typed(f"{owner}.{k}", source, k, _kind(values[k]), None) for k in sorted(values)]


def with_typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Trials or a summary, with the typed columns at the end."""
    added = {}
    for source in JSON_COLUMNS:
        codes, texts = pd.factorize(frame[source])
        contents = [json.loads(text) for text in texts]
        for column in typed_columns(source, texts):
            values = [content.get(column.key, column.absent) for content in contents]
            if column.kind == pa.string():
                distinct = pa.array(map(_text, values), column.kind).to_pandas().array
            else:
                distinct = pd.array(values, _IN_PANDAS[column.kind])
            added[column.name] = pd.Series(distinct.take(codes), frame.index)
    kept = frame.drop(columns=list(added), errors="ignore")
    return pd.concat([kept, pd.DataFrame(added, frame.index)], axis=1)


def _kind(values: list[Any]) -> pa.DataType:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int} and all(abs(value or 0) < 2**63 for value in values):
        return pa.int64()
    is_real = kinds <= {int, float} and all(type(v) is not int or abs(v) < 2**53 for v in values)
    return pa.float64() if is_real else pa.string()


def _text(value: Any) -> str | None:
    """As DuckDB's ->> gives it."""
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
