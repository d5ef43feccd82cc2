"""Sine, cosine, exp and log from additions and multiplications alone.

The C library's versions differ between systems and CPUs, and cannot take lanes. These take
lanes or plain numbers. Error bounds, which the tests check:

    sin2_pi(t)        relative 2e-15, for every finite t
    cos_2pi(t)        absolute 2e-15, for every finite t
    cos(x), sin(x)    absolute 3e-15 + 1e-31·|x|, and within [-1, 1] to 2e-15 for every finite x
    exp(x)            relative 4e-16 for |x| ≤ 700; x is clamped to that range
    log(x)            relative 5e-16 for normal positive x
"""

from deahc.compiled.jit import inline
from deahc.compiled.lanes import Lanes, bits, fma, from_bits, rint, where

# sin(πr)/r in powers of r², for |r| ≤ 1/2: the Taylor series, economised by Chebyshev polynomials.
_S0, _S1, _S2, _S3 = 3.1415926535897927, -5.167712780049786, 2.550164039861884, -0.5992645288256148
_S4, _S5 = 0.08214587882077493, -0.007370364352718201
_S6, _S7 = 0.0004659870919775173, -2.1133714397960184e-05
_TURN, _TURN_REST = 0.15915494309189535, -9.839338337591243e-18  # their sum is 1/2π
_LN2, _LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
_TWO_52 = 2.0**52
MANTISSA = 2**52 - 1
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
ONE_BITS = 0x3FF0000000000000
_TWO_52_BITS = 0x4330000000000000


@inline
def sin2_pi(t: Lanes) -> Lanes:
    """sin²(πt)"""
    r = t - rint(t)
    s = r * r
    s2 = s * s
    high = fma(fma(_S7, s, _S6), s2, fma(_S5, s, _S4))
    sine = r * fma(fma(high, s2, fma(_S3, s, _S2)), s2, fma(_S1, s, _S0))
    return sine * sine


@inline
def cos_2pi(t: Lanes) -> Lanes:
    """cos(2πt)"""
    return fma(-2.0, sin2_pi(t), 1.0)


@inline
def turns(x: Lanes) -> Lanes:
    """x/2π less a whole number, by a product of twice the working precision."""
    return fma(x, _TURN_REST, fma(x, _TURN, 0.0 - rint(x * _TURN)))


@inline
def cos(x: Lanes) -> Lanes:
    return cos_2pi(turns(x))


@inline
def sin(x: Lanes) -> Lanes:
    return cos_2pi(turns(x) - 0.25)


@inline
def exp(x: Lanes) -> Lanes:
    """2^k·e^r with |r| ≤ ln(2)/2, and e^r by its Taylor series to r^13."""
    x = where(x < -700.0, -700.0, where(x > 700.0, 700.0, x))
    k = rint(x * (1 / _LN2))
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    s = r * r
    tail = fma(fma(r, 1 / 6227020800, 1 / 479001600), s, fma(r, 1 / 39916800, 1 / 3628800))
    tail = fma(fma(tail, s, fma(r, 1 / 362880, 1 / 40320)), s, fma(r, 1 / 5040, 1 / 720))
    tail = fma(fma(tail, s, fma(r, 1 / 120, 1 / 24)), s, fma(r, 1 / 6, 1 / 2))
    return (1.0 + fma(tail, s, r)) * from_bits(bits(k + (_TWO_52 + 1023)) << 52)


@inline
def log(x: Lanes) -> Lanes:
    """k·ln(2) + 2·atanh((m - 1)/(m + 1)) for x = 2^k·m with √½ ≤ m < √2."""
    word = bits(x) + (ONE_BITS - _ROOT_HALF_BITS)
    k = from_bits((word >> 52) | _TWO_52_BITS) - (_TWO_52 + 1023)
    m = from_bits((word & MANTISSA) + _ROOT_HALF_BITS)
    z = (m - 1.0) / (m + 1.0)
    s = z * z
    tail = fma(fma(fma(fma(2 / 21, s, 2 / 19), s, 2 / 17), s, 2 / 15), s, 2 / 13)
    tail = fma(fma(fma(fma(fma(tail, s, 2 / 11), s, 2 / 9), s, 2 / 7), s, 2 / 5), s, 2 / 3)
    return fma(k, _LN2, fma(z * s, tail, 2.0 * z))
