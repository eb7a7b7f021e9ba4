"""Invented inputs for every stage, as small as the stages allow. They are stored in the archive.

All are single files, which a release knows by their content. It knows a Zarr store by its time
stamps, and those would not survive the archive.
"""

import json

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy.signal import lfilter

STUDY = """\
name: A small invented island
inputs:
  weather: weather.nc
  regions: {shapes: regions.geojson, table: regions.csv}
  load: load.csv
  reference: reference.nc
  atlas: atlas.nc
  fleet: {path: turbines.csv, outside: drop, missing_hub_height: estimate}
  wind_history: history.nc
  observed_wind: observed.csv
  curtailed_wind: curtailed.csv
  century_weather: {ensemble: ensemble.nc}
  century_series: {index: index.csv}
  modern_weather: modern.nc
  sea_level_pressure: pressure.nc
downscale: {keep_series: true}
wind_map: {blend: true}
power_curves:
drivers: {early: [2018, 2018], late: [2020, 2020], draws: 20}
century: {lifetime_years: 10, modern_years: [1995, 2010]}
generation:
  wind: {source: fleet, capacity_from: table, wake_loss: 0.05}
  pv: {capacity_factor: 0.12}
dispatch: {grid_strength: [0, 0.5], keep_flows: true}
siting: {sites: sites.csv, hub_height_m: 140}
"""

LAT, LON = np.array([48.5, 49.0, 49.5]), np.array([-30.5, -30.0, -29.5])  # in the open Atlantic
HOURS = pd.date_range("2021-04-01", periods=42 * 24, freq="h")
GRID = ("time", "lat", "lon")
UTM = pyproj.CRS(32626)


def write_inputs(folder):
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True)
    (folder / "study.yaml").write_text(STUDY)
    _write_weather(folder, rng)
    _write_regions(folder, rng)
    _write_atlas(folder, rng)
    _write_history(folder, rng, _write_fleet(folder, rng))
    _write_century(folder, rng)
    _write_downloads(folder, rng)


def _noise(rng, shape, memory):
    """Of unit variance, and correlated along the first axis."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def _speed(rng, shape, memory, mean=7.5):
    shared = _noise(rng, (shape[0], *[1] * (len(shape) - 1)), memory)
    return mean * np.exp(0.38 * shared + 0.15 * _noise(rng, shape, memory) - 0.08)


def _rounded(values, step):
    """To a power of two, which compresses well."""
    return (np.round(values / step) * step).astype("f4")


def _winds(speed, dims=GRID, step=1 / 16):
    return {
        "wind_speed_10m": (dims, _rounded(0.72 * speed, step), {"units": "m s-1"}),
        "wind_speed_100m": (dims, _rounded(speed, step), {"units": "m s-1"}),
    }


def _save(path, variables, attrs=None, **coords):
    xr.Dataset(variables, coords, attrs).to_netcdf(path, engine="h5netcdf")


def _sunshine(rng, time, shape):
    height = np.cos(2 * np.pi * (time.hour.to_numpy() + 0.5 - 14) / 24).clip(0)
    return 700 * height[:, None, None] * rng.uniform(0.4, 1, shape)


def _write_weather(folder, rng):
    shape = (HOURS.size, LAT.size, LON.size)
    speed, sun = _speed(rng, shape, 0.93), _sunshine(rng, HOURS, shape)
    weather = _winds(speed) | {
        "temperature": (GRID, _rounded(281 + sun / 100, 1 / 4), {"units": "K"}),
        "ghi": (GRID, _rounded(sun, 1), {"units": "W m-2"}),
        "direct_horizontal": (GRID, _rounded(sun**2 / 1000, 1), {"units": "W m-2"}),
    }
    _save(folder / "weather.nc", weather, time=HOURS, lat=LAT, lon=LON)
    finer = speed * (speed / 7.5) ** 0.15 * rng.lognormal(-0.04, 0.08, shape)
    _save(folder / "reference.nc", _winds(finer), time=HOURS, lat=LAT, lon=LON)


def _write_regions(folder, rng):
    """Four quarters, whose borders cross the atlas."""
    corners = [(-30.6, 48.4), (-30.0, 48.4), (-30.6, 49.0), (-30.0, 49.0)]
    ring = np.array([(0, 0), (0.6, 0), (0.6, 0.6), (0, 0.6), (0, 0)])
    features = [
        {
            "type": "Feature",
            "properties": {"id": f"0{number}", "name": f"Quarter {number}"},
            "geometry": {"type": "Polygon", "coordinates": [(ring + corner).round(1).tolist()]},
        }
        for number, corner in enumerate(corners, 1)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "regions.geojson").write_text(json.dumps(collection))
    (folder / "regions.csv").write_text(
        "id,population,gdp_meur,wind_mw,pv_mw\n"
        "01,90000,4100,10,60\n02,40000,1200,35,25\n03,25000,900,80,10\n04,15000,350,120,5\n"
    )
    load = 100 - 20 * np.cos(2 * np.pi * HOURS.hour / 24) + 4 * _noise(rng, HOURS.size, 0.8)
    _write_series(folder / "load.csv", HOURS, load_mw=load)


def _write_series(path, time, **columns):
    table = pd.DataFrame({"time": time.strftime("%Y-%m-%dT%H:%MZ"), **columns})
    table.round(1).to_csv(path, index=False)


def _write_atlas(folder, rng):
    east, north = np.round(pyproj.Proj(UTM)(-30, 49), -3)
    x, y = east + 4000 * (np.arange(14) - 6.5), north - 4000 * (np.arange(12) - 5.5)
    exposure = rng.uniform(0.85, 1.15, (y.size, x.size))
    exposure[0, :2] = np.nan
    kappa = {"loc": 5.6 * exposure, "scale": 3.0 * exposure, "k": 0.12 / exposure}
    kappa["h"] = 0.1 * exposure
    variables = {
        name: (("y", "x"), values.astype("f4"), {"grid_mapping": "crs"})
        for name, values in kappa.items()
    }
    variables["crs"] = ((), 0, UTM.to_cf())
    _save(folder / "atlas.nc", variables, {"height_m": 100.0}, y=y, x=x)


def _write_fleet(folder, rng):
    """It grows larger and taller. One turbine has no hub height, and one lies outside the atlas."""
    age = np.linspace(0, 1, 16)
    fleet = pd.DataFrame(
        {
            "lat": rng.uniform(48.85, 49.15, age.size).round(4),
            "lon": rng.uniform(-30.3, -29.7, age.size).round(4),
            "power_kw": (1500 + 2000 * age).round(-2),
            "hub_height_m": (70 + 70 * age).round(),
            "rotor_diameter_m": (66 + 64 * age).round(),
            "commissioned": pd.date_range("2013-01-01", "2020-03-01", age.size).normalize(),
            "decommissioned": pd.to_datetime(["2019-06-30", *[None] * (age.size - 1)]),
        }
    )
    register = fleet.copy()
    register.loc[3, "hub_height_m"], register.loc[5, "lat"] = np.nan, 48.45
    register.to_csv(folder / "turbines.csv", index=False)
    (folder / "sites.csv").write_text("name,lat,lon\nCape,49.1,-29.8\nMoor,48.9,-30.2\n")
    return fleet


def _write_history(folder, rng, fleet):
    hours = pd.date_range("2018", "2021", freq="h", inclusive="left")
    steps, wind = hours[::6], _speed(rng, hours.shape, 0.97)
    speed = wind[::6, None, None] * rng.uniform(0.9, 1.1, (LAT.size, LON.size))
    _save(folder / "history.nc", _winds(speed, step=1 / 4), time=steps, lat=LAT, lon=LON)
    output = 0
    for turbine in fleet.itertuples():
        runs = (hours >= turbine.commissioned) & ~(hours >= turbine.decommissioned)
        at_hub = wind * (turbine.hub_height_m / 100) ** 0.14
        output += runs * turbine.power_kw / 1000 * 0.95 / (1 + np.exp(-(at_hub - 9) / 1.4))
    _write_series(folder / "observed.csv", hours, wind_mw=output)
    (folder / "curtailed.csv").write_text("year,curtailed_gwh\n2018,0.5\n2019,1.5\n2020,3\n")


def _write_century(folder, rng):
    days = pd.date_range("1971", "2011", freq="D", inclusive="left")
    years = np.arange(1971, 2012)
    nao = np.cos(2 * np.pi * years / 14) + 0.6 * rng.standard_normal(years.size)
    climate = 1 + 0.04 * nao[days.year - 1971] + 0.001 * (days.year.to_numpy() - 1990)
    wind = climate * _speed(rng, days.shape, 0.4, mean=5.5)
    places = {"lat": [48.5, 49.5], "lon": [-30.5, -29.5]}

    def seen(*shape):
        speed = np.multiply.outer(wind, rng.uniform(0.9, 1.1, shape))
        return _rounded(speed, 1 / 2), {"units": "m s-1"}

    members = {"wind_speed_10m": (("time", "member", "lat", "lon"), *seen(2, 2, 2))}
    _save(folder / "ensemble.nc", members, time=days, member=[0, 1], **places)
    modern = xr.Dataset({"wind_speed_10m": (GRID, *seen(2, 2))}, {"time": days, **places})
    modern.sel(time=slice("1994-12", None)).to_netcdf(folder / "modern.nc", engine="h5netcdf")
    index = {"year": years, "index": 100 + 6 * nao + 3 * rng.standard_normal(years.size)}
    pd.DataFrame(index).round(1).to_csv(folder / "index.csv", index=False)

    months = pd.date_range("1971", "2010-12", freq="MS")
    lat, lon = np.arange(20.0, 81, 20), np.linspace(-90, 40, 5)
    seesaw = np.outer([100, 250, -400, -150], [0.3, 0.8, 1, 0.8, 0.3])
    pressure = 101_300 + np.multiply.outer(nao[months.year - 1971 + (months.month == 12)], seesaw)
    pressure = _rounded(pressure + 200 * rng.standard_normal(pressure.shape), 64)
    variables = {"pressure_msl": (GRID, pressure, {"units": "Pa"})}
    _save(folder / "pressure.nc", variables, time=months, lat=lat, lon=lon)


def _write_downloads(folder, rng):
    """Two months to ingest, with ERA5's names, units and order of latitudes."""
    for name, first, last in [("january", "01-01", "02-01"), ("february", "02-01", "03-01")]:
        time = pd.date_range(f"2021-{first}", f"2021-{last}", freq="h", inclusive="left")
        shape, dims = (time.size, 2, 2), ("valid_time", "latitude", "longitude")
        fields = {
            "u100": (_rounded(5 + 4 * _noise(rng, shape, 0.9), 1 / 4), "m s**-1"),
            "v100": (_rounded(4 * _noise(rng, shape, 0.9), 1 / 4), "m s**-1"),
            "t2m": (_rounded(279 + 3 * _noise(rng, shape, 0.9), 1 / 4), "K"),
            "ssrd": (_rounded(1000 * _sunshine(rng, time, shape) + 8192, 8192), "J m**-2"),
        }
        variables = {key: (dims, values, {"units": unit}) for key, (values, unit) in fields.items()}
        places = {"latitude": [49.25, 49.0], "longitude": [330.0, 330.25]}
        _save(folder / f"{name}.nc", variables, valid_time=time, **places)
