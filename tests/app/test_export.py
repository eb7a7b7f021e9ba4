"""Exports of a real run, read back with pandas, xarray, geopandas and PyPSA."""

import json
from pathlib import Path

import fsspec
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from small_study import windshed_command, write_study

import windshed
from windshed import InputError, export_result

DISPATCH = {"scenarios": ["upscaled", "self_sufficient"], "grid_strength": [0, 0.2]}
SINGLE = {"csv": "a.csv", "netcdf": "a.nc", "geojson": "a.geojson", "pypsa": "a.nc"}
WITH_PYPSA = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def run(country, folder, **sections):
    study = write_study(country, folder / "inputs", **sections)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("windshed.report.page.render_report", lambda result: "")
        return windshed.run(study, folder / "result", "threads")


@pytest.fixture(scope="module")
def result(country, tmp_path_factory):
    return run(country, tmp_path_factory.mktemp("export"), dispatch=DISPATCH)


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_csv_holds_the_summary_and_the_regions_results(result, tmp_path):
    assert windshed_command("export", result.url, "--format", "csv", "--out", tmp_path) == 0
    rows = pd.DataFrame(result.summary["dispatch"]).fillna({"grid_strength": np.inf})
    found = pd.read_csv(tmp_path / "summary_dispatch.csv")
    pd.testing.assert_frame_equal(found, rows, check_dtype=False)

    figures = pd.read_csv(tmp_path / "summary.csv", index_col="key")
    assert figures["value"]["load.mean_mw"] == pytest.approx(result.summary["load"]["mean_mw"])
    assert figures["text"]["period.start"] == result.summary["period"]["start"]

    stored = result["capacity_factors"]["effective_capacity_factor"]
    name = f"capacity_factors_by_{'_'.join(stored.dims)}"
    table = pd.read_csv(tmp_path / f"{name}.csv", index_col=stored.dims)
    np.testing.assert_allclose(table[stored.name], stored.to_series()[table.index], rtol=1e-12)
    assert list(table["name"][:3]) == list(result["regions"]["name"].values[:3])
    columns = pd.read_csv(tmp_path / "columns.csv", index_col=["table", "column"])
    assert columns["units"][name, "curtailment_mw"] == "MW"
    assert not list(tmp_path.glob("*time*"))


def test_hourly_csv_of_one_case(result, tmp_path):
    case = {"scenario": "Self-sufficient", "grid_strength": "0,2"}
    export_result(result, tmp_path / "hours.csv", format="csv", hourly=True, **case)
    table = pd.read_csv(tmp_path / "hours.csv", parse_dates=["time_utc"])
    stored = result["dispatch"]["backup"].sel(scenario="self_sufficient", grid_strength=0.2)
    found = table.pivot(index="time_utc", columns="region", values="backup_mw")
    np.testing.assert_array_equal(found.index, stored["time"])
    np.testing.assert_array_equal(found.astype("float32"), stored)


def test_the_chosen_case_narrows_the_summary(result, tmp_path):
    export_result(result, tmp_path / "a.csv", format="csv", grid_strength="unlimited")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table[["scenario", "grid_strength"]].values.tolist() == [
        [scenario, np.inf] for scenario in DISPATCH["scenarios"]
    ]


def test_netcdf_equals_the_zarr(result, tmp_path):
    files = export_result(result, tmp_path, format="netcdf")
    assert len(files) == len(result.keys()) - 1  # all but the calibration
    for file in files:
        stored = result[Path(file).stem]
        with xr.open_dataset(file) as found:
            xr.testing.assert_equal(found, stored)
            assert found.attrs["Conventions"].startswith("CF-")
            for name in stored:
                assert found[name].attrs.items() >= stored[name].attrs.items()
                assert "units" in found[name].attrs or found[name].dtype.kind not in "bif"
    with xr.open_dataset(tmp_path / "dispatch.nc") as found:
        assert found["fell_back"].dtype == bool
        assert found["time"].attrs["standard_name"] == "time"
        assert "_FillValue" not in found["grid_strength"].encoding


def test_geojson_has_the_regions_shapes_and_results(result, tmp_path):
    export_result(result, tmp_path / "regions.geojson", format="geojson")
    frame, regions = geopandas.read_file(tmp_path / "regions.geojson"), result["regions"]
    assert frame.crs == "EPSG:4326"
    assert list(frame["region"]) == list(regions["region"].values)
    assert shapely.equals(
        frame.geometry, shapely.from_wkt(regions["geometry"].values.tolist())
    ).all()
    assert frame.explode().exterior.is_ccw.all()
    case = {"scenario": "upscaled", "grid_strength": np.inf, "technology": "wind"}
    stored = result["capacity_factors"]["effective_capacity_factor"].sel(case)
    np.testing.assert_array_equal(
        frame["effective_capacity_factor_upscaled_unlimited_wind"], stored
    )


def network_of(result, folder, **choice):
    import pypsa

    (file,) = export_result(result, folder, format="pypsa", **choice)
    return pypsa.Network(file)


def our_backup(result, hours, **case):
    return result["dispatch"]["backup"].sel(time=hours.values, **case).sum("region").values


@WITH_PYPSA
def test_pypsa_finds_our_least_backup(result, tmp_path, caplog):
    case = {"scenario": "self_sufficient", "grid_strength": 0.2}
    network = network_of(result, tmp_path / "a.nc", **case)
    caplog.clear()
    network.consistency_check(strict=["all"])
    assert not caplog.records
    np.testing.assert_array_equal(network.buses.index, result["regions"]["region"])
    np.testing.assert_array_equal(network.buses.x, result["regions"]["lon"])

    hours = network.snapshots[::23]
    assert network.optimize(hours, solver_name="highs", log_to_console=False) == ("ok", "optimal")
    theirs = network.generators_t.p.loc[hours, network.generators.carrier == "backup"].sum(axis=1)
    np.testing.assert_allclose(theirs, our_backup(result, hours, **case), rtol=1e-5, atol=0.01)
    assert network.objective == pytest.approx(theirs.sum())
    assert theirs.max() > 1000


@WITH_PYPSA
def test_in_pypsa_the_unlimited_grid_limits_nothing(result, tmp_path):
    network = network_of(result, tmp_path, grid_strength="unlimited")
    model = network.optimize.create_model(hours := network.snapshots[::23])
    model.solve("highs", log_to_console=False)
    ours = our_backup(result, hours, scenario="upscaled", grid_strength=np.inf)
    assert model.objective.value == pytest.approx(ours.sum(), rel=1e-5)


@pytest.mark.parametrize("out", ["new", "new.nc/", "there.nc"])
def test_a_folder_gets_the_network_of_the_first_case(result, tmp_path, out):
    (tmp_path / "there.nc").mkdir()
    (file,) = export_result(result, f"{tmp_path}/{out}", format="pypsa")
    assert Path(file) == tmp_path / out / "network.nc"
    with xr.open_dataset(file) as network:
        assert json.loads(network.attrs["meta"]) == {"scenario": "upscaled", "grid_strength": "0"}
        assert not network["links_p_nom"].any()


def test_generation_alone_gives_each_regions_mean(result, tmp_path):
    export_result(result, tmp_path / "a.csv", format="csv", stage="generation")
    found = pd.read_csv(tmp_path / "a.csv")["wind_capacity_factor"]
    np.testing.assert_allclose(found, result["generation"]["wind"].values.mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize("format", SINGLE)
def test_only_an_earlier_export_is_replaced(result, format):
    url = f"memory://again-{format}/{SINGLE[format]}"
    assert export_result(result, url, format=format) == [url]
    assert export_result(result, url, format=format) == [url]
    fsspec.filesystem("memory").pipe_file(url, b"a colleague's work")
    with pytest.raises(InputError, match="is not an earlier export"):
        export_result(result, url, format=format)
    assert fsspec.filesystem("memory").cat_file(url) == b"a colleague's work"


@pytest.mark.parametrize(
    ("arguments", "out", "message"),
    [
        ("geotiff", "maps", "Add the section `wind_map:`"),
        ("csv --stage century", "tables", "Add the section `century:`"),
        ("csv --stage dispach", "tables", "Did you mean 'dispatch'?"),
        ("csv --stage load", "tables", "Add --hourly"),
        ("geotiff --stage dispatch", "maps", "dispatch has no map"),
        ("pypsa --scenario as_given", "a.nc", "Choose from: upscaled, self_sufficient."),
        ("pypsa --grid-strength 20%", "a.nc", "Choose from: 0, 0.2, unlimited."),
        ("pypsa --stage generation", "a.nc", "Leave out --stage"),
        ("netcdf --hourly", "a.nc", "--hourly is for CSV"),
        ("csv", "a.xlsx", "a csv file ends in .csv"),
        ("geojson", "result/summary.json", "is not an earlier export"),
        ("geojson", "inputs", "regions.geojson exists and is not an earlier export"),
        ("csv", "inputs/load.csv", "is not an earlier export"),
        ("netcdf", "result/dispatch.zarr", "lies in a Zarr store"),
        ("csv", "inputs/load.csv/tables", "cannot be written: Not a directory"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(result, capsys, arguments, out, message):
    folder = Path(result.url).parent
    before = files_in(folder)
    command = ("export", result.url, "--out", folder / out, "--format", *arguments.split())
    assert windshed_command(*command) == 2
    assert message in capsys.readouterr().err
    assert files_in(folder) == before
