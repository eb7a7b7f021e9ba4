"""One case of the dispatch as a PyPSA network, in the layout of PyPSA's own NetCDF files."""

import json
import logging
import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windshed.errors import InputError
from windshed.export.files import File
from windshed.export.netcdf import is_exported_netcdf, write_netcdf
from windshed.export.selection import Selection, label_text, require_stage
from windshed.pipelines.shared.technology import technologies_in

log = logging.getLogger(__name__)

_PYPSA_VERSION = "1.4.0"  # whose layout this is
_BACKUP_COST = 1.0  # for each MWh, so that the objective is the backup energy
_GRID_COLOURS = {"AC": "#555555", "DC": "#8a1caf"}
_BACKUP_COLOUR = "#a85522"
_CARRIERS = {"pv": "solar"}  # PyPSA's usual name; any other technology keeps its own


def network_files(selection: Selection, single: bool) -> list[File]:
    require_stage(selection.result, "dispatch")
    if selection.only not in (None, "dispatch"):
        raise InputError("A PyPSA network is made from the dispatch. Leave out --stage.")
    cases = selection.open("dispatch")
    scenario, strength = str(cases["scenario"].values[0]), float(cases["grid_strength"].values[0])
    log.info("The network is scenario %s at grid strength %s.", scenario, label_text(strength))
    return [File("network", partial(_write, selection, scenario, strength), is_exported_netcdf)]


def _write(selection: Selection, scenario: str, strength: float, path: str) -> None:
    regions = selection.open("regions").compute()
    fleet = selection.open("scenarios").sel(scenario=scenario).compute()
    grid = selection.open("link_capacity").sel(scenario=scenario).compute()
    load = selection.open("load")["load_mw"].transpose("time", "region")
    peaks = abs(load).max("time").compute().values.astype(float)
    ids = regions["region"].values.tolist()
    variables = {
        **_snapshots(load["time"].values),
        **_buses(ids, regions),
        **_static("loads", ids, bus=ids, carrier="AC"),
        **_series("loads_t_p_set", ids, load),
        **_generators(ids, fleet, selection.open("generation"), peaks),
        **_links(grid, strength, peaks.sum()),
    }
    attrs = {
        "network_name": selection.result.study.get("name") or "windshed",
        "network_pypsa_version": _PYPSA_VERSION,
        "meta": json.dumps({"scenario": scenario, "grid_strength": label_text(strength)}),
    }
    write_netcdf(xr.Dataset(variables, attrs=attrs), path)


def _snapshots(hours: Any) -> dict[str, Any]:
    weights = dict.fromkeys(("objective", "stores", "generators"), np.ones(len(hours)))
    columns = {"snapshot": hours, **weights}
    return {"snapshots": np.arange(len(hours))} | {
        f"snapshots_{name}": ("snapshots", values) for name, values in columns.items()
    }


def _buses(ids: list[str], regions: xr.Dataset) -> dict[str, Any]:
    x, y, names = (regions[name].values for name in ("lon", "lat", "name"))
    return _static("buses", ids, x=x, y=y, carrier="AC", region_name=names)


def _generators(
    ids: list[str], fleet: xr.Dataset, generation: xr.Dataset, peaks: Any
) -> dict[str, Any]:
    """With their carriers. All are free but each region's backup, which can carry its peak load."""
    technologies = {_CARRIERS.get(t.name, t.name): t for t in technologies_in(generation)}
    capacities = {name: fleet[t.capacity] for name, t in technologies.items()} | {"backup": peaks}
    colours = _GRID_COLOURS | {name: t.kind.colour for name, t in technologies.items()}
    carriers = np.repeat(list(capacities), len(ids))
    names = [f"{region} {carrier}" for carrier in capacities for region in ids]
    profiles = [generation[t.name].transpose("time", "region") for t in technologies.values()]
    per_unit = xr.concat(profiles, "region")
    return {
        **_static("carriers", [*colours, "backup"], color=[*colours.values(), _BACKUP_COLOUR]),
        **_static(
            "generators",
            names,
            bus=ids * len(capacities),
            carrier=carriers,
            p_nom=np.concatenate(list(capacities.values())),
            marginal_cost=np.where(carriers == "backup", _BACKUP_COST, 0.0),
        ),
        **_series("generators_t_p_max_pu", names[: per_unit.sizes["region"]], per_unit),
    }


def _links(grid: xr.Dataset, strength: float, all_peaks: float) -> dict[str, Any]:
    """No link needs more than all regions' peak loads, so that stands for an unlimited one."""
    if not (count := grid.sizes["link"]):
        return {}
    return _static(
        "links",
        [f"link {number}" for number in range(count)],
        bus0=grid["link_from"].values,
        bus1=grid["link_to"].values,
        carrier="DC",
        p_nom=all_peaks if math.isinf(strength) else strength * grid["capacity_mw"].values,
        p_min_pu=-1.0,
        length=grid["length_km"].values,
    )


def _static(component: str, names: list[str], **columns: Any) -> dict[str, Any]:
    index = f"{component}_i"
    return {index: names} | {
        f"{component}_{name}": (index, np.broadcast_to(values, len(names)))
        for name, values in columns.items()
    }


def _series(name: str, columns: list[str], values: xr.DataArray) -> dict[str, Any]:
    return {f"{name}_i": columns, name: (("snapshots", f"{name}_i"), values.data)}
