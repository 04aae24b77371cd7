"""A scenario with a network and no config gets a small one."""

import pytest
from builders import activity, day, person, said, workers
from lxml import etree

from matsim_workplace import check


@pytest.fixture
def street(town):
    stops = activity("home", (0, 0), "08:00:00"), activity("shop_1800", (900, 0))
    rider = person("rider", day(*stops, mode="taxi"), subpopulation="visitors")
    town.population([*workers(3, work=(900, 0)), rider], crs="EPSG:25832")
    town.network({"there": ((0, 0), (900, 0)), "back": ((900, 0), (0, 0))})
    return town


def test_it_serves_all_that_the_plans_hold(street, caplog):
    result = street.assign(sample=0.1)
    config = etree.parse(result.folder / "config.xml")

    def values(name, within=""):
        return config.xpath(f"{within}//param[@name='{name}']/@value")

    assert values("flowCapacityFactor") == values("storageCapacityFactor") == ["0.1"]
    assert values("coordinateSystem") == ["EPSG:25832"]
    durations = dict(zip(values("activityType"), values("typicalDuration"), strict=True))
    assert durations == {"home": "12:00:00", "shop_1800": "00:30:00", "work": "09:00:00"}
    assert values("mode", "//module[@name='routing']") == ["bike", "pt", "taxi", "walk"]
    assert values("subpopulation") == ["visitors"] * 2
    caplog.clear()
    checked = check(result.folder)
    assert (checked.faults, checked.unchecked) == ([], [])
    assert "MATSim will stop" not in caplog.text


def test_a_users_own_config_stays(street, tmp_path):
    (out := tmp_path / "mine").mkdir()
    (out / "config.xml").write_text("mine")
    for _ in range(2):
        assert said(street.assign(out), "matsim.own_config")
    assert (out / "config.xml").read_text() == "mine"
