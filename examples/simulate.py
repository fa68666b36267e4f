"""Write a simulated banking system: python examples/simulate.py examples/banks.nc"""

import argparse

import sysrisk_dist as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="a netCDF file, or a Zarr folder if it ends in .zarr")
parser.add_argument("--institutions", type=int, default=argparse.SUPPRESS)
parser.add_argument("--days", type=int, default=argparse.SUPPRESS)
size = vars(parser.parse_args())
path = size.pop("path")

panel = sr.simulate_panel(**size)
if path.endswith(".zarr"):
    panel.to_zarr(path, consolidated=False)
else:
    panel.to_netcdf(path)
print(f"{path}: {panel.sizes['institution']} simulated firms on {panel.sizes['time']:,} days")
