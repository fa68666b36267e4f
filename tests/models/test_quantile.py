import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from sysrisk_dist.models.quantile import fit_quantiles
from tests.support import shared


def linear_program(y, regressors, quantile):
    """Return the coefficients and the least check loss, from the dual program."""
    design = np.vstack([np.ones(len(y)), regressors])
    size = np.abs(design).max(axis=1).clip(1e-300)
    scale = max(np.abs(y).max(), 1e-300)
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    solution = linprog(
        -y / scale,
        A_eq=design / size[:, None],
        b_eq=np.zeros(len(design)),
        bounds=(quantile - 1, quantile),
        method="highs-ds",
        options=options,
    )
    return -solution.eqlin.marginals * scale / size, -solution.fun * scale


def assert_optimal(y, regressors, quantile, ends, length, checked=slice(None)):
    fits = fit_quantiles(y, regressors, quantile, ends, length)
    assert fits.solved.all()
    for end, coefficients in list(zip(ends, fits.coefficients, strict=True))[checked]:
        days = np.arange(end + 1 - length, end + 1)
        days = days[np.isfinite(y[days] + regressors[:, days].sum(axis=0))]
        residuals = y[days] - coefficients[0] - coefficients[1:] @ regressors[:, days]
        loss = residuals @ (quantile - (residuals < 0))
        least = linear_program(y[days], regressors[:, days], quantile)[1]
        assert loss == pytest.approx(least, rel=1e-9, abs=1e-12)


def test_the_median_regression_of_engels_data_has_the_published_coefficients():
    income, food = np.loadtxt(shared("published/engel.csv"), delimiter=",", skiprows=1).T
    fit = fit_quantiles(food, income[None], 0.5, np.array([len(food) - 1]), len(food))
    np.testing.assert_allclose(fit.coefficients[0], [81.48225, 0.56018], atol=5e-6)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    columns=st.integers(0, 5),
    quantile=st.sampled_from([0.01, 0.05, 0.25, 0.5, 0.9]),
    step=st.sampled_from([1, 3, 50]),
    flaws=st.sets(st.sampled_from(["ties", "stale", "constant", "copy", "gaps", "dummy", "units"])),
)
def test_every_window_reaches_the_objective_of_a_linear_program(
    seed, columns, quantile, step, flaws
):
    random = np.random.default_rng(seed)
    x = random.standard_t(3, (columns, 110))
    y = x.sum(axis=0) + random.standard_t(3, 110)
    if "ties" in flaws:
        x, y = x.round(), y.round()
    if "stale" in flaws:
        stale = random.random(110) < 0.6
        x[:, stale], y[stale] = 0.0, 0.0
    if "constant" in flaws:
        x[:1] = 0.3
    if "copy" in flaws and columns > 2:
        x[2] = 2 * x[1] - x[0]
    if "dummy" in flaws:  # The rank rises and falls as the window passes.
        x[-1:] = (np.arange(110) > 50) & (np.arange(110) < 54)
    if "units" in flaws:
        x, y = x * 10.0 ** random.integers(-5, 6, (columns, 1)), y * 1e-3
    if "gaps" in flaws:
        y[random.random(110) < 0.15] = np.nan
    assert_optimal(
        y, x, quantile, np.arange(39, 110, step), 40, slice(None, None, max(9 // step, 1))
    )


@pytest.mark.parametrize("firm", ["BAC", "FNMA"])
@pytest.mark.parametrize("states", [0, 9])
def test_real_daily_windows_reach_the_objective_of_a_linear_program(large, firm, states):
    regressors = np.vstack([large["state"][:states], large["returns"].sel(institution=firm)])
    ends = np.arange(252, large.sizes["time"])
    assert_optimal(
        large["market_returns"].to_numpy(), regressors, 0.05, ends, 252, slice(0, None, 90)
    )


def test_a_warm_start_gives_the_bits_of_a_cold_one():
    x, y = np.random.default_rng(3).standard_normal((2, 600))
    ends = np.arange(199, 600)
    warm = fit_quantiles(y, x[None], 0.05, ends, 200).coefficients
    cold = [fit_quantiles(y, x[None], 0.05, [end], 200).coefficients[0] for end in ends]
    np.testing.assert_array_equal(warm, cold)


@pytest.mark.parametrize("quantile", [0.05, 0.07, 0.5])
def test_without_regressors_the_fit_is_an_order_statistic(quantile):
    y = np.random.default_rng(4).standard_normal(300)
    fits = fit_quantiles(y, np.empty((0, 300)), quantile, np.arange(99, 300), 100)
    expected = [np.sort(y[end - 99 : end + 1])[round(100 * quantile) - 1] for end in range(99, 300)]
    np.testing.assert_array_equal(fits.coefficients[:, 0], expected)
