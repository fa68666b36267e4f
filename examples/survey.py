"""When did each market-based measure in the survey of Bisias et al. (2012) peak?

    python examples/survey.py [WORKBOOK] [--out DIR]

The workbook needs prices, a market, caps, balance sheets and CDS spreads. Without one the data is
simulated. The survey's other measures need other tables, and have examples of their own.
"""

import argparse

import pandas as pd

import sysrisk_dist as sr

# The survey's section, the measure, and the output to follow.
MEASURES = [
    ("B.5", "pca", "first_share"),
    ("B.5", "granger", "dci"),
    ("C.1", "cca", "total_put"),
    ("C.2", "turbulence", "turbulence"),
    ("C.4", "cimdo", "jpod"),
    ("C.7", "absorption", "absorption_ratio"),
    ("E.1", "covar", "delta_covar"),
    ("E.2", "dip", "dip"),
    ("E.3", "co_risk", "to_others"),
    ("E.4", "mes", "mes"),
]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("workbook", nargs="?")
parser.add_argument("--out", default="out-survey")
given = parser.parse_args()

panel = sr.read_panel(given.workbook) if given.workbook else sr.simulate_panel()
results = sr.run(panel, out=given.out, measures=[name for _, name, _ in MEASURES], step="Q")

rows = []
for section, name, output in MEASURES:
    values = results[name][output]
    path = values.mean(set(values.dims) - {"time"}).to_series()  # The mean over firms.
    rows.append((section, name, output, path.median(), path.max(), path.idxmax()))
table = pd.DataFrame(rows, columns=["section", "measure", "output", "median", "peak", "date"])
print(given.workbook or "The data is simulated.")
print(table.to_string(index=False, float_format="{:.3g}".format))
