"""Where the shipped configurations and systems are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout keeps them at its root.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parents[1]

CONF = _ROOT / "conf"
SYSTEMS = _ROOT / "systems"
