"""Numbers as people write them: 1 234,5 and 1,234.5, −7, 4.9D-05 and 4.9×10⁻⁵."""

import re
from collections.abc import Iterable
from functools import lru_cache

ABSENT = "none"  # in a cell: there is no such limit, or no initial output
TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
LARGEST = 1e15  # past this, squares and sums of the numbers lose all meaning

_SIGNS = str.maketrans("−–—‐‑﹣－⁻’\u00a0\u202f\u2009", "--------'   ", "\u200b\u200e\u200f\ufeff")
_POWERS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
_NUMBER = re.compile(
    r"'?(?P<sign>[-+]?) ?[$€£]? ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]{0,400}[0-9])?\.?)"
    r"(?:(?:[eEdD]| ?[×x*·] ?10(?:\^|(?=[-⁰¹²³⁴⁵⁶⁷⁸⁹])))(?P<power>[-+]?[0-9⁰¹²³⁴⁵⁶⁷⁸⁹]+))?"
    r" ?(?:MW|[$€£])?"
)
# By decimal mark, the digits that it allows, with or without thousands separators.
_FORMS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?"),
}
_PLAIN = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})(?:e[-+]?[0-9]+)?")  # in no doubt
_GROUPING = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def readings(cell: str) -> dict[str, float]:
    """The value of `cell` under each decimal mark that it allows. Empty if it is no number."""
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(_FORMS, float(cell))
    if _PLAIN.fullmatch(cell):
        return {".": float(cell)}
    match = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_SIGNS))
    if match is None:
        return {}
    sign, digits, power = match.groups()
    exponent = f"e{power.translate(_POWERS)}" if power else ""
    values = {
        mark: float(sign + digits.translate(_GROUPING[mark]) + exponent)
        for mark, form in _FORMS.items()
        if form.fullmatch(digits)
    }
    if power and len(values) == 2:  # nobody groups the thousands of a mantissa
        mark = "," if "," in digits else "."
        return {mark: values[mark]}
    return values


def plain_digits(text: str) -> str:
    """`text` with ASCII's minus sign and digits."""
    return text.translate(_SIGNS).translate(_POWERS)


@lru_cache(maxsize=4096)  # a table's first rows are looked at many times
def is_number(cell: str) -> bool:
    return bool(readings(cell))


def counts_up(cells: Iterable[str]) -> bool:
    """Whether `cells` are 1, 2, 3... or 0, 1, 2..., as labels are and measurements are not."""
    values = [readings(cell).get(".") for cell in cells]
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def settled_marks(cells: Iterable[str], separator: str) -> dict[str, str]:
    """For the mark in 1.234 and that in 1,234, the decimal mark to read by, if `cells` show it."""
    decimal = set()
    grouped = set()
    for cell in cells:
        values = readings(cell)
        if len(values) == 1:
            (mark,) = values
            decimal.add(mark)
            if ("," if mark == "." else ".") in cell:
                grouped.add(mark)
    if decimal == {","}:
        return {",": ","} | ({".": ","} if grouped else {})
    if decimal == {"."}:
        return {".": "."} | ({",": "."} if grouped or separator == "," else {})
    # Semicolons come from places that write a thousand as 1.000.
    return {} if decimal or separator == ";" else {".": "."}
