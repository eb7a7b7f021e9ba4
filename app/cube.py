"""The hourly wind on a study's atlas, for notebooks."""

import xarray as xr

from windshed.errors import InputError
from windshed.pipelines import downscale
from windshed.pipelines.downscale.stage import study_weather
from windshed.pipelines.inputs import Inputs
from windshed.pipelines.wind_map import wind_cube
from windshed.pipelines.wind_map.stage import study_atlas
from windshed.study.model import StudySource, load_study
from windshed.study.result import Result


def open_cube(source: Result | StudySource, *, height_m: float | None = None) -> xr.DataArray:
    """The wind on (time, y, x) at `height_m`, or else at the atlas's height, computed on demand.

    `source` is a study, or a result whose inputs are still in place. A result's stored mapping is
    used, while a study's is trained again for each window that is read.
    """
    study = load_study(source.study if isinstance(source, Result) else source)
    inputs = Inputs(study.inputs, study.period)
    atlas, weather = study_atlas(inputs), study_weather(study, inputs)
    if isinstance(source, Result) and "mapping" in source:
        _refuse_changed_atlas(source, atlas)
        mapping = source["mapping"]
    else:
        mapping = downscale.steps(study, inputs)[0].build()
    return wind_cube(weather, mapping, atlas, height_m=height_m)


def _refuse_changed_atlas(result: Result, atlas: xr.Dataset) -> None:
    if atlas.attrs["fingerprint"] != result.manifest["inputs"]["atlas"]["fingerprint"]:
        raise InputError(
            f"{atlas.attrs['source']}: the atlas has changed since the result was made. Run the "
            "study again, or open the cube from the study."
        )
