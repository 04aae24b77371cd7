import json

import numpy as np
import pytest
import shapely

from matsim_workplace.arrays import strings
from matsim_workplace.errors import InputError
from matsim_workplace.formats.crs import parse_crs
from matsim_workplace.formats.gis import read_layer, write_geopackage
from matsim_workplace.formats.tables.table import Dialect


def test_crs_names_are_resolved_and_never_guessed():
    known = {"WGS84_UTM35S": 32735, "wgs84_svy21": 3414, " epsg:2154": 2154, "25832": 25832}
    assert {name: parse_crs(name).to_epsg() for name in known} == known
    for name in (None, "", "Atlantis", "Berlin", "EPSG:0"):
        assert parse_crs(name) is None


@pytest.mark.parametrize("crs", ["EPSG:3414", None])
def test_a_geopackage_reads_back(tmp_path, crs):
    shapes = shapely.box([0, 1], 0, [1, 3], 1)
    columns = {"zone_id": strings(["007", "é"]), "price": np.array([1.234, np.inf])}
    write_geopackage(tmp_path / "z.gpkg", shapes, columns, parse_crs(crs))
    layer = read_layer(tmp_path / "z.gpkg", Dialect(decimal=","))
    assert layer.table.ids("zone_id").to_pylist() == ["007", "é"]
    assert layer.table.numbers("price", empty=-1).tolist() == [1.234, -1]
    assert shapely.equals(layer.shapes, shapes).all()
    assert layer.crs == parse_crs(crs)


def test_long_ids_stored_as_reals_keep_their_digits(tmp_path):
    point = {"type": "Point", "coordinates": [1, 2]}
    feature = {"type": "Feature", "geometry": point, "properties": {"id_": 360610001001.0}}
    (path := tmp_path / "z.geojson").write_text(json.dumps(feature))
    assert read_layer(path, Dialect()).table.ids("id_").to_pylist() == ["360610001001"]


def test_a_broken_file_is_refused(tmp_path):
    (path := tmp_path / "z.geojson").write_text('{"type": "FeatureCollection", "features": [{')
    with pytest.raises(InputError, match="cannot be read as a GIS file"):
        read_layer(path, Dialect())
