"""Option-implied default probabilities of a simulated firm, by maturity.

    python examples/ipod.py OUT

The share follows Black-Scholes until it drops to zero, which happens at a rate of 4% a year.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtr

import sysrisk_dist as sr

SPOT, RATE, VOLATILITY, INTENSITY = 50.0, 0.03, 0.3, 0.04

grid = pd.MultiIndex.from_product([[91, 182, 365], range(10, 95, 5)], names=["days", "strike"])
chain = grid.to_frame(index=False).assign(spot=SPOT, rate=RATE)
years = chain["days"] / 365
owed, spread = chain["strike"] * np.exp(-(RATE + INTENSITY) * years), VOLATILITY * np.sqrt(years)
d1 = np.log(SPOT / owed) / spread + spread / 2
chain["call"] = SPOT * ndtr(d1) - owed * ndtr(d1 - spread)

panel = sr.read_panel(option_chain=chain)
result = sr.run(panel, out=sys.argv[1], measures="ipod", engine="serial")["ipod"]
found = result["ipod"].squeeze("institution", drop=True).to_dataframe()
print(found.assign(true=1 - np.exp(-INTENSITY * found.index / 365)).round(5))
