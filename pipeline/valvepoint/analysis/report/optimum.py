"""The findings on how far the results lie from the proven lower bounds."""

import pandas as pd

from valvepoint.analysis.report.phrases import listed, valued
from valvepoint.analysis.report.section import Finding, Weight
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import is_below
from valvepoint.wording import WIDEST_GAP, gap_text, rounded_up

_TIGHT = 1e-3  # a gap, as a share or in the objective's own measure


def distance_from_bound(results: Results) -> list[Finding]:
    best = _best_rows(results)
    if not len(best):
        return []
    found = []
    bounded = best.dropna(subset="lower_bound")
    is_idle = _proves_nothing(bounded)
    if not is_idle.all():
        found.append(
            _distance(results, bounded[~is_idle], best, int(best["refuted_bound"].count()))
        )
    if is_idle.any():
        text = (
            f"On {listed(bounded.loc[is_idle, 'problem'])}, the best schedule is "
            f"{gap_text(WIDEST_GAP)} above the proven lower bound, which proves next to nothing."
        )
        found.append(Finding(text, "statistics"))
    if not found:
        text = "No lower bound is known, so the optimum may lie far below. bounds=true proves one."
        return [Finding(text, "summary", weight=Weight.DETAIL)]
    return found


def _proves_nothing(rows: pd.DataFrame) -> pd.Series:
    """As the bound of 0 that the relaxation of an AC power flow has for some quantities."""
    gaps = rows["best"] - rows["lower_bound"]
    is_wide = (gaps >= WIDEST_GAP * rows["lower_bound"].abs()) & (gaps > _TIGHT)
    return is_wide & (rows["objective"] != "normalized")


def refuted_bounds(results: Results) -> list[Finding]:
    rows = _best_rows(results)
    rows = rows[is_below(rows["best"], rows["refuted_bound"])]
    return [_alarm(results, rows)] if len(rows) else []


def _best_rows(results: Results) -> pd.DataFrame:
    return results.summary.dropna(subset="best").sort_values("best").drop_duplicates("problem")


def _alarm(results: Results, rows: pd.DataFrame) -> Finding:
    cases = (
        f"on {row['problem']}, {row['method']} has {valued(results, row, row['best'])}, which is "
        f"{row['refuted_bound'] - row['best']:.3g} below what was stored as a lower bound"
        for _, row in rows.iterrows()
    )
    text = (
        f"Alarm: {listed(cases)}. No feasible schedule can do that, so the value or the bound is "
        "wrong. Check the schedule with valvepoint audit, and quote neither until you know which."
    )
    return Finding(text, "statistics", caution=True, weight=Weight.ALARM)


def _distance(results: Results, rows: pd.DataFrame, solved: pd.DataFrame, alarms: int) -> Finding:
    """`rows` are the best of each problem with a bound that holds."""
    gaps = (rows["best"] - rows["lower_bound"]).clip(lower=0)
    # A share means nothing on a scale whose zero is arbitrary, or of a bound near zero.
    relative = (rows["objective"] != "normalized") & (gaps < WIDEST_GAP * rows["lower_bound"].abs())
    shares = (gaps / rows["lower_bound"].abs())[relative]
    far = rows.loc[(shares if len(shares) else gaps).idxmax()]
    sizes = [gap_text(max(shares.max(), 1e-6), decimals=None)] if len(shares) else []
    if not relative.all():
        size = f"{rounded_up(gaps[~relative].max()):.2g}"
        sizes.append(f"(or {size} where no share applies)" if sizes else size)
    claim = f"is within {' '.join(sizes)} of the proven lower bound"
    total = results.summary["problem"].nunique()
    if len(rows) == 1:
        best, bound = (valued(results, far, far[name]) for name in ("best", "lower_bound"))
        start = f"On {far['problem']}, the" if total > 1 else "The"
        text = f"{start} best schedule, at {best}, {claim} of {bound}."
    else:
        which = "every problem" if len(rows) == total else f"{len(rows)} of {total} problems"
        text = f"On {which}, the best schedule {claim}."
        if not relative.all() or shares.max() > 1e-6:  # below that, all are optimal
            text += f" The widest gap is on {far['problem']}."
    if far["network"] == "ac" and shares.max() > _TIGHT:
        text += " Under network=ac, such a gap may be the relaxation's, which no search can close."
    rest = {
        "no feasible schedule": total - len(solved),
        "no bound": int(solved["lower_bound"].isna().sum()) - alarms,
        "a bound near zero": int(solved["lower_bound"].count()) - len(rows),
        "a value below the bound": alarms,
    }
    others = [f"{n} {'has' if n == 1 else 'have'} {what}" for what, n in rest.items() if n]
    if others:
        text += f" Of the others, {listed(others)}."
    return Finding(text, "statistics", figure="distance")
