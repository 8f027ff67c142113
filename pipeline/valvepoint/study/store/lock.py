"""Which driver has a study, and whether it lives.

A driver holds `flock` on `.lock`, which dies with it. S3 has no such lock, and some file systems
have none between nodes, so it also renews the file `.driver`: a claim that expires when it stops.
"""

import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from valvepoint.errors import InputError, InputWarning
from valvepoint.filesystem.place import Place
from valvepoint.filesystem.s3 import S3Path
from valvepoint.study.store.atomic import reading, replacing, writing

_CLAIM = ".driver"
_LOCK = ".lock"
_RENEWAL, _LIFETIME = 5.0, 60.0  # s


class Driver(NamedTuple):
    """The last that had the study."""

    alive: bool
    host: str | None = None
    pid: int | None = None  # None once it has ended in order
    started: float | None = None  # s since 1970


class _Found(NamedTuple):
    content: dict[str, Any]
    version: str | None  # in S3
    age: float


def driver_of(study: Place) -> Driver:
    """It only reads, and it holds no lock long enough to turn a driver away."""
    found = _read(study)
    is_free = None
    if isinstance(study, Path):
        with suppress(OSError), (study / _LOCK).open("rb") as file:
            is_free = _flock(file.fileno(), shared=True)
    alive = is_free is False or _is_alive(found, is_free)
    kept = {name: found.content.get(name) for name in ("host", "pid", "started")}
    return Driver(alive, **kept)


@contextmanager
def claimed(study: Place, patience: float = 0.0) -> Iterator["StudyLock"]:
    """Another driver that lives gets `patience` seconds to end."""
    if patience and driver_of(study).alive:
        message = f"Another driver has {study}. Waiting up to {patience:.0f} s for it to end."
        warnings.warn(message, InputWarning, stacklevel=2)
        deadline = time.monotonic() + patience
        while driver_of(study).alive and time.monotonic() < deadline:
            time.sleep(0.5)
    with _locked(study) as has_lock:
        claim = StudyLock(study, _wait_for_turn(study, has_lock).version)
        try:
            yield claim
        finally:
            claim.release()


class StudyLock:
    def __init__(self, study: Place, version: str | None) -> None:
        self._study = study
        self._version = version
        self._content = {
            "token": uuid.uuid4().hex,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": time.time(),
            "lifetime": _LIFETIME,
            **_machine(),
        }
        self._turn = threading.Lock()
        self._released = threading.Event()
        with writing(study):
            try:
                self._write(self._content)
            except FileExistsError:
                raise _refusal(study, _read(study)) from None
        threading.Thread(target=self._keep, daemon=True).start()

    def confirm(self) -> None:
        """Before a write. Raises if the claim has run out, and another driver has taken it."""
        if time.time() > self._renewed + _LIFETIME / 3:
            self._renew(self._content)

    def release(self) -> None:
        self._released.set()
        with suppress(InputError):  # else it expires
            self._renew({"started": self._content["started"]})

    def _keep(self) -> None:
        while not self._released.wait(_RENEWAL):
            with suppress(InputError):  # `confirm` says so, where it matters
                self._renew(self._content)

    def _renew(self, content: dict[str, Any]) -> None:
        with self._turn:
            if content is self._content and self._released.is_set():
                return
            found = _read(self._study)
            if found.content and found.content.get("token") != self._content["token"]:
                self._renewed = 0.0
                raise InputError(
                    f"Another driver has taken over {self._study}, since this one was silent for "
                    f"{_LIFETIME:.0f} s. The stored trials are intact. Let the other one finish."
                )
            self._version = found.version
            with writing(self._study / _CLAIM):
                self._write(content)

    def _write(self, content: dict[str, Any]) -> None:
        path = self._study / _CLAIM
        now = time.time()
        text = json.dumps(content | {"renewed": now}).encode()
        if isinstance(path, S3Path):
            path.swap(text, self._version)
        else:
            with replacing(path, durable=False) as file:
                file.write(text)
        self._renewed = now


@contextmanager
def _locked(study: Place) -> Iterator[bool | None]:
    """True with the lock, and None where there are no locks."""
    if isinstance(study, S3Path):
        with writing(study):
            is_sound = study.honours_conditions()
        if not is_sound:
            raise InputError(
                f"The store of {study} does not honour conditional writes (If-Match and "
                "If-None-Match), so two drivers could write over each other's trials. Upgrade it, "
                "or run into a local folder and copy that."
            )
        yield None
        return
    with writing(study):
        study.mkdir(parents=True, exist_ok=True)
        file = (study / _LOCK).open("ab")
    with file:
        deadline = time.monotonic() + 0.5  # `driver_of` holds it for an instant
        while (has_lock := _flock(file.fileno(), shared=False)) is False:
            if time.monotonic() > deadline:
                raise _refusal(study, _read(study))
            time.sleep(0.02)
        yield has_lock


def _flock(descriptor: int, shared: bool) -> bool | None:
    """Whether the lock was free, or None where there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _wait_for_turn(study: Place, has_lock: bool | None) -> _Found:
    """A claim from elsewhere is either renewed while we watch, or runs out."""
    first = found = _read(study)
    has_warned = False
    while _is_alive(found, has_lock):
        if found.content != first.content or _process_lives(found.content):
            raise _refusal(study, found)
        if found.age > 2 * _RENEWAL and not has_warned:
            has_warned = True
            left = found.content["lifetime"] - found.age
            message = f"The last driver of {study} is silent. Its claim expires in {left:.0f} s."
            warnings.warn(message, InputWarning, stacklevel=2)
        time.sleep(1)
        found = _read(study)
    return found


def _is_alive(found: _Found, is_lock_free: bool | None) -> bool:
    claim = found.content
    if "token" not in claim or found.age > claim["lifetime"]:
        return False
    if is_lock_free and claim.get("kernel") == _machine()["kernel"]:
        return False
    return _process_lives(claim) is not False


def _process_lives(claim: dict[str, Any]) -> bool | None:
    """None if it cannot be seen from here."""
    here = _machine()
    if not here["pids"] or any(claim.get(name) != value for name, value in here.items()):
        return None
    try:
        state = Path(f"/proc/{claim['pid']}/stat").read_bytes().rpartition(b")")[2].split()[0]
        return state != b"Z"
    except OSError:
        pass
    try:
        os.kill(claim["pid"], 0)  # /proc may hide other users' processes
    except OSError as error:
        return error.errno != errno.ESRCH
    return True


@cache
def _machine() -> dict[str, str]:
    """Locks hold within one kernel, and process numbers within one namespace of it."""
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        pids = f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
        return {"kernel": kernel, "pids": pids}
    except OSError:
        return {"kernel": socket.gethostname(), "pids": ""}


def _read(study: Place) -> _Found:
    path = study / _CLAIM

    def read() -> tuple[bytes, str | None, float]:
        try:
            if isinstance(path, S3Path):
                version, _, age = path.head()
                return path.read_bytes(), version, age
            with path.open("rb") as file:
                return file.read(), None, time.time() - os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return b"", None, 0.0

    text, version, age = reading(path, read)
    try:
        content = dict(json.loads(text))
        if "token" in content:
            content |= {"pid": int(content["pid"]), "lifetime": float(content["lifetime"])}
        return _Found(content | {"started": float(content["started"])}, version, age)
    except (ValueError, TypeError, KeyError):  # as after a power cut: it claims nothing
        return _Found({}, version, age)


def _refusal(study: Place, found: _Found) -> InputError:
    claim = found.content
    who = f" (process {claim['pid']} on {claim.get('host')})" if "token" in claim else ""
    return InputError(
        f"Another driver{who} is running a study in {study} and holds its lock. "
        "Wait for it to end, or choose another folder with output=FOLDER."
    )
