"""Run the user's MATSim on a result, and read where the agents went."""

import gzip
import shlex
import subprocess

from lxml import etree


def simulate(command, result):
    """Run iteration 0 of a result's config, and return MATSim's output folder."""
    tree, output = etree.parse(result.folder / "config.xml"), result.folder.parent / "simulated"
    (module,) = tree.xpath("//module[@name='controller' or @name='controler']")
    for name, value in {"lastIteration": "0", "outputDirectory": str(output)}.items():
        for old in module.xpath(f"param[@name='{name}']"):
            module.remove(old)
        module.insert(0, etree.Element("param", name=name, value=value))
    config = result.folder / "first_iteration.xml"
    tree.write(config)
    words = [word.replace("{config}", str(config)) for word in shlex.split(command)]
    done = subprocess.run(
        words + ([] if "{config}" in command else [config]), capture_output=True, text=True
    )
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
