"""The folded likelihoods against plain loops, at lengths around those of their lanes."""

import numpy as np
import pytest

from sysrisk_dist.kernels import dcc, garch
from sysrisk_dist.kernels.folded import fold

LENGTHS = [1, 15, 16, 17, 20, 250, 512, 513, 3001]


def plain_garch(point, errors):
    omega, up, down, beta = point
    h, value = omega + (up + down) / 2 + beta, 0.0
    for error in errors:
        value += (np.log(h) + error**2 / h) / 2
        h = omega + (down if error < 0 else up) * error**2 + beta * h
    return value


def plain_dcc(point, shocks, target):
    (a, b), q, value = point, target, 0.0
    for x, y in shocks.T:
        rho = q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
        form = (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
        value += (np.log(1 - rho**2) + form - x * x - y * y) / 2
        q = (1 - a - b) * target + a * np.outer([x, y], [x, y]) + b * q
    return value


def check(objective, plain, point, *data):
    """The gradient by complex steps of the plain loop, and the Hessian by differences of that."""
    point, units = np.array(point), np.eye(len(point))
    gradient, hessian = np.empty(len(point)), np.empty(units.shape)

    def slopes(at):
        return np.array([plain(at + 1e-30j * unit).imag / 1e-30 for unit in units])

    value = objective(point, *data, gradient, hessian)
    assert value == pytest.approx(plain(point), rel=1e-11, abs=1e-11)
    np.testing.assert_allclose(gradient, slopes(point), rtol=1e-9, atol=1e-9)
    curves = [(slopes(point + 1e-7 * unit) - slopes(point - 1e-7 * unit)) / 2e-7 for unit in units]
    np.testing.assert_allclose(hessian, curves, rtol=1e-5, atol=1e-6 * abs(hessian).max() + 1e-7)


@pytest.mark.parametrize("days", LENGTHS)
@pytest.mark.parametrize("point", [(0.03, 0.02, 0.14, 0.88), (0.01, 0, 0, 0.995), (0.6, 0.3, 1, 0)])
def test_garch(days, point):
    errors = np.random.default_rng(days).standard_t(5, days)
    squares = np.c_[[0.5, 0.5], errors**2 * np.array([errors >= 0, errors < 0])]
    data = fold(np.ascontiguousarray(squares), 1), np.array([0.5, 0.5])
    check(garch._objective, lambda at: plain_garch(at, errors), np.array(point, float), *data)


@pytest.mark.parametrize("days", LENGTHS[:-1])
@pytest.mark.parametrize("point", [(0.03, 0.95), (0.0, 0.5), (0.3, 0.0), (0.004, 0.995)])
def test_dcc(days, point):
    target = np.array([[1.0, 0.6], [0.6, 1.0]])
    x, y = shocks = np.random.default_rng(days).multivariate_normal([0, 0], target, days).T
    data = fold(np.array([x * x, y * y, x * y]), 0), np.array([1.0, 1.0, 0.6])
    check(dcc._objective, lambda at: plain_dcc(at, shocks, target), point, *data)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_products_of_extreme_variances_stay_in_range(scale):
    errors = np.random.default_rng(0).normal(size=5000) * np.sqrt(scale)
    point, data = np.array([scale, 0.0, 0.0, 0.0]), fold(np.array([errors**2, 0 * errors]), 0)
    value = garch._objective(point, data, np.array([0.5, 0.5]), np.empty(4), np.empty((4, 4)))
    assert value == pytest.approx(plain_garch(point, errors), rel=1e-12)
