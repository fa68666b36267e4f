"""The network of the BIS's cross-border claims, in billions of dollars.

    python examples/funding_gap_bis.py bis_claims_2007.json OUT

The file lists `edges` of creditor, debtor, period and amount in dollars. It has one date, and no
liabilities, currencies or offices, so it gives links and net claims but no flows and no gaps.
"""

import json
import sys
from pathlib import Path

import pandas as pd

import sysrisk_dist as sr

claims = pd.DataFrame(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["edges"])
claims["period"] = pd.PeriodIndex(claims["period"].str.replace("-", ""), freq="Q")
claims["amount"] /= 1e9

panel = sr.read_panel(cross_border_claims=claims)
result = sr.run(panel, out=sys.argv[2], measures="funding_gap", engine="serial")["funding_gap"]
pairs = result.to_dataset()[["link", "net_claims"]].isel(time=-1, drop=True).to_dataframe()
print(pairs[pairs["net_claims"] > 0].nlargest(5, "link").round())
