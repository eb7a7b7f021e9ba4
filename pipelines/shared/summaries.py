"""Numbers and yearly trends as figures for summary.json."""

from typing import Any

import numpy as np
import xarray as xr

from windshed.kernels.yearly_trend import Trend, yearly_trend

GOOD_FIT = 0.9  # R2


def finite_or_none(value: Any) -> float | None:
    """A figure for summary.json, which has no NaN."""
    return float(value) if np.isfinite(value) else None


def trend_of(yearly: xr.DataArray, *, window: int = 1, degree: int = 1) -> Trend | None:
    return yearly_trend(yearly["year"].values, yearly.values, window=window, degree=degree)


def trend_figures(trend: Trend | None) -> dict[str, Any] | None:
    if trend is None:
        return None
    interval = [trend.slope - trend.slope_margin, trend.slope + trend.slope_margin]
    tests = {"p_value": finite_or_none(trend.p_value), "r2": finite_or_none(trend.r2)}
    return {"per_year": trend.slope, "interval": interval} | tests
