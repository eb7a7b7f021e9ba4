"""Expected values come from scipy's ranks, NumPy's sort and interp, and known distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from windshed.kernels.quantile_mapping import KNOTS, apply_map, train_probability, train_quantiles

speeds = st.floats(0, 150, width=32) | st.sampled_from([0.0, -0.0, 0.5, np.nan])
rows = arrays(np.float32, (2, 40), elements=speeds)


def weibull(count, scale=6, shape=2, seed=0):
    return (scale * np.random.default_rng(seed).weibull(shape, (2, count))).astype(np.float32)


def probability(sample):
    return apply_map(sample, *train_probability(sample))


def mid_ranks(sample):
    count = np.isfinite(sample).sum(axis=1, keepdims=True)
    return stats.rankdata(sample, axis=1, nan_policy="omit") / (count + 1)


@given(rows)
def test_a_short_samples_knots_are_its_sorted_values(sample):
    knots = train_probability(sample)[0][:, : sample.shape[1]]
    known = ~np.isnan(np.sort(sample))
    np.testing.assert_array_equal(knots[known], np.sort(sample)[known])


@pytest.mark.parametrize("count", [1, 2, 100, KNOTS])
def test_a_short_sample_gives_exact_mid_ranks(count):
    sample = weibull(count).round(2)
    np.testing.assert_allclose(probability(sample), mid_ranks(sample), rtol=1e-6)


def test_a_long_sample_is_close_to_its_ranks_and_exact_at_its_ends():
    sample = weibull(105_000)
    found, expected = probability(sample), mid_ranks(sample)
    np.testing.assert_allclose(found, expected, atol=2e-4)
    at_ends = np.abs(expected - 0.5) > 0.4985
    np.testing.assert_allclose(found[at_ends], expected[at_ends], rtol=1e-6)


def test_calms_and_coarse_steps_share_their_mid_rank_around_gaps():
    sample = (weibull(50_000) // 1.5) * 1.5
    sample[0, ::7] = np.nan
    np.testing.assert_allclose(probability(sample), mid_ranks(sample), rtol=1e-6)


def test_mapping_gives_the_references_distribution_in_the_samples_order():
    sample, reference = weibull(1500), weibull(1500, scale=9, shape=3, seed=1)
    mapped = apply_map(sample, *train_quantiles(sample, reference))
    np.testing.assert_array_equal(np.sort(mapped), np.sort(reference))
    np.testing.assert_array_equal(np.argsort(mapped), np.argsort(sample))


def test_mapping_between_weibulls_finds_their_power_law():
    line = train_quantiles(weibull(200_000), weibull(200_000, scale=9, shape=3, seed=1))
    speed = np.tile(np.linspace(1, 14, 50, dtype=np.float32), (2, 1))
    np.testing.assert_allclose(apply_map(speed, *line), 9 * (speed / 6) ** (2 / 3), rtol=0.02)


def test_the_tails_hold_or_keep_their_offset():
    line = train_quantiles(np.float32([[2, 4, 10]]), np.float32([[3, 5, 14]]))
    speed = np.float32([[0, 3, 10, 30]])
    np.testing.assert_allclose(apply_map(speed, *line), [[3, 4, 14, 14]])
    np.testing.assert_allclose(apply_map(speed, *line, tail_slope=1), [[3, 4, 14, 34]])


def test_only_shared_values_count_and_too_few_give_nan():
    sample = np.float32([[1, 2, 3, 99], [1, 2, np.nan, 4]])
    reference = np.float32([[10, 20, 30, np.nan], [10, np.nan, 30, 40]])
    mapped = apply_map(np.float32([[2.5], [2.5]]), *train_quantiles(sample, reference, fewest=3))
    np.testing.assert_allclose(mapped, [[25], [np.nan]])


@given(rows, rows, rows)
def test_any_map_is_monotone_finite_and_bounded(sample, reference, later):
    sample[:, 0] = reference[:, 0] = 1
    later = np.sort(np.nan_to_num(later))
    mapped = apply_map(later, *train_quantiles(sample, reference), tail_slope=1)
    assert (np.diff(mapped) >= 0).all()
    assert ((mapped >= 0) & (mapped <= np.nanmax(reference) + later + 1e-3)).all()


def test_applying_is_linear_interpolation():
    knots, targets = train_probability(weibull(30_000))
    later = weibull(5000, scale=7, seed=3)
    expected = [np.interp(*row) for row in zip(later, knots, targets, strict=True)]
    np.testing.assert_allclose(apply_map(later, knots, targets), expected, rtol=1e-5)
