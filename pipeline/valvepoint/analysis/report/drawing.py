"""Which of a report's figures are drawn, and how."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from valvepoint.analysis.report.figures.canvas import WIDTH
from valvepoint.errors import InputError, unknown

_INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_LEAST, _MOST = 2.75, 12.0  # inches


@dataclass(frozen=True)
class Drawing:
    figures: Sequence[str] | str | None = None  # names, their beginnings, or patterns; None is all
    width: str | None = None
    linear_axes: bool = False

    def inches(self) -> float:
        if self.width is None:
            return WIDTH
        length = re.fullmatch(r"(\d+\.?\d*) ?(in|cm|mm|pt)", str(self.width).strip().lower())
        if not length or not _LEAST <= (inches := float(length[1]) * _INCHES[length[2]]) <= _MOST:
            raise InputError(
                f"A figure cannot be '{self.width}' wide. Give a length from 70mm to 300mm with "
                "its measure, such as 88mm, 8.8cm, 3.5in or 252pt."
            )
        return inches

    def chosen(self, names: Collection[str]) -> set[str]:
        if self.figures is None:
            return set(names)
        words = [self.figures] if isinstance(self.figures, str) else self.figures
        found = set[str]()
        for word in [part.strip() for some in words for part in some.split(",")]:
            own = {n for n in names if fnmatchcase(n, word) or fnmatchcase(n, f"{word}-*")}
            if not own:
                raise unknown("figure", word, names)
            found |= own
        return found
