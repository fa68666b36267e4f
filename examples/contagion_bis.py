"""Contagion between national banking systems, from the BIS's cross-border claims.

    python examples/contagion_bis.py bis_claims_2007.json BIS_table-b1-s.xlsx OUT

The first file lists `edges` of creditor, debtor and amount in dollars; the second is the BIS's
table B1-S in billions of dollars. This assumes:
- The network is the countries below, for which the table has equity. Other claims are safe.
- All claims on a country are claims on its banks, and are lost if they fail.
- That equity (2019) stands for the capital behind these claims (2007). The dates do not match, so
  this shows the method and is no estimate for either year.
"""

import json
import sys
from pathlib import Path

import pandas as pd

import sysrisk_dist as sr

COUNTRIES = {
    "AUS": "Australia", "BEL": "Belgium", "CAN": "Canada", "CHE": "Switzerland", "DEU": "Germany",
    "ESP": "Spain", "FIN": "Finland", "FRA": "France", "GBR": "United Kingdom", "GRC": "Greece",
    "IRL": "Ireland", "ITA": "Italy", "KOR": "Korea", "NLD": "Netherlands", "SWE": "Sweden",
    "TUR": "Turkey", "USA": "United States",
}  # fmt: skip

claims = pd.DataFrame(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["edges"])
loans = pd.DataFrame(
    {
        "lender": claims["creditor"].map(COUNTRIES),
        "borrower": claims["debtor"].map(COUNTRIES),
        "amount": claims["amount"] / 1e9,
    }
).dropna()
sheet = pd.read_excel(sys.argv[2], header=None, index_col=0, engine="calamine")
equity = sheet.loc[list(COUNTRIES.values()), (sheet == "Equity").any()].squeeze()
banks = pd.DataFrame({"bank": equity.index, "capital": equity.to_numpy(float)})

result = sr.run(
    sr.read_panel(interbank_banks=banks, interbank_loans=loans),
    out=sys.argv[3],
    measures="contagion",
    engine="serial",
)["contagion"]
for name in ("induced_failures", "hazard_rate"):
    print(f"\n{name}\n{result[name].isel(scenario=0).to_pandas().round(2)}")
