"""The atlas of a study that draws maps."""

import xarray as xr

from windshed.catalogs.atlas import atlas_window
from windshed.catalogs.atlas.parameters import read_window
from windshed.core.geo.rasters import TILE, Box
from windshed.errors import InputError
from windshed.pipelines.inputs import Inputs


def study_atlas(inputs: Inputs) -> xr.Dataset:
    if inputs.atlas is None:
        raise InputError("The study needs inputs.atlas. Add `atlas: atlas.tif` under `inputs:`.")
    return inputs.atlas


def study_window(inputs: Inputs, bbox: Box | None) -> xr.Dataset:
    """The part of the atlas to map. Reading its first tile finds most faults before any work."""
    window = atlas_window(study_atlas(inputs), bbox)
    read_window(window.isel(y=slice(TILE), x=slice(TILE)))
    return window
