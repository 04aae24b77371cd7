"""One vocabulary for modes, cars, licences and employment."""

import pandas as pd
import pytest
from defaults.street import (
    commute_modes,
    flows,
    modes,
    persons,
    placed,
    refusal,
    residents,
    road,
    street,
    traits,
    xml,
)


def census(town, header, lines):
    street(town, jobs=None)
    town.table("target_flows", f"origin,destination,{header}", *lines)


def may_drive(person):
    """As MATSim tells it."""
    own = traits(person)
    return own.get("carAvail") != "never" and own.get("hasLicense") != "no"


@pytest.mark.parametrize(
    ("name", "no", "yes"),
    [("carAvail", 0, 1), ("hasLicense", "FALSE", "TRUE"), ("car_available", "No", "Yes")],
)
def test_who_cannot_drive_is_marked_in_matsims_words(town, name, no, yes):
    residents(town, name, lambda n: [no if n < 7 else yes])
    everyone = persons(town.assign(model="basic"))
    assert {int(n) for n, own in everyone.items() if not may_drive(own)} == set(range(7))


def test_the_home_workers_of_a_census_do_not_shorten_its_commutes(town):
    drivers = [(a, b, "car", n) for a, b, n in flows()]
    census(town, "mode,workers", drivers)
    plain = town.assign("plain")
    census(town, "mode,workers", [*drivers, *((z, z, "Worked at home", 40) for z in "abc")])
    result = town.assign()
    assert result.summary["workers"] == 60
    wanted = plain.summary["mean_distance_km"]
    assert result.summary["mean_distance_km"] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("years", [[""], ["2016_", "2021_"]])
def test_a_census_may_have_a_column_for_each_mode(town, years):
    names = "Total", "Work_at_home", "Drive_a_company_car", "Train", "Walk_or_jog"
    lines = []
    for a, b, _ in flows():
        now, earlier = (19, 8, 5, 2, 4) if a == b else (7, 0, 5, 2, 0), (9, 0, 9, 0, 0)
        lines.append((a, b, *earlier * (len(years) - 1), *now))
    census(town, ",".join(year + name for year in years for name in names), lines)
    result = town.assign(columns=f"workers={years[-1]}Total", change_modes=False)
    assert commute_modes(result) == {"car": 45, "pt": 18, "walk": 12}


def test_the_everyday_words_of_a_census_become_modes(town):
    counts = {
        "Drove alone": 5, "Carpooled": 1, "Public transportation": 1, "Ferryboat": 1,
        "Railroad": 1, "Did not go to work": 3,
    }  # fmt: skip
    census(town, "mode,workers", [(a, b, *own) for a, b, _ in flows() for own in counts.items()])
    assert commute_modes(town.assign(change_modes=False)) == {"car": 45, "ride": 9, "pt": 27}


def test_codes_for_modes_need_their_meaning(town):
    census(town, "mode,workers", [(a, b, code, n) for a, b, n in flows() for code in (4, 7)])
    assert '--modes "4=MODE,7=MODE"' in refusal(town.assign)
    assert commute_modes(town.assign(modes="4=car,7=pt", change_modes=False)) == {
        "car": 60,
        "pt": 60,
    }


def test_employment_coded_1_and_2_sends_only_the_named_code_to_work(town):
    street(town, jobs=1)
    lines = (1, "a", 2), (2, "b", 1), (3, "c", 2), (4, "a", 1)
    town.table("persons", "person_id,home_zone,employed", *lines)
    result = town.assign(model="basic", employed="employed=1")
    assert set(placed(result)) == {"2", "4"}
    employed = [traits(own)["employed"] for own in persons(result).values()]
    assert employed == ["false", "true", "false", "true"]


def test_nobody_drives_without_a_licence_or_a_car_in_the_household(town):
    street(town)
    homes = ((n, "abc"[n % 3], "none" if n < 8 else "all") for n in range(24))
    town.table("households", "household_id,home_zone,car_availability", *homes)
    people = ((n, n, "true", n < 16) for n in range(24))
    town.table("persons", "person_id,household_id,employed,has_driving_license", *people)
    result = town.assign(model="logsum")
    everyone = {int(name): own for name, own in persons(result).items()}
    able = set(range(8, 16))
    assert {n for n, own in everyone.items() if may_drive(own)} == able
    assert set() < {n for n, own in everyone.items() if "car" in modes(own)} <= able
    has_car = pd.read_parquet(result.folder / "workers.parquet").car_available
    assert not has_car[:8].any() and has_car[8:16].all()


def test_a_capital_car_drives_on_the_network(town):
    residents(town, "mode", lambda n: ["CAR"])
    road(town)
    result = town.assign(model="basic")
    assert commute_modes(result) == {"car": 24}
    config = xml(result.folder / "config.xml")
    teleported = config.iterfind(".//*[@type='teleportedModeParameters']/param[@name='mode']")
    assert "car" not in {own.get("value").lower() for own in teleported}
