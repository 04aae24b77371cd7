"""What was given acts, or is refused."""

from builders import facility, term, workers
from defaults.street import (
    commute_modes,
    flows,
    modes,
    persons,
    refusal,
    residents,
    road,
    staff,
    street,
)
from toll_files import skims, toll_file


def test_a_work_day_model_beside_a_census_is_refused(town):
    street(town, jobs=None)
    town.table("target_flows", "origin,destination,workers", *flows())
    town.write("work_day_model", "days.toml", term("constant", 0.4))
    message = refusal(town.assign)
    assert "--work-day-model" in message and "census" in message


def test_a_column_named_as_the_commute_mode_gives_the_modes(town):
    residents(town, "Vehicle", lambda n: ["pt" if n < 15 else "car"])
    result = town.assign(model="basic", columns="commute_mode=Vehicle", change_modes=False)
    assert commute_modes(result) == {"pt": 15, "car": 9}


def test_who_works_from_home_makes_no_trip(town):
    residents(town, "work_from_home", lambda n: [n < 5])
    everyone = persons(town.assign(model="basic"))
    assert {name for name, own in everyone.items() if not modes(own)} == set("01234")


def test_a_toll_file_that_the_config_names_must_be_there(town):
    town.population(workers(5, work=(3000, 0)))
    road(town)
    config = town.config(roadpricing={"tollLinksFile": "bridge.xml"})
    message = refusal(town.assign, config=config)
    assert "bridge.xml" in message and "config.xml" in message


def test_a_parking_cost_with_a_currency_sign_is_refused(town):
    town.table("zones", "zone_id,x,y,parking_cost", ("a", 0, 0, "€2"), ("b", 3000, 0, "€7.00"))
    message = refusal(skims, town)
    assert 'zones.csv, line 2: parking_cost is "€2"' in message and "plain number" in message


def test_a_toll_acts_under_a_model_of_plain_times(town):
    town.facilities([facility("west", (0, 0), 30), facility("east", (4000, 0), 30)])
    town.population(workers(30, (2000, 0), "east"))
    road(town)
    assert staff(town.assign("free", model="basic"))["east"] >= 8
    toll_file(town, "link", {"up3": []}, (None, None, 200))
    assert staff(town.assign(model="basic", value_of_time=10)) == {"west": 30}
