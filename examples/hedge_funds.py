"""The five fund measures on 300 simulated hedge funds: python examples/hedge_funds.py OUT

It writes the files that a user would have into OUT/data, with a job that reads them. To run it
again: sysrisk run OUT/job.toml --out OUT/results
"""

import sys
from pathlib import Path

import sysrisk_dist as sr
from sysrisk_dist.panel.simulate_funds import simulate_funds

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

out, funds = Path(sys.argv[1]), simulate_funds(300, months=144)
(out / "data").mkdir(parents=True, exist_ok=True)
for variable, name in (("returns", "returns"), ("market_cap", "aum"), ("state", "state")):
    funds[variable].to_pandas().T.to_csv(out / "data" / f"{name}.csv")
funds["sector"].to_pandas().rename("sector").to_csv(out / "data" / "sectors.csv")
(out / "job.toml").write_text(JOB)

results = sr.run(out / "job.toml", out=out / "results", engine="serial")
print(results["crowded_trades"]["crowdedness"].mean("time").to_pandas())
print(results["fund_illiquidity"]["sector_autocorrelation"].mean("time").to_pandas())
print(results["fund_liquidation"]["coefficient"].isel(time=-1).to_pandas())
