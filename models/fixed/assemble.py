"""Makes graph nodes with their intervals, folding constants and sharing equal nodes."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from tapwright.models.fixed.format import Format, power_of_two
from tapwright.models.fixed.graph import (
    Interval,
    IsNegative,
    IsZero,
    Lookup,
    Node,
    Quantize,
    Quotient,
    Select,
    Sum,
    Term,
)
from tapwright.models.fixed.rounding import Overflow, Rounding, round_shift

RealTerm = tuple[Fraction, tuple[int, ...]]
"""A dyadic weight on the real values of none, one or two nodes."""

_BIT = Interval(0, 1)


def trailing_zeros(number: int) -> int:
    return (number & -number).bit_length() - 1


def fraction_bits(value: Fraction) -> int:
    """The fewest fraction bits that hold a non-zero dyadic number; negative for an even one."""
    return trailing_zeros(value.denominator) - trailing_zeros(value.numerator)


class Assembler:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.intervals: list[Interval] = []
        self.counters: dict[str, int] = {}
        self._known: dict[tuple[Node, Interval], int] = {}

    def add(self, node: Node, interval: Interval) -> int:
        if interval.low == interval.high:
            node = Sum((), interval.low)
        index = self._known.setdefault((node, interval), len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            self.intervals.append(interval)
        return index

    def constant(self, code: int, frac: int = 0) -> int:
        return self.add(Sum((), code), Interval(code, code, frac))

    def sum(self, terms: Iterable[RealTerm], frac: int | None = None) -> int:
        """An exact sum, with the fewest fraction bits that hold it unless `frac` asks for more."""
        weights = self._weights_on_codes(terms)
        if frac is None:
            frac = max(map(fraction_bits, weights.values()), default=0)
        scale = power_of_two(frac)
        offset = int(weights.pop((), 0) * scale)
        scaled = tuple(Term(int(weights[key] * scale), key) for key in sorted(weights))
        if not offset and len(scaled) == 1:
            weight, (first, *others) = scaled[0]
            if weight == 1 and not others and self.intervals[first].frac == frac:
                return first
        low = high = offset
        for weight, factors in scaled:
            ends = [weight * end for end in product_ends(self.intervals, factors)]
            low += min(ends)
            high += max(ends)
        return self.add(Sum(scaled, offset), Interval(low, high, frac))

    def _weights_on_codes(self, terms: Iterable[RealTerm]) -> dict[tuple[int, ...], Fraction]:
        weights: dict[tuple[int, ...], Fraction] = {}
        for weight, factors in terms:
            variables = []
            frac = 0
            for factor in factors:
                interval = self.intervals[factor]
                frac += interval.frac
                if interval.low == interval.high:
                    weight *= interval.low
                else:
                    variables.append(factor)
            key = tuple(sorted(variables))
            weights[key] = weights.get(key, 0) + weight * power_of_two(-frac)
        return {key: weight for key, weight in weights.items() if weight}

    def align(self, node: int, frac: int) -> int:
        """The same value with `frac` fraction bits, which must be enough."""
        return self.sum([(Fraction(1), (node,))], frac)

    def negate(self, node: int) -> int:
        return self.sum([(Fraction(-1), (node,))])

    def quantize(
        self, node: int, format: Format, rounding: Rounding, overflow: Overflow, counter: str | None
    ) -> int:
        """`node` in `format`. A value that already fits is returned as it is."""
        source = self.intervals[node]
        shift = source.frac - format.frac
        low = round_shift(source.low, shift, rounding)
        high = round_shift(source.high, shift, rounding)
        if format.min_code <= low and high <= format.max_code:
            if shift <= 0:
                return node
            fitting = Quantize(node, shift, rounding, format, None, None)
            return self.add(fitting, Interval(low, high, format.frac))
        if shift < 0:
            node, shift = self.align(node, format.frac), 0
        interval = Interval(format.fit(low, overflow), format.fit(high, overflow), format.frac)
        # A quantizer that always overflows must not fold to a constant: it would go uncounted.
        if overflow == "wrap" or interval.low == interval.high:
            interval = Interval.of(format)
        index = None if counter is None else self.counters.setdefault(counter, len(self.counters))
        return self.add(Quantize(node, shift, rounding, format, overflow, index), interval)

    def quotient(self, numerator: int, denominator: int, format: Format) -> int:
        """A quotient with the guard and sticky bits that rounding it to `format` needs."""
        if self.intervals[denominator].low < 0:
            flip = self.is_negative(denominator)
            numerator = self.select(flip, self.negate(numerator), numerator)
            magnitude = self.select(flip, self.negate(denominator), denominator)
            low, high, frac = self.intervals[magnitude]
            denominator = self.add(self.nodes[magnitude], Interval(max(low, 0), high, frac))
        guarded_frac = format.frac + 1
        top_frac = max(
            self.intervals[numerator].frac, self.intervals[denominator].frac + guarded_frac
        )
        numerator = self.align(numerator, top_frac)
        denominator = self.align(denominator, top_frac - guarded_frac)
        # One bit for the guard, and one so that a clipped quotient still overflows the format.
        bits = format.width - format.signed + 2
        end = 2 << bits
        low = -end if self.intervals[numerator].low < 0 else 0
        return self.add(
            Quotient(numerator, denominator, bits), Interval(low, end - 1, guarded_frac + 1)
        )

    def is_negative(self, node: int) -> int:
        low, high, _ = self.intervals[node]
        return self.add(IsNegative(node), Interval(int(high < 0), int(low < 0)))

    def is_zero(self, node: int) -> int:
        low, high, _ = self.intervals[node]
        return self.add(IsZero(node), Interval(int(low == high == 0), int(low <= 0 <= high)))

    def select(self, condition: int, if_set: int, if_clear: int) -> int:
        flag = self.intervals[condition]
        if flag.low == flag.high:
            return if_set if flag.low else if_clear
        if flag != _BIT:
            return self.select(self.is_zero(condition), if_clear, if_set)
        branches = (if_set, if_clear)
        frac = self.common_frac(branches)
        first, second = (self.align(branch, frac) for branch in branches)
        ends = [*self.intervals[first][:2], *self.intervals[second][:2]]
        return self.add(Select(condition, first, second), Interval(min(ends), max(ends), frac))

    def common_frac(self, nodes: Iterable[int]) -> int:
        """The fraction bits that hold all these nodes. Zero fits any."""
        intervals = [self.intervals[node] for node in nodes]
        return max((each.frac for each in intervals if each.low or each.high), default=0)

    def lookup(self, index: int, entries: Sequence[int], frac: int) -> int:
        low, high, _ = self.intervals[index]
        last = len(entries) - 1
        table = tuple(entries[max(0, min(last, position))] for position in range(low, high + 1))
        spare = min((trailing_zeros(entry) for entry in table if entry), default=0)
        table = tuple(entry >> spare for entry in table)
        return self.add(Lookup(index, low, table), Interval(min(table), max(table), frac - spare))


def product_ends(intervals: Sequence[Interval], factors: Sequence[int]) -> tuple[int, int]:
    """The least and greatest product of one or two nodes."""
    low, high, _ = intervals[factors[0]]
    if len(factors) == 1:
        return low, high
    if factors[0] == factors[1]:
        squares = (low * low, high * high)
        return 0 if low <= 0 <= high else min(squares), max(squares)
    other = intervals[factors[1]]
    corners = [a * b for a in (low, high) for b in (other.low, other.high)]
    return min(corners), max(corners)
