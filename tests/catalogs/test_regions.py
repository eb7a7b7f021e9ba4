"""Regions from synthetic squares, whose neighbours are known, and from the German counties."""

import shutil

import fsspec
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from shapely import box

from windshed.catalogs.regions import read_regions, shapes_of
from windshed.core.storage.files import fingerprint
from windshed.errors import InputError

FIGURES = {"population": 10, "gdp": 5.5, "wind_mw": 2.0, "pv_mw": 1.0}
SQUARES = [box(x, y, x + 1, y + 1) for y in (0, 1) for x in (0, 1)]
SIDES = {("01", "02"), ("01", "03"), ("02", "04"), ("03", "04")}
HEADER = "id,population,gdp_meur,wind_mw,pv_mw\n"
ROWS = "01,1,1,1,1\n02,2,2,2,2\n03,3,3,3,3\n"


def frame_of(shapes, crs=4326, ids=None):
    ids = ids or [f"{number + 1:02}" for number in range(len(shapes))]
    return geopandas.GeoDataFrame({"id": ids, **FIGURES}, geometry=list(shapes), crs=crs)


@pytest.fixture
def read(tmp_path):
    def read(frame=None, table=None, links=None, **options):
        (frame_of(SQUARES) if frame is None else frame).to_file(tmp_path / "shapes.geojson")
        texts = {tmp_path / "table.csv": table, tmp_path / "links.csv": links}
        paths = [text and path.write_text(text) and path for path, text in texts.items()]
        return read_regions(tmp_path / "shapes.geojson", *paths, **options)

    return read


def links_of(regions):
    return set(zip(regions["link_from"].values, regions["link_to"].values, strict=True))


def test_squares_on_the_equator(read, tmp_path):
    """On WGS 84 a degree there is 111.32 km east and 110.57 km north."""
    regions = read()
    assert links_of(regions) == SIDES
    np.testing.assert_allclose(regions["length_km"][:2], [111.32, 110.57], rtol=1e-4)
    np.testing.assert_allclose(regions["area_km2"][0], 111.32 * 110.57, rtol=1e-4)
    np.testing.assert_allclose(regions["lon"], [0.5, 1.5, 0.5, 1.5], atol=1e-4)
    regions.to_zarr(tmp_path / "regions.zarr", zarr_format=2)
    stored = xr.load_dataset(tmp_path / "regions.zarr", engine="zarr")
    assert links_of(stored) == SIDES
    assert shapely.equals(shapes_of(stored), SQUARES).all()


@pytest.mark.parametrize("name", ["s.gpkg", "s.shp", "s.zip", "s.parquet", "memory://shapes/s.shp"])
def test_formats_and_coordinate_systems(tmp_path, name):
    frame, folder = frame_of(SQUARES).to_crs(32631), tmp_path / "inner"
    folder.mkdir()
    frame.to_file(folder / "s.shp")
    frame.to_file(tmp_path / "s.gpkg")
    frame.to_parquet(tmp_path / "s.parquet")
    shutil.make_archive(tmp_path / "s", "zip", tmp_path, "inner")
    fsspec.filesystem("memory").pipe(
        {f"/shapes/{p.name}": p.read_bytes() for p in folder.iterdir()}
    )
    regions = read_regions(name if "://" in name else next(tmp_path.rglob(name)))
    assert links_of(regions) == SIDES
    np.testing.assert_allclose(regions["lat"], [0.5, 0.5, 1.5, 1.5], atol=1e-3)


def test_faulty_files_are_named(tmp_path):
    frame_of(SQUARES).to_file(tmp_path / "s.shp")
    (tmp_path / "s.prj").unlink()
    (tmp_path / "cut.geojson").write_text(frame_of(SQUARES).to_json()[:-40])
    (tmp_path / "metres.geojson").write_text(frame_of([box(0, 0, 9e4, 9e4)]).to_json())
    for layer in ("counties", "states"):
        frame_of(SQUARES).to_file(tmp_path / "two.gpkg", layer=layer)
    faults = {"s.shp": "no coordinate system", "cut.geojson": "cut off", "two.gpkg": "`layer`"}
    for name, message in (faults | {"metres.geojson": "not the degrees"}).items():
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read_regions(tmp_path / name)
    assert read_regions(tmp_path / "two.gpkg", layer="states").sizes["region"] == 4


def jittered(shape, seed):
    random = np.random.default_rng(seed)
    fine = shapely.segmentize(shape, 0.11 + 0.02 * seed)
    ring = shapely.get_coordinates(fine)[:-1]
    return shapely.Polygon(ring + random.normal(0, 5e-4, ring.shape))


@pytest.mark.parametrize(
    "spoil",
    [lambda s, _: s.buffer(0.004), lambda s, _: s.buffer(-0.001), jittered],
    ids=["overlaps", "gaps", "slivers"],
)
def test_inexact_borders_link_sides_and_not_corners(read, spoil):
    shapes = [spoil(square, seed) for seed, square in enumerate(SQUARES)]
    assert links_of(read(frame_of(shapes))) == SIDES


def test_a_border_without_common_vertices_survives_reprojection(read):
    metres = [box(0, 0, 6e4, 3e4), box(1e4, 3e4, 3e4, 6e4), box(3e4, 3e4, 5e4, 6e4)]
    frame = frame_of(metres, 32632).translate(4e5, 6e6).to_crs(4326)
    assert links_of(read(frame_of(frame))) == {("01", "02"), ("01", "03"), ("02", "03")}


def test_corners_and_open_water_leave_islands(read, caplog):
    regions = read(frame_of([SQUARES[0], SQUARES[3], box(2.05, 1, 3, 2)]))
    assert regions.sizes["link"] == 0
    assert "3 islands" in caplog.text
    assert "[02], [03]" in caplog.text


def test_a_town_inside_its_district_gets_a_link_of_positive_length(read):
    town = box(-0.1, -0.1, 0.1, 0.1)
    assert read(frame_of([box(-1, -1, 1, 1) - town, town]))["length_km"].values.tolist() == [0.1]


@pytest.mark.parametrize("crs", [4326, 3832])
def test_regions_across_180_degrees(read, crs):
    shapes = [box(178.5, 0, 179.5, 1), box(179.5, 0, 180.5, 1), box(180.5, 0, 181.5, 1)]
    regions = read(frame_of(shapes).to_crs(crs))
    assert links_of(regions) == {("01", "02"), ("02", "03")}
    np.testing.assert_allclose(regions["length_km"], 111.32, rtol=1e-3)
    np.testing.assert_allclose(regions["area_km2"], 12308, rtol=1e-3)


def test_neighbours_that_meet_at_180_degrees(read):
    assert read(frame_of([box(179, 0, 180, 1), box(-180, 0, -179, 1)])).sizes["link"] == 1


def test_parts_are_dissolved_and_a_bow_tie_is_repaired(read):
    bow_tie = shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)])
    regions = read(frame_of([*SQUARES[:2], bow_tie], ids=["a", "a", "b"]))
    np.testing.assert_allclose(shapely.area(shapes_of(regions)), [2, 0.5])
    assert regions["wind_mw"].values.tolist() == [2, 2]


@pytest.mark.parametrize("shape", [None, shapely.Point(0, 0), shapely.Polygon()])
def test_a_shape_without_area_is_named(read, shape):
    with pytest.raises(InputError, match=r"feature 2: '02'.*not a polygon"):
        read(frame_of([SQUARES[0], shape]))


def test_ids_from_a_spreadsheet_join_and_units_come_from_the_header(read):
    table = "ID;Name;Population;GDP 2012;GDP per capita;Wind (GW);PV [kW]\n" + "".join(
        f"{n};Town {n};{n};{n},5;7;{n};{n}000\n" for n in (4, 3, 2, 1)
    )
    regions = read(table=table, links="from,to,length_km\n1.0,4.0,50\n2.0,1.0,\n")
    assert regions["name"].values.tolist() == ["Town 1", "Town 2", "Town 3", "Town 4"]
    assert regions["gdp"].values.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert (regions["wind_mw"][0], regions["pv_mw"][0]) == (1000, 1)
    assert links_of(regions) == {("01", "04"), ("02", "01")}
    np.testing.assert_allclose(regions["length_km"], [50, 111.32], rtol=1e-4)


def test_another_id_column_must_be_named(read):
    frame = frame_of(SQUARES).rename(columns={"id": "KRS"})
    with pytest.raises(InputError, match="`id_column` to one of: KRS"):
        read(frame)
    assert read(frame, HEADER + ROWS + "04,4,4,4,4\n", id_column="krs")["gdp"][3] == 4


@pytest.mark.parametrize(
    ("last_rows", "message"),
    [
        ("", "no row for region 04"),
        ("04,4,4,4,4\n05,5,5,5,5\n", "line 6: '05'.*has no shape"),
        ("04,4,4,4,4\n4,4,4,4,4\n", "lines 5, 6: '04'.*several rows"),
        ("04,4,4,-4,4\n", "line 5: '-4' in column 'wind_mw' is negative, for region 04"),
        ("04,,4,4,4\n", "line 5: the empty cell in column 'population'"),
    ],
)
def test_faults_of_the_table_are_named(read, last_rows, message):
    with pytest.raises(InputError, match=message):
        read(table=HEADER + ROWS + last_rows)


@pytest.mark.parametrize(
    ("row", "message"),
    [("01,09,5", "'09'.*no region"), ("01,1,5", "linked to itself"), ("01,03,0", "positive")],
)
def test_faults_of_links_are_named(read, row, message):
    with pytest.raises(InputError, match=f"links.csv, line 3.*{message}"):
        read(links=f"from,to,length_km\n01,02,5\n{row}\n")


def test_german_counties_give_the_reference_graph(shared):
    folder = shared / "data/germany"
    regions = read_regions(folder / "counties.geojson", folder / "counties.csv")
    expected = pd.read_csv(folder / "links.csv", dtype={"from": str, "to": str})
    assert regions["link_from"].values.tolist() == expected["from"].tolist()
    assert regions["link_to"].values.tolist() == expected["to"].tolist()
    np.testing.assert_allclose(regions["length_km"], expected["length_km"], rtol=1e-3)


def test_bare_shapes_have_no_figures(read, caplog):
    regions = read(frame_of([*SQUARES[:2], SQUARES[3]], ids=["a", "a", "b"])[["id", "geometry"]])
    assert [regions[name].values.tolist() for name in FIGURES] == [[0, 0]] * 4
    assert not caplog.text


def test_an_absent_figure_is_zero_and_named_beside_the_columns_found(read, caplog):
    regions = read(table=HEADER.replace("population", "populaton") + ROWS + "04,4,4,4,4\n")
    assert regions["population"].values.tolist() == [0, 0, 0, 0]
    assert regions["gdp"].values.tolist() == [1, 2, 3, 4]
    assert "no column for population, so that is 0" in caplog.text
    assert "id, populaton, gdp_meur" in caplog.text


def test_one_capacity_without_the_other_is_refused(read):
    with pytest.raises(InputError, match=r"no column 'pv_mw'.*vp_mw"):
        read(table=HEADER.replace("pv_mw", "vp_mw") + ROWS + "04,4,4,4,4\n")


@pytest.mark.parametrize("ending", [".dbf", ".prj"])
def test_a_shapefile_is_known_by_its_sidecars_too(tmp_path, ending):
    frame_of(SQUARES).to_file(shapes := tmp_path / "s.shp")
    before = fingerprint([str(shapes)])
    shapes.with_suffix(ending).write_text("edited")
    assert fingerprint([str(shapes)]) != before
