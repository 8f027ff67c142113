"""Spinning reserve as a share of the demand: all of it within the hour, a sixth in ten minutes."""

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.impossible import Impossible, other_periods, short_or_over
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms.thermal.losses import delivered, delivered_shares
from valvepoint.model.terms.thermal.zones import usable_range

_SHARES = (1.0, 1 / 6)  # by rule: of the reserve, and of an hour's ramp
_RULES = {"reserve": "within the hour", "reserve_10_min": "within ten minutes"}


class Reserve(Term):
    name = "reserve"

    def state(self, model: Statement) -> None:
        system = model.system
        headroom = system.upper * model.on - model.output
        rules = zip(_RULES, _SHARES, needed(system), reach(system), strict=True)
        for name, share, need, most in rules:
            if system.committed.any():
                most = np.minimum(most, system.upper) * model.on
            held = np.minimum(headroom, most).sum(axis=1)
            model.require(name, held, need, kind="reserve", per_demand=share * system.reserve)

    def why_impossible(self, system: System, periodic: bool) -> Impossible | None:
        low = usable_range(system)[0]
        least_share = delivered_shares(system)[0]
        spare = (delivered(system, system.upper) - system.demand) / least_share.min()
        most = np.minimum(np.minimum(system.upper - low, reach(system)).sum(axis=2), spare)
        short = np.argwhere((needed(system) - most).T > 3 * TOLERANCE)
        if not len(short):
            return None
        period, rule = short[0]
        need = needed(system)[rule, period]
        held = most[rule, period]
        missing = (needed(system) - most).max(axis=0)
        further, others = other_periods(np.where(missing > 3 * TOLERANCE, missing, 0.0))
        return Impossible(
            f"period {period + 1} needs {need:g} MW of reserve {[*_RULES.values()][rule]}, but the "
            f"fleet can hold at most {held:g} MW beside the demand: {short_or_over(need - held)}"
            + further,
            "Lower the reserve or the demand, or add capacity.",
            int(period) + 1,
            float(need - held),
            (float(missing.max()), *others),
        )


def needed(system: System) -> Array:
    """[rule, period], MW."""
    return np.outer(np.multiply(_SHARES, system.reserve), system.demand)


def reach(system: System) -> Array:
    """[rule, period, unit]: the most of a unit's headroom that counts. Maybe inf."""
    return np.multiply.outer(_SHARES, system.ramp_up)[:, None] / system.hours[:, None]
