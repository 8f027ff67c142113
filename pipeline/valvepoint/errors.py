"""What Valvepoint tells a user who can put things right."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or surroundings. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that was accepted, but may not mean what its author intended."""


def unknown(kind: str, value: object, choices: Iterable[str], remedy: str = "") -> InputError:
    """An error for a name that is not among `choices`, with the nearest one and the full list."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(
        f"Unknown {kind} '{value}'.{hint} Choose from: {', '.join(names)}. {remedy}".rstrip()
    )
