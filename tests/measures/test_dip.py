import numpy as np
import pytest
from scipy import stats

import sysrisk_dist as sr
from tests.models.test_distress import monte_carlo

NINE = ["BAC", "BK", "C", "GS", "JPM", "LEH", "MS", "STT", "WFC"]


@pytest.mark.parametrize(
    ("date", "basis_points"),
    [("2002-10-11", 51.5), ("2006-12-29", 3.7), ("2008-03-14", 141.2), ("2008-05-30", 91.4)],
)
def test_nine_real_banks_have_the_known_premium(large, date, basis_points):
    result = sr.dip(large.sel(institution=NINE), step=1, start=date, end=date)
    assert 1e4 * float(result["dip"][0]) == pytest.approx(basis_points, abs=0.1)


def test_the_premium_prices_the_panels_inputs_as_monte_carlo_does(panel):
    result = sr.dip(panel, start="2006-11-01", end="2006-11-30").compute().squeeze("time")
    then = panel.sel(time=slice(None, result["time"])).dropna(
        "institution", subset=["cds"], how="all"
    )
    alive = then.isel(institution=then["present"][:, -1].to_numpy())
    pairs = np.log1p(alive["returns"].to_pandas().T.tail(63)).corr().to_numpy()
    rho, debt = pairs[np.triu_indices(len(pairs), 1)].mean(), alive["liabilities"][:, -1].to_numpy()
    assert result["correlation"] == pytest.approx(rho)
    losses = monte_carlo(debt, result["pd"].dropna("institution").to_numpy(), rho, 0.15).sum(axis=1)
    assert abs(result["dip"] - losses.mean()) < 4 * stats.sem(losses)
    assert result["dip_amount"] == pytest.approx(float(result["dip"]) * debt.sum())


def test_contributions_sum_to_the_premium_which_rises_with_correlation(panel):
    low, high = (sr.dip(panel, correlation=rho).compute() for rho in (0.2, 0.8))
    np.testing.assert_allclose(low["contribution"].sum("institution"), low["dip"])
    assert (high["dip"] > low["dip"]).all()


def test_a_bank_without_a_spread_leaves_the_portfolio_and_says_why(panel):
    lacking = panel.assign(cds=panel["cds"].where(panel["institution"] != "Bank 1"))
    result = sr.dip(lacking).compute()
    assert (result["status"].sel(institution="Bank 1") == sr.Status.MISSING_INPUT).all()
    np.testing.assert_array_equal(
        result["dip"], sr.dip(panel.drop_sel(institution="Bank 1"))["dip"]
    )
