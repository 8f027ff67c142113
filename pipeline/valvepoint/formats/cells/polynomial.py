"""A curve written out in one cell: 561 + 7.92P + 0.001562P², perhaps with a valve term."""

import re

from valvepoint.formats.cells.numbers import plain_digits

_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+|[*x]10\^\(?[-+]?\d+\)?)?"
_TERM = re.compile(
    rf"([-+]?)({_NUMBER})?\*?(?:([a-z]+_?\w*?)(?:\^(\d)|\*\3(?P<twice>))?)?(?=[-+]|$)"
)
_RIPPLE = re.compile(
    rf"\+(?:abs\(|\|)({_NUMBER})\*?sin\(({_NUMBER})\*?\((?:p\w*min|({_NUMBER}))-\w+\)\)[)|]$"
)
_LONGEST = 300


def read_polynomial(cell: str) -> list[float] | None:
    """The constant, linear and quadratic terms, then a ripple's amplitude, frequency and origin.

    The origin is NaN where it is p_min by name. None if `cell` is no such curve.
    """
    if len(cell) > _LONGEST:
        return None
    text = plain_digits(re.sub(r"([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", r"^\1", cell.rpartition("=")[2])).lower()
    text = re.sub(r"(\$|rs|€|m?mbtu|gj)/hr?$|[\s{}]", "", text.strip())
    text = re.sub(r"\.?[×·*]", "*", text.replace("**", "^").replace(".^", "^"))
    ripple = [0.0, 0.0, float("nan")]
    match = _RIPPLE.search(text)
    if match:
        ripple = [_number(part) if part else float("nan") for part in match.groups()]
        text = text[: match.start()]
    terms = []
    place = 0
    while place < len(text):
        match = _TERM.match(text, place)
        if match is None or not (match[2] or match[3]):
            return None
        if re.fullmatch(r"[1-9]\d*,\d{3}", match[2] or ""):  # 1,234 could be either
            return None
        terms.append(match)
        place = match.end()
    variable = min((term[3] for term in terms if term[3]), key=len, default="")
    curve = [0.0, 0.0, 0.0]
    powers = set()
    for term in terms:
        # Text that was copied from a paper has P2 for P².
        square = term[3] == f"{variable}2" or term["twice"] is not None
        power = int(term[4] or (2 if square else bool(term[3])))
        if power > 2 or power in powers or (term[3] not in (None, variable) and not square):
            return None
        if term[3] and not re.fullmatch(r"(pg?|x|q|g|mw)_?[gi\d]*", term[3]):
            return None
        powers.add(power)
        curve[power] = float(f"{term[1]}1") * _number(term[2] or "1")
    if powers == {0, 1} and variable.endswith("2") and len(terms) == 2:
        return None  # unit 2's output, or a square
    return curve + ripple if terms else None


def _number(text: str) -> float:
    return float(re.sub(r"[*x]10\^\(?([-+]?\d+)\)?", r"e\1", text).replace(",", "."))
