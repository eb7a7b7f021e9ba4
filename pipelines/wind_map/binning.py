"""The small summary of each coarse cell's hours, from which any number of maps can be drawn."""

from functools import partial

import xarray as xr

from windshed.kernels.bins import bin_hours
from windshed.pipelines.shared.maps.binning import (
    binned_cells,
    bins_of,
    labelled_bins,
    upper_share_at,
)


def bin_wind(weather: xr.Dataset, mapping: xr.Dataset, *, hub_height_m: float) -> xr.Dataset:
    """Sum up each coarse cell's hours in bins, from which maps for any power curve can be drawn.

    The hours go into 96 bins of their probability, so a map costs the same whatever the length of
    the record. Gaps are left out.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    hub_height_m
        The height of the maps, from 1 to 500 m above ground.

    Returns
    -------
    xarray.Dataset
        Lazy, for `wind_map`. `weight` on (cell, bin) is each bin's share of the hours.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.wind_map import bin_wind
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> bins = bin_wind(weather, result["mapping"], hub_height_m=100)
    >>> bins["weight"].shape
    (12, 96)
    """
    kernel = partial(bin_hours, share=upper_share_at(hub_height_m, mapping))
    return labelled_bins(bins_of(*binned_cells(kernel, weather, mapping)), mapping, hub_height_m)
