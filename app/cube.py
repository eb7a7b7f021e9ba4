"""The hourly wind on a study's atlas, for notebooks."""

import xarray as xr

from windshed.errors import InputError
from windshed.pipelines.downscale.domain import weather_domain
from windshed.pipelines.downscale.stage import STAGE, mapping_step
from windshed.pipelines.shared.maps.tiles import study_atlas
from windshed.pipelines.wind_map import wind_cube
from windshed.study.model import StudySource, load_study
from windshed.study.result import Result


def open_cube(source: Result | StudySource, *, height_m: float | None = None) -> xr.DataArray:
    """The hourly wind in every cell of a study's atlas, computed on demand.

    Parameters
    ----------
    source
        A study, or a result whose inputs are still in place. A result's stored mapping is used,
        while a study's is trained again for each window that is read.
    height_m
        In m above ground. Default: the atlas's height.

    Returns
    -------
    Wind speed in m/s on (time, y, x), as from `wind_cube`. Select a part before loading it.

    Examples
    --------
    >>> import windshed
    >>> cube = windshed.open_cube(windshed.open_result("windshed-demo"), height_m=120)
    >>> cube.isel(time=slice(24), y=500, x=500).load().sizes["time"]
    24
    """
    study = load_study(source.study if isinstance(source, Result) else source)
    settings, context = study.section(STAGE), study.context()
    atlas, box = study_atlas(context.inputs), weather_domain(settings, context)
    weather = context.inputs.weather_over(box)
    if isinstance(source, Result) and "mapping" in source:
        _refuse_changed_atlas(source, atlas)
        mapping = source["mapping"]
    else:
        mapping = mapping_step(settings, context, box).build()
    return wind_cube(weather, mapping, atlas, height_m=height_m)


def _refuse_changed_atlas(result: Result, atlas: xr.Dataset) -> None:
    if atlas.attrs["fingerprint"] != result.manifest["inputs"]["atlas"]["fingerprint"]:
        raise InputError(
            f"{atlas.attrs['source']}: the atlas has changed since the result was made. Run the "
            "study again, or open the cube from the study."
        )
