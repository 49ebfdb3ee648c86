"""A datapath with its formats bound: pure integer arithmetic, with an interval on every node.

This is what every back end reads. Binary points are gone from the arithmetic: weights and shifts
already align the codes.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tapwright.models.fixed.datapath import Rate
from tapwright.models.fixed.format import Format
from tapwright.models.fixed.rounding import Overflow, Rounding


class Interval(NamedTuple):
    """Every code a node can give lies from `low` to `high`, and means `code / 2**frac`."""

    low: int
    high: int
    frac: int = 0

    @classmethod
    def of(cls, format: Format) -> "Interval":
        return cls(format.min_code, format.max_code, format.frac)

    @property
    def format(self) -> Format:
        """The narrowest format that holds the interval."""
        return Format.holding(self.low, self.high, self.frac)


@dataclass(frozen=True)
class Input:
    """Input field number `field` of the step's sample number `beat`."""

    field: int
    beat: int = 0


@dataclass(frozen=True)
class Parameter:
    """The value of `Graph.parameters[index]`."""

    index: int


@dataclass(frozen=True)
class Past:
    """What `Graph.lines[line]` was given `steps` steps ago, in the same channel."""

    line: int
    steps: int


class Term(NamedTuple):
    """`weight` times the product of one or two nodes."""

    weight: int
    factors: tuple[int, ...]


@dataclass(frozen=True)
class Sum:
    """`offset` plus its terms, exactly. With no terms it is a constant."""

    terms: tuple[Term, ...]
    offset: int = 0


@dataclass(frozen=True)
class Quantize:
    """`source` with `shift` bits rounded off, then brought into `format`.

    `overflow` is None where the interval proves that it always fits. `counter` indexes
    `Graph.counters`, and is None where overflow is impossible or intended.
    """

    source: int
    shift: int
    rounding: Rounding
    format: Format
    overflow: Overflow | None
    counter: int | None


@dataclass(frozen=True)
class Quotient:
    """`2 * floor(numerator / denominator)`, plus 1 if inexact; the denominator is never negative.

    A quotient outside `[-2**bits, 2**bits)`, or a zero denominator, gives the end of that range
    on the numerator's side, marked inexact. A `Quantize` after it rounds correctly in any mode.
    """

    numerator: int
    denominator: int
    bits: int


@dataclass(frozen=True)
class IsNegative:
    source: int


@dataclass(frozen=True)
class IsZero:
    source: int


@dataclass(frozen=True)
class Select:
    """`if_set` where `condition`, which is 0 or 1, is 1; else `if_clear`."""

    condition: int
    if_set: int
    if_clear: int


@dataclass(frozen=True)
class Lookup:
    """`table[index - first]`. The table covers the whole interval of `index`."""

    index: int
    first: int
    table: tuple[int, ...]


Node = Input | Parameter | Past | Sum | Quantize | Quotient | IsNegative | IsZero | Select | Lookup


def operands(node: Node) -> tuple[int, ...]:
    """The nodes of the same step that `node` reads."""
    match node:
        case Sum(terms):
            return tuple(factor for term in terms for factor in term.factors)
        case Quantize(source) | IsNegative(source) | IsZero(source) | Lookup(source):
            return (source,)
        case Quotient(numerator, denominator):
            return (numerator, denominator)
        case Select(condition, if_set, if_clear):
            return (condition, if_set, if_clear)
        case _:
            return ()


@dataclass(frozen=True)
class Field:
    """One input or output of a sample."""

    name: str
    format: Format


@dataclass(frozen=True)
class Register:
    """A value on the register bus, and the code it has after reset."""

    name: str
    format: Format
    initial: int


@dataclass(frozen=True)
class Line:
    """The history of node `source`. Before the first step, all of it is `initial`."""

    name: str
    source: int
    interval: Interval
    initial: int = 0
    exposed: bool = False


@dataclass(frozen=True)
class Graph:
    """Nodes in evaluation order, with `intervals[i]` the interval of `nodes[i]`."""

    nodes: tuple[Node, ...]
    intervals: tuple[Interval, ...]
    inputs: tuple[Field, ...]
    outputs: tuple[Field, ...]
    results: tuple[tuple[int, ...], ...]
    """For each output sample of a step, the node of each output field."""
    lines: tuple[Line, ...] = ()
    parameters: tuple[Register, ...] = ()
    counters: tuple[str, ...] = ()
    """The names of the quantizers that can overflow."""
    optional: tuple[str, ...] = ()
    """Inputs that may be missing. Their flags are the last input fields, in this order."""
    rate: Rate = field(default_factory=Rate)
    channels: int = 1
    """Steps go to this many independent channels in turn."""
    hints: dict[str, Any] = field(default_factory=dict)

    @property
    def streams(self) -> int:
        """As `Datapath.streams`."""
        return int(self.hints.get("channels", self.channels))

    @property
    def columns(self) -> tuple[Field, ...]:
        """The inputs as a user's file has them: all but the flags of optional ones."""
        return self.inputs[: len(self.inputs) - len(self.optional)]

    @property
    def registers(self) -> tuple[Register, ...]:
        """All that the register bus reaches: parameters, then exposed state."""
        exposed = [
            Register(line.name, line.interval.format, line.initial)
            for line in self.lines
            if line.exposed
        ]
        return (*self.parameters, *exposed)

    def depths(self) -> list[int]:
        """For each line, how many steps back it is read."""
        depths = [1] * len(self.lines)
        for node in self.nodes:
            if isinstance(node, Past):
                depths[node.line] = max(depths[node.line], node.steps)
        return depths
