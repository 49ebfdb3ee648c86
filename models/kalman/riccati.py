"""The steady state of a filter, and whether it has one."""

from dataclasses import dataclass

import numpy as np

from tapwright.models.errors import InputError
from tapwright.models.fixed.convert import Floats

_MOST_ITERATIONS = 100_000
_SETTLED = 1e-10
_RANK_TOLERANCE = 1e-10
_ON_THE_CIRCLE = 1e-9


@dataclass(frozen=True)
class SteadyState:
    predicted: Floats
    filtered: Floats
    gain: Floats
    innovation: Floats
    """The covariance of the innovations."""


def steady_state(
    F: Floats, H: Floats, Q: Floats, R: Floats, M: Floats | None = None
) -> SteadyState:
    """The limit of the covariance recursion. `R` may be singular.

    `M` is the covariance of a step's process noise with that step's measurement noise.
    """
    M = np.zeros(H.T.shape) if M is None else M

    def step(filtered: Floats) -> SteadyState:
        predicted = F @ filtered @ F.T + Q
        cross = predicted @ H.T + M
        innovation = H @ cross + M.T @ H.T + R
        gain = np.asarray(np.linalg.solve(innovation, cross.T).T, dtype=float)
        after = predicted - gain @ cross.T
        return SteadyState(predicted, (after + after.T) / 2, gain, innovation)

    try:
        state = step(_first_guess(F, H, Q, R, M))
        for _ in range(_MOST_ITERATIONS):
            state, last = step(state.filtered), state
            sigma = np.sqrt(np.abs(np.diag(state.predicted)))
            slack = _SETTLED * (np.outer(sigma, sigma) + _SETTLED * sigma.max() ** 2)
            if (np.abs(state.predicted - last.predicted) <= slack).all():
                return state
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "the covariance has no steady state; every state that does not decay needs process "
        "noise in Q and a measurement in H"
    )


def _first_guess(F: Floats, H: Floats, Q: Floats, R: Floats, M: Floats) -> Floats:
    """The filtered covariance from SciPy's solver; where that fails, a place to iterate from."""
    from scipy.linalg import solve_discrete_are

    # In terms of the previous state, z = H·F·x + (H·w + v).
    noise = H @ Q @ H.T + H @ M + M.T @ H.T + R
    size = float(np.abs(Q).max()) or 1.0
    try:
        solution = solve_discrete_are(
            F.T, (H @ F).T, (Q + Q.T) / (2 * size), (noise + noise.T) / (2 * size),
            s=(Q @ H.T + M) / size,
        )  # fmt: skip
    except (np.linalg.LinAlgError, ValueError):
        return size * np.eye(len(F))
    return np.asarray(size * solution)


def undetectable_mode(F: Floats, H: Floats) -> tuple[complex, int] | None:
    """An eigenvalue that does not decay and that no measurement sees, and its largest state."""
    from scipy.linalg import matrix_balance

    # Balancing makes the test of rank independent of the units of the states.
    _, (units, _) = matrix_balance(F, permute=False, separate=True)
    F, H = F * units / units[:, np.newaxis], H * units
    hidden = _null_space(H / np.maximum(np.abs(H).max(axis=1, keepdims=True), 1e-300), 1.0)
    change = F - np.eye(len(F))
    while hidden.size:
        leaving = change @ hidden - hidden @ (hidden.T @ change @ hidden)
        staying = _null_space(leaving, float(np.abs(change).max()))
        if staying.shape[1] == hidden.shape[1]:
            values, vectors = np.linalg.eig(hidden.T @ F @ hidden)
            worst = int(np.argmax(np.abs(values)))
            if abs(values[worst]) < 1 - _ON_THE_CIRCLE:
                return None
            return complex(values[worst]), int(np.argmax(np.abs(hidden @ vectors[:, worst])))
        hidden = hidden @ staying
    return None


def _null_space(matrix: Floats, scale: float) -> Floats:
    _, singular, rows = np.linalg.svd(matrix)
    return np.asarray(rows[int(np.sum(singular > _RANK_TOLERANCE * scale)) :].T)
