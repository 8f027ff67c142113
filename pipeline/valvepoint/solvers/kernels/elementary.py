"""Sine, exponential and logarithm as polynomials, since a library call stops vectorisation.

The coefficients are Chebyshev interpolants; each comment gives the greatest relative error.
"""

import numpy as np

from valvepoint.solvers.kernels.compiler import inlined
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    larger,
    nearest_integer,
    polynomial,
    power_of_two,
    smaller,
)

# fmt: off
# sin(πx)/x in x², for |x| ≤ ½: 8e-14, and 1e-6
_SINE = (
    3.141592653589636, -5.167712779988138, 2.5501640359146416, -0.599264434062856,
    0.08214479560514781, -0.007364008675462431, 0.0004474962396281106,
)
_SINE_SINGLE = (3.141590256747904, -5.167405766362, 2.544000216186916, -0.5594350008327638)
# 2^x, for |x| ≤ ½: 1e-12, and 4e-6
_EXP2 = (
    1.0, 0.6931471805459343, 0.24022650695821055, 0.055504109412010456, 0.009618129157656703,
    0.0013333450573018062, 0.00015403457039410448, 1.531007807039615e-05, 1.325497460306718e-06,
)
_EXP2_SINGLE = (1.0, 0.69312104520, 0.24022349038, 0.05592197584, 0.00966636852)
# log2(1 + x)/x, for √½ ≤ 1 + x ≤ √2: 9e-6
_LOG2_SINGLE = (1.442700439, -0.721195751, 0.479925572, -0.366925770, 0.316898186, -0.202289263)
# fmt: on
_ROOT_HALF_BITS = 0x3F3504F3
_MANTISSA_BITS = 23


@inlined
def ripple_lanes(turns: Lanes) -> Lanes:
    """|sin(π·turns)|."""
    offset = turns - nearest_integer(turns)
    return absolute(offset * polynomial(offset * offset, _SINE))


@inlined
def exp2_lanes(x: Lanes) -> Lanes:
    x = smaller(larger(x, -1000.0), 1000.0)
    whole = nearest_integer(x)
    return polynomial(x - whole, _EXP2) * power_of_two(whole)


# Single precision is enough to shape a random step, and twice as fast.


@inlined
def sin_pi_single(x: np.float32) -> np.float32:
    """sin(πx), for |x| ≤ ½."""
    return x * polynomial(x * x, _SINE_SINGLE)


@inlined
def exp2_single(x: np.float32) -> np.float32:
    """2^x, for |x| ≤ 126."""
    whole = np.rint(x)
    scale = np.int32((np.int32(whole) + 127) << _MANTISSA_BITS).view(np.float32)
    return polynomial(x - whole, _EXP2_SINGLE) * scale


@inlined
def log2_single(x: np.float32) -> np.float32:
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    rest = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32) - np.float32(1)
    return np.float32(exponent) + rest * polynomial(rest, _LOG2_SINGLE)
