"""The turbine kernels against their formulas in float64 NumPy."""

import numpy as np

from windshed.kernels import turbines
from windshed.kernels.curves import generic_curve, smoothed, tabulated_curve


def test_the_power_law_is_right_from_calm_to_storm():
    coarse = np.geomspace(1e-3, 100, 5000, dtype=np.float32)[None]
    upper = np.random.default_rng(0).permutation(np.geomspace(0.03, 3000, 5000, dtype="f4"))[None]
    local, rise, speed = np.empty((3, 3, 5000), np.float32)
    lines = turbines.pack_segments([[0, 1.5]] * 3)
    turbines.local_wind(lines, np.zeros(3, np.intp), coarse, upper, local, rise)
    turbines.wind_at_height(local, rise, turbines.upper_share([20, 100, 300], 100), speed)
    base = np.clip(1.5 * coarse.astype(float), 0.1, 90)
    expected = base * np.array([[0.2], [1], [3]]) ** (np.log(upper / base) / np.log(20))
    np.testing.assert_allclose(speed, expected, rtol=3e-6)


def test_each_site_follows_its_own_curve_to_exactly_the_cut_out():
    curves = [generic_curve(), smoothed(generic_curve()), tabulated_curve([3, 9, 22], [0, 1, 0.8])]
    lines = [turbines.curve_segments(curve) for curve in curves]
    speeds = np.float32([*np.linspace(0.1, 120, 999), 22, 22.001, 25, 25.001, np.nan])
    output, own = np.empty((3, speeds.size), np.float32), np.array([2, 0, 1])
    starts, cut_out = np.cumsum([0, *map(len, lines)]), np.float32([c.cut_out for c in curves])
    packed = (np.concatenate(lines), starts, cut_out)
    turbines.apply_curves(np.tile(speeds, (3, 1)), own, packed, output)
    expected = [np.interp(speeds, curves[i].speed, curves[i].output, right=0) for i in own]
    np.testing.assert_allclose(output, expected, atol=2e-6)
