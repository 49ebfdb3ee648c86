"""Smoothers of a whole record, in floating point."""

import numpy as np

from tapwright.models.errors import InputError
from tapwright.models.fixed.convert import Floats
from tapwright.models.kalman.matrices import square_root
from tapwright.models.kalman.options import KalmanOptions
from tapwright.models.kalman.reference import after_gain
from tapwright.models.kalman.system import System

MAX_BATCH_UNKNOWNS = 6000


def rts(options: KalmanOptions, samples: Floats) -> Floats:
    """Rauch, Tung and Striebel (1965): a filter forwards, then a correction backwards."""
    rows = _rows(options, samples)
    x, P = rows[0][0].x0, rows[0][0].P0
    priors, posteriors = [], []
    for system, z, u in rows:
        x, P = system.F @ x + system.B @ u, system.F @ P @ system.F.T + system.Q
        priors.append((x, P))
        seen = ~np.isnan(z)
        H = system.H[seen]
        gain = np.zeros(system.M.shape)
        gain[:, seen] = P @ H.T @ _inverse(H @ P @ H.T + system.R[seen][:, seen])
        x, P = x + gain @ np.nan_to_num(z - system.H @ x), after_gain(system, P, gain)
        posteriors.append((x, P))
    smoothed = [x]
    for k in reversed(range(len(rows) - 1)):
        (x, P), (ahead, spread) = posteriors[k], priors[k + 1]
        smoothed.append(x + P @ rows[k + 1][0].F.T @ _inverse(spread) @ (smoothed[-1] - ahead))
    return np.array(smoothed[::-1])[:, : options.states]


def batch_map(options: KalmanOptions, samples: Floats) -> Floats:
    """The least noises, each scaled by its spread, that give exactly these measurements.

    They are the most probable ones, even where Q, R or P0 is singular.
    """
    rows = _rows(options, samples, noise_states=True)
    size = rows[0][0].size
    unknowns = size * (len(rows) + 1)
    if unknowns > MAX_BATCH_UNKNOWNS:
        raise InputError(
            f"a batch of {len(rows)} samples has {unknowns} unknowns, past the limit of "
            f"{MAX_BATCH_UNKNOWNS}; method 'rts' gives the same result at any length"
        )
    mean = rows[0][0].x0
    effect = square_root(rows[0][0].P0) @ np.eye(size, unknowns)
    means, effects, equations, residuals = [], [], [], []
    for k, (system, z, u) in enumerate(rows, start=1):
        mean, effect = system.F @ mean + system.B @ u, system.F @ effect
        effect[:, k * size : (k + 1) * size] = square_root(system.Q)
        seen = ~np.isnan(z)
        equations.append(system.H[seen] @ effect)
        residuals.append((z - system.H @ mean)[seen])
        means.append(mean[: options.states])
        effects.append(effect[: options.states])
    noises = np.linalg.lstsq(np.vstack(equations), np.concatenate(residuals), rcond=None)[0]
    return np.asarray(np.array(means) + np.array(effects) @ noises)


def _rows(
    options: KalmanOptions, samples: Floats, *, noise_states: bool = False
) -> list[tuple[System, Floats, Floats]]:
    rows = []
    for z, u, entries, _ in zip(*options.columns(samples), strict=True):
        system = options.system.with_entries(options.varying_entries, list(entries), float)
        # With M, a measurement tells of the step's noise, which only a state can carry backwards.
        rows.append(
            (system.with_noise_states() if noise_states or system.M.any() else system, z, u)
        )
    return rows


def _inverse(covariance: Floats) -> Floats:
    """A generalised inverse whose idea of rank does not depend on units."""
    sigma = np.sqrt(np.abs(covariance.diagonal()))
    sigma[sigma == 0] = 1.0
    scale = np.outer(sigma, sigma)
    return np.asarray(np.linalg.pinv(covariance / scale, rcond=1e-13, hermitian=True) / scale)
