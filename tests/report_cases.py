"""Small results with known answers, and a reader for the page that is made of them."""

import base64
import io
import math
from html.parser import HTMLParser

import numpy as np
import shapely
import xarray as xr
from PIL import Image

from windshed.study.result import Result

_FIGURES = ("area_km2", "population", "gdp", "wind_mw", "pv_mw")


class MemoryResult(Result):
    def __getitem__(self, name):
        return self.manifest["datasets"][name]


def row_of_regions(count, *, west=10.0, south=50.0, size=0.5, linked=True):
    """Squares from west to east, each linked to the next."""
    left = (west + size * np.arange(count) + 180) % 360 - 180
    ids = np.array([f"r{number:04}" for number in range(count)], dtype=object)
    links = count - 1 if linked else 0
    ones = np.ones(count)
    on_region = {
        "name": ids.copy(),
        "geometry": shapely.to_wkt(shapely.box(left, south, left + size, south + size)),
        "lon": left + size / 2,
        "lat": ones * (south + size / 2),
        **dict(zip(_FIGURES, np.full((len(_FIGURES), count), 1000.0), strict=True)),
    }
    on_link = {"link_from": ids[:links], "link_to": ids[1 : links + 1], "length_km": ones[:links]}
    return xr.Dataset(
        {name: ("region", values) for name, values in on_region.items()}
        | {name: ("link", values) for name, values in on_link.items()},
        {"region": ids},
    )


def make_result(regions, *, scenarios=("upscaled",), strengths=(0.2,), dispatch=True, name=None):
    """Capacity factors are 0.3 for wind and 0.1 for PV.

    A quarter of all generation is curtailed with an unlimited grid, and 0.25 + 0.5 / (1 + 5 s) at
    the strength s: a half at 0.2, and three quarters with no grid.
    """
    axes = xr.Dataset(coords={"scenario": list(scenarios), "grid_strength": [*strengths, math.inf]})
    capacity = regions[["wind_mw", "pv_mw"]].rename(wind_mw="wind", pv_mw="pv")
    capacity = capacity.to_dataarray("technology")
    factor = xr.ones_like(capacity) * [[0.3], [0.1]]
    each = xr.ones_like(axes["scenario"], dtype=float)
    lost = each * (0.25 + 0.5 / (1 + 5 * axes["grid_strength"]))
    factors = {
        "capacity_factor": factor,
        "effective_capacity_factor": ((1 - lost) * factor).where(capacity > 0),
        "generation_mw": each * factor * capacity,
        "load_mw": 0.4 * regions["population"],
    }
    datasets = {
        "regions": regions,
        "generation": factor.to_dataset("technology").expand_dims(time=24).chunk(),
        "capacity_factors": xr.Dataset(factors),
        "link_capacity": xr.Dataset({"capacity_mw": each * 500 * regions["length_km"]}),
    }
    manifest = {
        "stages": {"generation": ["regions"]} | ({"dispatch": []} if dispatch else {}),
        "created": "2024-05-06T07:08:09+00:00",
        "versions": {"numpy": "2.1.0"},
        "inputs": {"weather": {"source": "weather.nc", "fingerprint": "0123abcd"}},
        "warnings": [],
        "datasets": datasets,
    }
    study = {"name": name, "generation": {"wind": {}, "pv": {}}, "dispatch": {}}
    return MemoryResult("memory://result", manifest, study, _summary(lost, capacity))


def _summary(lost, capacity):
    wind_mw, pv_mw = capacity.sum("region").values
    rows = [
        {
            "scenario": scenario,
            "grid_strength": None if math.isinf(strength) else strength,
            "renewable_share": 1.0,
            "solar_share": pv_mw / (3 * wind_mw + pv_mw),
            "wind_gw": wind_mw / 1000,
            "pv_gw": pv_mw / 1000,
            "grid_gw_km": 1500 * min(strength, 1),
            "curtailed": share,
            "curtailed_wind": share if wind_mw else None,
            "curtailed_pv": share if pv_mw else None,
            "backup": share,
            "fallback_hours": 0,
        }
        for (scenario, strength), share in lost.to_series().items()
    ]
    generation = {"wind_speed_factor": 1.0, "pv_scale": 1.0, "largest_distance_km": 20.0}
    generation |= {"wind_capacity_factor": 0.3, "pv_capacity_factor": 0.1, "values_filled": {}}
    return {
        "period": {"start": "2020-01-01T00:00:00", "end": "2020-01-01T23:00:00", "hours": 24},
        "generation": generation,
        "load": {"mean_mw": 1200.0, "filled_hours": 0},
        "dispatch": rows,
    }


def image_of(source):
    content = base64.b64decode(source.removeprefix("data:image/png;base64,"))
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), dtype=int)


class Page(HTMLParser):
    """The tags of a page, its words outside the style sheet, and its images by description."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.images, self._words = set(), {}, []
        self.feed(html)
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "img":
            self.images[dict(attrs)["alt"]] = dict(attrs)["src"]
        if tag in ("td", "th"):
            self._words.append(" | ")

    def handle_data(self, data):
        if self.lasttag != "style":
            self._words.append(data)
