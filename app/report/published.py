"""Published figures that the report sets beside a result, in the form of the summary's rows."""

_COLUMNS = (
    "scenario",
    "grid_strength",
    "grid_gw_km",
    "curtailed",
    "curtailed_wind",
    "curtailed_pv",
)
_FLEET = ("solar_share", "wind_gw", "pv_gw")

# Kies, Schyska and von Bremen (2016), doi:10.3390/en9070510: Germany, 2010 to 2012. The unlimited
# rows are their Table 1, and those with no grid are from their section 5.3.
_ROWS = [
    ("upscaled", None, 27_065, 0.28, 0.27, 0.29, 0.35, 289, 206),
    ("upscaled", 0, 0, 0.67, 0.73, 0.57),
    ("self_sufficient", None, 13_800, 0.39, 0.14, 0.52, 0.68, 160, 389),
    ("self_sufficient", 0, 0, 0.49, 0.32, None),  # PV's share is not stated
]
KIES_2016 = [dict(zip(_COLUMNS + _FLEET, row, strict=False)) for row in _ROWS]
