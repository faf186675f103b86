"""Array types, and the conversion of users' numbers into them."""

from functools import cache
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eitopt.errors import EitError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A NumPy array or a SciPy sparse array."""
Operator: TypeAlias = Any
"""A `Matrix` or a SciPy `LinearOperator`."""


def frozen(array: Array) -> Array:
    """Make `array` read-only, and return it."""
    array.setflags(write=False)
    return array


def is_complex(values: Any) -> bool:
    """Tell whether the `values` make a regular array of complex numbers."""
    try:
        return np.iscomplexobj(values)
    except ValueError:
        return False


def scalars(values: Any, name: str) -> Array:
    """Copy the `values` into a read-only array of floats, or of complex numbers."""
    try:
        return frozen(np.array(values, dtype=complex if is_complex(values) else float, order="C"))
    except (TypeError, ValueError, OverflowError) as error:
        raise EitError(f"{name} must be numbers in a regular array ({error})") from None


def with_gaps(values: Array, missing: Any = False) -> Array:
    """Put NaN where `values` are `missing`. A complex value gets it in both parts."""
    gap = values.dtype.type(complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan)
    return frozen(np.where(missing | np.isnan(values), gap, values))


def real(values: Any, name: str) -> Array:
    """Copy the `values` into a read-only array of floats."""
    if is_complex(values):
        raise EitError(f"{name} must be real, not complex")
    return scalars(values, name)


def finite(values: Any, name: str, shape: tuple[int, ...], *, or_complex: bool = False) -> Array:
    """Copy the `values` into a read-only array. They must be finite and have this `shape`."""
    array = (scalars if or_complex else real)(values, name)
    if array.shape != shape:
        raise EitError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise EitError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Check that `value` is one positive, finite number, and give it as a float."""
    number = float(finite(value, name, ()))
    if number < 0 or (number == 0 and not or_zero):
        raise EitError(f"{name} must be {'zero or ' * or_zero}positive, not {number:g}")
    return number


def whole(value: Any, name: str, *, least: int = 1) -> int:
    """Check that `value` is an integer of at least `least`, and give it."""
    if not isinstance(value, Integral) or int(value) < least:
        raise EitError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def per_electrode(values: Any, name: str, count: int, *, or_complex: bool = False) -> Array:
    """Give `count` positive numbers, from one for all electrodes or from one for each.

    A complex one is passive: it is not zero, and has no negative real part.
    """
    array = (scalars if or_complex else real)(values, name)
    if array.shape not in ((), (count,)):
        raise EitError(f"{name} must be one number or {count}, not shape {array.shape}")
    array = frozen(np.broadcast_to(array, count).copy())
    for index in np.flatnonzero(~(np.isfinite(array) & (array.real >= 0) & (array != 0)))[:1]:
        raise EitError(
            f"{name} must be positive and finite, but is {array[index]:g} at electrode {index + 1}"
        )
    return array


def geometric_mean(values: Array) -> Any:
    """Give the geometric mean of `values` whose real parts are positive."""
    return np.exp(np.log(values).mean()).item()


def sums(groups: Array, values: Array, count: int = 0) -> Array:
    """`numpy.bincount`, for complex `values` too."""
    total = np.bincount(groups, values.real, count)
    return total + 1j * np.bincount(groups, values.imag, count) if is_complex(values) else total


def robust_deviation(errors: Array) -> float:
    """Estimate the standard deviation of zero-mean Gaussian errors, among which some are wild."""
    return float(np.median(np.abs(errors)) / 0.6745)


@cache
def pair_numbers(m: int) -> Array:
    """Number the pairs k < l of m things, in a symmetric (m, m) matrix whose diagonal is 0."""
    numbers = np.zeros((m, m), int)
    numbers[np.triu_indices(m, 1)] = np.arange(m * (m - 1) // 2)
    return numbers + numbers.T
