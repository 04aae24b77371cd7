"""The config and the facilities of a result mean to MATSim what the input's did."""

from pathlib import Path

import pytest
from builders import Town, facility, said, workers
from lxml import etree

from matsim_workplace import check


def param(result, name):
    return etree.parse(result.folder / "config.xml").xpath(f"//param[@name='{name}']/@value")[0]


@pytest.mark.parametrize(("stated", "declared"), [("EPSG:4647", ["EPSG:4647"]), ("EPSG:25832", [])])
def test_facilities_declare_the_crs_that_the_config_gave_them(town, stated, declared):
    town.population(workers(3, (500_000, 5_500_000), "office"))
    town.facilities([facility("office", (32_501_000 if declared else 501_000, 5_500_000), 3)])
    modules = {"global": {"coordinateSystem": "EPSG:25832"}, "facilities": {"inputCRS": stated}}
    result = town.assign(config=town.config(**modules))
    written = etree.parse(result.folder / "facilities.xml.gz")
    assert written.xpath("/*/attributes/*[@name='coordinateReferenceSystem']/text()") == declared
    assert "crs" not in [fault.kind for fault in check(result.folder).faults]


def test_a_scenario_in_a_folder_with_signs_gives_a_config_that_finds_it(tmp_path):
    town = Town(tmp_path / "10% #2")
    town.population(workers(3, work=(900, 0)))
    town.network({"there": ((0, 0), (900, 0)), "back": ((900, 0), (0, 0))})
    result = town.assign(tmp_path / "out", config=town.config())
    assert param(result, "inputNetworkFile") == "../10%25 %232/network.xml"
    assert "network" not in check(result.folder).unchecked


def test_files_of_plug_ins_are_found_from_any_folder(town, tmp_path, monkeypatch):
    town.population(workers(3, work=(900, 0)))
    beside = town.write(None, "cost.yml", "")
    monkeypatch.chdir(tmp_path)
    Path("mode.yml").touch()
    eqasim = {"costParametersPath": "cost.yml", "modeParametersPath": "mode.yml"}
    result = town.assign(config=town.config(eqasim=eqasim, other={"tableFile": str(beside)}))
    assert param(result, "costParametersPath") == param(result, "tableFile") == str(beside)
    assert param(result, "modeParametersPath") == str(tmp_path / "mode.yml")


@pytest.mark.parametrize("level", ["abort", "warn"])
def test_facilities_for_workplaces_alone_would_fail_the_vsp_check(town, caplog, level):
    town.population(workers(3, work=(900, 0)))
    result = town.assign(config=town.config(vspExperimental={"vspDefaultsCheckingLevel": level}))
    assert bool(said(result, "matsim.vsp_check")) is (level == "abort")
    check(result.folder)
    assert ("9 activities lack" in caplog.text) is (level == "abort")
