"""Where a study lies: in a local folder, or under a prefix in S3."""

import re
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.filesystem.s3 import S3Path

Place = Path | S3Path


def place(given: str | Place) -> Place:
    if isinstance(given, S3Path):
        return given
    if isinstance(given, Path) and given.parts[:1] == ("s3:",):  # Path has merged the slashes
        given = "s3://" + "/".join(given.parts[1:])
    if not isinstance(given, str) or not (url := re.match(r"([A-Za-z][\w+]+)://(.*)", given)):
        return Path(given).expanduser()
    if url[1].lower() != "s3":
        raise InputError(
            f"A study cannot lie at {given}. Give a local folder, or s3://BUCKET/NAME. "
            "AWS_ENDPOINT_URL reaches other stores that speak S3's protocol."
        )
    parts = [part for part in url[2].split("/") if part]
    if len(parts) < 2 or {".", ".."} & set(parts) or re.search(r"[*?\[\]]", url[2]):
        raise InputError(
            f"{given} is not a place for a study. Write s3://BUCKET/NAME, with no * ? [ ] or .."
        )
    return S3Path("/".join(parts))
