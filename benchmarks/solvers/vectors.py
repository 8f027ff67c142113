"""Confirms that the kernels compile to vector instructions (x86-64 and ARM)."""

import re
from collections.abc import Iterator

import numba

from benchmarks.searches import Row
from valvepoint.solvers.algorithms.evolution import de
from valvepoint.solvers.algorithms.swarms import fpa, pso, sca
from valvepoint.solvers.kernels import genetic
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.thermal.kernels import evaluation

_ARITHMETIC = r"\bv?(?:add|sub|mul|div|min|max|fn?m(?:add|sub)\d*)"
_PACKED = re.compile(rf"{_ARITHMETIC}p[sd]\b|\bf(?:add|sub|mul|ml[as]|div)(?:\.\d[sd]|\s+v)")
_SCALAR = re.compile(rf"{_ARITHMETIC}s[sd]\b|\bf(?:add|sub|mul|madd|div)\s+[sd]\d")


def instruction_counts() -> Iterator[Row]:
    """Scalar instructions are the loops' remainders, and what is done once per member."""
    load_kernels()
    kernels = evaluation._evaluate, fpa.pollinate, de.breed, pso.fly, sca.oscillate, genetic.mate
    for cached in kernels:  # a cached kernel keeps no assembly
        (signature,) = cached.signatures
        fresh = numba.njit(signature, error_model="numpy", fastmath={"contract"})(cached.py_func)
        code = fresh.inspect_asm(signature)
        widths = [bits for name, bits in (("zmm", 512), ("ymm", 256)) if name in code]
        yield {
            "Kernel": cached.__name__.strip("_"),
            "Vector arithmetic": str(len(_PACKED.findall(code))),
            "Scalar arithmetic": str(len(_SCALAR.findall(code))),
            "Widest register (bits)": str(max(widths, default=128)),
        }
