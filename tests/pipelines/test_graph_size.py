"""Graphs carry no tables, and Dask's warning of a large one is kept for those that do."""

import pickle
import warnings

import cloudpickle
import dask
import dask.order
import numpy as np
import pytest
from dask.task_spec import Task
from distributed import Client
from downscale_oracle import fleet, wind

from windshed.core.runtime.scheduling import compute_with_progress, retrying_scheduler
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


@pytest.mark.parametrize(
    "compute",
    [
        lambda graph: compute_with_progress(graph, list(graph), "test"),
        lambda graph: retrying_scheduler()(graph, list(graph)),
    ],
)
def test_data_makes_a_graph_large_and_the_number_of_tasks_does_not(compute):
    with (
        Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0"),
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "2 kB"}),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Sending large graph")
            compute({("small", i): Task(("small", i), abs, i) for i in range(60)})
        with pytest.warns(UserWarning, match="Sending large graph"):
            compute({"data": Task("data", len, bytes(50_000))})


def test_many_blocks_keep_their_order_with_few_tasks_to_say_so():
    """With a link for each of these keys, Dask's ordering would take quadratic time and memory."""
    keys, seen = [("block", i) for i in np.random.default_rng(0).permutation(6000).tolist()], {}

    def scheduler(graph, wanted):
        seen.update(tasks=len(graph), order=dask.order.order(graph))

    with dask.config.set(scheduler=scheduler):
        compute_with_progress({key: Task(key, abs, 1) for key in keys}, keys, "test")
    ranks = np.argsort(np.argsort([seen["order"][key] for key in keys]))
    assert seen["tasks"] < 6000 + 700
    assert np.abs(ranks - np.arange(6000)).max() < 20
