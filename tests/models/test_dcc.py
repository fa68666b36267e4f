import numpy as np
import pytest
from scipy.optimize import minimize

from sysrisk_dist.models.dcc import fit_dcc
from sysrisk_dist.models.garch import fit_garch
from sysrisk_dist.status import Status


def simulate(n, seed, a=0.05, b=0.9, rho=0.5):
    z = np.random.default_rng(seed).standard_normal((n, 2))
    q = target = np.array([[1, rho], [rho, 1]])
    for t in range(n):
        r = q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
        z[t, 0] = r * z[t, 1] + np.sqrt(1 - r * r) * z[t, 0]
        q = (1 - a - b) * target + a * np.outer(z[t], z[t]) + b * q
    return z


def plain(z, a, b):
    """The likelihood's correlation part and the next day's correlation, for arrays a and b."""
    moments = z.T @ z
    target = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
    a, b = np.atleast_1d(a)[:, None, None], np.atleast_1d(b)[:, None, None]
    q, total = target + 0 * a, 0.0
    for x, y in z.tolist():
        r = q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1])
        total += -0.5 * (
            np.log(1 - r * r) + (x * x + y * y - 2 * r * x * y) / (1 - r * r) - x * x - y * y
        )
        q = (1 - a - b) * target + a * np.outer([x, y], [x, y]) + b * q
    return total, q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1])


def test_known_parameters_are_recovered():
    fit = fit_dcc(*simulate(30_000, 0).T)
    assert (fit.a, fit.b) == pytest.approx((0.05, 0.9), abs=0.012)


def test_the_fit_is_the_optimum_of_the_plain_likelihood():
    z = simulate(400, 1)
    fit = fit_dcc(*z.T)
    likelihood, forecast = plain(z, fit.a, fit.b)
    assert (fit.log_likelihood, fit.correlations[-1]) == pytest.approx((likelihood[0], forecast[0]))
    best = minimize(lambda p: -plain(z, *p)[0][0], [0.05, 0.85], method="Nelder-Mead", tol=1e-5)
    assert (fit.a, fit.b) == pytest.approx(best.x, abs=1e-3)


def test_no_point_of_a_grid_beats_the_fit_on_real_windows(large):
    a, total = np.meshgrid(
        [0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15], [0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.995]
    )
    market, gaps = np.log1p(large["market_returns"].to_numpy()), []
    for firm in np.log1p(large["returns"].drop_sel(institution="LEH").to_numpy()):
        for days in (slice(1, 757), slice(1300, 2056), slice(3500, 4256)):
            z = np.array([fit_garch(series[days]).residuals for series in (firm, market)])
            best = plain(z.T, a.ravel(), (total - a).ravel())[0].max()
            gaps.append(best - fit_dcc(*z).log_likelihood)
    assert max(gaps) < 1e-6


def test_a_series_paired_with_itself_is_degenerate():
    z = simulate(200, 2)[:, 0]
    assert fit_dcc(z, z).status == Status.DEGENERATE
