"""A town for the loop: homes in the middle, and jobs down a road to the west and one to the east."""

import csv
import sys
from pathlib import Path

import pytest
import replay
from builders import Town, element, facility, term, workers

import matsim_workplace

HOME, WEST, EAST = (5000, 5000), (4000, 5000), (6000, 5000)
LINKS = {"w": (HOME, WEST), "wb": (WEST, HOME), "e": (HOME, EAST), "eb": (EAST, HOME)}


class LoopTown(Town):
    def __init__(self, folder):
        super().__init__(folder)
        self.out, self.recording = self.folder / "out", self.folder / "recording"
        self.recording.mkdir()
        self.population(workers(20, HOME, "west", prefix="w") + workers(20, HOME, "east"))
        self.facilities([facility("west", WEST, 40), facility("east", EAST, 40)])
        self.network(LINKS)
        self.centroids(home=HOME, west=WEST, east=EAST)
        self.model(term("car_time", -0.2))
        self.settings["config"] = self.config(controller={"lastIteration": 50})
        self.record(east_s=700)

    def record(self, east_s):
        """Record one car that takes so long on the road to the east, which is 100 s when free."""
        steps = [
            (0, "vehicle enters traffic", "wb"),
            (1, "left link", "wb"),
            (1, "entered link", "e"),
            (1 + east_s, "left link", "e"),
            (1 + east_s, "entered link", "eb"),
            (101 + east_s, "vehicle leaves traffic", "eb"),
        ]
        events = "\n".join(
            element("event", time=27000 + time, type=kind, link=link, vehicle="1")
            for time, kind, link in steps
        )
        return self.write(None, "recording/output_events.xml", f"<events>\n{events}\n</events>\n")

    def hook(self, current):
        replay.replay(self.recording, current.output)

    @property
    def command(self):
        return [sys.executable, "-S", replay.__file__, str(self.recording), "{output}"]

    @property
    def finished(self):
        """The rounds that ran to their end."""
        return replay.noted(self.recording, "finished")

    def loop(self, rounds=2, **settings):
        usual = {"out": self.out, "no_report": True, "command": self.hook, "settled": 0}
        return matsim_workplace.loop(rounds=rounds, **(self.settings | usual | settings))

    def loop_arguments(self, *more):
        return ["loop", *self.arguments()[1:], "--rounds=2", "--settled=0", *more]

    def series(self, name):
        with (self.out / "loop.csv").open(encoding="utf-8-sig") as file:
            return [float(row[name]) for row in csv.DictReader(file)]


def files(folder):
    """The bytes of each file, but for what an unfinished run left."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if "matsim-unfinished" not in path.parts
    }


def differences(first, second):
    return sorted(name for name in first | second if first.get(name) != second.get(name))


@pytest.fixture
def city(tmp_path):
    return LoopTown(tmp_path / "town")
