"""Wind atlases: the distribution of wind speed in each cell of a fine grid."""

from windshed.catalogs.atlas.opening import open_atlas
from windshed.catalogs.atlas.parameters import PARAMETERS, Kind, atlas_at
from windshed.core.geo.rasters import atlas_bounds, atlas_window, covers

__all__ = ["PARAMETERS", "Kind", "atlas_at", "atlas_bounds", "atlas_window", "covers", "open_atlas"]
