"""GeoJSON files and shapefiles as tables of units."""

import importlib.util
import json
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely

import planner
from planner.api.study import resolved
from planner.files.reader import read_table
from tests.cli.test_commands import run
from tests.helpers import GLOBAL

IDS = ["007", "Añó", "ccc"]
# In UTM zone 30 north, whose central meridian is 3 degrees west: 300 m and 2 km from the first.
METERS = [(500_000, 0), (500_300, 0), (500_000, 2000)]
UTM = "EPSG:32630"
DEGREES = [(-3, 0), (-3 + 0.3 / 111.275, 0), (-3, 2 / 110.53)]


def geojson(path, geometries, ids=IDS, **members):
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": geometry}
        for name, geometry in zip(ids, geometries, strict=True)
    ]
    document = {"type": "FeatureCollection", "features": features, **members}
    path.write_text(json.dumps(document, ensure_ascii=False), "utf-8")
    return path


def points(places):
    return [{"type": "Point", "coordinates": list(place)} for place in places]


def shapefile(path, places=METERS, encoding="utf-8"):
    shapes = shapely.to_wkb(shapely.points(places))
    columns = [np.array(IDS, object)]
    pyogrio.raw.write(
        path, shapes, columns, ["id"], geometry_type="Point", crs=UTM, encoding=encoding
    )
    return path


def zipped(folder, *patterns):
    files = [file for pattern in patterns for file in folder.glob(pattern)]
    with zipfile.ZipFile(folder / "map.zip", "w") as archive:
        for file in files:
            archive.write(file, f"Survey/{file.name}")
            archive.writestr(f"__MACOSX/Survey/._{file.name}", b"")
    return folder / "map.zip"


def study(path, **keys):
    units = {"file": str(path), "id": "id"} | keys
    return planner.Study(units=units, network={"radius": "500 m"}, effects=GLOBAL)


def without(path, *suffixes):
    for suffix in suffixes:
        path.with_suffix(suffix).unlink()
    return path


def in_capitals(path):
    for file in path.parent.glob("a.*"):
        file.rename(file.with_name(file.name.upper()))
    return path.with_name("A.SHP")


NAMED_UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32630"}}
NAMED_GPS = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4326"}}
FORMS = {
    "GeoJSON": lambda at: geojson(at / "a.geojson", points(DEGREES)),
    "under another name": lambda at: geojson(at / "a.txt", points(DEGREES)),
    "with heights": lambda at: geojson(at / "a.json", points((*each, 9) for each in DEGREES)),
    "projected": lambda at: geojson(at / "a.json", points(METERS), crs=NAMED_UTM),
    "a system that puts north first": lambda at: geojson(at / "a", points(DEGREES), crs=NAMED_GPS),
    "zipped GeoJSON": lambda at: zipped(at, geojson(at / "a.json", points(DEGREES)).name),
    "shapefile": lambda at: shapefile(at / "a.shp"),
    "in capitals": lambda at: in_capitals(shapefile(at / "a.shp")),
    "UTF-8 unsaid": lambda at: without(shapefile(at / "a.shp"), ".cpg"),
    "Windows text": lambda at: shapefile(at / "a.shp", encoding="cp1252"),
    "Windows text unsaid": lambda at: without(shapefile(at / "a.shp", encoding="cp1252"), ".cpg"),
    "zipped shapefile": lambda at: zipped(shapefile(at / "a.shp").parent, "a.*"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_units_in_the_same_places(tmp_path, form):
    source = resolved(study(FORMS[form](tmp_path)))
    assert source.units.ids.tolist() == IDS
    places = np.column_stack([source.units.numbers(f"geo_{n}itude") for n in ("long", "lat")])
    assert places == pytest.approx(np.array(DEGREES), abs=1e-6)
    assert source.population.network.distances == pytest.approx([0.3, 0.3], rel=0.002)


def test_a_polygon_is_placed_inside_itself(tmp_path):
    square = shapely.box(0, 0, 2, 2)
    horseshoe = shapely.box(10, 0, 13, 3) - shapely.box(11, 0.5, 12, 3)
    across_date_line = shapely.MultiPolygon(
        [shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)]
    )
    shapes = [square, horseshoe, across_date_line]
    assert not horseshoe.contains(horseshoe.centroid)
    table = read_table(geojson(tmp_path / "a.json", [each.__geo_interface__ for each in shapes]))
    found = shapely.points(table.frame["geo_longitude"], table.frame["geo_latitude"])
    assert shapely.contains(shapes, found).all()
    assert found[0] == shapely.Point(1, 1)
    assert table.notes[0].values["shapes"] == 3


def test_long_ids_and_the_features_own_ids_are_kept(tmp_path):
    ids = [2**60 + 1, 2**60 + 2, 2**60 + 3]
    path = geojson(tmp_path / "a.json", points(DEGREES), ids)
    assert resolved(study(path)).units.ids.tolist() == [str(each) for each in ids]
    features = [
        {"id": n, "type": "Feature", "geometry": it} for n, it in enumerate(points(DEGREES))
    ]
    path.write_text(json.dumps({"features": features}))
    assert resolved(study(path)).units.ids.tolist() == ["0", "1", "2"]


def test_an_unknown_coordinate_system_is_never_guessed(tmp_path):
    path = without(shapefile(tmp_path / "a.shp"), ".prj")
    with pytest.raises(planner.InputError, match=r"\.prj file is missing.*units\.crs"):
        study(path)
    assert resolved(study(path, crs=UTM)).population.network.ties.nnz == 2
    assert read_table(path).frame.columns.tolist() == ["id"]  # As data, it needs no places.
    with pytest.raises(planner.InputError, match="'Ghana' is unknown"):
        study(path, crs="Ghana")
    with pytest.raises(planner.InputError, match=r"\(500000, 0\) is no place on earth.*units\.crs"):
        study(geojson(tmp_path / "a.json", points(METERS)))
    link = {"type": "link", "properties": {"href": "system.prj"}}
    with pytest.raises(planner.InputError, match="'a link' is unknown"):
        study(geojson(tmp_path / "a.json", points(DEGREES), crs=link))


def test_broken_maps_are_refused_by_name(tmp_path):
    with pytest.raises(planner.InputError, match=r"geo_latitude.*row 3"):
        study(geojson(tmp_path / "a.json", [*points(DEGREES[:2]), None]))
    with pytest.raises(planner.InputError, match="feature 3 has no readable shape"):
        study(geojson(tmp_path / "a.json", [*points(DEGREES[:2]), {"type": "Blob"}]))
    with pytest.raises(planner.InputError, match="no rows"):
        study(geojson(tmp_path / "a.json", [], []))
    (tmp_path / "a.json").write_text('{"features": [{"type"')
    with pytest.raises(planner.InputError, match="not a readable GeoJSON"):
        study(tmp_path / "a.json")
    with pytest.raises(planner.InputError, match=r"lacks its \.dbf file"):
        study(without(shapefile(tmp_path / "a.shp"), ".dbf"))


@pytest.mark.parametrize("suffix", [".shp", ".dbf"])
def test_a_shapefile_that_was_cut_short_loses_no_unit_silently(tmp_path, suffix):
    path = shapefile(tmp_path / "a.shp")
    part = path.with_suffix(suffix)
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.raises(planner.InputError, match=r"a\.shp"):
        study(path)


def test_one_of_several_shapefiles_is_chosen_by_name(tmp_path):
    shapefile(tmp_path / "a.shp")
    shapefile(tmp_path / "b.shp", [(500_000, 0), (500_100, 0), (500_200, 0)])
    path = zipped(tmp_path, "a.*", "b.*")
    with pytest.raises(planner.InputError, match=r"has the shapefiles.*units\.sheet"):
        study(path)
    assert resolved(study(path, sheet="b.shp")).population.network.ties.nnz == 6


def test_without_the_libraries_the_error_names_the_extra(tmp_path, monkeypatch):
    path = geojson(tmp_path / "a.json", points(DEGREES))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(planner.InputError, match=r"pip install .*\[geo\]"):
        study(path)


@pytest.mark.manual
def test_a_map_is_started_from_and_its_plan_opens_without_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places = np.random.default_rng(0).uniform(0, 0.1, (150, 2)).tolist()
    path = geojson(tmp_path / "homes.geojson", points(places), [f"h{n}" for n in range(150)])
    run("init homes.geojson")
    assert 'latitude = "geo_latitude"' in (tmp_path / "study.toml").read_text()
    stated = study(path).change(design={"clusters": "none", "saturations": [0.5]})
    plan = planner.optimize(stated, effort="quick")
    plan.save("plan")
    path.unlink()
    assert planner.load_plan("plan").to_dict() == plan.to_dict()
