"""The forms whose gains are worked out beforehand. They have no covariance and no divider."""

import numpy as np

from tapwright.models.errors import InputError
from tapwright.models.fixed.builder import Builder, Value
from tapwright.models.fixed.convert import Floats
from tapwright.models.kalman.covariance import masked
from tapwright.models.kalman.options import KalmanOptions
from tapwright.models.kalman.reference import Weights
from tapwright.models.kalman.signals import Estimate, Sample, accepted, count_steps, live_system

_ROUND_OFF = 1e-12
"""A gain that moves a state by this small a part of what another does is what is left of a zero."""


def describe_tabulated(
    g: Builder, options: KalmanOptions, table: list[Weights], sample: Sample, follow: Value
) -> dict[str, Value]:
    """One step. Gives each kind of output by name, and the last past states as `smoothed`."""
    if g.reload and options.form == "scheduled":
        raise InputError(
            "hardware.reload: the table of form 'scheduled' would not follow new matrices; "
            "use a recursive form, or 'steady', whose gains are writable"
        )
    count = options.states
    system = live_system(g, options, options.system, sample)
    system = system.with_past_states(count, options.past_states, follow)
    last = len(table) - 1
    age = count_steps(g, "table_row", sample.restart, last, then=last) if last else None

    def looked_up(name: str, values: Floats, group: str) -> Value:
        if age is not None and values.any():
            return g.lookup(name, values, age, group, essential=False)
        return g.matrix(name, values[0], group, aligned=g.reload)

    estimate = Estimate(g, "", system)
    if sample.restart is not None:
        estimate.restart(sample.restart, system.x0)
    estimate.predict(system, sample.u)

    results: dict[str, Value] = {"innovation": [], "innovation_variance": [], "accepted": []}
    variances = np.array([each.innovation_variance for each in table])
    errors = []
    for k, (h, valid) in enumerate(zip(system.H, sample.valid, strict=True)):
        innovation = g.keep(sample.z[k] - estimate.measured(f"Hx[{k}]", h))
        variance = None
        if options.gate or "innovation_variance" in options.outputs:
            variance = looked_up(f"S[{k}]", variances[:, k], "covariance")
        used = accepted(g, options.gate, valid, innovation, variance)
        errors.append(masked(g, used, innovation))
        results["innovation"].append(masked(g, valid, innovation))
        results["innovation_variance"].append(variance)
        results["accepted"].append(used)
    results["prediction"] = estimate.x[:count].copy()

    gains = _without_round_off(np.array([each.gain for each in table]), np.sqrt(variances))
    for i, label in enumerate(system.labels):
        row = [looked_up(f"K[{label},{k}]", gains[:, i, k], "gain") for k in range(len(errors))]
        estimate.x[i] += g.dot(row, errors)
    estimate.store()
    results |= {"x": estimate.x[:count], "smoothed": estimate.x[-count:]}
    if "variance" in options.outputs:
        results["variance"] = [
            looked_up(f"P[{i},{i}]", np.array([each.P[i, i] for each in table]), "covariance")
            for i in range(count)
        ]
    return results


def _without_round_off(gains: Floats, sigmas: Floats) -> Floats:
    moves = np.abs(gains) * sigmas[:, np.newaxis, :]
    return np.where(moves > _ROUND_OFF * moves.max(axis=2, keepdims=True), gains, 0.0)
