"""Every trigger on a simulated network of 2,000 banks with 20 loans each, on one core."""

from functools import partial

import numpy as np
import pandas as pd

import sysrisk_dist as sr
from benchmarks.harness import Row, best_time, duration, real_panel, within
from sysrisk_dist.measures.contagion.contagion import contagion

BANKS, LINKS = 2000, 20


def network(capital_share):
    """Capital is this share of a bank's lending, which is a fifth of its assets."""
    random = np.random.default_rng(0)
    lender = np.repeat(np.arange(BANKS), LINKS)
    steps = np.concatenate([1 + random.permutation(BANKS - 1)[:LINKS] for _ in range(BANKS)])
    amount = random.lognormal(0.0, 1.0, len(lender))
    loans = pd.DataFrame({"lender": lender, "borrower": (lender + steps) % BANKS, "amount": amount})
    lending = np.bincount(lender, amount)
    columns = {"capital": capital_share * lending, "total_assets": 5.0 * lending}
    banks = pd.DataFrame({"bank": np.arange(BANKS), **columns})
    return sr.read_panel(interbank_banks=banks, interbank_loans=loans)


def compute(panel, **options):
    return contagion(panel, default_cost=0.5, **options).compute(scheduler="synchronous")


def rows():
    for name, share in (("sound", 0.4), ("fragile", 0.05)):
        panel = network(share)
        failures = compute(panel)["induced_failures"].mean(["institution", "scenario"])
        for model in failures["model"].to_numpy():
            work = f"{name}, {model} (mean of {failures.sel(model=model):,.1f} failures)"
            yield within(work, best_time(partial(compute, panel, models=model), 2), 2.0)
        yield Row(f"{name}, all four models", duration(best_time(partial(compute, panel), 1)))
    market = real_panel()
    names = market["institution"].to_numpy()
    banks = pd.DataFrame({"bank": names, "capital": 1.0, "lending": 1.5, "borrowing": 1.5})
    panel = market.merge(sr.read_panel(interbank_banks=banks))
    seconds = best_time(partial(compute, panel, shock="stress", step="Q"), 1)
    yield Row("second round: 20 firms, 1,000 scenarios, every quarter-end", duration(seconds))
