"""Each hand-written kernel that a library could replace, beside that library's call.

    python benchmarks/handwritten.py

Both sides get the same arrays, and must agree. Times are
processor time on one thread. A kernel that is no faster should give way to the library.
"""

from functools import partial

import numpy as np
import pandas as pd
import shapely
from pvlib import solarposition
from scipy import interpolate, sparse, stats
from timing import best_of, print_table, use_one_thread

from windshed.kernels import coverage, gaps, kappa, lifetimes, regional, splines, sun, wind
from windshed.kernels.curves import generic_curve
from windshed.kernels.histogram import add_to_histogram
from windshed.kernels.quantile_mapping import apply_map, train_probability

RNG = np.random.default_rng(0)


def speeds(*shape):
    return (7 * RNG.weibull(2, shape)).astype(np.float32)


def quantile_map():
    rows = speeds(16, 8760)
    knots, targets = train_probability(rows)
    theirs = partial(map, np.interp, rows, knots, targets)
    return lambda: apply_map(rows, knots, targets), lambda: list(theirs()), 1e-5


def power_curve():
    curve, speed = generic_curve(), speeds(24, 4000)
    return lambda: curve(speed), partial(np.interp, speed, curve.speed, curve.output, right=0), 1e-5


def two_heights():
    low, high = speeds(2, 24, 4000)

    def theirs():
        exponent = np.log(np.maximum(high, 0.1) / np.maximum(low, 0.1)) / np.float32(np.log(10))
        return high * np.exp(exponent.clip(-0.2, 0.8) * np.float32(np.log(1.4)))

    return lambda: wind.through_two_heights(high, 100, low, 10, 140), theirs, 1e-4


def histogram():
    values, weights = speeds(24, 4000).clip(0, 39), RNG.random(4000)

    def ours():
        add_to_histogram(nodes := np.zeros(4001), 40.0, values, weights)
        return nodes

    def theirs():
        position = values * np.float64(100)
        below = position.astype(np.intp)
        upper = weights * (position - below)
        lower_part = np.bincount(below.ravel(), (weights - upper).ravel(), 4001)
        return lower_part + np.bincount(below.ravel() + 1, upper.ravel(), 4001)

    return ours, theirs, 1e-9


def picking():
    values, cells = speeds(168, 4000), np.flatnonzero(RNG.random(4000) < 0.6).astype(np.uint32)
    return lambda: regional.pick_cells(values, cells), lambda: values.take(cells, axis=1), 0


def regional_means():
    values, out = speeds(24, 4000) / 40, np.empty((24, 400), np.float32)
    shares = sparse.random_array((400, 4000), density=0.004, format="csr", dtype=np.float32) / 40
    rows = shares.indptr.astype(np.uint32), shares.indices.astype(np.uint32), shares.data

    def ours():
        regional.regional_means(values, *rows, out)
        return out

    return ours, lambda: np.minimum((shares @ values.T).T, 1, order="C"), 1e-6


def spline():
    x, weight = splines.SPEEDS[:2000], RNG.integers(1, 20, 2000).astype(float)
    y = np.tanh(x / 8) + RNG.normal(0, 0.05, x.size)
    theirs = partial(interpolate.make_smoothing_spline, x, y, weight, 1.0)
    return lambda: splines.smoothing_spline(x, y, weight, 1.0, x), lambda: theirs()(x), 1e-6


def gap_filling():
    values = np.where(RNG.random((744, 1000)) < 0.001, np.nan, speeds(744, 1000))
    missing = np.isnan(values)
    theirs = partial(pd.DataFrame(values).interpolate, limit_direction="both")

    def ours():
        return gaps.interpolate(values, gaps.find_gaps(missing))

    return ours, lambda: theirs().to_numpy()[missing], 1e-5


def regression():
    x, y = np.arange(110.0), RNG.normal(1, 0.1, (500, 110))
    y[::2, 7] = np.nan

    def theirs():
        return [stats.linregress(x[row == row], row[row == row]).pvalue for row in y]

    return lambda: lifetimes.regression(x, y)[2], theirs, 1e-9


def exceedance():
    values = np.pad(RNG.random((2000, 91)), [(0, 0), (0, 19)], constant_values=np.nan)
    return lambda: lifetimes.exceeded(values, 0.9), lambda: np.nanquantile(values, 0.1, -1), 1e-12


def l_moments():
    samples = speeds(50, 8760).astype(float)
    return lambda: kappa.sample_l_moments(samples), lambda: stats.lmoment(samples, axis=-1), 1e-9


def sun_position():
    time, up = pd.date_range("2020", periods=8760, freq="h"), sun.unit_vectors(52, 10)

    def theirs():
        return np.cos(np.radians(solarposition.ephemeris(time, 52, 10)["zenith"]))

    return lambda: sun.sun_at(time.to_numpy())[0] @ up, theirs, 1e-3


def overlaps():
    lines, disc = np.linspace(-1, 1, 21), shapely.Point(0, 0).buffer(0.9, quad_segs=250)
    ring = shapely.get_coordinates(disc)[::-1]
    x, y = np.meshgrid(lines[:-1], lines[:-1])
    boxes, owner = shapely.box(x, y, x + 0.1, y + 0.1), np.zeros(len(ring) - 1, np.intp)

    def ours():
        _, row, column, area = coverage.areas_in_grid(ring[:-1], ring[1:], owner, lines, lines)
        return np.bincount(row * 20 + column, area / area.sum(), 400).reshape(20, 20)

    return ours, lambda: shapely.area(shapely.intersection(disc, boxes)) / disc.area, 1e-5


CASES = (
    ("`apply_map`", "`np.interp` on each row", quantile_map),
    ("`PowerCurve`", "`np.interp`", power_curve),
    ("`through_two_heights`, with `elementary`", "`np.log` and `np.exp`", two_heights),
    ("`add_to_histogram`", "`np.bincount`", histogram),
    ("`pick_cells`", "`np.take`", picking),
    ("`regional_means`", "`scipy.sparse`", regional_means),
    ("`smoothing_spline`", "scipy's `make_smoothing_spline`", spline),
    ("`find_gaps` and `interpolate`", "pandas' `interpolate`", gap_filling),
    ("`regression`", "scipy's `linregress` on each row", regression),
    ("`exceeded`", "`np.nanquantile`", exceedance),
    ("`sample_l_moments`", "scipy's `lmoment`", l_moments),
    ("`sun_at`", "pvlib's `ephemeris`", sun_position),
    ("`areas_in_grid`", "shapely's `intersection`", overlaps),
)


def compare(kernel, library, case):
    ours, theirs, tolerance = case()
    (our_time, found), (their_time, expected) = best_of(9, ours), best_of(5, theirs)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, err_msg=kernel)
    return kernel, library, 1000 * our_time, 1000 * their_time, their_time / our_time


def main():
    use_one_thread()
    header = ["Kernel", "Library", "Kernel (ms)", "Library (ms)", "Ratio"]
    print_table(header, (compare(*case) for case in CASES))


if __name__ == "__main__":
    main()
