"""A multiplier block as it grows: the values it has, and those that are one adder away."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.int64]

FAR, SUCCESSOR, READY = 0, 1, 2

_CALL_WORK = 6000
"""What a call costs before it does anything, in array elements."""


class Space:
    """The odd numbers that a search may use, up to one bit wider than its targets.

    It counts the work done in it. Searches stop by that count and never by a clock, so that they
    give the same result on every machine.
    """

    def __init__(self, targets: Iterable[int]) -> None:
        self.targets: Values = np.array(sorted(targets), dtype=np.int64)
        self.bits = int(self.targets[-1]).bit_length() + 1
        self.limit = 1 << self.bits
        self.work = 0
        self._shifts = np.arange(1, self.bits + 1)
        powers = 1 << self._shifts[1:]
        self.factors: Values = np.unique([powers - 1, powers + 1])
        """What one adder can multiply by."""

    @property
    def ways(self) -> int:
        """How many values one adder can make of two."""
        return 4 * self.bits + 2

    def combine(self, first: Values, second: Values) -> Values:
        """All that one adder makes of each pair, by `first`, `second` and way.

        `limit` stands for a value that is too large. The relation is symmetric: if u and v
        give w, then w and v give u.
        """
        self.work += _CALL_WORK + len(first) * len(second) * self.ways
        u, v = first[:, np.newaxis, np.newaxis], second[np.newaxis, :, np.newaxis]
        shifted_u, shifted_v = u << self._shifts, v << self._shifts
        even = np.concatenate([u + v, np.where(u == v, 1, np.abs(u - v))], axis=2)
        results = np.concatenate(
            [shifted_u + v, shifted_u - v, shifted_v + u, shifted_v - u, even // (even & -even)],
            axis=2,
        )
        np.abs(results, out=results)
        return np.asarray(np.minimum(results, self.limit, out=results))


class Block:
    """Starts from the input alone. `wanted` values join it as soon as one adder makes them."""

    def __init__(self, space: Space, wanted: Iterable[int]) -> None:
        self.space = space
        self.ready: Values = np.zeros(0, dtype=np.int64)
        self.waves: list[Values] = []
        """The ready values in order. Each needs only those of earlier waves."""
        self._waiting = np.array(sorted(wanted), dtype=np.int64)
        self._status = np.zeros(space.limit // 2 + 1, dtype=np.uint8)
        self._successors: list[Values] = []
        space.work += len(self._status) // 16
        self.add(1)

    def status(self, values: Values) -> NDArray[np.uint8]:
        return np.asarray(self._status[values >> 1])

    def missing(self) -> Values:
        """The targets that are not yet made, smallest first."""
        targets = self.space.targets
        return np.asarray(targets[self.status(targets) != READY])

    def newest_successors(self, count: int) -> Values:
        values = np.concatenate(self._successors)
        self.space.work += len(values)
        return np.unique(values[self.status(values) == SUCCESSOR][-count:])

    def add(self, value: int) -> None:
        wave = np.array([value], dtype=np.int64)
        while len(wave):
            self.waves.append(wave)
            self.ready = np.concatenate([self.ready, wave])
            self._status[wave >> 1] = READY
            if not len(self.missing()):
                return
            for part in np.array_split(wave, -(-len(wave) // 32)):
                self._note_successors(self.space.combine(part, self.ready))
            wave = self._waiting[self.status(self._waiting) == SUCCESSOR]

    def _note_successors(self, values: Values) -> None:
        values = values[values < self.space.limit]
        fresh = values[self.status(values) == FAR]
        self._status[fresh >> 1] = SUCCESSOR
        self._successors.append(fresh)
