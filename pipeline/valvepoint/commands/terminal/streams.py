"""Standard output and error that may close. A command goes on without them, to its own status."""

import errno
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

# A pipe whose reader has left, a terminal that was closed, and the first of these on Windows.
_READER_LEFT = (errno.EPIPE, errno.EIO, errno.EINVAL)


class Stream:
    """Stands for a text stream, and drops all that follows the first write that fails."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or Path(os.devnull).open("w")  # noqa: SIM115
        self.fault: OSError | None = None
        if isinstance(self._stream, io.TextIOWrapper):  # a legacy terminal lacks some characters
            self._stream.reconfigure(errors="backslashreplace")

    @property
    def has_lost_text(self) -> bool:
        """Whether text went missing that somebody wanted, as on a full disk."""
        return self.fault is not None and self.fault.errno not in _READER_LEFT

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as fault:
            self._drop(fault)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as fault:
            self._drop(fault)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _drop(self, fault: OSError) -> None:
        """By its descriptor, so that compiled code and Python's last flush are covered too."""
        self.fault = self.fault or fault
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def closable_streams() -> Iterator[Stream]:
    """Yields standard output."""
    output = Stream(sys.stdout)
    error = Stream(sys.stderr)
    with redirect_stdout(output), redirect_stderr(error):
        try:
            yield output
        finally:
            output.flush()
            error.flush()


def is_unread() -> bool:
    """For a command that does nothing but print: whether it may as well end."""
    return isinstance(sys.stdout, Stream) and sys.stdout.fault is not None


@contextmanager
def outliving_the_terminal() -> Iterator[None]:
    """As under nohup. The processes that start meanwhile inherit it."""
    from valvepoint.study.execute.signals import handling

    with handling([signal.SIGHUP] if hasattr(signal, "SIGHUP") else [], signal.SIG_IGN):
        yield
