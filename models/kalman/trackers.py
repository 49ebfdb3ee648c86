"""Trackers by name. Gains and the tracking index are related as in Kalata (1984)."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tapwright.models.fixed.convert import Floats
from tapwright.models.table import Table, Vector

_FIXED_GAINS = {"alpha-beta": 2, "alpha-beta-gamma": 3}
_TWO_STATES = ("alpha-beta", "constant-velocity", "track-while-scan")
_FIRST_SIGMAS = (100.0, 10.0, 1.0)
"""Of a position and its changes in a step, in multiples of the measurement noise."""


class Tracker(Table):
    """Each axis has a position, a velocity and perhaps an acceleration. Positions are measured."""

    motion: Literal[
        "alpha-beta",
        "alpha-beta-gamma",
        "constant-velocity",
        "track-while-scan",
        "constant-acceleration",
        "correlated-acceleration",
    ] = Field(description="The model of each axis")
    dimensions: int = Field(1, ge=1, le=3, description="Independent axes")
    dt: float = Field(1.0, gt=0, description="Time between samples")
    noise: Vector = Field(
        np.ones(1),
        description="Standard deviation of a measurement, or of each axis's; 1 by default",
    )
    acceleration: Vector | None = Field(
        None, description="Standard deviation of the random acceleration, or of each axis's"
    )
    tracking_index: float | None = Field(
        None, gt=0, description="`acceleration`·`dt`²/`noise`, in place of `acceleration`"
    )
    gains: Vector | None = Field(None, description="α, β and perhaps γ, in place of `acceleration`")
    correlation: float | None = Field(
        None, ge=0, lt=1, description="Of a correlated acceleration, from one sample to the next"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = ["acceleration", "tracking_index", *(["gains"] if self.has_fixed_gains else [])]
        if self.gains is not None and not self.has_fixed_gains:
            raise ValueError(f"a {self.motion} tracker finds its own gains; give acceleration")
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")
        if (self.correlation is None) == (self.motion == "correlated-acceleration"):
            raise ValueError(
                "correlation goes with motion 'correlated-acceleration', which needs it"
            )
        for key in ("noise", "acceleration"):
            sigmas = getattr(self, key)
            if sigmas is not None and (len(sigmas) not in (1, self.dimensions) or min(sigmas) <= 0):
                raise ValueError(f"{key} must be one positive number, or one for each dimension")
        if self.gains is not None:
            self._check_gains(self.gains)
        return self

    def _check_gains(self, gains: Floats) -> None:
        if len(gains) != self.order:
            raise ValueError(f"an {self.motion} tracker has {self.order} gains, not {len(gains)}")
        F = self._transition()
        radius = np.abs(np.linalg.eigvals(F - np.outer(self._axis_gain(gains), F[0]))).max()
        if radius >= 1 - 1e-12:
            raise ValueError(
                f"these gains are unstable, with a pole of radius {radius:.4g}; keep 0 < α < 2, "
                "0 < β < 4 − 2α and 0 < γ < 2αβ/(2 − α)"
            )

    @property
    def has_fixed_gains(self) -> bool:
        return self.motion in _FIXED_GAINS

    @property
    def order(self) -> int:
        """The states of an axis."""
        return 2 if self.motion in _TWO_STATES else 3

    def matrices(self) -> dict[str, Floats]:
        axes = np.eye(self.dimensions)
        noise = np.broadcast_to(self.noise, self.dimensions)
        first = np.array(_FIRST_SIGMAS[: self.order]) / self._powers()
        return {
            "F": np.kron(axes, self._transition()),
            "G": np.kron(axes, self._noise_gain()[:, np.newaxis]),
            "H": np.kron(axes, np.eye(1, self.order)),
            "Q": np.diag(self._accelerations(noise) ** 2),
            "R": np.diag(noise**2),
            "x0": np.zeros(self.dimensions * self.order),
            "P0": np.diag(np.kron(noise, first) ** 2),
        }

    def gain(self) -> Floats | None:
        """The gain matrix, if `gains` sets it."""
        if self.gains is None:
            return None
        axis = self._axis_gain(self.gains)[:, np.newaxis]
        return np.asarray(np.kron(np.eye(self.dimensions), axis))

    def named_gains(self, gain: Floats) -> dict[str, float]:
        """α, β and γ of the first axis."""
        values = (gain[: self.order, 0] * self._powers()).tolist()
        return dict(zip(("alpha", "beta", "gamma"), values, strict=False))

    def _powers(self) -> Floats:
        return np.asarray(self.dt ** np.arange(self.order), dtype=float)

    def _axis_gain(self, gains: Floats) -> Floats:
        return gains / self._powers()

    def _transition(self) -> Floats:
        dt = self.dt
        if self.correlation is not None:
            return np.array([[1, dt, 0], [0, 1, dt], [0, 0, self.correlation]])
        return np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]])[: self.order, : self.order]

    def _noise_gain(self) -> Floats:
        if self.correlation is not None:
            return np.array([0, 0, math.sqrt(1 - self.correlation**2)])
        if self.motion == "track-while-scan":
            return np.array([0, self.dt])
        return np.array([self.dt**2 / 2, self.dt, 1])[: self.order]

    def _accelerations(self, noise: Floats) -> Floats:
        if self.acceleration is not None:
            return np.broadcast_to(self.acceleration, self.dimensions)
        index = self.tracking_index
        if index is None:
            # Given gains need a motion only for the stimulus: take the one that they would suit.
            assert self.gains is not None
            index = self.gains[-1] / math.sqrt(max(1 - self.gains[0], 0.01))
        return index * noise / self.dt**2
