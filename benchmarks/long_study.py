"""A curtailment study at its own length and at ten times the hours: time, and a worker's memory.

    python benchmarks/long_study.py STUDY

The study's weather and load are repeated to make the longer record. Each length runs from Zarr to
report on a fresh cluster of two one-thread workers, after a short run has loaded the kernels.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import peak_gb, print_table, use_one_thread, workers

import windshed
from windshed.catalogs.ingest import ingest
from windshed.study.model import Study, load_study


def repeated(study: Study, times: int, folder: Path) -> dict:
    """The study on its own hours, laid end to end. Whole years keep the sun nearly in step."""
    inputs = study.context().inputs
    once = inputs.weather
    load = sum(inputs.load.values()).tz_convert(None).reindex(once.indexes["time"])
    hours = pd.date_range(load.index[0], periods=times * len(load), freq="h", name="time")
    weather = xr.concat([once] * times, "time").assign_coords(time=hours).drop_attrs(deep=False)
    pd.Series(np.tile(load, times), hours.tz_localize("UTC"), name="mw").to_csv(folder / "load.csv")
    settings = study.model_dump(
        mode="json", include={"inputs", "generation", "dispatch"}, exclude_none=True
    )
    settings["inputs"] |= {
        "weather": ingest(weather, folder / "weather.zarr"),
        "load": folder / "load.csv",
    }
    return settings


def measure(study: Study, times: int) -> tuple[int, float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        settings = repeated(study, times, folder)
        with workers(2) as client:
            windshed.run(
                settings | {"period": {"end": f"{study.period.first:%Y-%m}"}}, folder / "a"
            )
            start = time.perf_counter()
            hours = windshed.run(settings, folder / "b").summary["period"]["hours"]
            return hours, time.perf_counter() - start, peak_gb(client)


def main() -> None:
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", help="a study of whole years, with a period")
    study = load_study(parser.parse_args().study)
    runs = [measure(study, times) for times in (1, 10)]
    rows = [(hours, seconds, seconds / runs[0][1], gb) for hours, seconds, gb in runs]
    print_table(["hours", "seconds", "times as long", "peak GB of a worker"], rows)


if __name__ == "__main__":
    main()
