"""LLVM IR for a long sum of constants times one delay line, as a loop over tables."""

from collections.abc import Sequence

from tapwright.sim.native.ir import Function, Value

Tap = tuple[int, int]
"""An element's offset from the current step, and its weight."""

_INT16_MAX = 2**15 - 1
_INT32_MAX = 2**31 - 1


def add_taps(code: Function, total: Value, pointer: str, bits: int, taps: Sequence[Tap]) -> Value:
    offsets = code.table([offset for offset, _ in taps], 64)
    weights = code.table([weight for _, weight in taps], total.bits)
    accumulator = code.variable(total)
    with code.loop(len(taps)) as index:
        offset = code.load_scalar(code.address(offsets, index, 64), 64)
        weight = code.load_scalar(code.address(weights, index, total.bits), total.bits)
        sample = code.cast(code.load(code.address(pointer, offset, bits), bits), total.bits)
        product = code.binary("mul", sample, code.splat(weight, total.bits))
        code.store(code.binary("add", code.load(accumulator, total.bits), product), accumulator)
    return code.load(accumulator, total.bits)


def can_pair(code: Function, bits: int, total: Value, taps: Sequence[Tap]) -> bool:
    narrow = all(abs(weight) <= _INT16_MAX for _, weight in taps)
    return code.lanes > 1 and bits == 16 and total.bits >= 32 and narrow


def add_paired_taps(code: Function, total: Value, pointer: str, taps: Sequence[Tap]) -> Value:
    """Two 16-bit taps at a time, in the shape that becomes one multiply-and-add instruction.

    A pair of neighbouring samples, loaded as a vector, serves every second step. So even and odd
    steps are summed apart, and interleaved at the end.
    """
    lanes = code.lanes
    with code.with_lanes(lanes // 2):
        halves = [code.constant(0, total.bits)] * 2
        for chunk in _chunks(_pairs(taps), total.bits):
            sums = _sum_pairs(code, pointer, chunk)
            halves = [
                code.binary("add", half, code.cast(part, total.bits))
                for half, part in zip(halves, sums, strict=True)
            ]
        order = [lane // 2 + lane % 2 * code.lanes for lane in range(lanes)]
        merged = _shuffle(code, code.typed(halves[0]), code.typed(halves[1]), order)
    return code.binary("add", total, Value(merged, total.bits))


def _pairs(taps: Sequence[Tap]) -> list[tuple[int, int, int]]:
    """An offset with the weights of its element and of the next."""
    weights = dict(taps)
    pairs = []
    for offset in sorted(weights):
        if offset in weights:
            pairs.append((offset, weights.pop(offset), weights.pop(offset + 1, 0)))
    return pairs


def _chunks(pairs: list[tuple[int, int, int]], bits: int) -> list[list[tuple[int, int, int]]]:
    """Runs of pairs whose sum fits 32 bits. A 32-bit total may wrap on the way, so is one run."""
    chunks: list[list[tuple[int, int, int]]] = [[]]
    reach = 0
    for pair in pairs:
        gain = (abs(pair[1]) + abs(pair[2])) << 15
        if bits > 32 and reach + gain > _INT32_MAX:
            chunks.append([])
            reach = 0
        chunks[-1].append(pair)
        reach += gain
    return chunks


def _sum_pairs(code: Function, pointer: str, pairs: list[tuple[int, int, int]]) -> list[Value]:
    offsets = code.table([offset for offset, _, _ in pairs], 64)
    weights = code.table([(second << 16) | (first & 0xFFFF) for _, first, second in pairs], 32)
    accumulators = [code.variable(code.constant(0, 32)) for _ in range(2)]
    narrow, wide = (f"<{2 * code.lanes} x i{bits}>" for bits in (16, 32))
    with code.loop(len(pairs)) as index:
        offset = code.load_scalar(code.address(offsets, index, 64), 64)
        weight = code.splat(code.load_scalar(code.address(weights, index, 32), 32), 32)
        split = code.emit(f"bitcast {code.typed(weight)} to {narrow}")
        factors = code.emit(f"sext {narrow} {split} to {wide}")
        first = code.address(pointer, offset, 16)
        for parity, accumulator in enumerate(accumulators):
            loaded = code.emit(f"load {narrow}, ptr {code.address(first, parity, 16)}, align 1")
            samples = code.emit(f"sext {narrow} {loaded} to {wide}")
            products = f"{wide} " + code.emit(f"mul nsw {wide} {samples}, {factors}")
            even, odd = (
                Value(_shuffle(code, products, products, range(start, 2 * code.lanes, 2)), 32)
                for start in (0, 1)
            )
            both = code.binary("add", even, odd)
            code.store(code.binary("add", code.load(accumulator, 32), both), accumulator)
    return [code.load(accumulator, 32) for accumulator in accumulators]


def _shuffle(code: Function, left: str, right: str, order: Sequence[int]) -> str:
    mask = ", ".join(f"i32 {lane}" for lane in order)
    return code.emit(f"shufflevector {left}, {right}, <{len(order)} x i32> <{mask}>")
