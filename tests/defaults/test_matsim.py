"""MATSim gets what was modelled, and its files mean here what they mean there."""

import pytest
from builders import (
    activity,
    attributes,
    day,
    element,
    facility,
    leg,
    person,
    plan,
    worker,
    workers,
)
from defaults.street import (
    edit,
    modes,
    parameters,
    persons,
    placed,
    road,
    seconds,
    traits,
    work,
    xml,
)
from toll_files import skims, toll_file

import matsim_workplace
from matsim_workplace import assign, check

HOME = (0, 0)


@pytest.fixture
def commuters(town):
    town.population(workers(5, work=(3500, 0)))
    road(town)
    return town


def only_jobs_at(town, x, jobs):
    town.facilities([facility("new", (x, 0), jobs)])


def test_day_workers_are_not_sent_to_a_place_that_opens_at_night(town):
    def opens(name, x, start):
        hours = element("opentime", start_time=start, end_time="24:00:00")
        return facility(name, (x, 0), 20).replace("</activity>", hours + "</activity>")

    town.facilities([opens("bar", 500, "19:00:00"), opens("bank", 2500, "05:00:00")])
    stops = activity("home", HOME, "19:00:00"), activity("work", "bar", "23:00:00")
    late = [person(f"late{n}", day(*stops, activity("home", HOME))) for n in range(10)]
    town.population([*workers(15, work="bank"), *late])
    found = placed(town.assign(model="basic"))
    assert {found[f"p{n}"] for n in range(15)} == {"bank"}


@pytest.mark.parametrize("how", ["add_jobs", "facilities"])
def test_new_jobs_without_hours_do_not_draw_all_who_come_before_the_others_open(town, how):
    hours = element("opentime", start_time="11:00:00", end_time="18:00:00") + "</activity>"
    old = [facility(f"f{n}", (1000 * n, 0), 40).replace("</activity>", hours) for n in (1, 2, 3)]
    town.facilities(old)
    town.population(workers(60, work="f1"))
    base = town.assign(model="basic", out=town.folder / "base")
    if how == "add_jobs":
        (change := town.folder / "park.csv").write_text("facility_id,x,y,jobs\npark,3000,0,10\n")
    else:
        town.facilities([*old, facility("park", (3000, 0), 10)])
        change = town.settings["facilities"]
    scheme = matsim_workplace.assign(base=base, no_report=True, **{how: change})
    gain = matsim_workplace.compare(base, scheme, no_report=True).summary["mean_welfare_change_min"]
    # More jobs to choose from harm nobody, and a twelfth more are worth little.
    assert 0 < gain < 5


def test_a_cordon_is_handed_on_as_a_toll_on_the_links_that_enter_it(commuters):
    toll_file(commuters, "cordon", {"up1": [], "up2": []}, (None, None, 3))
    result = commuters.assign(value_of_time=10)
    tolls = xml(result.folder / parameters(result)["tollLinksFile"])
    assert tolls.get("type") == "link"
    assert [link.get("id") for link in tolls.iter("link")] == ["up1"]
    assert [float(cost.get("amount")) for cost in tolls.iter("cost")] == [3]


def test_nobody_leaves_home_after_work_has_started(town):
    only_jobs_at(town, 300, 1)
    job = activity("work", (25_000, 0), "16:00:00", start_time="07:05:00")
    town.population(
        [person("p", day(activity("home", HOME, "07:00:00"), job, activity("home", HOME)))]
    )
    home, job, _ = persons(town.assign(model="basic"))["p"].iter("activity")
    assert job.get("facility") == "new"
    assert "07:00:00" <= home.get("end_time") <= job.get("start_time") == "07:05:00"


def test_a_format_is_not_taken_for_the_folder_of_its_name(commuters):
    (commuters.folder / "xml").mkdir()
    config = commuters.config(controller={"eventsFileFormat": "xml"})
    assert parameters(commuters.assign(config=config, model="basic"))["eventsFileFormat"] == "xml"


def test_the_initial_end_time_does_not_undo_a_shifted_departure(town):
    only_jobs_at(town, 15_000, 1)
    first = attributes({"initialEndTime": 8 * 3600.0})
    home = element("activity", first, type="home", x=0, y=0, end_time="08:00:00")
    stops = home, activity("work", (1000, 0), "17:00:00"), activity("home", HOME)
    town.population([person("p", day(*stops))])
    home = persons(town.assign(model="basic"))["p"].find("plan/activity")
    leaves = seconds(home.get("end_time"))
    assert leaves < 7.9 * 3600
    assert float(traits(home).get("initialEndTime", leaves)) == pytest.approx(leaves, abs=1)


def test_of_a_links_overlapping_costs_the_earliest_counts(town):
    road(town)
    town.centroids(a=(0, 0), b=(4000, 0))
    toll_file(town, "link", {"up2": [("06:00", "10:00", 7), ("03:00", "20:00", 2)]})
    assert skims(town, value_of_time=10).car_cost["a", "b"] == 2


def test_an_income_is_held_against_the_mean_of_workers_and_others(town):
    idle = [person(f"idle{n}", plan(activity("home", HOME)), income=1000.0) for n in range(6)]
    town.population([*workers(3, work=(3000, 0), income=4000.0), *idle])
    tastes = element("param", name="incomeExponent", value=1)
    tastes = element("parameterset", tastes, type="tasteVariations")
    scoring = element("parameterset", tastes, type="scoringParameters")
    config = town.config()
    edit(config, "</config>", element("module", scoring, name="scoring") + "</config>")
    result = town.assign(config=config, value_of_time=10, costs="car_per_km=0.2")
    # The mean is (3 × 4,000 + 6 × 1,000) / 9 = 2,000, and the workers have twice that.
    assert "from 20 to 20 an hour" in " ".join(result.assumptions)


def test_a_night_worker_takes_a_vehicle_both_ways_or_not_at_all(town):
    only_jobs_at(town, 7000, 40)
    shift = activity("work", (400, 0), "05:30:00"), activity("home", HOME, "21:00:00")
    nights = [person(n, day(*shift, activity("work", (400, 0)), mode="walk")) for n in range(28)]
    others = [workers(4, work=(7000, 0), prefix=m, mode=m) for m in ("car", "bike", "pt")]
    town.population([*nights, *(own for group in others for own in group)])
    everyone = persons(town.assign(model="basic"))
    days = {tuple(modes(everyone[str(n)])) for n in range(28)}
    assert ("car", "car") in days
    assert days <= {("car", "car"), ("bike", "bike"), ("pt", "pt")}


@pytest.mark.parametrize(
    ("attribute", "change", "cost"),
    [
        ("pc_car", {}, 17),  # half of 8.5 hours at 4
        ("rate_car", {"linkAttributePrefix": "rate_"}, 17),
        ("pc_car", {"useParkingCost": "false"}, 0),
        ("pc_car", {"modesWithParkingCosts": "truck"}, 0),
        ("pc_car", {"activityTypesWithoutParkingCost": "work"}, 0),
    ],
)
def test_parking_is_charged_as_the_configs_module_says(town, attribute, change, cost):
    edit(road(town), 'modes="car"/>', f'modes="car">{attributes({attribute: 4.0})}</link>')
    town.centroids(a=(0, 0), b=(4000, 0))
    module = {"useParkingCost": "true", "modesWithParkingCosts": "car"} | change
    found = skims(town, config=town.config(parkingCosts=module))
    assert found.loc["a", "b"].get("car_cost", 0) == pytest.approx(cost)


def test_a_toll_moves_drivers_and_no_passenger(town):
    road(town)
    town.centroids(a=(0, 0), b=(4000, 0))
    town.facilities([facility("west", (200, 0), 80), facility("east", (3800, 0), 80)])
    town.population(
        worker(f"{mode}{n}", HOME, "west" if n % 3 else "east", mode)
        for mode in ("car", "ride")
        for n in range(36)
    )
    base = town.assign(value_of_time=10)
    tolls = toll_file(town, "link", {"up2": [], "down2": []}, (None, None, 50))
    tolled = assign(
        base=base.folder,
        tolls=tolls,
        change_modes=False,
        out=town.folder / "tolled",
        no_report=True,
    )
    crossing = [{p for p, at in placed(own).items() if at == "east"} for own in (base, tolled)]
    passengers = {name for name in crossing[0] if name.startswith("ride")}
    assert set() < passengers < crossing[0]
    assert crossing[1] == passengers


def test_the_config_names_the_tolls_and_change_events_that_a_run_wrote(commuters):
    town = commuters
    toll_file(town, "link", {"up1": []}, (None, None, 3))
    for setting, name in {"population": "plans", "network": "network", "tolls": "toll"}.items():
        path = town.settings.pop(setting)
        town.write(None, f"output_{name}.xml.gz", path.read_text())
        path.unlink()
    change = element("link", refId="up2") + element("freespeed", type="absolute", value=4)
    event = element("networkChangeEvent", change, startTime="06:00:00")
    town.write(None, "output_change_events.xml.gz", element("networkChangeEvents", event))
    network = {"timeVariantNetwork": "true", "inputChangeEventsFile": "works.xml"}
    config = town.config(
        "output_config.xml",
        plans={"inputPlansFile": "plans.xml"},
        network={"inputNetworkFile": "network.xml", **network},
        roadpricing={"tollLinksFile": "toll.xml"},
    )
    result = town.assign(config=config, value_of_time=10)
    for name, file in {"tollLinksFile": "toll", "inputChangeEventsFile": "change_events"}.items():
        named = result.folder / parameters(result)[name]
        assert named.samefile(town.folder / f"output_{file}.xml.gz")


def test_the_small_config_makes_the_vehicles_that_the_routes_name(town):
    road(town)
    drive = leg("car", ["up0", "up1"]).replace("<route ", '<route vehicleRefId="guest_car" ')
    start = activity("home", {"link": "up0", "x": 500, "y": 0}, "11:00:00")
    guest = person("guest", plan(start, drive, activity("inn", {"link": "up1", "x": 1500, "y": 0})))
    town.population([*workers(3, work=(3500, 0)), guest])
    result = town.assign(model="basic")
    assert persons(result)["guest"].find(".//route").get("vehicleRefId") == "guest_car"
    assert parameters(result)["usePersonIdForMissingVehicleId"] == "false"


def test_a_toll_given_as_an_option_is_named_in_the_config(commuters):
    tolls = toll_file(commuters, "link", {"up1": []}, (None, None, 3))
    result = commuters.assign(config=commuters.config(), value_of_time=10)
    named = xml(result.folder / "config.xml").find(
        "*[@name='roadpricing']/*[@name='tollLinksFile']"
    )
    assert (result.folder / named.get("value")).samefile(tolls)


def test_a_driver_does_not_end_on_a_link_that_is_closed_to_cars(town):
    rail = {"from": 0, "to": 1, "length": 1000, "freespeed": 20, "capacity": 9, "permlanes": 1}
    edit(road(town), "</links>", element("link", id="rail", modes="pt", **rail) + "</links>")
    halt = facility("halt", (900, 0), 20, link="rail")
    town.facilities([halt, facility("mill", (3500, 0), 12, link="up3")])
    town.population(workers(12, work=(2500, 0)))
    result = town.assign(model="basic")
    assert [work(own).get("link") for own in persons(result).values()] == ["up3"] * 12
    assert not check(result.folder).faults
