"""What the measure in a label says that its numbers are: $/MWh, kg/h, rad/MW."""

import re
import unicodedata

from valvepoint.formats.cells.factors import split_factor
from valvepoint.formats.cells.labels import split_label

_MONEY = r"[$€£₹¥]|usd|eur|gbp|rs|inr"
_MASS = r"mass|lbs?|kg|t|tons?|tonnes?"
FUEL_HEAT = r"m?mbtu|gj"
_PER = {"const": "h", "linear": "mwh?|hmw", "quad": "mw2h?|mwh2|hmw2"}
# The columns that a measure can belong to. The first is meant, if none of the others can be.
_MEASURES = {
    **{rf"({_MONEY}|{FUEL_HEAT})/({per})": [f"cost_{degree}"] for degree, per in _PER.items()},
    **{rf"({_MASS})(co2e?|nox|so2)?/({per})": [f"emission_{d}"] for d, per in _PER.items()},
    rf"({_MONEY}|{FUEL_HEAT})/(h)": ["cost_const", "valve_amplitude"],
    rf"({_MASS})(co2e?|nox|so2)?/(h)": ["emission_const", "emission_exp_scale"],
    "rad/mw": ["valve_frequency"],
}


def measure_of(label: str) -> str:
    """A header's measure in one spelling, less any factor: "$ per MW²·hr" gives "$/mw2h"."""
    text = split_factor(split_label(label)[1])[0]
    text = (
        unicodedata.normalize("NFKC", text).casefold().replace("percent", "%").replace("pct", "%")
    )
    above, bar, below = re.sub(
        r"[\s^()·*_-]", "", re.sub("per(?!iod|.?unit)", "/", text)
    ).partition("/")
    return above + bar + re.sub(r"hour|hr", "h", below.replace("/", ""))


def measured_as(label: str) -> list[str]:
    """The columns that a header's measure can belong to. Empty if it shows nothing."""
    measure = measure_of(label)
    return next((names for form, names in _MEASURES.items() if re.fullmatch(form, measure)), [])
