"""Commuters from a census of flows: one for each worker, with a home, a mode and the workplace zone."""

import numpy as np

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    along_groups,
    as_text,
    group_starts,
    join,
    no_strings,
    normalised,
    positions,
    strings,
    sums,
    take,
)
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.roster import Attribute
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.journal import Journal
from matsim_workplace.memory import require_memory
from matsim_workplace.scenario.commutes import ENDS, ObservedCommutes
from matsim_workplace.scenario.jobs.sites import SiteMaker
from matsim_workplace.scenario.mode_words import meanings, mode_columns, refuse_unknown
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.synthesis.days import day_columns, day_maker
from matsim_workplace.scenario.synthesis.places import ZonePlaces, place_columns
from matsim_workplace.scenario.zones.districts import Districts, resident_weights
from matsim_workplace.settings import PersonInputs

MOST_COMMUTERS = 60_000_000
_BYTES_A_COMMUTER = 600


def _by_mode(
    flows: ObservedCommutes, table: Table, journal: Journal
) -> tuple[dict[str, str | None], tuple[IntArray, ...], FloatArray]:
    """Return the words with their modes, the origin, word and destination of some cells, and their workers.

    Those with no stated mode are shared among the others.
    """
    stated = flows.traits.values.get("stated_mode", no_strings(len(flows.weight)))
    if (
        stated.null_count == len(stated)
        and len(named := mode_columns(table, (*ENDS, "workers"))) > 1
    ):
        problem = f"the columns {listing(named.values())} do not add up to the workers"
        raise bad_input(
            flows.path, problem, "List those that are the modes: --modes COLUMN=MODE,..."
        )
    meaning = refuse_unknown(stated, flows.weight, meanings(stated, table), flows.path, journal)
    meaning = {word: mode for word, mode in meaning.items() if mode}
    row, word, weight = np.arange(len(stated)), positions(stated, strings(meaning)), flows.weight
    if not meaning:
        journal.assume(
            "workers.census_all_drive", f"{flows.path.name} has no modes, so all commuters drive."
        )
        meaning, word = {"car": "car"}, 0 * row
    known, unknown = word >= 0, row[word < 0]
    shares = normalised(sums(word[known], weight[known], len(meaning)))
    row = np.append(row[known], np.repeat(unknown, len(meaning)))
    weight = np.append(weight[known], np.outer(weight[unknown], shares))
    word = np.append(word[known], np.tile(np.arange(len(meaning)), len(unknown)))
    shape = len(flows.areas), len(meaning), len(flows.areas)
    cell = np.ravel_multi_index((flows.origin[row], word, flows.destination[row]), shape)
    cells, of_row = np.unique(cell, return_inverse=True)
    return meaning, np.unravel_index(cells, shape), sums(of_row, weight, len(cells))


def _zones_within(
    districts: Districts, district: IntArray, weight: FloatArray, share: FloatArray
) -> IntArray:
    """Pick a zone of each of some districts, in proportion to a weight."""
    order = np.flatnonzero(districts.of_zone >= 0)
    order = order[np.argsort(districts.of_zone[order], kind="stable")]
    first = group_starts(districts.of_zone[order], len(districts))
    upto = np.append(0, np.cumsum(weight[order] + 1e-9))
    return np.asarray(order[along_groups(upto, first, district, share)[0]])


def _workplaces(
    places: ZonePlaces,
    maker: SiteMaker,
    zone: IntArray,
    share: FloatArray,
    work: ActivityKind,
    sample: float,
) -> Columns:
    sites, site_zone = places.facilities(work)
    jobs = np.bincount(zone, minlength=len(places.zones)) / sample
    bare = np.setdiff1d(np.flatnonzero(jobs), site_zone)
    more, others = maker.in_zones(places.zones, bare, jobs, places.space, kind="census")
    order = np.argsort(site_zone := np.append(site_zone, others), kind="stable")
    site = order[places.one_of(site_zone[order], zone, share)]
    facility = take(sites.ids, np.where(site < len(sites), site, -1))
    sites += more
    return place_columns("work", sites.points[site], sites.link.take(site), facility)


def commuters(
    target: ObservedCommutes,
    table: Table,
    places: ZonePlaces,
    maker: SiteMaker,
    settings: PersonInputs,
    sample: float,
    journal: Journal,
) -> tuple[Columns, dict[str, Attribute]]:
    """Return the columns of a `Roster`, and its attributes.

    Each starts at a workplace in their zone of the census, which tells the fit how far each mode goes.
    """
    names, cells, workers = _by_mode(target, table, journal)
    if not 1 <= (total := workers.sum() * sample) <= MOST_COMMUTERS:
        problem = (
            f"these flows make {total:,.3g} commuters, and from 1 to {MOST_COMMUTERS:,} can be made"
        )
        raise bad_input(
            target.path, problem, "Give counts of workers, and choose --sample to suit."
        )
    require_memory(
        total * _BYTES_A_COMMUTER,
        target.path,
        f"{total:,.0f} commuters",
        "Make fewer with --sample.",
    )
    # Rounding the running sum keeps every home zone's total, and every mode's within it.
    counts = np.diff(np.floor(np.cumsum(workers * sample) + 0.5), prepend=0).astype(np.int64)
    origin, mode, destination = (np.repeat(own, counts) for own in cells)
    number = np.arange(len(origin)) - np.searchsorted(origin, origin) + 1
    ids = join(target.areas.names.take(origin), "_", as_text(number))
    keys = keys_of(ids)

    def share(purpose: int) -> FloatArray:
        return uniform(salted(seeded(keys, places.seed, Stream.CENSUS), purpose))

    zones = places.zones
    weight = resident_weights(zones, target.areas, journal)
    home_zone = _zones_within(target.areas, origin, weight, share(0))
    work_zone = _zones_within(target.areas, destination, np.ones(len(zones)), share(1))
    homes = places.homes(keys, home_zone, ActivityKind("home", settings.home_types), journal)
    days = day_maker(
        settings.model_copy(update={"work_day_model": None}), {"all": "true"}, journal, places.seed
    )
    journal.assume(
        "workers.from_census",
        f"No population is given, so {counted(len(ids), 'commuter is', 'commuters are')} made from "
        f"{target.path.name}, as the input. {days.timetable}",
    )
    columns = day_columns(days, ids, strings(names.values()).take(mode))
    columns |= place_columns("home", homes.points, homes.link, homes.facility)
    columns |= _workplaces(
        places, maker, work_zone, share(2), ActivityKind.placed(settings), sample
    )
    return columns, {
        "censusMode": Attribute("String", strings(names).take(mode))
    } if "commute_mode" in target.traits.values else {}
