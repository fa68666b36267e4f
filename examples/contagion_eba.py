"""Contagion among the 51 banks of the EBA's 2016 stress test, from their totals.

    python examples/contagion_eba.py eba_exposures_2016.csv OUT

The file is as in the syslosseval repository, in millions of euros. It has no bilateral loans and
no liabilities, so this assumes:
- A bank's interbank lending is its exposure to "Institutions" in the row for all countries.
- All of it is lent to the other 50 banks, and is unsecured. This overstates contagion.
- Each bank borrows from banks as much as it lends to them.
- Capital is common equity tier 1, and a failure destroys 10% of the bank's assets in clearing.
"""

import sys
from pathlib import Path

import pandas as pd

import sysrisk_dist as sr

rows = pd.read_csv(sys.argv[1]).query("Country == 'Total'")
totals = rows.pivot(index="Bank_name", columns="Exposure", values="Total_Amount")
banks = pd.DataFrame(
    {
        "capital": totals["Common tier1 equity capital"],
        "total_assets": totals["Total assets"],
        "lending": totals["Institutions"],
        "borrowing": totals["Institutions"],
    }
).rename_axis("bank")

for method in ("entropy", "sparse"):
    result = sr.run(
        sr.read_panel(interbank_banks=banks),
        out=Path(sys.argv[2]) / method,
        measures="contagion",
        settings={"measures.contagion": {"reconstruction": method, "default_cost": 0.1}},
        engine="serial",
    )["contagion"].to_dataset()
    names = [name for name in result if name.startswith(("induced_failures", "capital_loss"))]
    shown = result[names].isel(scenario=0).reset_coords(drop=True).compute()
    worst = shown.isel(institution=shown["capital_loss"].argmax("institution"))
    print(f"\n{method}: the worst trigger of each model\n{worst.to_dataframe().to_string()}")
