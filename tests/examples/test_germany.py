"""The Germany example, on synthetic replicas of its downloads. The sums are worked out by hand."""

import importlib.util
import shlex
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import yaml
from era5_replica import era5
from loopback import serve
from shapely import box
from typer.testing import CliRunner

import windshed
from windshed.catalogs.ingest import ingest
from windshed.cli import app

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/germany"

EUROSTAT = "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS\n"
POPULATION = ["THS,DE111,2018,600.125", "THS,DE112,2018,390.5", "THS,DE,2018,82000"]
GDP = [  # 2018 lacks a county, so 2019 is taken
    *("MIO_EUR,DE111,2018,1", "MIO_EUR,DE112,2018,", "EUR_HAB,DE111,2019,90000"),
    *("MIO_EUR,DE111,2019,57000.5", "MIO_EUR,DE112,2019,26000"),
]
PLANTS = """electrical_capacity,energy_source_level_2,technology,lon,lat,commissioning_date,\
decommissioning_date
2.0,Wind,Onshore,8.5,50.5,2005-03-01,
3.0,Wind,Onshore,8.5,50.5,2018-12-31,2019-06-01
1.5,Wind,Onshore,7.99,50.5,2010-01-01,
4.0,Wind,Onshore,8.5,50.5,2019-01-01,
0.6,Wind,Onshore,8.5,50.5,1995-01-01,2016-01-01
7.0,Wind,Onshore,,,2010-01-01,
5.0,Wind,Offshore,6.5,54.0,2015-01-01,
0.01,Solar,Photovoltaics,8.5,50.5,2011-01-01,
8.0,Solar,Photovoltaics ground,9.5,50.5,2012-01-01,
0.5,Bioenergy,Biomass and biogas,9.5,50.5,2012-01-01,
"""


def write_replicas(folder):
    ids, names = ["DE111", "DE112", "FR101"], ["Aue", "Böhl", "Ay"]
    columns = {"NUTS_ID": ids, "CNTR_CODE": ["DE", "DE", "FR"], "NAME_LATN": names}
    shapes = [box(west, 50, west + 1, 51) for west in (8, 9, 2)]
    gpd.GeoDataFrame(columns, geometry=shapes, crs=4326).to_file(folder / "nuts3.geojson")
    for name, rows in (("population.csv", POPULATION), ("gdp.csv", GDP)):
        lines = (f"ESTAT:NAMA(1.0),01/02/26 23:00:00,A,{row},,\n" for row in rows)
        (folder / name).write_text(EUROSTAT + "".join(lines))
    (folder / "plants.csv").write_text(PLANTS)
    hours = pd.date_range("2018-06-30", "2018-07-05", freq="h", tz="UTC")
    series = {
        "utc_timestamp": hours.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "cet_cest_timestamp": hours.tz_convert("Europe/Berlin").strftime("%Y-%m-%dT%H:%M:%S%z"),
        "AT_load_actual_entsoe_transparency": 7000,
        "DE_load_actual_entsoe_transparency": 50000 + 100 * hours.hour,
    }
    pd.DataFrame(series).to_csv(folder / "time_series.csv", index=False)


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    """Drawing it takes most of a run's time, and it has its own tests."""
    monkeypatch.setattr("windshed.report.page.render_report", lambda result: "")


@pytest.fixture(scope="module")
def fetched(tmp_path_factory):
    services, folder = tmp_path_factory.mktemp("services"), tmp_path_factory.mktemp("germany")
    write_replicas(services)
    spec = importlib.util.spec_from_file_location("fetch", EXAMPLE / "fetch.py")
    fetch = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(fetch)
    with serve(services) as url:
        fetch.SOURCES = {name: f"{url}/{name}?format=CSV" for name in fetch.SOURCES}
        fetch.main(folder)
    return folder


def test_the_county_table(fetched):
    assert pd.read_csv(fetched / "counties.csv").to_dict("list") == {
        "id": ["DE111", "DE112"],
        "name": ["Aue", "Böhl"],
        "population": [600125, 390500],
        "gdp_meur": [57000.5, 26000],
        "wind_mw": [6.5, 0],
        "pv_mw": [0.01, 8],
    }


def test_the_documented_commands_lead_to_a_result(fetched, monkeypatch):
    raw = era5(
        120, lat=np.arange(56, 46, -2), lon=np.arange(4, 18, 2), start="2018-06-30", full=True
    )
    raw.to_zarr(fetched / "archive.zarr", zarr_format=2)
    monkeypatch.chdir(fetched)
    three_days = (EXAMPLE / "study.yaml").read_text().replace("2019-06-30", "2018-07-03")
    (fetched / "study.yaml").write_text(three_days)
    page = (ROOT / "docs/germany.md").read_text().replace("\\\n", " ")
    commands = [line for line in page.splitlines() if line.startswith("windshed ")]
    assert [command.split()[1] for command in commands] == ["ingest", "check", "run"]
    with serve(fetched) as url:
        monkeypatch.setenv("WINDSHED_ERA5_ECMWF_URL", f"{url}/archive.zarr")
        monkeypatch.setenv("CDSAPI_KEY", "synthetic-key")
        for command in commands:
            threads = [] if " check " in command else ["--cluster", "threads"]
            CliRunner().invoke(app, shlex.split(command)[1:] + threads, catch_exceptions=False)
    rows = windshed.open_result("result").summary["dispatch"]
    assert len(rows) == 2 * 4
    assert {row["scenario"] for row in rows} == {"upscaled", "self_sufficient"}


def test_curtailment_is_the_same_from_an_ingested_store_as_from_netcdf(shared, tmp_path):
    data = shared / "data/germany"
    study = yaml.safe_load((EXAMPLE / "study.yaml").read_text())
    study["period"] = {"start": "2018-10-01", "end": "2018-10-02"}
    regions = {"shapes": data / "counties.geojson", "table": data / "counties.csv"}
    netcdf, catalog = data / "weather_grid_2018_2019.nc", tmp_path / "catalog.yaml"
    ingest(netcdf, tmp_path / "germany.zarr", catalog=catalog)
    rows = []
    for number, weather in enumerate([netcdf, {"path": "catalog:germany", "catalog": catalog}]):
        inputs = {"weather": weather, "regions": regions, "load": data / "load_2018_2019.csv"}
        result = windshed.run(study | {"inputs": inputs}, tmp_path / f"{number}", cluster="threads")
        rows.append(pd.DataFrame(result.summary["dispatch"]))
    pd.testing.assert_frame_equal(*rows, rtol=1e-6)
