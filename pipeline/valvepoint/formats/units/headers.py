"""The names that the columns of a table of units go by."""

import re
from collections.abc import Mapping

from valvepoint.formats.cells.labels import UNIT_WORD, name_key
from valvepoint.formats.units.zones import holds_zones

ZONES = "zones"
IGNORE = "ignore"
GREEK = "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|xi|rho|sigma|tau|phi|omega"
# Columns that a system does not have, and from which its own are worked out.
FUEL = ("heat_rate", "fuel_price", "variable_cost")
INDIRECT = ("limits", "p_min_share", "ramp", "cost_curve", "emission_curve", *FUEL)
_POWER = "(p|pg|pi|pgi|power|(power)?output|mw|gen|generation)?"
_TERM = "(term|coeff?|coefficient)?"
_DEGREES = {"const": "(const|constant|fixed|noload)", "linear": "(lin|linear)"}
_DEGREES["quad"] = "(quad|quadratic)"
_NAMES = {
    "unit": UNIT_WORD.pattern,
    "p_min": f"{_POWER}min(imum)?({_POWER}|i)|lower(limit|bound)",
    "p_max": f"{_POWER}max(imum)?({_POWER}|i)|upper(limit|bound)|capacity",
    **{f"cost_{d}": f"(fuel)?(cost)?{word}(cost)?{_TERM}" for d, word in _DEGREES.items()},
    **{f"emission_{d}": f"(emissions?{w}|{w}emissions?){_TERM}" for d, w in _DEGREES.items()},
    "valve_amplitude": "valve(point)?amp(litude)?",
    "valve_frequency": "valve(point)?freq(uency)?",
    "emission_exp_scale": "emissionexp(onential)?scale",
    "emission_exp_rate": "emissionexp(onential)?rate",
    "ramp_up": "(ramp(rate)?up|upramp)(rate|limit)?|uri?|ru",
    "ramp_down": "(ramp(rate)?down|downramp)(rate|limit)?|dri?|rd",
    "p_initial": "p(0|init|initial)|initial(output|power)",
    "group": "group",
}
# Looser names, which count only where no column has one of those above.
LOOSE = {
    "p_min": "min(imum)?(stable)?(load|level|generation|capacity|cap)?|(technical|eco)min(imum)?"
    "|lb|lo|lower|plo|(low|min)limit|(limits?|bounds?)(min|lower)",
    "p_max": "(max(imum)?|installed|rated|net|nameplate)(capacity|cap|load|power)|ecomax|cap|ub"
    "|upper|pup|rating|(high|max)limit|(limits?|bounds?)(max|upper)",
    "heat_rate": "(avg|average|net)?heatrate",
    "fuel_price": "fuel(price|costs?)",
    "variable_cost": "vom(cost)?|var(iable)?(om|oandm)(costs?)?",
    "cost_linear": "(marginal|variable|var|energy|running)(costs?|price)|srmc|mc|offer(price)?",
    "emission_linear": "(co2|emissions?)(rate|factor|intensity)",
    "ramp_up": "rup|ru0|rampuprate|maxrampup|ramplimitup",
    "ramp_down": "rdn|rd0|rdown|rampdn|maxrampdown|ramplimitdown",
    "ramp": "(max)?ramp(ing)?(rate|limit)?",
    "p_initial": "pg?i?(0|o|ini|prev)|pg(init|initial)",
    "group": "fuel(type)?|(unit|plant)?type|tech(nology)?|carrier|category",
}
_LETTER = re.compile(rf"([a-zα-ω]|{GREEK})[i0-9]?")
STANDS_FOR = {"p_min_share": "p_min", "cost_curve": "cost_linear", "heat_rate": "cost_linear"}


def column_meaning(label: str) -> str | None:
    """The column that this header names beyond doubt."""
    return _meaning(label, _NAMES)


def loose_meaning(label: str) -> str | None:
    return _meaning(label, LOOSE)


def is_letter(label: str) -> bool:
    return bool(_LETTER.fullmatch(name_key(label)))


def any_meaning(label: str) -> str | None:
    """The column that this header names, be it loosely."""
    zones = ZONES if holds_zones(label, []) else None
    return column_meaning(label) or loose_meaning(label) or zones


def is_header_word(label: str) -> bool:
    return bool(column_meaning(label) or is_letter(label) or loose_meaning(label))


def _meaning(label: str, names: Mapping[str, str]) -> str | None:
    key = name_key(label)
    return next((name for name, pattern in names.items() if re.fullmatch(pattern, key)), None)
