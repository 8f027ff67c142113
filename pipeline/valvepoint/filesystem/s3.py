"""An object in S3, with the part of `pathlib.Path` that a study needs. s3fs loads on first use.

Every failure is an `OSError`, and one that may pass is a `ConnectionError`.
"""

import base64
import errno
import hashlib
import io
import os
import posixpath
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from fnmatch import fnmatchcase
from functools import lru_cache, partial
from pathlib import PurePath
from typing import IO, Any

from valvepoint.errors import InputError

_PAUSES = (0.05, 0.2, 0.8, 2.0)  # s, before a write that met another goes again
_BARE_ETAGS: set[str] = set()  # buckets that take If-Match only without its quotes, as Ceph's do


class _Conflict(ConnectionError):
    """Two requests for one object were under way at once. Neither need have taken effect."""


@dataclass(frozen=True, order=True)
class S3Path:
    key: str  # with its bucket

    def __str__(self) -> str:
        return f"s3://{self.key}"

    def __truediv__(self, name: str | PurePath) -> "S3Path":
        return S3Path(f"{self.key}/{PurePath(name).as_posix()}")

    @property
    def name(self) -> str:
        return posixpath.basename(self.key)

    @property
    def parent(self) -> "S3Path":
        return S3Path(posixpath.dirname(self.key))

    def resolve(self) -> "S3Path":
        return self

    def exists(self) -> bool:
        """As an object, or as the prefix of some."""
        return any(self._first(prefix) for prefix in ("", "/"))

    def is_file(self) -> bool:
        return self._first("")

    def glob(self, pattern: str) -> list["S3Path"]:
        """Within this folder alone."""
        return [self / name for name in self.sizes() if fnmatchcase(name, pattern)]

    def sizes(self) -> dict[str, int]:
        """Of the objects in this folder, by name."""
        try:
            with self._worded():
                entries = file_system().ls(self.key, detail=True)
        except FileNotFoundError:
            return {}
        files = [e for e in entries if e["type"] == "file" and e["name"] != self.key]
        return {posixpath.basename(entry["name"]): entry["size"] for entry in files}

    def open(self, mode: str = "rb") -> IO[bytes]:
        """For reading a few ranges. Writing goes through `write_bytes`."""
        return io.BufferedReader(_Ranges(self), 2**16)

    def read_bytes(self, start: int | None = None, end: int | None = None) -> bytes:
        with self._worded():
            return bytes(file_system().cat_file(self.key, start=start, end=end))

    def read_text(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return self.read_bytes().decode(encoding, errors)

    def head(self) -> tuple[str, int, float]:
        """The object's version (its ETag), its size, and its age in seconds by S3's own clock."""
        answer = self._call("head_object")
        now = parsedate_to_datetime(answer["ResponseMetadata"]["HTTPHeaders"]["date"][:29])
        age = (now - answer["LastModified"]).total_seconds()
        return answer["ETag"], answer["ContentLength"], age

    def write_bytes(self, content: bytes) -> None:
        self._put(content)

    def swap(self, content: bytes, version: str | None) -> str:
        """Write only over that version, or for None only where nothing is. Returns the new one.

        Raises `FileExistsError` if another writer came first.
        """
        bucket = self.key.partition("/")[0]
        try:
            if version is None:
                return self._put(content, IfNoneMatch="*")
            return self._put(
                content, IfMatch=version.strip('"') if bucket in _BARE_ETAGS else version
            )
        except FileExistsError:
            found = self.head()[0]
            if self.read_bytes() == content:  # it is our own write, whose answer was lost
                return found
            if found != version or bucket in _BARE_ETAGS:
                raise
        written = self._put(content, IfMatch=found.strip('"'))
        _BARE_ETAGS.add(bucket)
        return written

    def honours_conditions(self) -> bool:
        """Whether `swap` can be trusted in this folder. Some stores ignore its conditions."""
        probe = self / f".probe-{uuid.uuid4().hex}"
        try:
            stale = probe.swap(b"first", None)
            probe.swap(b"second", stale)
            for version in (None, stale):
                with suppress(FileExistsError):
                    probe.swap(b"forbidden", version)
                    return False
            return True
        except FileExistsError:  # it refuses what it should take
            return False
        finally:
            with suppress(OSError):
                probe.unlink()

    def unlink(self, missing_ok: bool = True) -> None:
        self._call("delete_object")

    def _put(self, content: bytes, **condition: str) -> str:
        """With Content-MD5, the one checksum that every store knows. Returns the ETag."""
        digest = base64.b64encode(hashlib.md5(content, usedforsecurity=False).digest()).decode()
        put = partial(self._call, "put_object", Body=content, ContentMD5=digest, **condition)
        for pause in _PAUSES:
            with suppress(_Conflict):
                return str(put()["ETag"])
            time.sleep(pause)
        return str(put()["ETag"])

    def _first(self, suffix: str) -> bool:
        """By a listing, since the answer to a HEAD does not say why it failed."""
        bucket, _, prefix = (self.key + suffix).partition("/")
        with self._worded():
            answer = file_system().call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1
            )
        return any(suffix or entry["Key"] == prefix for entry in answer.get("Contents", []))

    def _call(self, method: str, **arguments: Any) -> Any:
        bucket, _, key = self.key.partition("/")
        with self._worded():
            return file_system().call_s3(method, Bucket=bucket, Key=key, **arguments)

    @contextmanager
    def _worded(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # from s3fs, botocore or aiohttp
            raise _as_os_error(error, self) from None


class _Ranges(io.RawIOBase):
    """Unlike s3fs's own file, it reads on in an object that has grown since it was opened."""

    def __init__(self, path: S3Path) -> None:
        self._path = path
        self._size = path.head()[1]
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        end = min(self._at + len(buffer), self._size)
        content = self._path.read_bytes(self._at, end) if end > self._at else b""
        buffer[: len(content)] = content
        self._at += len(content)
        return len(content)


def file_system() -> Any:
    """fsspec's, set up by the standard AWS variables and files."""
    return _connect(tuple(sorted(item for item in os.environ.items() if item[0][:4] == "AWS_")))


@lru_cache(1)
def _connect(_variables: tuple[tuple[str, str], ...]) -> Any:
    try:
        import s3fs
    except ImportError:
        raise InputError(
            'Studies in S3 need the extra "s3". In Valvepoint\'s folder, run: pip install ".[s3]"'
        ) from None
    # A driver has its own patience with an outage, and a command should answer soon.
    limits = {"connect_timeout": 5, "read_timeout": 20, "retries": {"max_attempts": 2}}
    # Many stores refuse the checksums that botocore adds by default, or keep them as content.
    checksums = {
        key: os.environ.get(f"AWS_{key.upper()}", "when_required").lower()
        for key in ("request_checksum_calculation", "response_checksum_validation")
    }
    system = s3fs.S3FileSystem(
        use_listings_cache=False, skip_instance_cache=True, config_kwargs=limits | checksums
    )
    system.retries = 1
    return system


def _as_os_error(error: BaseException, path: S3Path) -> OSError:
    cause = error.__cause__ if hasattr(error.__cause__, "response") else error
    answer = getattr(cause, "response", None) or {}
    code = answer.get("Error", {}).get("Code")
    status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    text = " ".join(str(cause).split()).rstrip(".")
    kind = type(cause).__name__
    if code == "NoSuchBucket":
        bucket = path.key.partition("/")[0]
        return OSError(f"The bucket {bucket} does not exist. Create it, or check AWS_ENDPOINT_URL.")
    if status == 409:
        return _Conflict(f"S3 is busy with another request for {path} ({text}). Try again.")
    if status == 501:
        return OSError(
            f"The store does not implement a request that a study needs ({text}), most likely "
            "conditional writes. Upgrade it, or run into a local folder and copy that."
        )
    if status == 412:
        return FileExistsError(errno.EEXIST, "Another writer came first", str(path))
    if status == 404 or isinstance(error, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, "No such object", str(path))
    if kind == "ParamValidationError":
        return OSError(f"{path} is not an address in S3 ({text[:100]}). Correct it.")
    if (
        (400 <= status < 500 and status not in (408, 429))
        or "Credential" in kind
        or "Profile" in kind
    ):
        return PermissionError(
            f"S3 refuses {path} ({text}). Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or "
            "AWS_PROFILE, and the bucket's policy."
        )
    return ConnectionError(
        f"S3 does not answer for {path} ({text or kind}). Check the network and AWS_ENDPOINT_URL."
    )
