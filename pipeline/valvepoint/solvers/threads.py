"""One thread per solve: trials run side by side, and a threaded sum does not repeat bit for bit."""

import importlib
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    limited: AbstractContextManager[object] = _controller().limit(limits=1)
    return limited


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes longer than a short trial, so it is done once."""
    importlib.import_module("scipy.linalg")  # SciPy has a BLAS of its own
    return ThreadpoolController()
