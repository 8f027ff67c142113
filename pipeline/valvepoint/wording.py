"""Values and counts, as messages and labels write them."""

import math
from typing import Any

WIDEST_GAP = 10.0  # as a share; a wider one says only that what it is measured from is near zero


def spelled(value: Any) -> str:
    """`value` as it is written on the command line."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def counted(number: int, noun: str, spec: str = "") -> str:
    """`spec` formats the number: "," separates its thousands."""
    return f"{number:{spec}} {noun}{'' if number == 1 else 's'}"


def gap_text(share: float, decimals: int | None = 4) -> str:
    """How far a value lies above a bound, in per cent.

    Without `decimals` it has two digits and is rounded up, for a sentence that claims a limit.
    """
    if share >= WIDEST_GAP:
        return f">{WIDEST_GAP:.0%}"
    if share <= -WIDEST_GAP:
        return f"<{-WIDEST_GAP:.0%}"
    if decimals is None:
        return f"{100 * rounded_up(share):.12f}".rstrip("0").rstrip(".") + "%"
    return f"{share:z.{decimals}%}"


def rounded_up(value: float) -> float:
    """To two significant digits, for a figure that is claimed as a limit."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / step - 1e-9) * step
