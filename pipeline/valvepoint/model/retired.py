"""Attributes of `System` that earlier releases had. Only programs written for those use them."""

from collections.abc import Callable
from typing import Any

import numpy as np

_SHARES_OF_RESERVE = 1.0, 1 / 6

RETIRED: dict[str, Callable[[Any], Any]] = {
    "segments": lambda system: system.allowed_ranges,
    "further_terms": lambda system: system.applied_terms,
    "under_b": lambda system: system.loss_units,
    "extensions": lambda system: tuple(
        name for name in system.term_names if name not in ("ramps", "zones", "losses")
    ),
    "reserve_needed": lambda system: np.outer(_SHARES_OF_RESERVE, system.reserve * system.demand),
    "reserve_reach": lambda system: (
        np.multiply.outer(_SHARES_OF_RESERVE, system.ramp_up)[:, None] / system.hours[:, None]
    ),
}
