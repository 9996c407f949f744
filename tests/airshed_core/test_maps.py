import json

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from airshed_core.writers.maps import Feature, write_geojson


@pytest.mark.parametrize("east", [1, -1])
def test_geojson_is_cut_at_the_date_line(tmp_path, east):
    corners = [0, 0, 1, 1], east * np.array([179, -178, -178, 179])
    features = [Feature("a", "line", *corners, np.ones(4)), Feature("b", "polygon", *corners)]
    write_geojson(path := tmp_path / "a.geojson", features)
    line, area = (shape(one["geometry"]) for one in json.loads(path.read_text())["features"])
    assert [part.length for part in line.geoms] == [1, 5, 1]
    assert sorted(part.area for part in area.geoms) == [1, 2]
    assert abs(shapely.get_coordinates([line, area])).max() == 180
