"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood 2014), used as a counter.

Draw number `k` under a key depends on no other draw, so a loop over variables vectorises.
"""

import math

import numpy as np
from numpy.typing import NDArray

from valvepoint.solvers.kernels.compiler import inlined
from valvepoint.solvers.kernels.elementary import exp2_single, log2_single, sin_pi_single

Stream = NDArray[np.uint64]  # one element: the counter from which keys are made

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.float32(0.5)


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def _bits(key: np.uint64, k: int) -> np.uint64:
    z = key + np.uint64(k) * _STRIDE
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def next_key(stream: Stream) -> np.uint64:
    """The key of a fresh sequence of draws."""
    stream[0] += _STRIDE
    return _bits(stream[0], 0)


@inlined
def rand(stream: Stream) -> float:
    """One uniform number in [0, 1)."""
    return np.int64(next_key(stream) >> np.uint64(11)) * 2.0**-53


@inlined
def normal(stream: Stream) -> float:
    """One standard normal number, by Box and Muller."""
    return math.sqrt(-2 * math.log(1 - rand(stream))) * math.cos(2 * math.pi * rand(stream))


@inlined
def cauchy(stream: Stream) -> float:
    """One standard Cauchy number."""
    return math.tan(math.pi * (rand(stream) - 0.5))


@inlined
def pick(stream: Stream, count: int, a: int = -1, b: int = -1, c: int = -1) -> int:
    """An index below `count` that is none of `a`, `b` and `c`."""
    while True:
        index = int(rand(stream) * count)
        if index != a and index != b and index != c:
            return index


@inlined
def _open_unit(bits: np.uint64) -> np.float32:
    """The low 23 bits as a number strictly between 0 and 1."""
    whole = np.float32(np.int32(bits & np.uint64(2**23 - 1)))
    return whole * np.float32(2.0**-23) + np.float32(2.0**-24)


@inlined
def uniforms(key: np.uint64, k: int) -> tuple[np.float32, np.float32]:
    """Draw `k` as two independent uniform numbers in (0, 1)."""
    bits = _bits(key, k)
    return _open_unit(bits), _open_unit(bits >> np.uint64(32))


@inlined
def levy_shape(exponent: float) -> tuple[np.float32, np.float32]:
    """What `levy` needs to know of the exponent λ: Mantegna's σ, and 1/λ."""
    above = math.gamma(1 + exponent) * math.sin(math.pi * exponent / 2)
    below = math.gamma((1 + exponent) / 2) * exponent * 2 ** ((exponent - 1) / 2)
    return np.float32((above / below) ** (1 / exponent)), np.float32(1 / exponent)


@inlined
def levy(key: np.uint64, k: int, shape: tuple[np.float32, np.float32]) -> np.float32:
    """Draw `k` as a Lévy step σ·u/|v|^(1/λ), with u and v standard normal (Mantegna 1994).

    By Box and Muller u = r·cos θ and v = r·sin θ, so the powers of r merge into one exponential.
    """
    sigma, inverse = shape
    radial, angular = uniforms(key, k)
    radius_squared = np.float32(-2 * math.log(2)) * log2_single(radial)
    cosine = sin_pi_single(_HALF - angular)
    sine = sin_pi_single(_HALF - abs(_HALF - angular))
    power = (_HALF - _HALF * inverse) * log2_single(radius_squared) - inverse * log2_single(sine)
    return sigma * cosine * exp2_single(power)
