"""Dates and clock times as people and programs write them."""

import re
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

MINUTE, HOUR, DAY = 60, 3600, 86400  # s

_UNREAD = "?"  # a date in another language, or just a weekday
_CLOCK = re.compile(
    r"(?<![\d+])(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"|(?= ?[ap]\.?m\b)|(?<=\dT\d\d))(?: ?(?P<half>[ap])\.?m\b\.?)?",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?")
_SUMMER = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")
_WINTER = re.compile(r"[A-Z]{1,2}ST|[CEW]ET|MEZ|UTC|GMT|Z")
_ZONE = re.compile(
    r"(?<![a-z])((utc|gmt)( ?[-+]\d\d?(:?\d\d)?)?|[cew]es?t|mes?z|(ae|ac|aw|nz|[aecmp])[sdp]t"
    r"|[bijk]st|local|(?<=\d)z|(europe|america|asia|australia|africa)/\w+)(?![a-z])",
    re.IGNORECASE,
)
_SAME_ZONES = {"^(GMT|Z$)": "UTC", "^MES?Z$": "CET", "^([CEW])EST$": r"\1ET", "^BST$": "UTC"}
_SAME_ZONES |= {"^(AE|AC|AW|NZ|[AECMP])[SDP]T$": r"\1T", "^LOCAL$": "local time"}
_WEEKDAY = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|[年月日년월일]"
)
_SPAN = re.compile(r"(.*?\d(?: ?[APap][Mm])?(?: \(\w+\))?)(?: ?[–—] ?| - | to |/(?=\d{4}-))(\d.*)")
_DAY_FIRST = ("%Y %m %d", "%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y")
_LAYOUTS = (*_DAY_FIRST, "%Y %b %d", "%Y %m", "%b %Y", "%d %b", "%b %d")
_SLASHED = ("%m %d %Y", "%m %d %y", "%y %m %d", "%d %m", "%m %d")  # never written with points


class Stamp(NamedTuple):
    date: str  # "" if there is none
    seconds: int | None  # into the day
    offset: int | None = None  # s ahead of UTC, or of winter time
    length: int | None = None  # s, of a span such as 00:00–00:15


def zone_name(text: str) -> str:
    """The time zone that a header or a time names, in one spelling for its summer and winter."""
    match = _ZONE.search(text)
    name = match[0].upper().replace(" ", "") if match else ""
    for spellings, zone in _SAME_ZONES.items():
        name = re.sub(spellings, zone, name)
    return name


def read_stamps(labels: list[str]) -> list[Stamp | None]:
    # In "00:00-01:00" the second part is an end if it keeps changing, and else a time zone.
    ends = {label[-6:] for label in labels}
    spans = (
        bool(ends)
        and all(re.fullmatch(r"-\d\d:\d\d|\d?-\d:\d\d", end) for end in ends)
        and (2 * len(ends) > len(labels) or len(ends) > 2 or len(labels[0]) < 12)
    )
    spans = spans and not re.search(r"T|:\d\d:", labels[0])
    stamps = [_stamp(" - ".join(label.rsplit("-", 1)) if spans else label) for label in labels]
    if any(stamp and stamp.date == _UNREAD for stamp in stamps):  # the clock is still of use
        return [stamp and stamp._replace(date="") for stamp in stamps]
    return stamps


def zone_offset(text: str) -> int | None:
    """How far a time zone is ahead of UTC; if it goes by name, of its own winter time."""
    text = text.strip(" ()")
    match = _OFFSET.fullmatch(text)
    if match:
        return int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)
    return HOUR if _SUMMER.fullmatch(text) else 0 if _WINTER.fullmatch(text) else None


def day_readings(dates: Iterable[str]) -> list[dict[str, int]]:
    """For each layout that fits all the dates, their ordinal numbers. 01/02/2024 has two."""
    distinct = set(dates)
    found = []
    pointed = any("." in date for date in distinct)
    for layout in _LAYOUTS + (("%d %m",) if pointed else _SLASHED):
        days = {}
        for date in distinct:
            day = _day(date, layout)
            if day is None:
                break
            days[date] = day
        else:
            if days not in found:
                found.append(days)
    return found


def _stamp(label: str) -> Stamp | None:
    if len(label) > 80:
        return None
    span = _SPAN.fullmatch(label)
    if span and _CLOCK.search(span[1]):
        start = _stamp(span[1])
        end = _stamp(span[2])
        if start is None or end is None or start.seconds is None or end.seconds is None:
            return None
        return start._replace(length=length_between(start.seconds, end.seconds))
    clock = _CLOCK.search(label)
    if clock is None:
        return Stamp(label, None) if _is_date(label) else None
    date = label[: clock.start()].rstrip(" T_,:")
    zone = label[clock.end() :].strip()
    hour = int(clock["hour"])
    minute = int(clock["minute"] or 0)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    second = float((clock["second"] or "0").replace(",", "."))
    known = zone_offset(zone) is not None or re.fullmatch(r"[A-Za-z()*/ ]{0,12}", zone)
    if hour > 25 or minute > 59 or not known:
        return None
    date = date if not date or _is_date(date) else _UNREAD
    # A spreadsheet's 01:00 may be stored as 00:59:59.997.
    return Stamp(date, hour * HOUR + minute * MINUTE + round(second), zone_offset(zone))


def length_between(start: int, end: int) -> int:
    """The seconds from one clock time to another. 00:00–00:59 is an hour."""
    length = (end - start) % DAY or DAY
    return length + (-length % (5 * MINUTE) if -length % (5 * MINUTE) in (1, MINUTE) else 0)


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    if not re.search(r"\d", text) or re.fullmatch(r"[-+]?[\d ]*[.,]?\d*|\d+-\d\d?", text):
        return bool(re.fullmatch(r"\d{4}-\d\d", text)) and _day(text, "%Y %m") is not None
    return any(_day(text, layout) for layout in _LAYOUTS + _SLASHED)


def _day(text: str, layout: str) -> int | None:
    words = [word[:3] if word.isalpha() else word for word in _words(text)]
    if len(words) != layout.count("%"):
        return None
    if "%y" not in layout.lower():  # a leap year only if the 29th of February needs one
        leap = "29" in words and bool({"2", "02", "feb"} & set(words))
        words = [*words, "2000" if leap else "2001"]
        layout = f"{layout} %Y"
    try:
        return datetime.strptime(" ".join(words), layout).toordinal()
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _words(text: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", _WEEKDAY.sub("", text.lower()))
