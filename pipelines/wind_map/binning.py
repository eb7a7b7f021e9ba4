"""The small summary of each coarse cell's hours, from which any number of maps can be drawn."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.kernels.bins import BINS, SAMPLES, TIES, bin_hours
from windshed.pipelines.shared.maps.binning import labelled_bins, series_by_cell, share_at


def bin_wind(weather: xr.Dataset, mapping: xr.Dataset, *, hub_height_m: float) -> xr.Dataset:
    """The lazy bins of each coarse `cell`, for maps at one height. Gaps are left out."""
    share = share_at(hub_height_m, mapping)
    bins = dask.array.apply_gufunc(
        _bin_block,
        "(t),(t),(t)->(b),(b),(b),(b),(b),(b,g),(q,s)",
        *series_by_cell(weather, mapping),
        output_sizes={"b": BINS, "g": SAMPLES, "q": 4, "s": TIES},
        output_dtypes=[np.float32] * 5 + [np.int16, np.float32],
        share=share,
    )
    return labelled_bins(bins, mapping, hub_height_m)


def _bin_block(*series: Any, share: float) -> tuple[Any, ...]:
    probability, relative_speed, upper_speed = map(np.ascontiguousarray, series)
    return tuple(bin_hours(probability, relative_speed, upper_speed, share))
