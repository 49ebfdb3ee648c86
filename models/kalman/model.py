"""The Kalman filter, with the covariance recursion in the datapath."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from tapwright.models.fixed.builder import Builder, Value
from tapwright.models.fixed.convert import Floats
from tapwright.models.model import Model, Reference
from tapwright.models.table import Matrix, Vector

_STARTER = """\
# A Kalman filter: position and velocity from noisy positions
name = "tracker"
kind = "kalman"

[model]
F = [[1.0, 0.1], [0.0, 1.0]]
H = [[1.0, 0.0]]
Q = [[0.0001, 0.0], [0.0, 0.01]]
R = [[0.25]]
x0 = [0.0, 0.0]
P0 = [[10.0, 0.0], [0.0, 10.0]]
"""


class Kalman(Model):
    """Each step predicts with its `u`, then updates with its `z`."""

    kind: ClassVar[str] = "kalman"
    starters: ClassVar[dict[str, str]] = {"kalman": _STARTER}

    F: Matrix
    H: Matrix
    Q: Matrix
    R: Matrix
    x0: Vector
    P0: Matrix
    B: Matrix | None = None
    G: Matrix | None = None
    form: Literal["standard", "joseph"] | None = None

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        n, m = len(self.F), len(self.H)
        noises = n if self.G is None else self.G.shape[1]
        shapes = {"F": (n, n), "H": (m, n), "R": (m, m), "x0": (n,), "P0": (n, n)}
        shapes |= {"Q": (noises, noises), "G": (n, noises), "B": (n, self.control.shape[1])}
        for name, shape in shapes.items():
            given = getattr(self, name)
            if given is not None and given.shape != shape:
                raise ValueError(f"{name} has shape {given.shape}, but must have {shape}")
        return self

    @property
    def control(self) -> Floats:
        return np.zeros((len(self.F), 0)) if self.B is None else self.B

    @property
    def process_noise(self) -> Floats:
        return self.Q if self.G is None else self.G @ self.Q @ self.G.T

    def variants(self) -> list[Self]:
        if self.form:
            return [self]
        return [self.replace(form=form) for form in ("standard", "joseph")]

    def facts(self) -> dict[str, Any]:
        return {"form": self.form}

    def describe(self, g: Builder) -> None:
        z = np.array([g.input(f"z{i}") for i in range(len(self.H))])
        u = np.array([g.input(f"u{i}") for i in range(self.control.shape[1])], dtype=object)

        # With R = L·D·Lᵀ, the measurements L⁻¹·z are independent and can be taken one by one.
        root = np.linalg.cholesky(self.R)
        whitening = np.linalg.inv(root / np.diag(root))
        z = g.narrow("whitened", g.matrix("whitening", np.tril(whitening)) @ z, "state")
        H = g.matrix("H", whitening @ self.H)
        R = g.coefficient("R", np.diag(root) ** 2, "noise", nonnegative=True)
        F = g.matrix("F", self.F)
        Q = _symmetric(
            self.process_noise, lambda at, value: g.coefficient(f"Q{at}", value, "noise")
        )

        estimate = g.state("x", self.x0)
        coupled = self._coupling(whitening @ self.H) | g.reload
        stored = {
            (i, j): g.state(f"P[{i},{j}]", self.P0[i, j], "covariance", nonnegative=i == j)
            for i, j in np.argwhere(np.triu(coupled)).tolist()
        }
        P = np.full(self.F.shape, g.signal(0))
        for (i, j), entry in stored.items():
            P[i, j] = P[j, i] = entry.value

        x = F @ estimate.value + g.matrix("B", self.control) @ u
        P = g.narrow("FP", F @ P, "covariance") @ F.T + Q
        for k in range(len(H)):
            x = g.narrow(f"x.{k}", x, "state")
            P = _symmetric(P, lambda at, value, k=k: g.narrow(f"P.{k}{at}", value, "covariance"))
            x, P = self._update(g, k, x, P, z[k], H[k], R[k])
        for (i, j), entry in stored.items():
            entry.update(P[i, j])
        for i, value in enumerate(estimate.update(x)):
            g.output(f"x{i}", value)

    def _update(
        self, g: Builder, k: int, x: Value, P: Value, z: Value, h: Value, r: Value
    ) -> tuple[Value, Value]:
        cross = g.narrow(f"PH.{k}", P @ h, "covariance")
        variance = g.quantize(f"S.{k}", h @ cross + r, "covariance", nonnegative=True)
        gain = g.divide(f"K.{k}", cross, variance, "gain")
        innovation = g.quantize(f"innovation.{k}", z - h @ x, "state")
        P = P - np.outer(gain, cross)
        if self.form == "joseph":
            # What the rounded gain left undone; with it the gain's error is second order.
            residual = g.quantize(f"residual.{k}", cross - gain * variance, "covariance")
            P = P - np.outer(residual, gain)
        return x + gain * innovation, P

    def _coupling(self, H: Floats) -> Any:
        """Which entries of the covariance can ever be non-zero."""
        links = (self.F != 0) | (self.P0 != 0) | (self.process_noise != 0) | ((H != 0).T @ (H != 0))
        links = links | links.T | np.eye(len(links), dtype=bool)
        for _ in range(len(links).bit_length()):
            links = links @ links
        return links

    def reference(self) -> Reference:
        F, H, B, Q, R = self.F, self.H, self.control, self.process_noise, self.R
        x, P = self.x0, self.P0

        def run(samples: Floats) -> Floats:
            nonlocal x, P
            outputs = np.empty((len(samples), len(x)))
            for row, sample in enumerate(samples):
                x = F @ x + B @ sample[len(H) :]
                P = F @ P @ F.T + Q
                gain = np.linalg.solve(H @ P @ H.T + R, H @ P).T
                x = x + gain @ (sample[: len(H)] - H @ x)
                keep = np.eye(len(x)) - gain @ H
                P = keep @ P @ keep.T + gain @ R @ gain.T
                outputs[row] = x
            return outputs

        return run

    def stimulus(
        self, count: int, rng: np.random.Generator, full_scale: Sequence[float | None]
    ) -> Floats:
        n, m = len(self.F), len(self.H)
        # Nothing states the scale of a control, so a few steps of it move a state by its prior.
        pull = (
            np.abs(self.control) / np.sqrt(np.diag(self.P0 + self.process_noise) + 1e-300)[:, None]
        )
        scale = 0.1 / np.where(pull.any(axis=0), pull.max(axis=0, initial=0), 0.1)
        controls = rng.standard_normal((count, len(scale))) * scale
        pushes = rng.multivariate_normal(np.zeros(n), self.process_noise, count)
        measured = rng.multivariate_normal(np.zeros(m), self.R, count)
        x = rng.multivariate_normal(self.x0, self.P0)
        for row in range(count):
            x = self.F @ x + self.control @ controls[row] + pushes[row]
            measured[row] += self.H @ x
        samples = np.hstack([measured, controls])
        limits = np.array([limit or np.inf for limit in full_scale])
        excess = float(np.max(np.abs(samples) / (0.9 * limits)))
        return np.asarray(samples / max(excess, 1.0))


def _symmetric(matrix: Value, make: Any) -> Value:
    """`make("[i,j]", entry)` on the upper triangle, mirrored."""
    result = np.empty(matrix.shape, dtype=object)
    for i, j in zip(*np.triu_indices(len(matrix)), strict=True):
        result[i, j] = result[j, i] = make(f"[{i},{j}]", matrix[i, j])
    return result
