"""Early warnings for six simulated countries: python examples/early_warning.py OUT

Credit swells a year ahead of property prices, and a crisis follows each peak. Money is noise.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sysrisk_dist as sr

random, quarters = np.random.default_rng(0), pd.period_range("1975Q1", "2019Q4", freq="Q")
t, tables, crises = np.arange(len(quarters)), [], []
for country in "ABCDEF":
    peaks = random.integers(-10, 10, 2) + np.array([75, 145])
    swell = np.exp(-(((t - peaks[:, None]) / 6.0) ** 2)).sum(axis=0)
    noise = random.normal(size=(3, len(t)))
    series = {
        "credit_to_gdp": 80.0 + 0.3 * t + 20.0 * np.roll(swell, -4) + noise[0],
        "property_prices": 100.0 + 0.2 * t + 40.0 * swell + noise[1],
        "money": 50.0 + noise[2],
    }
    wide = pd.DataFrame({"date": quarters, "country": country, **series})
    tables.append(wide.melt(["date", "country"], var_name="indicator"))
    crises += [(country, quarters[peak + 4], quarters[peak + 12]) for peak in peaks]

data = Path(sys.argv[1]) / "data"
data.mkdir(parents=True, exist_ok=True)
pd.concat(tables).to_csv(data / "country_indicators.csv", index=False)
listed = pd.DataFrame(crises, columns=["country", "start", "end"])
listed.to_csv(data / "banking_crises.csv", index=False)

results = sr.run(data, out=data.parent / "results", engine="serial", report=False)
usefulness = results["boom_bust"]["usefulness"].sel(theta=0.5, scope="pooled").to_pandas()
predicted = results["gap_indicators"]["predicted"].sel(basis="real_time").to_pandas()
print(usefulness.round(2), predicted.round(2), sep="\n\n")
