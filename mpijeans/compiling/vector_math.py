"""exp, log and erfc written as plain arithmetic, so that loops over them use the processor's vector units.

The system's own versions take one number at a time, and would be most of the cost of a likelihood. Each
polynomial is grouped in pairs (Estrin's scheme), so that its terms need not wait for each other.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from scipy.special import erfcx

inlined: Any = numba.njit(inline="always")

_LN_2 = math.log(2)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ERFC_TERMS: tuple[Any, ...] = tuple(
    np.polynomial.Chebyshev.interpolate(lambda t: erfcx(2 / t - 2) / t, 11, domain=(0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


def _reinterpretation(source: Any, target: Any) -> Any:
    def reinterpret(_: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, given: builder.bitcast(
            given[0], context.get_value_type(target)
        )

    return intrinsic(reinterpret)


_bits_of = _reinterpretation(numba.float64, numba.int64)
_from_bits = _reinterpretation(numba.int64, numba.float64)


@inlined
def vector_exp(x: float) -> float:
    """Good to 1e-12. Arguments are held within 700 of zero."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x / _LN_2 + 0.5)
    r = x - power * _LN_2
    r2 = r * r
    low, middle = 1 + r + r2 * (1 / 2 + r / 6), 1 / 24 + r / 120 + r2 * (1 / 720 + r / 5040)
    series = low + r2 * r2 * (middle + r2 * r2 * (1 / 40320 + r / 362880 + r2 / 3628800))
    return series * _from_bits((np.int64(np.int32(power)) + _EXPONENT_BIAS) << _MANTISSA_BITS)


@inlined
def vector_log(x: float) -> float:
    """Good to 1e-12, for positive and finite x."""
    bits = _bits_of(x)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = _from_bits(bits - (power << _MANTISSA_BITS))
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    q2 = q * q
    series = 2 + 2 / 3 * q + q2 * (2 / 5 + 2 / 7 * q) + q2 * q2 * (2 / 9 + 2 / 11 * q + 2 / 13 * q2)
    return np.int32(power) * _LN_2 + s * series


@inlined
def vector_erfcx(x: float) -> float:
    """exp(x^2) erfc(x), good to 1e-7 for x >= 0."""
    t, c = 2 / (2 + x), _ERFC_TERMS
    t2 = t * t
    low, middle = c[0] + t * c[1] + t2 * (c[2] + t * c[3]), c[4] + t * c[5] + t2 * (c[6] + t * c[7])
    return t * (low + t2 * t2 * (middle + t2 * t2 * (c[8] + t * c[9] + t2 * (c[10] + t * c[11]))))
