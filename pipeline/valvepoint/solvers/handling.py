"""Which terms each tuned solver handles. With any other it is not chosen, or it refuses by name.

What is assembled from the terms handles all of them, and is not listed: the exact score, SQP,
SLSQP, the prices, the proof of impossibility, the convex bound and the evaluator's fallback.
"""

from valvepoint.errors import InputError
from valvepoint.model.own_term import OwnTerm
from valvepoint.model.system import System

_THERMAL = frozenset(
    {"ramps", "zones", "losses", "duration_hours", "availability", "segments", "reserve"}
)
HANDLED = {
    "thermal kernel": _THERMAL,
    "pair moves": _THERMAL,  # pairdp, the search of auto, and the hops
    "interior point": _THERMAL - {"reserve"},
    "decomposition and branching": _THERMAL,
}


def unhandled(solver: str, system: System) -> list[str]:
    return [name for name in system.term_names if name not in HANDLED[solver]]


def check_pairdp(system: System) -> None:
    terms = unhandled("pair moves", system)
    if terms:
        raise InputError(
            f"algorithm=pairdp moves pairs of thermal units, and cannot handle what {system.name} "
            f"has: {', '.join(terms)}. Use algorithm=auto, or a population algorithm such as de."
        )


def check_provable(system: System) -> None:
    """For `auto` and the bounds."""
    for term in system.further_terms:
        if isinstance(term, OwnTerm) and term.load and not term.is_traced:
            raise InputError(
                f"auto and the bounds cannot handle the {term.name}: they cannot follow its "
                f"algebra{term.stopped_at}, so nothing can be proven of it. Write it with sums, "
                "products, squares, abs, np.maximum and np.minimum, and make an array to fill with "
                "np.zeros_like(a decision). Or use a population algorithm such as de."
            )


def check_searchable(system: System) -> None:
    """For any algorithm but `auto`."""
    if system.commitment == "relaxed":
        raise InputError(
            "commitment=relaxed is a linear relaxation, which only algorithm=auto solves. "
            "Use that, or commitment=true."
        )
