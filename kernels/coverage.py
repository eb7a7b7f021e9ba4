"""The area that polygons share with each cell of a grid, without cutting any polygon.

By Green's theorem, the area in a column of cells is the sum, over the border's edges within that
column, of the strip between each edge and the south. All coordinates are in degrees, and areas
are in proportion to those on the ellipsoid.
"""

import numpy as np

from windshed.kernels.arrays import Floats, Indices

_ECCENTRICITY_SQUARED = 0.00669438  # WGS 84


def signed_areas(start: Floats, end: Floats) -> Floats:
    """What each edge adds to the area of an anticlockwise ring.

    Parameters
    ----------
    start, end
        Longitude and latitude of each edge's ends, in degrees, on (edges, 2).

    Returns
    -------
    Floats
        On (edges,), in degrees of longitude times the equal-area northing, which is about sin(lat).
    """
    width, rise = start[:, 0] - end[:, 0], end[:, 1] - start[:, 1]
    # Gauss's rule with three points is good to 1e-5 even for an edge from the equator to a pole.
    along, weight = np.polynomial.legendre.leggauss(3)
    mean = weight @ _northing(start[:, 1] + rise * (along[:, None] + 1) / 2) / 2
    return np.asarray(width * mean)


def areas_in_grid(
    start: Floats, end: Floats, owner: Indices, lon_lines: Floats, lat_lines: Floats
) -> tuple[Indices, Indices, Indices, Floats]:
    """The pieces that grid lines cut polygons into. Rounding leaves some of almost no area.

    Parameters
    ----------
    start, end
        Longitude and latitude of each edge's ends, in degrees, on (edges, 2). Outer rings run
        anticlockwise and holes clockwise.
    owner
        The number of each edge's polygon, on (edges,).
    lon_lines, lat_lines
        The cells' borders in ascending degrees, on (columns + 1,) and (rows + 1,).

    Returns
    -------
    owner, row, column
        Of each piece, on (pieces,).
    area
        On (pieces,), in the unit of `signed_areas`.
    """
    for axis, lines in enumerate([lon_lines, lat_lines]):
        start, end, edge = _split(start, end, lines, axis)
        owner = owner[edge]
    middle = (start + end) / 2
    # Number 0 and the last number lie outside the grid.
    column, row = np.searchsorted(lon_lines, middle[:, 0]), np.searchsorted(lat_lines, middle[:, 1])
    strips, strip = np.unique(owner * (lon_lines.size + 1) + column, return_inverse=True)

    def by_strip_and_row(values: Floats) -> Floats:
        rows = lat_lines.size + 1
        sums = np.bincount(strip * rows + row, values, strips.size * rows)
        return np.asarray(sums, dtype=float).reshape(-1, rows)

    width, y = by_strip_and_row(start[:, 0] - end[:, 0]), _northing(lat_lines)
    own_row = by_strip_and_row(signed_areas(start, end))[:, 1:-1] - width[:, 1:-1] * y[:-1]
    width_further_north = np.cumsum(width[:, :1:-1], axis=1)[:, ::-1]
    area = own_row + width_further_north * np.diff(y)
    owner, column = np.divmod(strips, lon_lines.size + 1)
    strip, row = np.nonzero((area > 0) & ((column > 0) & (column < lon_lines.size))[:, None])
    return owner[strip], row, column[strip] - 1, area[strip, row]


def _northing(lat: Floats) -> Floats:
    """On the cylindrical equal-area map."""
    sine = np.sin(np.radians(lat))
    return np.asarray(sine * (1 + 2 / 3 * _ECCENTRICITY_SQUARED * sine * sine))


def _split(start: Floats, end: Floats, lines: Floats, axis: int) -> tuple[Floats, Floats, Indices]:
    """Cut edges where they cross lines along one axis. Also gives the edge of each part."""
    a, b = start[:, axis], end[:, axis]
    first, last = np.searchsorted(lines, a), np.searchsorted(lines, b)
    parts = np.abs(last - first) + 1
    edge = np.repeat(np.arange(len(start)), parts)
    place = np.arange(edge.size) - (np.cumsum(parts) - parts)[edge]
    start, end = start[edge], end[edge]
    later = np.flatnonzero(place)  # the parts that start on a line
    cut = edge[later]
    line = lines[first[cut] + np.where(b[cut] > a[cut], place[later] - 1, -place[later])]
    along = (line - a[cut]) / (b[cut] - a[cut])
    start[later] += along[:, None] * (end[later] - start[later])
    end[later - 1] = start[later]
    return start, end, edge
