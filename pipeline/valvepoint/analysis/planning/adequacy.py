"""Means over draws and weather years, with their intervals, and differences paired by sample."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from valvepoint.study.store.totals import SCENARIO, SHARED_AXES, usable

CONFIDENCE = 0.95
_NAMES = {"lole": "unserved_hours", "unserved_energy": "unserved_energy", "cost": "cost"}
ADEQUACY = pa.schema(
    {
        SCENARIO: pa.string(),
        **SHARED_AXES,
        **dict.fromkeys(["samples", "left_out", "independent", "with_shortfall"], pa.int64()),
        **{name + end: pa.float64() for name in _NAMES for end in ("", "_low", "_high")},
        **dict.fromkeys(["cost_std", "cost_p5", "cost_p95"], pa.float64()),
    }
)


class Estimate(NamedTuple):
    mean: float
    low: float  # NaN where the samples show no spread
    high: float


def independent(samples: pd.DataFrame, column: str) -> pd.Series:
    """A value for each draw, or without draws for each weather year.

    The weather years share a draw's outages, so together they count as one observation.
    """
    if samples["draw"].nunique() > 1:
        return samples.groupby("draw")[column].mean()
    return samples[column]


def estimate(samples: pd.DataFrame, column: str) -> Estimate:
    """By Student's t."""
    from scipy.special import stdtrit

    values = independent(samples, column)
    half = np.nan
    count = len(values)
    if count > 1 and values.std() > 0:
        half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * values.std() / np.sqrt(count)
    return Estimate(values.mean(), values.mean() - half, values.mean() + half)


def paired(samples: pd.DataFrame, base: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The samples that both have, with the differences in these columns, and the base's values."""
    both = samples.merge(
        base[["weather", "draw", *columns]], "inner", ["weather", "draw"], suffixes=("", "_base")
    )
    return both.assign(**{name: both[name] - both[f"{name}_base"] for name in columns})


def adequacy(samples: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario of these totals. LOLE is in hours for each horizon solved.

    A sample without a schedule is likely the worst, so the others give no measure of the risk.
    """
    kept = usable(samples).index
    rows = []
    for _, every in samples.groupby(SCENARIO, sort=False):
        own = every[every.index.isin(kept)]
        short = independent(own, "unserved_hours") > 0
        row = dict(every.iloc[0][[SCENARIO, *SHARED_AXES]])
        row |= {"samples": len(own), "left_out": len(every) - len(own)}
        row |= {"independent": len(short), "with_shortfall": short.sum()}
        for name, column in _NAMES.items():
            mean, low, high = estimate(own, column)
            if name != "cost" and every["unsolved_windows"].any():
                mean = low = high = np.nan
            low = low if name == "cost" else np.maximum(low, 0)
            row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
        if len(own) > 1:
            row |= {f"cost_p{k}": own["cost"].quantile(k / 100) for k in (5, 95)}
        rows.append(row | {"cost_std": own["cost"].std()})
    return pd.DataFrame(rows, columns=ADEQUACY.names)
