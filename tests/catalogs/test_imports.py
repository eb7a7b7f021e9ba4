"""A reader imports the libraries of the formats that it is given, and no others."""

import subprocess
import sys

from era5_replica import era5

PROGRAM = """
import sys
from windshed import catalogs

country, netcdf = sys.argv[1:]
catalogs.read_series(f"{country}/load.csv")
catalogs.read_fleet(f"{country}/turbines.csv")
print(*sys.modules)
catalogs.open_weather(f"{country}/weather.zarr").isel(time=0).load()
catalogs.open_weather(netcdf).load()
catalogs.read_regions(f"{country}/regions.geojson")
print(*sys.modules)
"""
UNUSED = {"intake", "rasterio", "openpyxl", "cfgrib", "pyarrow.parquet", "numba", "s3fs", "h5py"}


def test_common_inputs_import_no_library_of_another_format(country, tmp_path):
    era5(hours=6).to_netcdf(netcdf := tmp_path / "a.nc")
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, country, netcdf], text=True)
    for_tables, for_all = (set(line.split()) for line in printed.splitlines())
    assert not for_tables & {"xarray", "distributed", "zarr", "shapely", "scipy.spatial"}
    assert not for_all & UNUSED
