"""Graphs carry no tables."""

import pickle

import cloudpickle
import numpy as np
import pytest
from downscale_oracle import fleet, wind

from windshed.pipelines.downscale import (
    DownscaleSettings,
    downscale_fleet,
    place_fleet,
    train_mapping,
)


@pytest.mark.parametrize("smoothing", [False, True])
def test_a_fleet_of_many_curves_makes_a_small_graph_with_the_same_values(smoothing):
    weather, settings = wind(), DownscaleSettings(smoothing=smoothing)
    area = 1000 * fleet(300)["power_kw"] / np.arange(200, 500)  # a curve for each turbine
    turbines = fleet(300).assign(rotor_diameter_m=np.sqrt(4 * area / np.pi))
    mapping = train_mapping(weather, settings, height_m=10).compute()
    lazy = downscale_fleet(weather, mapping, place_fleet(turbines, mapping), settings)
    expected = lazy["capacity_factor"].values
    sent = cloudpickle.dumps(lazy["capacity_factor"].data)
    assert lazy.attrs["generic_curves"] == 0
    assert len(sent) < weather.nbytes + mapping.nbytes + 300 * 1000  # a table has 4 kB or more
    np.testing.assert_array_equal(pickle.loads(sent).compute(), expected)
