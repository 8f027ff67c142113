"""What an import has used of its files and what it has not, so that nothing is lost in silence.

Readers report here. While an account is open, what is left over is told at the end, and stops the
import if it could be part of the model. With none open, as for a folder, it is a warning at once.
"""

import re
import shlex
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.syntax.block import Block


class Unused(NamedTuple):
    """A column, a table or a variable."""

    source: Path | str
    name: str  # as --ignore takes it
    place: str
    reason: str
    remedy: str = ""  # how to use it; given only if it could be part of the model
    mapping: str = ""  # for --columns, if there is evidence for one


@dataclass
class Account:
    ignored: dict[str, str]  # the names of --ignore, by their keys
    heeded: set[str] = field(default_factory=set)  # the keys that something had
    # A table or a variable goes by its file's path, and a column by its table's source.
    used: set[tuple[Path | str, str]] = field(default_factory=set)
    unused: list[Unused] = field(default_factory=list)
    currencies: dict[str, str] = field(default_factory=dict)  # each with a place that states it
    blocks: dict[Path, list[Block]] = field(default_factory=dict)  # of every file that was read


_OPEN: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def accounting(ignored: Iterable[str]) -> Iterator[Account]:
    account = Account({_key(name): name for name in ignored})
    token = _OPEN.set(account)
    try:
        yield account
    finally:
        _OPEN.reset(token)
    _settle(account)


def leave_out(place: str, reason: str) -> None:
    """For what cannot be part of the model: a title, a note, a total."""
    warnings.warn(f"{place} is not used: {reason}.", InputWarning, stacklevel=2)


def set_aside(unused: Unused) -> None:
    account = _OPEN.get()
    if account is None:
        leave_out(unused.place, unused.reason)
    elif not is_ignored(unused.name):
        account.unused.append(unused)


def note_used(source: str | Path, *names: str) -> None:
    """Several readers may share a file or a table, and each leaves what the others use."""
    account = _OPEN.get()
    if account:
        account.used |= {(source, name) for name in names}


def note_currency(currency: str, place: str) -> None:
    account = _OPEN.get()
    if account:
        account.currencies.setdefault(currency, place)
        if len(account.currencies) > 1:
            each = " and ".join(f"{sign} ({where})" for sign, where in account.currencies.items())
            raise InputError(f"The costs are in {each}. Convert them to one.")


def refuse_defaults(source: str, lacking: Sequence[str], unused: Sequence[str], how: str) -> None:
    """On import, no default stands beside numbers that may have been meant in its place."""
    account = _OPEN.get()
    if account and lacking and unused:
        raise InputError(
            f"{source} gives no {', '.join(lacking)}, but has numbers that are not used: "
            f"{', '.join(unused)}. If they give what is missing, {how}. To take the defaults, add"
            f"\n  --ignore {_ignoring(account, unused)}"
        )


def _ignoring(account: Account, names: Iterable[str]) -> str:
    more = dict.fromkeys(name.replace(",", " ") for name in names)
    return shlex.quote(",".join([*account.ignored.values(), *more]))


def is_used(source: str | Path, name: str) -> bool:
    account = _OPEN.get()
    return account is not None and (source, name) in account.used


def note_blocks(file: Path, blocks: list[Block], taken: Iterable[Block]) -> None:
    """That `file` has these blocks, and which of them a reader takes."""
    names = {name for block in taken for name in (block.name, *block.members)}
    others = [block.name for block in blocks if block.listed and block.name not in names]
    account = _OPEN.get()
    if account:
        account.blocks.setdefault(file, blocks)
        note_used(file, *names)
    elif others:
        leave_out(rest_of(file, others), "one table of this file is read")


def is_ignored(name: str) -> bool:
    """Whether the user has said to ignore what has this name, with or without its measure."""
    account = _OPEN.get()
    if account is None or not account.ignored:
        return False
    keys = {_key(name), _key(re.split(r"[(\[]", name)[0])} & account.ignored.keys()
    account.heeded |= keys
    return bool(keys)


def rest_of(file: Path, names: list[str]) -> str:
    """Some of a file's tables, as the subject of a sentence."""
    return f"The rest of {file} ({', '.join(dict.fromkeys(names))})"


def _key(name: str) -> str:
    """Case counts in a short name, since B is not b."""
    key = re.sub(r"[\W_]", "", name) or name
    return key.casefold() if len(key) > 2 else key


def _settle(account: Account) -> None:
    left = [x for x in dict.fromkeys(account.unused) if (x.source, x.name) not in account.used]
    for unused in left:
        if not unused.remedy:
            leave_out(unused.place, unused.reason)
    idle = [name for key, name in account.ignored.items() if key not in account.heeded]
    if idle:
        raise InputError(
            f"--ignore names {', '.join(idle)}, but the files have no such column, table or "
            "variable that can be left out. Correct the name, or remove it."
        )
    doubtful = [unused for unused in left if unused.remedy]
    if doubtful:
        lines = (f"\n- {x.place} is not used: {x.reason}. {x.remedy}." for x in doubtful)
        mapping = next((unused.mapping for unused in doubtful if unused.mapping), "")
        offer = (
            f"Check that against your source, then add\n  --columns {mapping}\n" if mapping else ""
        )
        raise InputError(
            f"The files have more that could be part of the system.{''.join(lines)}\n{offer}"
            f"To import without {'them' if doubtful[1:] else 'it'}, add\n"
            f"  --ignore {_ignoring(account, (unused.name for unused in doubtful))}"
        )
