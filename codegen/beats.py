"""Samples as words of `tdata`, and the vector files that hold them."""

from collections.abc import Iterable, Sequence

from tapwright.hdl.axis_top import offsets, sample_bits, slot_bits
from tapwright.models.errors import InputError
from tapwright.models.fixed.graph import Field


def pack(samples: Iterable[Sequence[int]], fields: Sequence[Field], lanes: int) -> list[int]:
    """One word for each `lanes` samples, with every field sign-extended to its bytes."""
    slots = list(zip(offsets(fields), map(slot_bits, fields), strict=True))
    words = [
        sum(
            (int(code) % (1 << bits)) << offset
            for code, (offset, bits) in zip(sample, slots, strict=True)
        )
        for sample in samples
    ]
    size = sample_bits(fields)
    return [
        sum(word << (lane * size) for lane, word in enumerate(words[start : start + lanes]))
        for start in range(0, len(words), lanes)
    ]


def unpack(beats: Iterable[int], fields: Sequence[Field], lanes: int) -> list[list[int]]:
    """The samples in words of `tdata`. A field is read with its padding."""
    size = sample_bits(fields)
    slots = list(zip(fields, offsets(fields), strict=True))
    return [
        [_code(beat >> (lane * size + offset), field) for field, offset in slots]
        for beat in beats
        for lane in range(lanes)
    ]


def _code(word: int, field: Field) -> int:
    bits = slot_bits(field)
    code = word % (1 << bits)
    return code - (1 << bits) if field.format.signed and code >> (bits - 1) else code


def to_hex(beats: Iterable[int], bits: int) -> str:
    """One word a line, as `$readmemh` reads them."""
    return "".join(f"{beat:0{bits // 4}x}\n" for beat in beats)


def from_hex(text: str) -> list[int]:
    beats = []
    for number, word in enumerate(text.split(), start=1):
        try:
            beats.append(int(word, 16))
        except ValueError:
            raise InputError(f"word {number} is {word!r:.40}, not hexadecimal") from None
    return beats
