"""`tuning.json`: the re-tests that a folder has seen, and the result of its latest tuning.

The trials are in Parquet, and their seeds tell them from a study's: a tuning's start at a multiple
of a billion. So `seed=range(30)` is fresh for a tuned setting, now and later.
"""

from typing import Any

import pandas as pd

from valvepoint.errors import InputError
from valvepoint.study.store.atomic import read_json, write_json
from valvepoint.study.store.reader import StudyFolder

FILE = "tuning.json"
FORMAT_VERSION = 1
_BLOCK, _USED = 10**9, 10**7  # seeds in a block, and those of them that count as a tuning's

Record = dict[str, Any]


def read_record(study: StudyFolder) -> Record | None:
    """None for a folder without a tuning. `algorithms` is empty until one has finished."""
    path = study.path / FILE
    if not path.exists():
        return None
    record = read_json(path)
    version = record.get("format_version")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this Valvepoint reads version "
            f"{FORMAT_VERSION}. Upgrade Valvepoint."
        )
    if not all(isinstance(record.get(key), dict) for key in ("retests", "algorithms")):
        raise InputError(f"{path} is damaged. Restore it from a copy.")
    return record


def new_record() -> Record:
    return {"format_version": FORMAT_VERSION, "retests": {}, "algorithms": {}}


def write_record(study: StudyFolder, record: Record) -> None:
    write_json(study.path / FILE, record)


def race_seeds(seed: int, count: int) -> range:
    first = (2 * seed + 1) * _BLOCK
    return range(first, first + count)


def book_retests(record: Record, wanted: dict[str, bool], seed: int, count: int) -> None:
    """Give seeds to each re-test that has none. `wanted` says, by id, whether it makes a test.

    The same comparison keeps its seeds, so running it again is no second throw. Any other gets
    seeds that nothing has run on, so an unlucky sample of the default flatters only once.
    """
    booked = record["retests"]
    block = (2 * seed + 2) * _BLOCK
    ends = [entry["seeds"][1] for entry in booked.values()]
    first = max([block, *(end for end in ends if block < end < block + _BLOCK)])
    for key, is_test in wanted.items():
        booked.setdefault(key, {"seeds": [first, first + count], "is_test": is_test})


def count_tests(record: Record) -> int:
    """Of all algorithms and launches: each was a chance of a false gain."""
    return sum(entry["is_test"] for entry in record["retests"].values())


def is_evidence(study: StudyFolder, trials: pd.DataFrame) -> pd.Series:
    """Which trials a comparison may use: all but a race's and an outdated re-test's.

    `trials` needs `seed` and `configuration_id`. A re-test's algorithms are named as in `de_tuned`
    and `de_default`, which gives them labels and summary rows of their own.
    """
    seeds = trials["seed"]
    record = read_record(study)
    if record is None:
        return pd.Series(True, trials.index)
    kept = (seeds < _BLOCK) | (seeds % _BLOCK >= _USED)
    for result in record["algorithms"].values():
        for retest in result["retests"]:
            ours = trials["configuration_id"].isin(retest["configurations"])
            kept |= ours & seeds.between(*retest["seeds"], inclusive="left")
    return kept
