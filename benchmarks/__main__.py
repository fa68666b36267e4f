"""Run the named benchmarks, or all, and print one Markdown table."""

import importlib
import os
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # Peers get one core too.

known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from: {', '.join(known)}.")
print("| Work | Measured | Target | Met |\n|---|---|---|---|")
for name in sys.argv[1:] or known:
    for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
        verdict = "" if row.met is None else "yes" if row.met else "NO"
        print(f"| {row.work} | {row.measured} | {row.target} | {verdict} |", flush=True)
