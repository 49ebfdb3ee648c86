"""Input drawn from the model itself."""

from collections.abc import Sequence

import numpy as np

from tapwright.models.fixed.convert import Floats
from tapwright.models.kalman.gains import outage_growth
from tapwright.models.kalman.matrices import square_root
from tapwright.models.kalman.options import KalmanOptions
from tapwright.models.kalman.system import SYMMETRIC

_STARTING_AT_X0 = 0.35
_DROPPED = 0.05
_OUTLIERS = 0.01
_VARIATION = 0.01
"""Of an entry that arrives with each sample."""
_FILL = 0.9
"""Of the input's range."""
_HOLD = 48


def simulate(
    options: KalmanOptions, count: int, rng: np.random.Generator, *, spread: float = 1.0
) -> tuple[Floats, Floats]:
    """The true states, and the samples that they give: all present, and none an outlier.

    The first state is `spread` times as far from `x0` as `P0` has it. A state that would grow
    exponentially is held back, as a controller would hold it.
    """
    system, entries = options.system, options.varying_entries
    width = options.measurements + system.B.shape[1] + len(entries) + options.restart
    samples = np.zeros((count, width))
    z, u, values, restart = options.columns(samples)
    u[:] = rng.standard_normal(u.shape) * _control_scales(options)
    for column, (name, i, j) in enumerate(entries):
        is_fixed = name in SYMMETRIC and i != j
        change = rng.uniform(0 if name in SYMMETRIC else -1, 1, count) * (not is_fixed)
        values[:, column] = getattr(system, name)[i, j] * (1 + _VARIATION * change)
    restart[2 * count // 3 :][:1] = 1

    joint = square_root(np.block([[system.Q, system.M], [system.M.T, system.R]]))
    pushes, errors = np.split(rng.standard_normal((count, len(joint))) @ joint.T, [system.size], 1)
    radius = float(np.abs(np.linalg.eigvals(system.F)).max())
    restraint = min(1.0, (1 + 1 / max(count, 1)) / max(radius, 1.0))
    states = np.empty((count, system.size))
    x = system.x0
    for row in range(count):
        if row == 0 or restart[row].any():
            x = system.x0 + spread * square_root(system.P0) @ rng.standard_normal(system.size)
        now = system.with_entries(entries, list(values[row]), float) if entries else system
        states[row] = x = restraint * (now.F @ x) + now.B @ u[row] + pushes[row]
        z[row] = now.H @ x + errors[row]
    return states[:, : options.states], samples


def _control_scales(options: KalmanOptions) -> Floats:
    """Nothing states the scale of a control, so a few steps of it move a state by its prior."""
    system = options.system
    sigma = np.sqrt((system.P0 + system.Q).diagonal())
    pull = (np.abs(system.B) / np.where(sigma > 0, sigma, np.inf)[:, np.newaxis]).max(axis=0)
    return np.asarray(0.1 / np.where(pull > 0, pull, 0.1))


def typical(
    options: KalmanOptions, count: int, rng: np.random.Generator, full_scale: Sequence[float | None]
) -> Floats:
    """A simulation, with the dropouts and outliers that the filter is built for."""
    # A wide prior sets the ranges, but a track that starts at its centre needs the finest steps.
    spread = float(rng.random() > _STARTING_AT_X0)
    samples = simulate(options, count, rng, spread=spread)[1]
    z = options.columns(samples)[0]
    if options.gate is not None:
        system = options.system
        sigma = np.sqrt((system.H @ system.Q @ system.H.T + system.R).diagonal())
        is_wild = rng.random(z.shape) < _OUTLIERS
        is_wild[:_HOLD] = False
        z += is_wild * rng.choice([-20, 20], z.shape) * options.gate * sigma
    signals = samples[:, : _signal_columns(options)]
    limits = np.array([limit or np.inf for limit in full_scale[: signals.shape[1]]])
    signals /= max(float(np.max(np.abs(signals) / (_FILL * limits), initial=0)), 1.0)
    if options.missing:
        z[rng.random(z.shape) < _DROPPED] = np.nan
        z[count // 4 :][: min(outage_growth(options)[0], count // 4)] = np.nan
    return samples


def _signal_columns(options: KalmanOptions) -> int:
    return options.measurements + len(options.control.T)


def extremes(options: KalmanOptions, full_scale: Sequence[float | None]) -> list[Floats]:
    """Jumps across the input's range, and outages that take the covariance to its ceiling."""
    rng = np.random.default_rng(0)
    count = _signal_columns(options)
    records = []
    # Half of full scale is enough, since ranges have a margin.
    levels = np.array([(limit or 0.0) / 2 for limit in full_scale[:count]])
    if levels.any():
        for hold in (1, _HOLD):
            record = simulate(options, 6 * hold + 16, rng)[1]
            signs = rng.choice([-1, 1], (len(record), count))
            signs[1] = -signs[0]
            record[:, :count] = np.repeat(signs, hold, axis=0)[: len(record)] * levels
            records.append(record)
    if options.can_coast and not options.is_tabulated:
        outage = 4 * outage_growth(options)[0]
        for start, length in ((0, outage), (_HOLD, outage), (1, outage // 4), (_HOLD, 3)):
            record = typical(options, start + length + _HOLD, rng, full_scale)
            z, _, _, restart = options.columns(record)
            restart[:] = 0
            z[start : start + length] = np.nan if options.missing else _far_off(z, full_scale)
            records.append(record)
    return records


def _far_off(z: Floats, full_scale: Sequence[float | None]) -> Floats:
    """Measurements that a gate refuses for as long as any can be."""
    peaks = np.abs(z).max(axis=0)
    return np.array([limit or peak for limit, peak in zip(full_scale, peaks, strict=False)])
