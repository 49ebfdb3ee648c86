"""The covariance forms as other models use them, against filterpy."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from tapwright.models.fixed import Builder
from tapwright.models.fixed.floating import FloatRun
from tapwright.models.kalman.forms import RECURSIVE_FORMS
from tapwright.models.kalman.matrices import ud_factors
from tapwright.models.kalman.riccati import steady_state, undetectable_mode

F = np.array([[0.9, 0.2, 0.0], [-0.1, 1.0, 0.3], [0.0, 0.1, 0.7]])
Q = np.array([[0.3, 0.1, 0.0], [0.1, 0.2, 0.05], [0.0, 0.05, 0.4]])
H = np.array([[1.0, 0.5, 0.0], [0.0, -0.3, 2.0]])
P0 = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, 0.5], [0.0, 0.5, 2.0]])


@pytest.mark.parametrize("form", RECURSIVE_FORMS)
@pytest.mark.parametrize("r", [(0.5, 0.2), (0.0, 0.2)])
@pytest.mark.parametrize("signals", [False, True])
def test_scalar_updates_equal_the_vector_update(form, r, signals):
    g = Builder()
    z = [g.optional_input(name) for name in ("a", "b")]
    state = g.state("x", np.zeros(3))
    P = RECURSIVE_FORMS[form](g, "one.", P0)
    P.scale(1.1)
    P.predict(F, g.coefficient("Q", Q) if signals else Q)
    x = g.matrix("F", F) @ state.value
    for (value, valid), h, variance in zip(z, H, r, strict=True):
        x = P.update(x, value, h, variance, valid).x
    P.store()
    for i, value in enumerate([*state.update(x), *P.diagonal()]):
        g.output(f"y{i}", value)
    samples = np.random.default_rng(0).normal(size=(30, 2))
    samples[10:14] = np.nan

    peer = KalmanFilter(3, 2)
    peer.F, peer.H, peer.Q, peer.R, peer.P, peer.alpha = F, H, Q, np.diag(r), P0, 1.1**0.5
    for sample, got in zip(samples, FloatRun(g.finish())(samples), strict=True):
        peer.predict()
        peer.update(None if np.isnan(sample[0]) else sample)
        np.testing.assert_allclose(got, [*peer.x.ravel(), *np.diag(peer.P)], atol=1e-10)


def test_factors_of_a_singular_matrix_multiply_back():
    matrix = np.outer([0.005, 0.1, 1.0], [0.005, 0.1, 1.0])
    U, d = ud_factors(matrix)
    assert np.count_nonzero(d) == 1
    np.testing.assert_allclose(U * d @ U.T, matrix)


@pytest.mark.parametrize(
    ("r", "predicted", "filtered"), [(0.25, 1.050485, 0.201941), (1, 1.132782, 0.531129), (0, 1, 0)]
)
def test_scalar_steady_state(r, predicted, filtered):
    state = steady_state(*(np.array([[value]], dtype=float) for value in (0.5, 1, 1, r)))
    assert state.predicted.item() == pytest.approx(predicted, abs=1e-6)
    assert state.filtered.item() == pytest.approx(filtered, abs=1e-6)


def test_detectability():
    motion = np.array([[1, 1e-6], [0, 1]])
    assert undetectable_mode(motion, np.array([[1e-5, 0]])) is None
    assert undetectable_mode(motion, np.array([[0, 1.0]])) == (1, 0)
    assert undetectable_mode(np.diag([1, 0.5]), np.array([[1.0, 0]])) is None
    assert undetectable_mode(np.eye(2), np.array([[1.0, 2.0]])) == (pytest.approx(1), 0)
