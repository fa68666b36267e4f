"""The ratchet in a simulated boom and bust: python examples/housing/simulated.py OUT"""

import sys

import numpy as np
import pandas as pd

import sysrisk_dist as sr

months = pd.period_range("1980-01", "2011-12", freq="M")
growth = np.select([months.year < 1998, months.year < 2007], [0.04, 0.09], -0.07) / 12
panel = sr.read_panel(
    house_prices=pd.DataFrame({"date": months, "index": np.exp(growth.cumsum())}),
    home_sales=pd.DataFrame({"date": months, "homes": 60_000}),
    mortgage_rates=pd.DataFrame({"date": months, "rate": np.linspace(0.12, 0.05, len(months))}),
)
options = {"home_price": 80_000, "step": 12, "publication_lag": 0}
settings = {f"measures.housing.{name}": value for name, value in options.items()}
result = sr.run(panel, out=sys.argv[1], settings=settings, engine="serial")["housing"].to_dataset()
print(result[["guarantee", "guarantee_no_cash_out", "delta_ratio"]].to_dataframe().tail(8))
