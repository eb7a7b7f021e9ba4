"""The expected values are the paper's equations hour by hour, with scipy's quantile functions."""

import numpy as np
import pytest
from made_atlas import RANGES, local_speed, parameters
from scipy import stats

from windshed.kernels.bins import BINS, SAMPLES, SLICES, bin_counted_hours, bin_hours
from windshed.kernels.curves import generic_curve, smoothed, tabulated_curve
from windshed.kernels.fine_wind import hourly_speeds
from windshed.kernels.maps import fill_means, long_term_means, tabulate_curve
from windshed.kernels.runs import places_of, runs_of

CELLS = 12
CURVES = [
    generic_curve(),
    smoothed(generic_curve()),
    tabulated_curve([0, 6, 7, 20, 20], [0, 0, 1, 1, 0]),
]


def coarse_series(atlas_m, calms=0.0):
    rng = np.random.default_rng(0)
    speed = np.where(rng.random(8760) < calms, 0, 7 * rng.weibull(2, 8760))
    exponent = np.clip(rng.normal(0.3 - 0.015 * speed, 0.12), -0.2, 0.8)
    upper = np.maximum(speed, 0.1) * (2000 / atlas_m) ** exponent
    return np.array([stats.rankdata(speed) / 8761, speed / speed.mean(), upper])


def both_ways(kind, series, share, **changed):
    """The parameters as the kernels take them, and the exact speeds on (cell, time)."""
    cells = parameters(kind, CELLS) | {name: np.full(CELLS, v, "f4") for name, v in changed.items()}
    own = [{name: values[i] for name, values in cells.items()} for i in range(CELLS)]
    local = np.array([local_speed(kind, cell, series[1]) for cell in own])
    return np.array(list(cells.values())), local ** (1 - share) * series[2] ** share


def binned(series, share):
    return bin_hours(*series[:, None].astype("f4"), share).row(0)


def counted_output(kind, cells, series, share, choices, curve):
    bins, counted = bin_counted_hours(*series[:, None].astype("f4"), share, [np.array(choices)])
    return long_term_means(kind, cells, bins.row(0), share, tabulate_curve(curve), counted)[2:]


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize(("atlas_m", "hub_m"), [(100, 100), (100, 160), (10, 250), (200, 50)])
@pytest.mark.parametrize("calms", [0, 0.08])
def test_binned_means_match_the_hourly_calculation(kind, atlas_m, hub_m, calms):
    share, series = np.log(hub_m / atlas_m) / np.log(2000 / atlas_m), coarse_series(atlas_m, calms)
    cells, exact = both_ways(kind, series, share)
    for curve in CURVES:
        means = long_term_means(kind, cells, binned(series, share), share, tabulate_curve(curve))
        assert means[0] == pytest.approx(exact.mean(axis=1), abs=0.02)
        assert means[1] == pytest.approx(0.6125 * (exact**3).mean(axis=1), rel=0.01)
        assert means[2] == pytest.approx(curve(exact).mean(axis=1), abs=0.002)


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize(("hours", "step"), [(8760, 0.1), (8760, 0.5144), (168, 1e-6)])
def test_rounded_and_short_records_keep_the_bound_beside_a_cut_out(kind, hours, step):
    """The cut-out lies just above, and then just below, the speed of a much repeated hour."""
    speed = step * np.round(7 * np.random.default_rng(0).weibull(2, hours) / step)
    upper = 2 * np.maximum(speed, 0.1)
    series = np.array([stats.rankdata(speed) / (hours + 1), speed / speed.mean(), upper])
    cells, exact = both_ways(kind, series, 0.1)
    for cut_out in np.sort(exact[0])[hours * 3 // 4] * np.array([1.0002, 0.9998]):
        curve = tabulated_curve([0, 3, cut_out, cut_out], [0, 1, 1, 0])
        means = long_term_means(kind, cells, binned(series, 0.1), 0.1, tabulate_curve(curve))
        assert means[0] == pytest.approx(exact.mean(axis=1), abs=0.001)
        assert means[1] == pytest.approx(0.6125 * (exact**3).mean(axis=1), rel=0.01)
        assert means[2] == pytest.approx(curve(exact).mean(axis=1), abs=0.0005)


@pytest.mark.parametrize("kind", RANGES)
def test_hourly_speeds_are_exact_and_keep_gaps(kind):
    series = coarse_series(10, calms=0.05)
    cells, exact = both_ways(kind, series, 0.4)
    series[:, 5], exact[:, 5] = np.nan, np.nan
    speeds = hourly_speeds(kind, cells, *series.astype("f4"), 0.4)
    np.testing.assert_allclose(speeds.T, exact, rtol=1e-3)


@pytest.mark.parametrize(("k", "h"), [(0, 0), (0, 0.3), (0.1, 0), (1e-5, -1e-5), (0.1, 8)])
def test_the_kappas_limits_survive_single_precision(k, h):
    series = coarse_series(100)
    cells, exact = both_ways("kappa", series, 0, k=k, h=h)
    speeds = hourly_speeds("kappa", cells, *series.astype("f4"), 0)
    np.testing.assert_allclose(speeds.T, exact, atol=0.005)


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize(("atlas_m", "hub_m"), [(100, 100), (100, 160), (10, 250)])
@pytest.mark.parametrize(("hours", "step"), [(8760, 1e-6), (8760, 0.5144), (600, 1e-6)])
def test_chosen_hours_match_the_hourly_calculation(kind, atlas_m, hub_m, hours, step):
    """The choices follow the wind, the shear or neither. Shear is what varies within a bin."""
    _, speed, upper = coarse_series(atlas_m)[:, :hours]
    shear, speed = upper / speed, step * np.round(6 * speed / step)
    upper = np.maximum(speed, 0.1) * shear.round(0 if step > 0.1 else 9).clip(min=1) / 6
    series = np.array([stats.rankdata(speed) / (hours + 1), speed / speed.mean(), upper])
    share, dice = np.log(hub_m / atlas_m) / np.log(2000 / atlas_m), np.random.default_rng(1).random
    choices = [dice(hours) > series[0], speed < 6, shear > np.median(shear), dice(hours) > 0.5]
    cells, exact = both_ways(kind, series, share)
    for curve in CURVES:
        usable = counted_output(kind, cells, series, share, choices, curve)[1:]
        assert usable == pytest.approx(np.array(choices) @ curve(exact).T / hours, abs=0.003)


def test_all_hours_give_the_gross_output_and_none_give_nothing():
    series, cells = coarse_series(100, calms=0.1), np.full((1, 3), 7, "f4")
    series[:, :100] = np.nan
    choices = [np.ones(8760, bool), np.arange(8760) < 100]
    gross, every, none = counted_output("mean_speed", cells, series, 0.1, choices, CURVES[0])
    assert every == pytest.approx(gross, rel=1e-6)
    assert not none.any()


def test_a_row_of_gaps_has_no_bins_and_spares_the_others():
    series = np.stack([coarse_series(100), np.full((3, 8760), np.nan)], axis=1).astype("f4")
    series[:, 0, :100] = np.nan
    bins = bin_hours(*series, 0.1)
    assert bins.weight[0].sum() == pytest.approx(1)
    assert np.isnan(bins.weight[1]).all()
    assert not bins.ties.any()


@pytest.mark.parametrize(("atlas_m", "hub_m"), [(10, 40), (10, 120), (100, 75), (100, 36)])
def test_the_coarsest_groups_that_a_height_allows_keep_the_bounds(atlas_m, hub_m):
    """Against `hourly_speeds`, which is checked above, for all the shapes of real wind."""
    share, series = np.log(hub_m / atlas_m) / np.log(2000 / atlas_m), coarse_series(atlas_m)
    cells = drawn_cells(WIDE_RANGES[0][1], 200)
    exact = hourly_speeds("kappa", cells, *series.astype("f4"), share).astype(float)
    means = long_term_means("kappa", cells, binned(series, share), share, tabulate_curve(CURVES[0]))
    assert means[0] == pytest.approx(exact.mean(axis=0), abs=0.005)
    assert means[1] == pytest.approx(0.6125 * (exact**3).mean(axis=0), rel=0.005)
    assert means[2] == pytest.approx(CURVES[0](exact).mean(axis=0, dtype=float), abs=0.002)


def rounded_series(step):
    speed = coarse_series(100)[1] * 4
    speed = step * np.round(speed / step)
    upper = 3.5 * np.maximum(speed, 0.1)
    return np.array([stats.rankdata(speed) / 8761, speed / speed.mean(), upper])


def plain_means(kind, cells, bins, share, curve, counted):
    """`long_term_means` in plain NumPy: each cell by itself, in each bin's samples and each tie."""
    parts = np.vstack([np.full(counted.shape[1], 255), counted]) / 255
    own, (weight, probability, speed, upper) = bins.weight > 0, bins.ties[:, bins.ties[0] > 0]

    def raised(probability, relative_speed):
        probability, (first, *rest) = probability.astype(float), cells[..., None].astype(float)
        if kind == "kappa":
            local = first + rest[0] / rest[1] * (
                1 - ((1 - probability ** rest[2]) / rest[2]) ** rest[1]
            )
        elif kind == "weibull":
            local = first * (-np.log1p(-probability)) ** (1 / rest[0])
        else:
            local = first * relative_speed
        return local.clip(0.1, 90) ** (1 - share)

    binned, tied = (
        raised(bins.probability[own], bins.relative_speed[own]),
        raised(probability, speed),
    )
    tied, samples = tied * upper**share, binned[..., None] * 2 ** (bins.factor_steps[own] / 256)
    slices = parts[:, : BINS * SLICES].reshape(-1, BINS, SLICES)[:, own]
    weights = slices.repeat(SAMPLES // SLICES, axis=2) * bins.weight[own, None] / SAMPLES
    output = np.einsum("kbs,cbs->kc", weights, curve(samples))
    output += (weight * parts[:, BINS * SLICES :][:, : weight.size]) @ curve(tied).T
    mean = binned @ (bins.weight * bins.mean_factor)[own] + tied @ weight
    cubed = binned**3 @ (bins.weight * bins.mean_cubed_factor)[own] + tied**3 @ weight
    return np.vstack([mean, 0.6125 * cubed, output])


# From the shapes of real wind, through all that lines are drawn for, to those that get none.
WIDE_RANGES = [
    ("kappa", [(3, 7), (1.5, 3.5), (0.02, 0.28), (-0.15, 0.52)]),
    ("kappa", [(2, 9), (1, 5), (-0.15, 0.5), (-1, 1)]),
    ("kappa", [(1, 9), (0.5, 7), (-0.5, 1.5), (-2, 3)]),
    ("weibull", [(2, 14), (1.2, 4)]),
    ("mean_speed", [(0.5, 15)]),
]


def drawn_cells(ranges, count):
    return (
        np.random.default_rng(2).uniform(*np.transpose(ranges), (count, len(ranges))).T.astype("f4")
    )


@pytest.mark.parametrize(("kind", "ranges"), WIDE_RANGES)
@pytest.mark.parametrize("step", [1e-6, 0.01, 0.5144])
def test_the_lattice_and_the_ties_match_plain_numpy(kind, ranges, step):
    """Steps of 0.01 m/s make all 256 ties, and knots a few heavy ones. One cut-out is a ramp."""
    series, cells = rounded_series(step), drawn_cells(ranges, 300)
    choices = np.array([series[1] < 1, np.arange(8760) % 3 == 0])
    bins, counted = bin_counted_hours(*series[:, None].astype("f4"), 0.2, [choices])
    for curve in (CURVES[0], tabulated_curve([3, 11, 17, 17.02], [0, 1, 1, 0])):
        arguments = kind, cells, bins.row(0), 0.2
        means = long_term_means(*arguments, tabulate_curve(curve), counted)
        plain, each = plain_means(*arguments, curve, counted), np.empty_like(means)
        given = list(cells.copy("C")), *arguments[2:], tabulate_curve(curve), counted
        fill_means(each, np.array([[0, 300]]), kind, *given, interpolate=False)
        np.testing.assert_allclose(each[:2], plain[:2], rtol=1e-3)
        np.testing.assert_allclose(each[2:], plain[2:], atol=0.002)
        np.testing.assert_allclose(means[0], plain[0], atol=0.002)
        np.testing.assert_allclose(means[1], plain[1], rtol=0.004)
        np.testing.assert_allclose(means[2:], plain[2:], atol=0.002)  # the tables' steps


@pytest.mark.parametrize(("kind", "ranges"), WIDE_RANGES)
def test_a_cell_does_not_depend_on_the_others(kind, ranges):
    """Of so many cells only a sample is looked at first, which misses some of the lattice."""
    cells, bins, curve = drawn_cells(ranges, 20_000), binned(rounded_series(0.01), 0.2), CURVES[0]
    together = long_term_means(kind, cells, bins, 0.2, tabulate_curve(curve))
    apart = long_term_means(kind, cells[:, 5::97], bins, 0.2, tabulate_curve(curve))
    assert np.isfinite(together).all()
    np.testing.assert_allclose(apart, together[:, 5::97], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "ends"),
    [
        ("kappa", [(-1e3, 5, 1e3), (1e-30, 5, 1e4), (-0.999, 0, 0.1, 20), (-9.99, 0, 1, 20)]),
        ("weibull", [(1e-40, 60), (0.3001, 20)]),
        ("mean_speed", [(1e-40, 50)]),
    ],
)
def test_the_ends_of_what_an_atlas_may_hold_give_the_hourly_means(kind, ends):
    cells = np.reshape(np.meshgrid(*ends), (len(ends), -1)).astype("f4")
    series = rounded_series(0.5144)
    means = long_term_means(kind, cells, binned(series, 0.2), 0.2, tabulate_curve(CURVES[0]))
    speeds = hourly_speeds(kind, cells, *series.astype("f4"), 0.2).astype(float)
    np.testing.assert_allclose(means[0], speeds.mean(axis=0), rtol=0.001, atol=0.002)
    np.testing.assert_allclose(means[2], CURVES[0](speeds).mean(axis=0, dtype=float), atol=0.002)


@pytest.mark.parametrize(("kind", "ranges"), WIDE_RANGES)
def test_runs_of_a_tile_get_their_outputs_and_the_rest_stays(kind, ranges):
    cells, bins = drawn_cells(ranges, 1500), binned(rounded_series(0.1), 0.2)
    is_chosen = (np.random.default_rng(0).random(1500) < 0.6) | (np.arange(1500) > 900)
    places, curve = np.flatnonzero(is_chosen), tabulate_curve(CURVES[2])
    tile, gross = np.where(is_chosen, cells, np.nan).copy("C"), np.full((1, 1500), -1, "f4")
    fill_means(gross, runs_of(places), kind, list(tile), bins, 0.2, curve)
    expected = np.where(is_chosen, long_term_means(kind, cells, bins, 0.2, curve)[2], -1)
    np.testing.assert_allclose(gross[0], expected, atol=1e-6)
    np.testing.assert_array_equal(places_of(runs_of(places)), places)


@pytest.mark.parametrize(("kind", "ranges"), WIDE_RANGES)
def test_a_lone_cell_cuts_out_in_its_windiest_tie(kind, ranges):
    """The lattice's bound on its speeds must not let that tie be skipped."""
    bins = binned(rounded_series(0.1), 0.2)
    weight, *ties = bins.ties[:, bins.ties[0] > 0]
    for cell in drawn_cells(ranges, 12).T[..., None]:
        speeds = hourly_speeds(kind, cell, *ties, 0.2)[:, 0]
        curves = [
            tabulated_curve([0, v, v], [1, 1, 0]) for v in speeds.max() * np.array([1.0001, 0.9999])
        ]
        running, stopped = (
            long_term_means(kind, cell, bins, 0.2, tabulate_curve(c))[2, 0] for c in curves
        )
        assert running - stopped > 0.99 * weight[speeds.argmax()]
