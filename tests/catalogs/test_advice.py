"""What a run says to do with a local input that is too large to copy for its workers.

The weather's command must store what the run would have read.
"""

import shlex

import numpy as np
import pytest
import xarray as xr
from made_atlas import write_tiff
from small_study import windshed_command
from weather_files import era5, hours

from windshed import InputError
from windshed.catalogs import open_atlas, open_weather
from windshed.core.runtime.copies import Copies
from windshed.core.runtime.sources import noting_sources


@pytest.fixture
def refusal(monkeypatch):
    monkeypatch.setattr("windshed.core.runtime.copies.MOST_BYTES", 1)

    def lines(open_inputs):
        with noting_sources() as sources:
            opened = open_inputs()
        with pytest.raises(InputError) as raised:
            Copies("s3://ours/result", sources, lambda: opened, print, print).require_small()
        return str(raised.value).splitlines()

    return lines


def test_one_ingest_serves_every_box_and_period_with_the_same_options(refusal, tmp_path):
    raw = era5(hours(96), lon=np.arange(178, 182, 0.25), a=np.arange(96), b=4, t2m=280)
    raw.to_netcdf(path := tmp_path / "my weather.nc")
    wind = {"name": ["a", "b"], "unit": "km/h"}
    options = {"variables": {"wind_speed_50m": wind, "temperature": None}, "timezone": "Asia/Tokyo"}
    cuts = [
        {"bbox": (179.504, -90, 179.9, 90), "start": "2020-06-01", "end": "2020-06-01"},
        {"bbox": (-179.9, -90, -179.496, 90), "start": "2020-06-02", "end": "2020-06-02 12:00"},
    ]
    _, _, command = refusal(lambda: [open_weather(path, **cut, **options) for cut in cuts])
    assert "--bbox 179.5 -90 180.51 90 --start 2020-06-01 --end 2020-06-02" in command
    _, *words = shlex.split(command.replace("s3://ours", str(tmp_path)))
    assert windshed_command(*words, "--cluster", "threads") == 0
    for cut in cuts:
        xr.testing.assert_equal(*(open_weather(at, **cut, **options) for at in (words[3], path)))


def test_a_geotiff_takes_in_its_sidecars_before_it_is_uploaded(refusal, tmp_path):
    for name in ("A", "k"):
        write_tiff(tmp_path / f"{name}.tif", np.full((2, 2), 2, "f4"))
    (tmp_path / "k.tif.aux.xml").write_text("<PAMDataset/>")
    assert refusal(lambda: open_atlas(tmp_path / "*.tif", height_m=100))[2:] == [
        f"  aws s3 cp {tmp_path}/A.tif s3://ours/result-inputs/A.tif",
        f"  gdal_translate -of COG {tmp_path}/k.tif whole-k.tif",
        "  aws s3 cp whole-k.tif s3://ours/result-inputs/k.tif",
    ]
