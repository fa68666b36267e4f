"""Simulate 25 years of clustered defaults, then fit Giesecke and Kim's (2010) model and one other.

    python examples/default_hazard.py [--out DIR]

us_bank_failures.toml is the same on real data.
"""

import argparse

import numpy as np
import pandas as pd

import sysrisk_dist as sr

KAPPA, GAMMA, DELTA, YEARS = 6.0, 2.0, 0.4, 25

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", default="out-hazard")
out = parser.parse_args().out

random, generations = np.random.default_rng(1), []
times = random.uniform(0, YEARS, random.poisson(15 * YEARS))
while len(times):  # Each default causes further ones, the more the larger it is.
    volumes = 400 * random.pareto(1.7, len(times))
    generations.append(pd.DataFrame({"years": times, "volume": volumes}))
    caused = random.poisson((GAMMA + DELTA * np.log(np.maximum(volumes, 1))) / KAPPA)
    times = times.repeat(caused) + random.exponential(1 / KAPPA, caused.sum())
    times = times[times < YEARS]

events = pd.concat(generations, ignore_index=True)
events["date"] = pd.Timestamp("2000-01-01") + pd.to_timedelta(events.pop("years") * 365.25, "D")
events["financial"] = random.random(len(events)) < 0.1

results = sr.run(
    sr.read_panel(events=events),
    out=out,
    measures=["hazard", "default_intensity"],
    settings={"measures.hazard.paths": 2000, "measures.default_intensity.paths": 2000},
    engine="serial",
    report=False,
)
for name, truth in (("kappa", KAPPA), ("gamma", GAMMA), ("delta", DELTA)):
    estimate, error = (float(results["hazard"][key][-1]) for key in (name, f"{name}_se"))
    print(f"{name}: {estimate:.2f} +- {error:.2f}, simulated with {truth}")
for name, group in results.children.items():
    print(f"\n{name}: financial defaults at risk\n{group['value_at_risk'][-1].to_pandas()}")
