"""Space: outlines, cells, projections, raster grids and overlaps."""
