"""Non-negative floats with an exponent that cannot overflow or underflow.

Ten steps of probability 1e-130 are past the range of a float, yet the ratio of two such products
can decide a stationary law. Logarithms would have the range, but lose digits as they grow, and make
every sum slow. So each number is a float with a 64-bit exponent of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skelchain.trees.arrays import Indices, Integers, Weights

# The exponent of 0. It is below every other, and a few of it can be added without overflow.
_ZERO_EXPONENT = -(2**40)
# Any exponent past this gives a float of 0 or infinity.
_PAST_FLOATS = 2000
# Numbers whose exponents are no further than this from 0 can be added as plain floats.
_ORDINARY = 400
# The product of this many mantissas does not underflow.
_FACTORS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class ExtendedFloats:
    """An array of the numbers mantissa * 2**exponent, where a mantissa is 0 or in [0.5, 1).

    There is no subtraction, so every operation keeps relative accuracy.

    >>> tiny = ExtendedFloats.of(np.array([2.0**-1000]))
    >>> (tiny * tiny / (tiny * tiny + tiny * tiny)).floats()
    array([0.5])
    """

    mantissa: Weights
    exponent: Integers

    @classmethod
    def of(cls, values: Weights, exponent: Integers | int = 0) -> "ExtendedFloats":
        """The numbers values * 2**exponent."""
        mantissa, shift = np.frexp(values)
        total = np.asarray(np.add(shift, exponent, dtype=np.int64))
        np.copyto(total, _ZERO_EXPONENT, where=~(mantissa > 0))
        return cls(mantissa, total)

    @classmethod
    def zeros(cls, size: int) -> "ExtendedFloats":
        return cls(np.zeros(size), np.full(size, _ZERO_EXPONENT))

    @classmethod
    def ones(cls, size: int) -> "ExtendedFloats":
        return cls(np.full(size, 0.5), np.ones(size, np.int64))

    def __len__(self) -> int:
        return len(self.mantissa)

    def __getitem__(self, index: Any) -> "ExtendedFloats":
        return ExtendedFloats(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Any, values: "ExtendedFloats") -> None:
        self.mantissa[index] = values.mantissa
        self.exponent[index] = values.exponent

    def __add__(self, other: "ExtendedFloats") -> "ExtendedFloats":
        larger = np.maximum(self.exponent, other.exponent)
        return ExtendedFloats.of(self.floats(larger) + other.floats(larger), larger)

    def __mul__(self, other: "ExtendedFloats") -> "ExtendedFloats":
        return ExtendedFloats.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: "ExtendedFloats") -> "ExtendedFloats":
        return ExtendedFloats.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def copy(self) -> "ExtendedFloats":
        return ExtendedFloats(self.mantissa.copy(), self.exponent.copy())

    def then(self, other: "ExtendedFloats") -> "ExtendedFloats":
        """These numbers, followed by the others."""
        mantissa = np.append(self.mantissa, other.mantissa)
        return ExtendedFloats(mantissa, np.append(self.exponent, other.exponent))

    def sums(self, group: Indices, count: int) -> "ExtendedFloats":
        """The total of each of `count` groups, where number i belongs to group[i]."""
        least = self.exponent.min(initial=0, where=self.mantissa > 0)
        if least >= -_ORDINARY and self.exponent.max(initial=0) <= _ORDINARY:
            totals = np.bincount(group, self.floats(), count)
            return ExtendedFloats.of(totals.astype(float, copy=False))
        largest = np.full(count, _ZERO_EXPONENT)
        np.maximum.at(largest, group, self.exponent)
        totals = np.bincount(group, self.floats(largest[group]), count)
        return ExtendedFloats.of(totals.astype(float, copy=False), largest)

    def sum(self) -> "ExtendedFloats":
        """The total, as an array of one."""
        largest = self.exponent.max(initial=_ZERO_EXPONENT)
        return ExtendedFloats.of(self.floats(largest).sum(keepdims=True), largest)

    def product(self) -> "ExtendedFloats":
        """The product, as an array of one."""
        if not self.mantissa.all():
            return ExtendedFloats.zeros(1)
        factors = self.then(ExtendedFloats.ones(1))
        while len(factors) > 1:
            starts = np.arange(0, len(factors), _FACTORS_AT_ONCE)
            mantissa = np.multiply.reduceat(factors.mantissa, starts)
            factors = ExtendedFloats.of(mantissa, np.add.reduceat(factors.exponent, starts))
        return factors

    def floats(self, unit: Integers | int = 0) -> Weights:
        """The nearest floats, in units of 2**unit. They may be 0 or infinite."""
        exponent = np.asarray(self.exponent - unit)
        np.minimum(exponent, _PAST_FLOATS, out=exponent)
        np.maximum(exponent, -_PAST_FLOATS, out=exponent)
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.ldexp(self.mantissa, exponent.astype(np.int32)))
