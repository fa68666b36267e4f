"""Write simulated bonds, trades and daily data with a squeeze on liquidity, and their job.

    python examples/liquidity/simulate.py data
    sysrisk run data/job.toml --out out

In the last five of 15 days, yield errors and bid-ask spreads triple.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

JOB = """[data]
bonds = "bonds.csv"
trades = "trades.csv"
prices = "prices.csv"
volume = "volume.csv"

[window]
step = 1

[measures.noise]

[measures.kyle_lambda]

[measures.contrarian]
interval_minutes = [5, 30]
holding_minutes = [5, 30]

[measures.illiquidity]
window = 10
volume_in = "shares"
"""

folder, random = Path(sys.argv[1]), np.random.default_rng(0)
folder.mkdir(parents=True, exist_ok=True)
maturities = pd.date_range("2008-05-15", periods=36, freq=pd.DateOffset(months=3))
symbols, bonds, trades = [f"Firm {k + 1}" for k in range(10)], [], []
for number, day in enumerate(pd.bdate_range("2007-07-23", periods=15)):
    squeeze = 3.0 if number >= 10 else 1.0
    years = (maturities - day).days / 365.25
    rates = 0.05 - 0.01 * np.exp(-years / 3) + random.normal(0.0, 2e-4 * squeeze, len(years))
    zeros = {"date": day, "bond": maturities.strftime("Zero %b %Y"), "maturity": maturities}
    bonds.append(pd.DataFrame(zeros | {"coupon": 0.0, "clean_price": 100 * np.exp(-rates * years)}))
    for symbol in symbols:
        times = day + pd.to_timedelta(np.sort(random.integers(34_200, 57_600, 200)), unit="s")
        value = 50 * np.exp(random.normal(0.0, 1e-4, 200).cumsum())
        prices = value * (1 + 5e-4 * squeeze * random.choice([-1, 1], 200))
        columns = {"time": times, "symbol": symbol, "price": prices.round(2)}
        trades.append(pd.DataFrame(columns | {"size": 100 * random.geometric(0.3, 200)}))

ticks = pd.concat(trades)
daily = ticks.groupby([ticks["time"].dt.normalize().rename("date"), "symbol"])
pd.concat(bonds).to_csv(folder / "bonds.csv", index=False)
ticks.to_csv(folder / "trades.csv", index=False)
daily["price"].last().unstack().to_csv(folder / "prices.csv")
daily["size"].sum().unstack().to_csv(folder / "volume.csv")
(folder / "job.toml").write_text(JOB)
