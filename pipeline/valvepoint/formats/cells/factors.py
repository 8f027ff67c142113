"""What a label or a title says about the scale of its numbers: (×10⁻⁴), in kW, per unit."""

import re

from valvepoint.formats.cells.numbers import plain_digits

_POWER = (
    r"10 ?(?:\^|\*\*) ?[({]? ?[-+−–]? ?\d\d?(?: ?\}|(?<=\(-\d)\)|(?<=\(\d)\))?|10[⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+"
    r"|(?:1(?:\.0+)?)?e[-+−–]\d\d?|1(?:\.0+)?e\d\d?|0[.,]0+1"
)
_SIGN = r"[×*·/÷]|(?<![a-z]{2})x|\b(?:times|by)\b"
_FACTOR = re.compile(
    rf"(?:(?<!\d)(?<!\d )(?P<sign>{_SIGN}) ?"
    rf"(?P<signed>{_POWER}|10[-−–]\d\d?|10(?:,?0)+|10(?! ?\w)|0\.1)"
    rf"|(?<![^\W_])(?<![.,-])(?P<bare>{_POWER}|(?:thousand|million|hundred)s?\b|'000s?))(?![\d.,]?\d)",
    re.IGNORECASE,
)
_OTHER_MEASURE = re.compile(r"(\bin |[(\[])[kg]w\b", re.IGNORECASE)
PER_UNIT = re.compile(r"\bp\.u\b|\bpu\b|\bin per.unit|per.unit (on|values)", re.IGNORECASE)
UNCLEAR = float("inf")  # a factor that may have been applied already, or may be still to apply


def split_factor(text: str) -> tuple[str, str]:
    """`text` less its factor, and the factor as written: "c (×1e-3)" gives ("c", "×1e-3")."""
    match = _FACTOR.search(text)
    if match is None:
        return text, ""
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", text[: match.start()] + text[match.end() :])
    return rest.strip(" ,*×_"), match[0]


def factor_in(text: str) -> float:
    """What the numbers under `text` are to be multiplied by: 1, less, or `UNCLEAR`.

    Papers write "B × 10⁴" for numbers that were multiplied, and for those that are to be.
    """
    factors = list(_FACTOR.finditer(text))
    if not factors:
        return 1.0
    written = plain_digits(factors[0]["signed"] or factors[0]["bare"]).lower().replace(" ", "")
    if factors[1:] or (factors[0]["sign"] or "") in ("/", "÷") or "divid" in text.lower():
        return UNCLEAR
    power = re.search(r"-(\d+)", written)
    if power:
        return float(f"1e-{power[1]}")
    return float(written.replace(",", ".")) if written.startswith(("0.", "0,")) else UNCLEAR


def rescales(text: str) -> bool:
    """Whether a title or a note says that the numbers are not in MW as they stand."""
    return bool(_FACTOR.search(text) or _OTHER_MEASURE.search(text) or PER_UNIT.search(text))
