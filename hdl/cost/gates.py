"""One-bit logic, folded and shared as it is made, and a count of the LUTs that would hold it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

Bit = int
"""Twice the number of a node, plus 1 for its inverse. Node 0 is the constant 0."""

LOW, HIGH = 0, 1


class Gates:
    def __init__(self) -> None:
        self.inputs: list[tuple[int, ...]] = [()]
        """The nodes that each node reads; none for what comes from outside the logic."""
        self._known: dict[tuple[object, ...], Bit] = {}
        self._choices: dict[Bit, tuple[Bit, Bit, Bit]] = {}

    def leaf(self) -> Bit:
        self.inputs.append(())
        return 2 * len(self.inputs) - 2

    def both(self, a: Bit, b: Bit) -> Bit:
        a, b = min(a, b), max(a, b)
        if a in (LOW, b ^ 1):
            return LOW
        return b if a in (HIGH, b) else self._gate("and", a, b)

    def either(self, a: Bit, b: Bit) -> Bit:
        return self.both(a ^ 1, b ^ 1) ^ 1

    def differ(self, a: Bit, b: Bit) -> Bit:
        a, b = min(a, b), max(a, b)
        if a <= HIGH or a >> 1 == b >> 1:
            return a ^ b
        return self._gate("xor", a & ~1, b & ~1) ^ ((a ^ b) & 1)

    def choose(self, condition: Bit, if_set: Bit, if_clear: Bit) -> Bit:
        if condition <= HIGH or if_set == if_clear:
            return if_clear if condition == LOW else if_set
        if if_set <= HIGH:
            result = self.both(condition ^ 1, if_clear ^ if_set) ^ if_set
        elif if_clear <= HIGH:
            result = self.both(condition, if_set ^ if_clear) ^ if_clear
        else:
            result = self._gate("mux", condition, if_set, if_clear)
        if result > max(condition, if_set, if_clear) | 1:
            self._choices.setdefault(result, (condition, if_set, if_clear))
        return result

    def register_inputs(self, held: Bit, data: Bit) -> tuple[Bit, ...]:
        """What a flip-flop needs of the logic: it has a reset and an enable of its own."""
        resets: list[Bit] = []
        holds: list[Bit] = []
        forced = None
        while data in self._choices:
            condition, if_set, if_clear = self._choices[data]
            if held in (if_set, if_clear):
                holds.append(condition ^ (if_clear == held))
                data = if_clear if if_set == held else if_set
            elif min(if_set, if_clear) <= HIGH and forced in (None, min(if_set, if_clear)):
                forced = min(if_set, if_clear)
                resets.append(condition ^ (if_clear == forced))
                data = max(if_set, if_clear)
            else:
                break
        return data, self.tree(self.either, resets, LOW), self.tree(self.either, holds, LOW)

    @staticmethod
    def tree(combine: Callable[[Bit, Bit], Bit], bits: Sequence[Bit], empty: Bit) -> Bit:
        level = list(bits) or [empty]
        while len(level) > 1:
            paired = [combine(a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
            level = paired + level[2 * len(paired) :]
        return level[0]

    def _gate(self, kind: str, *bits: Bit) -> Bit:
        key = (kind, *bits)
        if key not in self._known:
            self._known[key] = 2 * len(self.inputs)
            self.inputs.append(tuple(bit >> 1 for bit in bits))
        return self._known[key]

    def count_luts(self, roots: Iterable[int], size: int) -> int:
        """To give the nodes `roots`. Each LUT greedily takes in the gates before it that fit."""
        wanted = set(roots)
        readers = Counter(wanted)
        for node in reversed(range(len(self.inputs))):
            if readers[node]:
                readers.update(self.inputs[node])
        cuts: dict[int, frozenset[int]] = {}
        for node in sorted(readers):
            if self.inputs[node]:
                cuts[node] = self._cut(node, cuts, readers, size)
        count = 0
        for node in reversed(cuts):
            if node in wanted:
                count += 1
                wanted |= cuts[node]
        return count

    def _cut(
        self, node: int, cuts: dict[int, frozenset[int]], readers: Counter[int], size: int
    ) -> frozenset[int]:
        cut = frozenset(self.inputs[node])
        before = [each for each in cut if each in cuts]
        # Shared gates last: taking one in saves a LUT only if all its readers do.
        for gate in sorted(before, key=lambda each: (readers[each], len(cuts[each]), each)):
            merged = cut - {gate} | cuts[gate]
            if len(merged) <= size and (readers[gate] <= 2 or len(merged) <= len(cut)):
                cut = merged
        return cut
