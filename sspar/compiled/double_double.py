"""Arithmetic with 32 digits for kernels, on unevaluated sums of two doubles (Dekker 1971).

A number is stored as a complex one: the real part is its value rounded to a double, and the imaginary part the rest.
Only these functions may combine two of them.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from sspar.compiled.kernel import inlined


@intrinsic
def _fused(_typing: Any, _left: Any, _right: Any, _added: Any) -> Any:
    """left · right + added, rounded once."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(*[types.float64] * 3), emit


@inlined
def _normalized(large: float, small: float) -> complex:
    total = large + small
    return complex(total, small - (total - large))


@inlined
def add(left: complex, right: complex) -> complex:
    total = left.real + right.real
    share = total - left.real
    lost = (left.real - (total - share)) + (right.real - share)
    return _normalized(total, lost + (left.imag + right.imag))


@inlined
def multiply(left: complex, right: complex) -> complex:
    # The compiler could fuse a plain product into the next sum, and then it would not be the rounded one.
    product = _fused(left.real, right.real, 0.0)
    lost = _fused(left.real, right.real, -product)
    return _normalized(product, lost + (left.real * right.imag + left.imag * right.real))


@inlined
def reciprocal(number: complex) -> complex:
    guess = 1.0 / number.real
    miss = add(complex(1.0), -multiply(number, complex(guess)))
    return _normalized(guess, _fused(guess, miss.real, 0.0))
