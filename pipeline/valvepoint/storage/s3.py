"""An object in S3, with the part of `pathlib.Path` that a study needs. s3fs loads on first use.

Every failure is an `OSError`, and one that may pass is a `ConnectionError`.
"""

import errno
import io
import os
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import PurePath
from typing import IO, Any

from valvepoint.errors import InputError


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
        self._call("put_object", Body=content)

    def swap(self, content: bytes, version: str | None) -> str:
        """Write only over that version, or for None only where nothing is. Returns the new one.

        Raises `FileExistsError` if another writer came first.
        """
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        try:
            return str(self._call("put_object", Body=content, **condition)["ETag"])
        except FileExistsError:
            found = self.head()[0]
            if self.read_bytes() != content:  # else it is our own write, whose answer was lost
                raise
            return found

    def unlink(self, missing_ok: bool = True) -> None:
        self._call("delete_object")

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
        self._path, self._size, self._at = path, path.head()[1], 0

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
    system = s3fs.S3FileSystem(
        use_listings_cache=False, skip_instance_cache=True, config_kwargs=limits
    )
    system.retries = 1
    return system


def _as_os_error(error: BaseException, path: S3Path) -> OSError:
    cause = error.__cause__ if hasattr(error.__cause__, "response") else error
    answer = getattr(cause, "response", None) or {}
    code = answer.get("Error", {}).get("Code")
    status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    text, kind = " ".join(str(cause).split()).rstrip("."), type(cause).__name__
    if code == "NoSuchBucket":
        bucket = path.key.partition("/")[0]
        return OSError(f"The bucket {bucket} does not exist. Create it, or check AWS_ENDPOINT_URL.")
    if status in (409, 412):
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
