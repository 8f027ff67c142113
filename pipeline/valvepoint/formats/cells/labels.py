"""What a label says: its name and measure, and the unit that it means."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from valvepoint.errors import InputError
from valvepoint.formats.cells.factors import rescales, split_factor
from valvepoint.formats.cells.numbers import readings
from valvepoint.formats.text import plain_text

UNIT_WORD = re.compile(
    r"(units?|gen|generators?|generatingunit|plant)(no|number|id|name|index|i)?|name|id|no|i|sno"
)
_SIZE = r"(?:[kmg]wh?(?:[ _]?th)?|mwt|p\.?u\.?|%|pct|percent)"
_AMOUNT = r"(?:[$€£]|usd|eur|gbp|m?mbtu|btu|gj|kg|lbs?|t|tons?|tonnes?|m3)"
_MEASURED = re.compile(
    r"(.*?)\s*(?:[(\[](.*)[)\]]"
    rf"|(?:[\s_,/]+|\sin\s)((?:(?:{_SIZE}|{_AMOUNT})[ _])?per[ _](?!unit)\w+|{_SIZE}(?:/\w+)?)"
    r"|[\s,]+([^\s/]+/\S+)|(%))",
    re.IGNORECASE | re.DOTALL,
)
_NUMBERED = re.compile(r"(?:unit|gen|generator|pg|[gpux])?(?:no)?0*(\d{1,9})")
_BRACKETS = str.maketrans("（）［］", "()[]")
_LONGEST = 300  # characters, of a label


def fold(text: str) -> str:
    """Letters and digits only, in lower case: "P_Min" and "p min" become "pmin"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


@lru_cache(maxsize=4096)
def split_label(label: str) -> tuple[str, str]:
    """The name and the measure: "Pmin (MW)" gives ("Pmin", "MW"). A factor is a measure too."""
    if len(label) > _LONGEST:
        return label, ""
    rest, factor = split_factor(label)
    if factor and fold(rest):
        name, measure = split_label(rest)
        return name, f"{factor} {measure}".strip()
    match = _MEASURED.fullmatch(label.translate(_BRACKETS))
    if match is None or not match[1]:
        return label, ""
    return match[1], (match[2] or match[3] or match[4] or match[5] or "").strip()


def name_key(label: str) -> str:
    return fold(split_label(label)[0])


def unit_finder(units: Sequence[str]) -> Callable[[str], int | None]:
    """From a label to a unit's index: by name, or by number as in "P3", "Unit 3" and "3".

    The number is the one in the unit's name if all are named so, and else its place in the table.
    """
    exact = {name: index for index, name in enumerate(units)}
    folded: dict[str, int | None] = {}
    for index, name in enumerate(units):
        folded[fold(name)] = None if fold(name) in folded or not fold(name) else index
    numbers = [unit_number(name) for name in units]
    if None in numbers or len(set(numbers)) < len(units):
        numbers = list(range(1, len(units) + 1))
    numbered = {number: index for index, number in enumerate(numbers)}

    def find(label: str) -> int | None:
        text = plain_text(label)
        if text in exact:
            return exact[text]
        if readings(text) and not text.isdigit():  # 1.2 must not fold to unit 12
            return numbered.get(unit_number(text))
        for key in (fold(text), name_key(text)):
            if key in folded:
                return folded[key]
        return numbered.get(unit_number(text))

    return find


def name_finder(names: Iterable[str]) -> Callable[[str], str | None]:
    """From a label to one of `names`: with or without a measure, in any case if that is clear."""
    exact = set(names)
    loose = dict[str, str | None]()
    for name in exact:
        loose[name.casefold()] = None if name.casefold() in loose else name

    def find(label: str) -> str | None:
        for text in map(plain_text, (label, split_label(label)[0])):
            name = text if text in exact else loose.get(text.casefold())
            if name:
                return name
        return None

    return find


def unit_number(label: str) -> int | None:
    values = readings(label)
    if values:
        return int(values["."]) if values.get(".", 0.5).is_integer() else None
    match = _NUMBERED.fullmatch(name_key(label))
    return int(match[1]) if match else None


def require_unscaled(place: str, label: str) -> None:
    """For the name of a method, whose brackets may hold anything: "PSO [12]"."""
    if rescales(label) or re.search(r"[kKG]Wh?\b|%", label):
        raise InputError(
            f"{place}: '{label}' gives another measure, but outputs are read in MW. Convert the "
            "numbers and change the header."
        )
