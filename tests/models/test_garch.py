import numpy as np
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st

from sysrisk_dist.models.garch import fit_garch
from sysrisk_dist.status import Status
from tests.support import shared


def simulate(n, seed, omega=0.05, alpha=0.03, gamma=0.12, beta=0.86):
    returns, variance = np.random.default_rng(seed).standard_normal(n), 1.0
    for t in range(n):
        returns[t] *= np.sqrt(variance)
        variance = omega + (alpha + gamma * (returns[t] < 0)) * returns[t] ** 2 + beta * variance
    return returns


def plain_log_likelihood(returns, omega, alpha, gamma, beta):
    variance, total = omega + (alpha + gamma / 2 + beta) * np.mean(returns**2), 0.0
    for r in returns.tolist():
        total -= 0.5 * (np.log(2 * np.pi * variance) + r * r / variance)
        variance = omega + (alpha + gamma * (r < 0)) * r * r + beta * variance
    return total


def feasible_log_likelihood(returns, omega, alpha, gamma, beta):
    """arch's optimiser may end just outside its own constraints, where the likelihood is higher."""
    gamma = max(gamma, -alpha)
    excess = max(alpha + gamma / 2 + beta, 1.0)
    return plain_log_likelihood(returns, omega, alpha / excess, gamma / excess, beta / excess)


def test_garch_on_the_mark_pound_rate_has_the_published_estimates():
    returns = np.loadtxt(shared("published/dem2gbp.csv"), skiprows=1)
    fit = fit_garch(returns, asymmetric=False, constant_mean=True)
    found = [fit.mean, fit.omega, fit.alpha, fit.beta]
    np.testing.assert_allclose(found, [-0.006190, 0.010761, 0.153134, 0.805974], atol=1e-6)
    assert fit.log_likelihood == pytest.approx(-1106.608, abs=5e-4)


def test_known_parameters_are_recovered():
    fit = fit_garch(simulate(60_000, 0))
    found = [fit.omega, fit.alpha, fit.gamma, fit.beta]
    np.testing.assert_allclose(found, [0.05, 0.03, 0.12, 0.86], atol=0.012)


@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1e-4, 0.01, 100.0]))
def test_the_likelihood_is_the_plain_one_and_no_lower_than_the_truths(seed, scale):
    returns = scale * simulate(400, seed)
    fit = fit_garch(returns)
    plain = plain_log_likelihood(returns, fit.omega, fit.alpha, fit.gamma, fit.beta)
    assert fit.log_likelihood == pytest.approx(plain, abs=1e-7)
    assert plain >= plain_log_likelihood(returns, 0.05 * scale**2, 0.03, 0.12, 0.86)


@pytest.mark.filterwarnings("ignore")
def test_fits_reach_the_likelihood_of_arch_in_99_percent_of_real_windows(large):
    reached = []
    for firm in 100 * np.log1p(large["returns"].to_numpy()):
        for end in range(1001, len(firm), 230):
            returns = firm[end - 1000 : end]
            if np.isnan(returns).any():
                continue
            model = arch_model(returns, mean="Zero", p=1, o=1, q=1, rescale=False)
            peer = model.fit(disp="off", backcast=np.mean(returns**2), show_warning=False)
            feasible = feasible_log_likelihood(returns, *peer.params)
            reached.append(fit_garch(returns).log_likelihood >= feasible - 1e-6)
    assert len(reached) > 300 and np.mean(reached) >= 0.99


def test_stale_short_and_integrated_series_get_their_status():
    assert fit_garch(np.zeros(300)).status == Status.DEGENERATE
    assert fit_garch(simulate(300, 1) * (np.arange(300) % 5 == 0)).status == Status.DEGENERATE
    assert fit_garch(simulate(10, 1)).status == Status.TOO_FEW_OBSERVATIONS
    growing = fit_garch(simulate(500, 1) * np.exp(np.arange(500) / 80))
    assert growing.status == Status.AT_BOUNDARY and np.isfinite(growing.volatility)
