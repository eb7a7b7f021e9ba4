"""National power curves: a fleet's observed capacity factor against its mean wind."""

from windshed.pipelines.power_curves.fitting import fit_curves
from windshed.pipelines.power_curves.observed import observed_output
from windshed.pipelines.power_curves.settings import PowerCurveSettings
from windshed.pipelines.power_curves.wind import national_wind, simulate_output

__all__ = [
    "PowerCurveSettings",
    "fit_curves",
    "national_wind",
    "observed_output",
    "simulate_output",
]
