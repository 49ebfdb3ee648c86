"""Turns coloured noise, delayed observations and a sensor's dynamics into further states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from tapwright.models.fixed.convert import Floats
from tapwright.models.kalman.matrices import check_shape
from tapwright.models.kalman.system import System, padded
from tapwright.models.table import Matrix, Table

MAX_DELAY = 32


class ColouredNoise(Table):
    """Each noise is white noise, plus a₁ times its last value, a₂ times the one before, ..."""

    process: Matrix | None = Field(
        None, description="A row a₁, a₂, ... for each process noise; `Q` is then of its white part"
    )
    measurement: Matrix | None = Field(
        None, description="A row a₁, a₂, ... for each measurement; `R` is then of its white part"
    )


class Delayed(Table):
    """A part of the measurement that sees an earlier state."""

    steps: int = Field(ge=1, le=MAX_DELAY, description="The delay, in samples")
    H: Matrix = Field(description="What multiplies the state of `steps` samples ago")


class Sensor(Table):
    """With y what `H` senses: s ← A·s + B·y, and then z = C·s + D·y + noise."""

    A: Matrix = Field(description="Transition of the sensor's own states")
    B: Matrix = Field(description="How what it senses moves them")
    C: Matrix = Field(description="How they give the measurements")
    D: Matrix | None = Field(None, description="What passes straight through; zero by default")


@dataclass(frozen=True)
class Plant:
    """x ← F·x + B·u + G·e and z = H·x + D·e, for one white noise e of covariance `noise`."""

    F: Floats
    B: Floats
    G: Floats
    H: Floats
    D: Floats
    noise: Floats
    x0: Floats
    P0: Floats
    labels: tuple[str, ...]

    def system(self) -> System:
        G, D, noise = self.G, self.D, self.noise
        Q, R, M = G @ noise @ G.T, D @ noise @ D.T, G @ noise @ D.T
        return System(self.F, self.B, self.H, Q, R, M, self.x0, self.P0, self.labels)

    def delayed(self, parts: Sequence[Delayed]) -> "Plant":
        """Each delay carries a sum on its way to a measurement, which is less than a whole state.

        Before the first step, the state has always been the initial one.
        """
        count, size = self.H.shape
        longest = max(part.steps for part in parts)
        taps = np.zeros((longest, count, size))
        for number, part in enumerate(parts):
            check_shape(f"delayed.{number}.H", part.H, (count, size), "that of H")
            taps[part.steps - 1] += part.H
        used = np.cumsum(np.abs(taps)[::-1], axis=0)[::-1].any(axis=2).ravel()
        start = np.cumsum(taps[::-1], axis=0)[::-1].reshape(-1, size)[used]
        shift = np.eye(longest * count, k=count)[np.ix_(used, used)]
        grown = self._grown("delay", np.hstack([taps.reshape(-1, size)[used], shift]), start)
        return replace(grown, H=np.hstack([self.H, np.eye(count, longest * count)[:, used]]))

    def sensed(self, sensor: Sensor) -> "Plant":
        """The sensor starts at rest on what it senses, or at zero if it has no such rest."""
        count, size = len(self.H), len(sensor.A)
        direct = np.zeros((len(sensor.C), count)) if sensor.D is None else sensor.D
        check_shape("sensor.A", sensor.A, (size, size), "it is square")
        check_shape("sensor.B", sensor.B, (size, count), "the rows of sensor.A by those of H")
        check_shape("sensor.C", sensor.C, (len(sensor.C), size), "a column for each sensor state")
        check_shape("sensor.D", direct, (len(sensor.C), count), "the rows of sensor.C by H's")
        drive = sensor.B @ self.H
        start = np.zeros_like(drive)
        if _radius(sensor.A) < 1:
            start = np.asarray(np.linalg.solve(np.eye(size) - sensor.A, drive))
        grown = self._grown("sensor", np.hstack([drive @ self.F, sensor.A]), start)
        grown.B[-size:], grown.G[-size:] = drive @ self.B, drive @ self.G
        return replace(grown, H=np.hstack([direct @ self.H, sensor.C]))

    def coloured(self, key: str, rows: Floats, sources: range) -> "Plant":
        """Passes these elements of the white noise through all-pole filters, long since settled."""
        from scipy.linalg import block_diag, solve_discrete_lyapunov

        name = f"coloured_noise.{key}"
        check_shape(name, rows, (len(sources), rows.shape[1]), "a row for each noise")
        poles = {source: np.trim_zeros(row, "b") for source, row in zip(sources, rows, strict=True)}
        poles = {source: row for source, row in poles.items() if len(row)}
        if not poles:
            return self
        A = block_diag(*(np.vstack([row, np.eye(len(row))[:-1]]) for row in poles.values()))
        if _radius(A) >= 1:
            raise ValueError(f"{name} does not decay; make a random walk a state of F instead")
        entering = np.zeros((len(A), len(self.noise)))
        entering[np.cumsum([0, *map(len, poles.values())])[:-1], list(poles)] = 1
        white = ~entering.any(axis=0)

        size = len(self.F)
        label = "process_noise" if key == "process" else "measurement_noise"
        grown = self._grown(
            label, np.hstack([np.zeros((len(A), size)), A]), np.zeros((len(A), size))
        )
        grown.F[:size, size:] = self.G @ entering.T @ A
        grown.G[size:] = entering
        grown.P0[size:, size:] = solve_discrete_lyapunov(A, entering @ self.noise @ entering.T)
        return replace(grown, H=np.hstack([self.H, self.D @ entering.T]), D=self.D * white)

    def _grown(self, label: str, rows: Floats, start: Floats) -> "Plant":
        """With more states: these `rows` of F, and `start` times the others at first."""
        more = len(rows)
        spread = np.vstack([np.eye(len(self.F)), start])
        return replace(
            self,
            F=np.vstack([padded(self.F, 0, more), rows]),
            B=padded(self.B, more, 0),
            G=padded(self.G, more, 0),
            x0=spread @ self.x0,
            P0=spread @ self.P0 @ spread.T,
            labels=(*self.labels, *(f"{label}{i}" for i in range(more))),
        )


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
