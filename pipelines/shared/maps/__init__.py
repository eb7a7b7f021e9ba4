"""Maps on an atlas's grid, drawn tile by tile from each coarse cell's binned hours."""
