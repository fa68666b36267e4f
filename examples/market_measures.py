"""Measures from market prices, on a simulated system: python examples/market_measures.py OUT"""

import sys

import sysrisk_dist as sr

panel = sr.simulate_panel(institutions=12, days=1300)
crisis = {"crisis_start": "2008-04-01", "crisis_end": "2008-09-30"}
measures = {
    "ses": crisis,
    "granger_ranking": crisis | {"factors": ["out_connections", "pca", "leverage"]},
    "forward_covar": {"horizon": 4},
    "co_risk": {"factors": ["volatility"]},
    "pca": {"level": "sector"},
    "spillover": {"lags": 2},
    "catfin": {},
}
settings = {"measures": measures, "window.start": "2009-09-01"}
results = sr.run(
    panel, out=sys.argv[1], measures=list(measures), settings=settings, engine="serial"
)

last = {name: results[name].to_dataset().isel(time=-1) for name in measures}
print(last["ses"][["mes", "leverage", "ses"]].reset_coords(drop=True).to_pandas().round(3))
print(f"Total spillover: {float(last['spillover']['total']):.1f}%")
