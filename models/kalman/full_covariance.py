"""The standard and Joseph forms. Only one triangle exists, so P is symmetric by construction."""

from functools import cache

import numpy as np

from tapwright.models.fixed.builder import Value
from tapwright.models.fixed.convert import Floats
from tapwright.models.kalman.covariance import Covariance, Gain, masked


class StandardCovariance(Covariance):
    """P ← P − k·cᵀ, with c = P·hᵀ. An error in the gain k reaches P in full."""

    def predict(self, F: Value, Q: Value | None = None) -> None:
        F = self._signals("F", F)
        P, name = self._symmetric(), self.name("FP")

        @cache
        def half(i: int, column: int) -> Value:
            return self._round(f"{name}[{i},{column}]", self.g.dot(F[i], P[:, column]))

        noise = self._noise(Q, len(F))
        self.entries = np.full((len(F), len(F)), self.g.signal(0))
        for i, j in self._upper(len(F)):
            used = [column for column, entry in enumerate(F[j]) if not entry.is_zero]
            halves = [half(i, column) for column in used]
            self.entries[i, j] = self.g.dot(halves, F[j, used]) + noise[i, j]

    def scale(self, factor: Value) -> None:
        self.settle()
        self.entries = self.entries * self._signals("scale", factor)

    def add(self, columns: Value, weights: Value) -> None:
        columns = self._signals("column", columns)
        for column, weight in zip(
            columns.T, self._signals("weight", weights, "noise"), strict=True
        ):
            weighted = self._round(self.name("added"), column * weight)
            for i, j in self._upper(len(column)):
                self.entries[i, j] += column[i] * weighted[j]

    def project(self, h: Value) -> Value:
        h = self._signals("h", h)
        return self.g.dot(h, self._cross(h))

    def variance(self, h: Value, r: Value) -> Value:
        exact = self.project(h) + self._signals("r", r, "noise")
        return self._once("S", [exact], lambda: self._round(self.name("S"), exact, True))

    def gain(self, h: Value, r: Value) -> Gain:
        h = self._signals("h", h)
        cross, variance = self._cross(h), self.variance(h, r)

        def take(used: Value | None) -> Value:
            gain = masked(self.g, used, self._divide(self.name("K"), cross, variance))
            self._subtract(gain, cross, variance)
            return gain

        return Gain(variance, take)

    def diagonal(self) -> Value:
        for i in range(self.passive, len(self.entries)):
            self.entries[i, i] = self._round(self._cell_name(i, i), self.entries[i, i], True)
        return self.entries.diagonal()[self.passive :].copy()

    def settle(self) -> None:
        # Sharing the stored entry's site gives a range to one that an update cancels to zero.
        for i, j in self._upper(len(self.entries)):
            self.entries[i, j] = self._round(self._cell_name(i, j), self.entries[i, j], i == j)

    def _packed(self, P: Floats) -> Floats:
        return P

    def _cell_name(self, i: int, j: int) -> str:
        return f"{self.prefix}P[{self.labels[i]},{self.labels[j]}]"

    def _symmetric(self) -> Value:
        self.settle()
        return np.where(np.tri(len(self.entries), dtype=bool), self.entries.T, self.entries)

    def _noise(self, Q: Value | None, size: int) -> Value:
        if Q is None:
            return np.zeros((size, size), dtype=int)
        if Q.dtype == object:
            return Q
        noise = np.full(Q.shape, self.g.signal(0))
        for i, j in np.argwhere(np.triu(Q)):
            name = f"{self.prefix}Q[{self.labels[i]},{self.labels[j]}]"
            noise[i, j] = self.g.coefficient(name, Q[i, j], "noise", writable=False)
        return noise

    def _cross(self, h: Value) -> Value:
        """P·hᵀ."""
        exact = np.array([self.g.dot(row, h) for row in self._symmetric()])
        return self._once("PH", exact, lambda: self._round(self.name("PH"), exact))

    def _subtract(self, gain: Value, cross: Value, variance: Value) -> None:
        for i, j in self._upper(len(gain)):
            self.entries[i, j] -= gain[i] * cross[j]


class JosephCovariance(StandardCovariance):
    """P ← P − k·cᵀ − (c − k·s)·kᵀ, which is (I − k·h)·P·(I − k·h)ᵀ + k·r·kᵀ multiplied out.

    It is right for any gain, so the gain's rounding error reaches P only squared.
    """

    def _subtract(self, gain: Value, cross: Value, variance: Value) -> None:
        super()._subtract(gain, cross, variance)
        residual = self.g.keep(cross - self._round(self.name("KS"), gain * variance))
        for i, j in self._upper(len(gain)):
            self.entries[i, j] -= residual[i] * gain[j]
