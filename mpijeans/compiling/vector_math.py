"""exp, log and erfcx written as plain arithmetic, so that loops over them use the processor's vector units.

The system's own versions take one number at a time, and would be most of the cost of a likelihood. The terms of each
polynomial are grouped in pairs (Estrin's scheme), so that the processor can work on several at once.
"""

import math
from typing import Any

import numba
import numpy as np
from scipy.special import erfcx

# This decorator copies a small function into each kernel that calls it, so that the loop around it can be vectorised.
inlined: Any = numba.njit(inline="always")

_LN_2 = math.log(2)
# A float64 is stored as a sign, then its power of two plus a bias, and then the bits of its mantissa.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# erfcx(x) / t is close to a polynomial in t = 2 / (2 + x). These are its coefficients, from the constant term up.
_ERFCX_TERMS: tuple[Any, ...] = tuple(
    np.polynomial.Chebyshev.interpolate(lambda t: erfcx(2 / t - 2) / t, 11, domain=(0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


@inlined
def vector_exp(x: float) -> float:
    """Return exp(x), good to 1e-12. An x beyond -700 or 700 is treated as that limit."""
    x = min(max(x, -700.0), 700.0)
    # We write exp(x) as 2^power exp(r), where r is small enough for a short Taylor series.
    power = np.floor(x / _LN_2 + 0.5)
    r = x - power * _LN_2
    r2 = r * r
    low = 1 + r + r2 * (1 / 2 + r / 6)
    middle = 1 / 24 + r / 120 + r2 * (1 / 720 + r / 5040)
    series = low + r2 * r2 * (middle + r2 * r2 * (1 / 40320 + r / 362880 + r2 / 3628800))
    # Many processors can convert a vector of floats to 32-bit integers, but not to 64-bit ones.
    bits = (np.int64(np.int32(power)) + _EXPONENT_BIAS) << _MANTISSA_BITS
    return series * np.int64(bits).view(np.float64)


@inlined
def vector_log(x: float) -> float:
    """Return the natural logarithm of x, good to 1e-12. The result is meaningless unless x is positive and finite."""
    # We write x as 2^power times a mantissa between sqrt(1/2) and sqrt(2), whose logarithm is 2 artanh(s).
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    q2 = q * q
    series = 2 + 2 / 3 * q + q2 * (2 / 5 + 2 / 7 * q) + q2 * q2 * (2 / 9 + 2 / 11 * q + 2 / 13 * q2)
    return np.int32(power) * _LN_2 + s * series


@inlined
def vector_erfcx(x: float) -> float:
    """Return exp(x^2) erfc(x), good to 1e-7 for x >= 0."""
    c = _ERFCX_TERMS
    t = 2 / (2 + x)
    t2 = t * t
    low = c[0] + t * c[1] + t2 * (c[2] + t * c[3])
    middle = c[4] + t * c[5] + t2 * (c[6] + t * c[7])
    return t * (low + t2 * t2 * (middle + t2 * t2 * (c[8] + t * c[9] + t2 * (c[10] + t * c[11]))))
