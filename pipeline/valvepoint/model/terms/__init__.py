"""The built-in terms, in the order in which they are stated."""

from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.farms import SolarFarms, WindFarms
from valvepoint.model.terms.heat import Heat
from valvepoint.model.terms.markets import Markets, UnitPrices
from valvepoint.model.terms.network import Network
from valvepoint.model.terms.reservoirs import Reservoirs
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.thermal.cubic import CubicCost
from valvepoint.model.terms.thermal.failures import Failures
from valvepoint.model.terms.thermal.losses import Losses
from valvepoint.model.terms.thermal.ramps import Ramps
from valvepoint.model.terms.thermal.reserve import Reserve
from valvepoint.model.terms.thermal.spinning import SpinningReserve
from valvepoint.model.terms.thermal.units import Units
from valvepoint.model.terms.thermal.zones import Zones
from valvepoint.model.terms.ties import Ties
from valvepoint.model.terms.unserved import Unserved

# Heat follows the units, since Kron's B goes on from them to the cogeneration units.
BUILT_IN: tuple[type[Term], ...] = (
    Units,
    Heat,
    WindFarms,
    SolarFarms,
    Storage,
    Reservoirs,
    Markets,
    UnitPrices,
    Ties,
    CubicCost,
    Commitment,
    Failures,
    Zones,
    Losses,
    Reserve,
    Ramps,
    SpinningReserve,
    Network,
    Unserved,
)
_PLACE = {kind.name: place for place, kind in enumerate(BUILT_IN)}
_UNITS = Units()
_READING_FIELDS = Zones(), Losses(), Reserve(), Ramps()  # their numbers are fields of a `System`


def in_order(*terms: Term) -> tuple[Term, ...]:
    """Users' own go last, as they were given."""
    return tuple(sorted(terms, key=lambda term: _PLACE.get(term.name, len(_PLACE))))


def terms_of(system: System) -> tuple[Term, ...]:
    """All that apply. Together they are the whole description of the system."""
    used = (term for term in _READING_FIELDS if term.name in system.term_names)
    return in_order(_UNITS, *used, *system.applied_terms)
