"""Logarithms and powers in plain arithmetic, good to about 1e-11. Unlike libm's, they vectorise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from twin.hydraulics.compiled.jit import inline

_LN2 = 0.6931471805599453
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_ROUNDER = 6755399441055744.0  # 1.5·2^52: adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000


def _reinterpret(source: Any, target: Any) -> Callable[[Any], Any]:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    cast: Callable[[Any], Any] = intrinsic(typed)
    return cast


_bits: Callable[[float], int] = _reinterpret(types.float64, types.int64)
_real: Callable[[int], float] = _reinterpret(types.int64, types.float64)
_single_bits = _reinterpret(types.float32, types.int32)
_single = _reinterpret(types.int32, types.float32)
_F, _I = np.float32, np.int32


@inline
def log(x: float) -> float:
    """The natural logarithm of a normal x above 0."""
    exponent = (_bits(x) - _ROOT_HALF) >> 52
    mantissa = _real(_bits(x) - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = 2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11 + z * (2 / 13))))))
    return exponent * _LN2 + s * series


@inline
def exp(x: float) -> float:
    """e^x, for x within ±700."""
    twos = _bits(x * (1 / _LN2) + _ROUNDER) - _ROUNDER_BITS
    r = x - twos * _LN2
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    return _real(_bits(1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))) + (twos << 52))


@inline
def power(x: float, exponent: float) -> float:
    """x^exponent for x ≥ 0, with x taken as at least 1e-30."""
    return exp(exponent * log(max(x, 1e-30)))


@inline
def single_power(x: np.float32, exponent: np.float32) -> np.float32:
    """The same in single precision, good to about 2e-6, for an exponent of at most 1. Four times as quick."""
    bits = _single_bits(max(x, _F(1e-30)))
    twos = _I(_I(bits - _I(0x3F3504F3)) >> _I(23))
    mantissa = _single(_I(bits - _I(twos << _I(23))))
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    z = s * s
    y = exponent * (
        _F(twos) + s * (_F(2.8853901) + z * (_F(0.9617967) + z * (_F(0.577078) + z * _F(0.4342))))
    )
    whole = np.rint(y)
    r = y - whole
    tail = _F(0.05550411) + r * (_F(0.00961813) + r * (_F(0.00133336) + r * _F(0.00015404)))
    part = _F(1) + r * (_F(0.69314718) + r * (_F(0.24022651) + r * tail))
    return _F(_single(_I(_single_bits(part) + _I(_I(whole) << _I(23)))))
