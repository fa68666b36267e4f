"""The five fund measures on 300 simulated hedge funds: python examples/hedge_funds.py OUT

It writes the files that a user would have into OUT/data, with a job that reads them. To run it
again: sysrisk run OUT/job.toml --out OUT/results
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sysrisk_dist as sr

JOB = """
[data]
source = "data"

[measures.crowded_trades]
transform = { carry = "none", trend = "none" }

[measures.smoothing]
factor = "carry"
transform = { carry = "none" }
start = 2011-12-31

[measures.fund_illiquidity]

[measures.fund_liquidation]

[measures.fund_regimes]
level = "sector"
step = "Q"
"""

random, months = np.random.default_rng(0), pd.date_range("2000-01-31", periods=144, freq="ME")
state = pd.DataFrame(random.normal(0.004, 0.02, (144, 2)), months, ["carry", "trend"])
state.loc["2008-06":"2009-03", "carry"] -= 0.04
# Each strategy's exposures to the two factors, and the share of a return that it reports late.
STRATEGIES = {"credit": (0.8, 0.0, 0.4), "equity": (0.3, 0.0, 0.15), "futures": (0.0, -0.8, 0.0)}

returns, aum, sectors = {}, {}, {}
for number, sector in enumerate(100 * list(STRATEGIES), 1):
    name, (*betas, late) = f"Fund {number}", STRATEGIES[sector]
    true = state @ betas + random.normal(0.004, 0.015, 144)
    reported = (1 - late) * true + late * true.shift(fill_value=0.0)
    flows = pd.Series(random.normal(0.0, 0.05, 144), months)
    # Losses and withdrawals over the last year make a fund likelier to close.
    closes = random.random(144) < 0.004 * np.exp(-4 * (reported + flows).rolling(12).sum())
    alive = ~closes.cummax()
    returns[name], sectors[name] = reported[alive], sector
    aum[name] = random.lognormal(4.0, 1.0) * (1 + reported + flows).cumprod()[alive]

out = Path(sys.argv[1])
(out / "data").mkdir(parents=True, exist_ok=True)
for name, table in {"returns": returns, "aum": aum, "state": state}.items():
    pd.DataFrame(table).to_csv(out / "data" / f"{name}.csv", index_label="date")
pd.Series(sectors, name="sector").to_csv(out / "data" / "sectors.csv", index_label="institution")
(out / "job.toml").write_text(JOB)

results = sr.run(out / "job.toml", out=out / "results", engine="serial")
print(results["crowded_trades"]["crowdedness"].mean("time").to_pandas())
print(results["fund_illiquidity"]["sector_autocorrelation"].mean("time").to_pandas())
print(results["fund_liquidation"]["coefficient"].isel(time=-1).to_pandas())
