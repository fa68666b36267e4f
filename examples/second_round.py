"""Second-round losses of a stress grid on simulated banks: python examples/second_round.py OUT"""

import sys

import pandas as pd

import sysrisk_dist as sr

market = sr.simulate_panel(institutions=6, days=900)
capital = market["book_equity"].mean("time").to_series()
# Made-up totals: each bank lends to banks and owes them 1.5 times its capital.
banks = pd.DataFrame({"capital": capital, "lending": 1.5 * capital, "borrowing": 1.5 * capital})
panel = market.merge(sr.read_panel(interbank_banks=banks))

settings = {"scenarios.grid.market": [0.0, -0.15, -0.3, -0.45]}
results = sr.run(
    panel, out=sys.argv[1], measures="contagion", step="Q", settings=settings, engine="serial"
)
print(results["contagion"]["total_second_round_loss"].isel(time=-1).to_pandas().T.round())
