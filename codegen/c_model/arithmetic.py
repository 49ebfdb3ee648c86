"""C expressions for exact integers: `int64_t` where that is enough, else an array of limbs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from tapwright.models.fixed.format import Format, signed_width

LIMB_BITS = 32
WIDE = "wide"


@dataclass(frozen=True)
class Value:
    """A C expression of type `int64_t` or `wide`, and the codes that it can take."""

    text: str
    low: int
    high: int
    is_wide: bool = False

    @property
    def magnitude(self) -> int:
        return max(-self.low, self.high, 1)


def storage_type(low: int, high: int) -> str:
    """The smallest C type that holds the codes."""
    bits = signed_width(low, high)
    return next((f"int{size}_t" for size in (8, 16, 32, 64) if bits <= size), WIDE)


def stored(text: str, type: str, low: int, high: int) -> Value:
    """A variable of any storage type, as an operand."""
    needs_cast = type not in ("int64_t", WIDE)
    return Value(f"(int64_t){text}" if needs_cast else text, low, high, type == WIDE)


class Arithmetic(ABC):
    """Operations in one C type. The caller has made sure that no result overflows it."""

    type: str

    @abstractmethod
    def take(self, value: Value) -> str: ...

    @abstractmethod
    def constant(self, code: int) -> str: ...

    @abstractmethod
    def product(self, weight: int, factors: list[str]) -> str: ...

    @abstractmethod
    def accumulate(self, variable: str, term: str) -> str: ...

    @abstractmethod
    def shift_right(self, text: str, bits: int) -> str:
        """Rounds down."""

    @abstractmethod
    def less(self, left: str, right: str) -> str: ...

    @abstractmethod
    def is_zero(self, text: str) -> str: ...

    @abstractmethod
    def is_odd(self, text: str) -> str: ...

    @abstractmethod
    def call(self, helper: str, *arguments: object) -> str: ...

    def wrap(self, text: str, format: Format) -> str:
        return self.call("wrap", text, format.width, int(format.signed))


class Narrow(Arithmetic):
    type = "int64_t"

    def take(self, value: Value) -> str:
        return f"narrow({value.text})" if value.is_wide else value.text

    def constant(self, code: int) -> str:
        return "INT64_MIN" if code == -(2**63) else str(code)

    def product(self, weight: int, factors: list[str]) -> str:
        if abs(weight) == 1:
            return "-" * (weight < 0) + " * ".join(factors)
        return " * ".join([self.constant(weight), *factors])

    def accumulate(self, variable: str, term: str) -> str:
        return f"{variable} += {term};"

    def shift_right(self, text: str, bits: int) -> str:
        return f"shift_right({text}, {bits})"

    def less(self, left: str, right: str) -> str:
        return f"{left} < {right}"

    def is_zero(self, text: str) -> str:
        return f"{text} == 0"

    def is_odd(self, text: str) -> str:
        return f"({text} & 1)"

    def call(self, helper: str, *arguments: object) -> str:
        return f"{helper}({', '.join(map(str, arguments))})"


class Wide(Arithmetic):
    """Every wide number in a model has the same number of limbs: the most that any needs."""

    type = WIDE

    def __init__(self) -> None:
        self.limbs = 0

    def require(self, bits: int) -> None:
        self.limbs = max(self.limbs, -(-bits // LIMB_BITS), 3)

    def take(self, value: Value) -> str:
        return value.text if value.is_wide else f"widen({value.text})"

    def constant(self, code: int) -> str:
        if signed_width(code, code) <= 64:
            return f"widen({NARROW.constant(code)})"
        magnitude = f"(wide){self.initializer(abs(code))}"
        return f"wide_negate({magnitude})" if code < 0 else magnitude

    def initializer(self, code: int) -> str:
        """Right for a negative code only once `limbs` is final."""
        self.require(signed_width(code, code))
        count = self.limbs if code < 0 else max(-(-code.bit_length() // LIMB_BITS), 1)
        limbs = [(code >> (LIMB_BITS * index)) % 2**LIMB_BITS for index in range(count)]
        return "{{" + ", ".join(f"{limb:#x}u" for limb in limbs) + "}}"

    def product(self, weight: int, factors: list[str]) -> str:
        text, *others = factors if abs(weight) == 1 else [self.constant(weight), *factors]
        for factor in others:
            text = f"wide_multiply({text}, {factor})"
        return f"wide_negate({text})" if weight == -1 else text

    def accumulate(self, variable: str, term: str) -> str:
        return f"{variable} = wide_add({variable}, {term});"

    def shift_right(self, text: str, bits: int) -> str:
        return f"wide_shift_right({text}, {bits})"

    def less(self, left: str, right: str) -> str:
        return f"wide_less({left}, {right})"

    def is_zero(self, text: str) -> str:
        return f"wide_is_zero({text})"

    def is_odd(self, text: str) -> str:
        return f"({text}.limbs[0] & 1)"

    def call(self, helper: str, *arguments: object) -> str:
        return NARROW.call(f"wide_{helper}", *arguments)


NARROW = Narrow()


class Types:
    """Chooses the arithmetic for a result, and converts between storage types."""

    def __init__(self) -> None:
        self.wide = Wide()

    def holding(self, *codes: int) -> Arithmetic:
        bits = signed_width(min(codes), max(codes))
        if bits <= 64:
            return NARROW
        # Long division doubles a remainder, which needs a bit more.
        self.wide.require(bits + 1)
        return self.wide

    def storage(self, low: int, high: int) -> str:
        self.holding(low, high)
        return storage_type(low, high)

    def convert(self, value: Value, type: str) -> str:
        if type == WIDE:
            return self.wide.take(value)
        text = NARROW.take(value)
        return text if type == "int64_t" else f"({type}){text.removeprefix('(int64_t)')}"

    def constant(self, code: int, type: str) -> str:
        return (self.wide if type == WIDE else NARROW).constant(code)

    def wrapped(self, text: str, type: str, format: Format) -> Value:
        """A code from outside, cut to its format's bits as a port or a register would cut it."""
        value = stored(text, type, format.min_code, format.max_code)
        if format.signed and type == f"int{format.width}_t":
            return value
        arithmetic = self.wide if value.is_wide else NARROW
        return Value(arithmetic.wrap(value.text, format), value.low, value.high, value.is_wide)
