"""Write a simulated banking system to the Zarr path given."""

import sys

import sysrisk_dist as sr

sr.simulate_panel().to_zarr(sys.argv[1], consolidated=False)
