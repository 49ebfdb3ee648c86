"""Exact arithmetic on the values of a datapath under construction."""

import numbers
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from tapwright.models.errors import InputError
from tapwright.models.fixed.format import power_of_two

if TYPE_CHECKING:
    from tapwright.models.fixed.builder import Builder

Terms = dict[tuple[int, ...], Fraction]
"""A weight for each product of none, one or two nodes."""


class Signal:
    """One exact value: a sum of products that stays whole until something needs its result.

    NumPy object arrays of signals give vectors and matrices, with `@`, `.T` and slicing.
    """

    __slots__ = ("builder", "terms")

    def __init__(self, builder: "Builder", terms: Terms) -> None:
        self.builder = builder
        self.terms = terms

    @property
    def is_zero(self) -> bool:
        """Whether the value is zero by its structure, whatever the input."""
        return not self.terms

    @property
    def is_copy(self) -> bool:
        """Whether the value is just one earlier value, shifted or negated."""
        if len(self.terms) != 1:
            return False
        [(nodes, weight)] = self.terms.items()
        return len(nodes) == 1 and weight.numerator.bit_count() == 1

    def _scaled(self, weight: Fraction) -> "Signal":
        if weight == 0:
            return Signal(self.builder, {})
        return Signal(self.builder, {key: value * weight for key, value in self.terms.items()})

    def _as_factor(self) -> tuple[Fraction, tuple[int, ...]]:
        """This value as a weight times at most one node."""
        if not self.terms:
            return Fraction(0), ()
        if len(self.terms) == 1:
            [(nodes, weight)] = self.terms.items()
            if len(nodes) <= 1:
                return weight, nodes
        return Fraction(1), (self.builder.node_of(self),)

    def __add__(self, other: Any) -> Any:
        if not _is_scalar(other):
            return NotImplemented
        terms = dict(self.terms)
        for nodes, weight in self.builder.signal(other).terms.items():
            total = terms.get(nodes, 0) + weight
            if total:
                terms[nodes] = total
            else:
                del terms[nodes]
        return Signal(self.builder, terms)

    def __mul__(self, other: Any) -> Any:
        if not _is_scalar(other):
            return NotImplemented
        factor = self.builder.signal(other)
        for number, rest in ((factor, self), (self, factor)):
            if set(number.terms) <= {()}:
                return rest._scaled(number.terms.get((), Fraction(0)))
        left_weight, left = self._as_factor()
        right_weight, right = factor._as_factor()
        return Signal(self.builder, {tuple(sorted(left + right)): left_weight * right_weight})

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Signal":
        return self._scaled(Fraction(-1))

    def __sub__(self, other: Any) -> Any:
        return self + -self.builder.signal(other) if _is_scalar(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Signal):
            raise InputError("a quotient needs a format: use divide(numerator, denominator, ...)")
        return self * (1 / other)

    def __lshift__(self, bits: int) -> "Signal":
        return self._scaled(power_of_two(bits))

    def __rshift__(self, bits: int) -> "Signal":
        """Exact: the binary point moves, and no bit is dropped."""
        return self._scaled(power_of_two(-bits))

    def __abs__(self) -> Any:
        kept = self.builder.keep(self)
        return self.builder.where(kept < 0, -kept, kept)

    def __lt__(self, other: Any) -> Any:
        return self.builder.less(self, other)

    def __gt__(self, other: Any) -> Any:
        return self.builder.less(other, self)

    def __le__(self, other: Any) -> Any:
        return self.builder.where(self > other, 0, 1)

    def __ge__(self, other: Any) -> Any:
        return self.builder.where(self < other, 0, 1)

    def __eq__(self, other: object) -> Any:
        return self.builder.equal(self, other)

    def __ne__(self, other: object) -> Any:
        return self.builder.where(self == other, 0, 1)

    def __bool__(self) -> bool:
        raise InputError(
            "a signal has no value while the datapath is being described; "
            "use where(), less(), minimum() or maximum() in place of if, min and max"
        )


def _is_scalar(value: object) -> bool:
    return isinstance(value, Signal | numbers.Real)
