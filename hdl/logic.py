"""Small pieces of logic that many components need."""

import operator
import re
from collections.abc import Callable, Sequence

from amaranth import Const, Module, Mux, Shape, Signal, Value

from tapwright.models.fixed.format import Format
from tapwright.models.fixed.rounding import Overflow, Rounding, rounding_bias


def shape_holding(low: int, high: int) -> Shape:
    format = Format.holding(low, high)
    return Shape(format.width, format.signed)


def identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")


def balanced(combine: Callable[[Value, Value], Value], values: Sequence[Value]) -> Value:
    """A reduction as a tree, which keeps both the logic and Python's stack shallow."""
    if len(values) == 1:
        return values[0]
    middle = len(values) // 2
    return combine(balanced(combine, values[:middle]), balanced(combine, values[middle:]))


def any_of(values: Sequence[Value]) -> Value:
    return balanced(operator.or_, values) if values else Const(0)


def pick(index: Value, choices: Sequence[Value | int]) -> Value:
    """`choices[index]` as a tree of multiplexers. Past the end, the result is unspecified."""
    first = choices[0]
    if len(choices) == 1 or all(isinstance(each, int) and each == first for each in choices):
        return Value.cast(first)
    bit = (len(choices) - 1).bit_length() - 1
    return Mux(index[bit], pick(index, choices[1 << bit :]), pick(index, choices[: 1 << bit]))


def wire(m: Module, value: Value, name: str, shape: Shape | None = None) -> Signal:
    """Names a value, so that it is built once however often it is used."""
    signal = Signal(value.shape() if shape is None else shape, name=name)
    m.d.comb += signal.eq(value)
    return signal


def register(
    m: Module, value: Value, name: str, shape: Shape | None = None, *, enable: Value | None = None
) -> Signal:
    """A data register. It has no reset, so a valid bit must tell when it means something."""
    signal = Signal(value.shape() if shape is None else shape, name=name, reset_less=True)
    m.d.sync += signal.eq(value if enable is None else Mux(enable, value, signal))
    return signal


def next_in_cycle(counter: Value, length: int) -> Value:
    if length == 1 << len(counter):
        return counter + 1
    return Mux(counter == length - 1, 0, counter + 1)


def round_off(value: Value, shift: int, mode: Rounding) -> Value:
    """`value` with `shift` bits rounded off. The dropped bits cost a carry, not an adder."""
    if shift == 0:
        return value
    kept = _past_shift(value, shift).shift_right(shift)
    return kept if mode == "floor" else kept + rounding_carry(value, shift, mode)


def rounding_carry(value: Value, shift: int, mode: Rounding) -> Value:
    """Whether rounding `shift` bits off gives one more than dropping them."""
    value, bias = _past_shift(value, shift), rounding_bias(mode, 2)
    guard, sticky = value[shift - 1], value[: shift - 1].any() if shift > 1 else Const(0)

    def carry(amount: int) -> Value:
        """Whether adding `amount` quarters to the guard and sticky bits carries."""
        return [Const(0), guard & sticky, guard, guard | sticky][amount]

    rounds_up = carry(bias.base)
    if bias.if_negative and value.shape().signed:
        rounds_up = Mux(value[-1], carry(bias.base + bias.if_negative), rounds_up)
    if bias.if_odd:
        rounds_up = Mux(value[shift], carry(bias.base + bias.if_odd), rounds_up)
    return rounds_up


def _past_shift(value: Value, shift: int) -> Value:
    """Extended, so that some bit is left after the shift."""
    if len(value) > shift:
        return value
    signed = value.shape().signed
    extended = (value | Const(0, Shape(shift + 1, signed)))[: shift + 1]
    return extended.as_signed() if signed else extended


def is_outside(value: Value, format: Format) -> Value:
    """Whether a code is not one of `format`'s."""
    magnitude_bits = format.width - format.signed
    if not value.shape().signed:
        return value[magnitude_bits:].any() if len(value) > magnitude_bits else Const(0)
    high_bits = value[min(magnitude_bits, len(value) - 1) :]
    return high_bits.any() & ~high_bits.all() if format.signed else high_bits.any()


def fit(value: Value, format: Format, overflow: Overflow) -> Value:
    """A code brought into `format`."""
    shape = Shape(format.width, format.signed)
    low_bits = (value | Const(0, shape))[: format.width]
    wrapped = low_bits.as_signed() if format.signed else low_bits
    if overflow == "wrap":
        return wrapped
    limit = Const(format.max_code, shape)
    if value.shape().signed:
        limit = Mux(value[-1], Const(format.min_code, shape), limit)
    return Mux(is_outside(value, format), limit, wrapped)
