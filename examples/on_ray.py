"""Weekly CoVaR of simulated banks on Ray: python examples/on_ray.py OUT

It needs the extra `ray`. The run starts a private Ray on this machine, and stops it at the end. For
a running cluster, pass address="ray://HEAD:10001" to sr.run in place of `workers`.
"""

import sys

import sysrisk_dist as sr

panel = sr.simulate_panel()
results = sr.run(panel, out=sys.argv[1], measures="covar", step="W", engine="ray", workers=2)
print(results["covar"]["delta_covar"].max("time").to_series().nlargest(5))
