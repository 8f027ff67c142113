"""The winner against the default, on trials that had no part in choosing it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from valvepoint.algebra.arrays import Array
from valvepoint.rank_tests import rank_sum_test
from valvepoint.tuning.ranks import FAILED, FEASIBLE, Trials, ranked
from valvepoint.wording import counted

LEVEL = 0.05
ALL = "all"  # the row that pools several problems
Row = dict[str, Any]


def compare(problems: Sequence[str], default: Trials, tuned: Trials, tests: int) -> list[Row]:
    """A row for each problem, and one for all. Only the last has the test, which is one of `tests`.

    The test is on ranks, so it counts infeasible trials. Means can count only feasible ones.
    """
    rows: list[Row] = [
        {"problem": name}
        | _totals(default[k], tuned[k])
        | _gain(default[k : k + 1], tuned[k : k + 1])
        for k, name in enumerate(problems)
    ]
    if len(rows) > 1:
        means = {"default_mean": None, "tuned_mean": None}
        rows.append({"problem": ALL} | _totals(default, tuned) | means | _gain(default, tuned))
    p = rank_test(default, tuned)
    adjusted = min(1.0, p * tests)  # Bonferroni's, which needs no p of an earlier re-test
    outcome = "no gain" if adjusted >= LEVEL else "gain" if rows[-1]["a12"] > 0.5 else "loss"
    rows[-1] |= {"p": p, "p_adjusted": adjusted, "outcome": outcome}
    return rows


def rank_test(default: Trials, tuned: Trials) -> float:
    """Two-sided p of Mann and Whitney's test, summed over problems as by van Elteren."""
    return rank_sum_test(list(zip(*ranked([default, tuned]), strict=True)))


def verdict(rows: Sequence[Row], seeds: int, tests: int, where: str = "") -> str:
    """What the rows of `compare` allow one to say."""
    total = rows[-1]
    parts = rows[:-1]
    on = f"{where}on {counted(seeds, 'fresh seed')}"
    if parts:
        on += f" a problem, over {len(parts)} problems together"
    text = {
        "gain": f"The tuned setting beats the default {on}",
        "loss": f"No gain: the tuned setting does worse than the default {on}",
        "no gain": f"No gain was shown {on}",
    }[total["outcome"]]
    adjusted = f", adjusted for {tests} tests in this folder" if tests > 1 else ""
    sentences = [f"{text} (p = {total['p_adjusted']:.2g}{adjusted})."]
    if total["gain"] is not None:
        sentences.append(_size(total))
        if total["outcome"] == "gain" and total["gain"] < 0:
            sentences.append("So it wins most trials, but not on average.")
    if min(total["default_feasible"], total["tuned_feasible"]) < total["trials"]:
        sentences.append(
            f"Of {total['trials']} trials, {total['tuned_feasible']} tuned and "
            f"{total['default_feasible']} default ones are feasible, and means count only those."
        )
    worse = [row["problem"] for row in parts if _is_worse(row)]
    if worse:
        sentences.append(f"It does worse on {', '.join(worse)}.")
    return " ".join(sentences)


def _percent(share: float) -> str:
    return f"{100 * share:z.3g}%"


def _size(row: Row) -> str:
    """Only a gain that the test showed is called one."""
    word = "gain" if row["outcome"] == "gain" else "difference"
    text = f"Its mean {word} over the problems is"
    if row["problem"] != ALL:
        text = f"Its mean is {row['tuned_mean']:.7g} against {row['default_mean']:.7g}, a {word} of"
    text += f" {_percent(row['gain'])}"
    if word != "gain":
        text += " in its favour"
    if row["gain_low"] is None:
        return f"{text}."
    return f"{text} (95% interval {_percent(row['gain_low'])} to {_percent(row['gain_high'])})."


def _is_worse(row: Row) -> bool:
    return row["tuned_feasible"] < row["default_feasible"] or (row["gain_high"] or 0) < 0


def _totals(default: Trials, tuned: Trials) -> Row:
    row: Row = {"trials": default.size}
    for side, trials in (("default", default), ("tuned", tuned)):
        ran = trials[trials["tier"] != FAILED]
        row[f"{side}_feasible"] = len(_values(trials))
        row[f"{side}_mean"] = _mean(_values(trials))
        row[f"{side}_evaluations"] = _mean(ran["evaluations"])
        row[f"{side}_seconds"] = _mean(ran["seconds"])
    return row


def _gain(default: Trials, tuned: Trials) -> Row:
    """The fall of the mean as a share of the default's, averaged over problems.

    Its interval is Welch's, with the delta method for the ratio.
    """
    a12 = 0.5 + 2 * (0.5 - float(ranked([default, tuned])[1].mean()))
    row: Row = dict.fromkeys(["gain", "gain_low", "gain_high"]) | {"a12": a12}
    pairs = [(_values(old), _values(new)) for old, new in zip(default, tuned, strict=True)]
    if not all(len(old) and len(new) and old.mean() for old, new in pairs):
        return row
    gain = float(np.mean([(old.mean() - new.mean()) / abs(old.mean()) for old, new in pairs]))
    row["gain"] = gain if a12 != 0.5 or abs(gain) > 1e-8 else 0.0  # all tied, but for rounding
    samples = [s / old.mean() for old, new in pairs for s in (new, old * new.mean() / old.mean())]
    sizes = np.array([len(sample) for sample in samples])
    if sizes.min() < 2:
        return row
    variances = np.array([sample.var(ddof=1) for sample in samples]) / sizes / len(pairs) ** 2
    margin = 0.0
    if variances.sum() > 1e-20:
        freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
        margin = float(stats.t.ppf(1 - LEVEL / 2, freedom) * np.sqrt(variances.sum()))
    return row | {"gain_low": row["gain"] - margin, "gain_high": row["gain"] + margin}


def _values(trials: Trials) -> Array:
    return trials["value"][trials["tier"] == FEASIBLE]


def _mean(values: Array) -> float | None:
    return float(values.mean()) if len(values) else None
