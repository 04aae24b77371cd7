"""Line up a scenario's sources of travel times, best first."""

from dataclasses import replace

from matsim_workplace.arrays import BoolArray
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.scenario.zones import Zones
from matsim_workplace.skims.matrices import Skims, Source
from matsim_workplace.skims.straight_line import SPEEDS, StraightLines
from matsim_workplace.skims.supplied import Supplied, read_skim_table


def gather_skims(
    zones: Zones, origins: BoolArray, destinations: BoolArray, needed: set[str], sources: Sources
) -> Skims:
    """Return the skims from the zones with homes to those with jobs; `needed` are the model's."""
    settings = sources.settings
    ranked: list[Source] = []
    if settings.skims:
        with sources.journal.step("Reading skims"):
            file = read_skim_table(settings.skims, zones, sources)
        supplied = Supplied(file, zones, origins, destinations, sources)
        supplied.check_used(needed)
        ranked.append(supplied)
    speeds = SPEEDS | {
        mode: replace(SPEEDS[mode], kmh=kmh) for mode, kmh in settings.speeds.items()
    }
    return Skims([*ranked, StraightLines(zones, speeds)], sources.journal)
