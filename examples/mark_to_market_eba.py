"""Fire sales of government bonds among the 51 banks of the EBA's 2016 stress test.

    python examples/mark_to_market_eba.py eba_exposures_2016.csv OUT

The file is as in the syslosseval repository, in millions of euros. This assumes:
- Only government bonds can be sold. Each country's are one asset, and those that the file does not
  assign to a country are one more.
- Each market is as deep as these banks' holdings, and selling them all lowers log prices by 0.1.
- The shock writes down corporate and retail loans by 1%, 2% or 3%.
- Capital is common equity tier 1, and banks defend 3% of total assets.
"""

import sys

import pandas as pd

import sysrisk_dist as sr

rows = pd.read_csv(sys.argv[1]).rename(columns={"Bank_name": "bank"})
whole = rows["Country"] == "Total"
totals = rows[whole].pivot(index="bank", columns="Exposure", values="Total_Amount")
banks = totals[["Common tier1 equity capital", "Total assets"]]
banks.columns = ["capital", "total_assets"]

bonds = rows[rows["Exposure"] == "Central banks and central governments"]
bonds = bonds.pivot(index="bank", columns="Country", values="Bond_Amount").fillna(0.0)
everywhere = bonds.pop("Total")
bonds["Other"] = (everywhere - bonds.sum(axis=1)).clip(lower=0.0)
loans = totals[["Corporates", "Retail"]]
holdings = pd.concat(
    frame.melt(var_name="asset", value_name="amount", ignore_index=False).assign(marketable=sold)
    for frame, sold in ((bonds.add_suffix(" bonds"), 1), (loans, 0))
)
shocks = pd.DataFrame(
    [(f"{rate:.0%} of loans", asset, rate) for rate in (0.01, 0.02, 0.03) for asset in loans],
    columns=["scenario", "asset", "loss_rate"],
)

result = sr.run(
    sr.read_panel(fire_sale_banks=banks, fire_sale_holdings=holdings, fire_sale_shocks=shocks),
    out=sys.argv[2],
    measures="mark_to_market",
    settings={"measures.mark_to_market": {"impact": 0.1, "capital_ratio": 0.03}},
    engine="serial",
)["mark_to_market"].to_dataset()
sums = result[["direct_loss", "fire_sale_loss", "hidden_loss"]].sum("institution")
system = sums.merge(result[["sellers", "insolvencies"]])
print(system.to_dataframe(["scenario", "accounting"]).round().to_string())
