"""Finite-length minimum mean-square-error design."""

from dataclasses import dataclass

import numpy as np

from tapwright.models.fixed.convert import Floats


@dataclass(frozen=True)
class Design:
    forward: Floats
    """On the newest sample first."""
    feedback: Floats
    """On the latest decision first. Their sum is subtracted."""
    delay: int
    """A decision is on the symbol whose pulse began this many samples earlier."""
    mse: float
    """Interference and noise left, over the symbol power."""


def design_mmse(pulse: Floats, noise: Floats, forward_taps: int, feedback_taps: int) -> Design:
    """The taps with least error at the best delay, the main sample being held at 1.

    `noise` is the noise's autocorrelation over the symbol power, lag 0 first.
    """
    span = forward_taps + len(pulse) - 1
    mixing = np.zeros((forward_taps, span + feedback_taps))
    for tap in range(forward_taps):
        mixing[tap, tap : tap + len(pulse)] = pulse
    lags = np.abs(np.subtract.outer(np.arange(forward_taps), np.arange(forward_taps)))
    noise_covariance = np.pad(noise, (0, forward_taps))[lags]

    designs = []
    for delay in range(span):
        cursor = mixing[:, delay]
        uncancelled = np.delete(mixing, np.s_[delay : delay + 1 + feedback_taps], axis=1)
        direction = np.linalg.solve(uncancelled @ uncancelled.T + noise_covariance, cursor)
        gain = float(direction @ cursor)
        if gain > 0:
            forward = direction / gain
            feedback = forward @ mixing[:, delay + 1 : delay + 1 + feedback_taps]
            designs.append(Design(forward, feedback, delay, 1 / gain))
    return min(designs, key=lambda design: design.mse)
