"""Run the user's MATSim on a result, and read where the agents went."""

import gzip
import shlex
import subprocess

import pandas as pd
import pytest
from lxml import etree


def simulate(command, result):
    """Run iteration 0 of a result's config, and return MATSim's output folder."""
    return _run(command, result.folder / "config.xml", result.folder.parent / "simulated")


def _run(command, original, output):
    tree, config = etree.parse(original), original.with_name("first_iteration.xml")
    found = tree.xpath("//module[@name='controller' or @name='controler']")
    module = found[0] if found else etree.SubElement(tree.getroot(), "module", name="controller")
    for name, value in {"lastIteration": "0", "outputDirectory": str(output)}.items():
        for old in module.xpath(f"param[@name='{name}']"):
            module.remove(old)
        module.insert(0, etree.Element("param", name=name, value=value))
    tree.write(config)
    words = [word.replace("{config}", str(config)) for word in shlex.split(command)]
    done = subprocess.run(
        words + ([] if "{config}" in command else [config]), capture_output=True, text=True
    )
    config.unlink()
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return output


def work_arrivals(output):
    """Return (person, facility, link arrived on) for each start of work, and who got stuck."""
    arrived, starts, stuck = {}, [], set()
    with gzip.open(output / "output_events.xml.gz") as file:
        for _, event in etree.iterparse(file, tag="event"):
            kind, person = event.get("type"), event.get("person")
            if kind == "arrival":
                arrived[person] = event.get("link")
            elif kind == "actstart" and event.get("actType") == "work":
                starts.append((person, event.get("facility"), arrived[person]))
            elif kind == "stuckAndAbort":
                stuck.add(person)
            event.clear()
    return starts, stuck


def assert_all_arrive(output, result):
    """Every worker starts work, and only on the link of their assigned facility."""
    facilities = etree.parse(output / "output_facilities.xml.gz").iter("facility")
    link = {facility.get("id"): facility.get("linkId") for facility in facilities}
    table = result.table("assignments")
    expected = {
        (p, f, link[f]) for p, f in zip(table["person_id"], table["facility_id"], strict=True)
    }
    assert set(work_arrivals(output)[0]) == expected


def assert_as_the_input(output, result, command, config):
    """No more get stuck than with the input, and MATSim's trips have the summary's km by mode."""
    before = _run(command, config, output.with_name("simulated-input"))
    stuck = [work_arrivals(folder)[1] for folder in (before, output)]
    workers, day = set(result.table("assignments")["person_id"]), result.summary["whole_day"]
    for folder, side in ((before, "before"), (output, "after")):
        trips = pd.read_csv(folder / "output_trips.csv.gz", sep=";", dtype={"person": str})
        trips = trips[trips["person"].isin(workers)]
        km = trips.groupby("main_mode")["euclidean_distance"].sum() / 1000 / len(workers)
        # MATSim walks where that beats transit, and a stuck agent's later trips are not listed.
        for modes in (["car"], list(day[side]["km_by_mode"])):
            stated = sum(day[side]["km_by_mode"][mode] for mode in modes)
            assert km.reindex(modes).sum() == pytest.approx(stated, rel=0.05)
    assert len(stuck[1]) <= len(stuck[0])
