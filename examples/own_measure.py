"""A measure of your own, on simulated banks: python examples/own_measure.py OUT

From the command line, on your files:

    sysrisk run banks.xlsx --out out --measures custom \\
        --set measures.custom.function=examples/own_measure.py:downside_beta \\
        --set "measures.custom.variables=['returns', 'market_returns']"
"""

import sys

import numpy as np

import sysrisk_dist as sr


def downside_beta(window, below=0.0):
    """The firm's beta on the days when the market's return is below a level."""
    firm, market = window["returns"].values, window["market_returns"].values
    days = (market < below) & np.isfinite(firm)
    if days.sum() < 10:
        return np.nan
    return np.cov(firm[days], market[days])[0, 1] / np.var(market[days], ddof=1)


if __name__ == "__main__":
    options = {
        "function": downside_beta,
        "variables": ["returns", "market_returns"],
        "parameters": {"below": -0.005},
    }
    results = sr.run(
        sr.simulate_panel(),
        out=sys.argv[1],
        measures="custom",
        settings={"measures.custom": options},
        step="Q",
    )
    print(results["custom"]["value"].isel(time=-1).to_series().dropna().nlargest(5))
