"""Tables of jobs by facility or by zone, long or wide."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    StringArray,
    factorize,
    flags,
    join,
    no_strings,
    sums,
)
from matsim_workplace.errors import InputError, bad_input, listing
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.row_steps import chosen_columns, find_repeats
from matsim_workplace.formats.tables.table import Table, column_name, is_scientific
from matsim_workplace.journal import Journal
from matsim_workplace.settings import JobInputs
from matsim_workplace.vocabulary import YEAR

NO_USE = ""
_WITHIN = "\x01"  # parts a land use from a sector in a key of `by_use`
MAX_LAND_USES, MAX_SECTORS = 200, 1_000
_PLACES = ("x", "y", "z", "lon", "lng", "long", "lat", "longitude", "latitude", "link")
_NOT_JOBS = {"facility_id", "zone_id", *_PLACES}
_JOBS = "(jobs|emp|employment|employees|workers|sectors|industries|categories)"
_ALL_JOBS = re.compile(
    r"(n|num|number_of)?_?(jobs?|emp|employment|employees|arbeitsplaetze|beschaeftigte|emplois)"
)
_LAND_USE = re.compile(
    r"office|retail|industr|commerc|manufact|service|educat|health|agri|farm|public|govern|resident"
    r"|other|construct|mixed|business|leisure|hotel|restaurant|transport|logistic|warehous|wholesale|financ"
    r"|mining|utilit|trade|primary|secondary|tertiary|shop|factory|civic|institution|job|emp"
)
_TOTAL = re.compile(
    rf"({_JOBS}_?)?(grand_)?(totals?|tot|all|sum|summe|gesamt|insgesamt)(_?{_JOBS})?"
)
_RATE = re.compile(r"(^|_)(per|density|share|ratio|pct|percent)(_|$)|%")
_ROUNDING = 0.01  # by which a published total may miss the sum of its parts

_OTHER_THINGS = re.compile(
    r"date$|(^|_)(year|jahr|date|id|code|geocode|fips|objectid|fid|index|area|acres?|km2|ha|"
    r"length|pop|totpop|population|einwohner|residents|households|hh|tothh|income|wages?|payroll|"
    r"establishments|firms|students?|pupils|enrol+ment|parking|beds|dwellings|mean|median|average|moe)(_|\d*$)"
)
_DATE = r"^(19[5-9]|20\d)\d((0[1-9]|1[0-2])([0-3]\d)?)?$"
_LEAST_ROWS = 3  # with fewer, sums agree by chance
_MOST_COLUMNS = 250


@dataclass(frozen=True)
class JobTable:
    """Full-scale jobs in each row of a table, by land use. `NO_USE` holds those with none."""

    table: Table
    key: str
    by_use: dict[str, FloatArray]

    def totals(self, owner: IntArray, size: int) -> dict[str, FloatArray]:
        """Add the rows up by their owners."""
        return {use: sums(owner, jobs, size) for use, jobs in self.by_use.items()}


def sector_name(label: str) -> str:
    """Spell a sector so that the persons' and the jobs' names meet."""
    return re.sub(r"^(\d+)\.0+$", r"\1", column_name(label))


def sector_of(key: str) -> str:
    """Return the sector of a key of `by_use`: its own, or else its land use."""
    return sector_name(key.rpartition(_WITHIN)[2])


def use_of(key: str) -> str:
    """Return the land use of a key of `by_use`."""
    return key.partition(_WITHIN)[0]


def with_sectors(uses: StringArray, sectors: StringArray | None) -> StringArray:
    """Make keys of `by_use` from land uses and, if jobs have them apart from those, sectors."""
    return uses if sectors is None else join(uses.fill_null(""), _WITHIN, sectors.fill_null(""))


def zone_columns(by_use: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Name zones' jobs as models do: ``jobs`` and ``jobs_<land use>``."""
    columns = {"jobs": np.sum(list(by_use.values()), axis=0)}
    for key, jobs in by_use.items():
        if use := use_of(key):
            columns[f"jobs_{use}"] = columns.get(f"jobs_{use}", 0) + jobs
    return columns


def read_job_table(
    path: Path, settings: JobInputs, tables: TableReader, journal: Journal
) -> JobTable:
    """Read ``facility_id`` or ``zone_id`` with ``jobs`` and ``land_use``, or a column per use."""
    zone_column = settings.zone_id or "zone_id"
    wanted = ("facility_id", "zone_id", zone_column, "jobs", "land_use", "x", "y")
    table = tables.read(path, wanted, keys=("zone_id", zone_column))
    keys = [name for name in ("facility_id", "zone_id", zone_column) if name in table]
    if not keys:
        problem = f'no column "facility_id" or "zone_id" among {listing(table.names, 12)}'
        raise bad_input(path, problem, "Rename it, or say which it is: --columns zone_id=NAME.")
    key, ids = keys[0], table.ids(keys[0])
    sector = next(
        (name for name in settings.match.values() if name in table and name != "land_use"),
        None,
    )
    if ("land_use" in table or sector) and "jobs" in table:
        for name in filter(table.__contains__, ("land_use", sector or "land_use")):
            _refuse_totals(table, name)
        uses = table.cells("land_use") if "land_use" in table else no_strings(len(table))
        uses = with_sectors(uses, table.cells(sector) if sector else None)
        ids, by_use = (
            join(ids, "\0", uses),
            split_by_use(
                table.counts("jobs"), *factorize(uses), table.path, matching=bool(settings.match)
            ),
        )
    else:
        by_use = _wide(table, key, journal, matching=bool(settings.match))
    if repeats := find_repeats(table, ids, ["jobs"], may_add=key != "facility_id"):
        table.refuse_rounded(key, repeats.rows & is_scientific(table.ids(key)))
        what = f'{key} "{table.first(key, repeats.rows)}"'
        raise repeats.error(what, "Keep one row for each, or one for each land use.")
    return JobTable(table, key, by_use)


def _check_count(keys: Collection[str], where: object, *, matching: bool) -> None:
    """Refuse too many land uses or sectors. Under `matching`, a lone land use is the sector."""
    uses = {use_of(key) for key in keys if _WITHIN in key or not matching} - {NO_USE}
    if len(uses) > MAX_LAND_USES:
        raise bad_input(where, f"more than {MAX_LAND_USES} land uses", "Group them.")
    if len(set(map(sector_of, keys)) - {""}) > MAX_SECTORS:
        raise bad_input(where, f"more than {MAX_SECTORS:,} sectors", "Group them.")


def split_by_use(
    jobs: FloatArray, codes: IntArray, labels: list[str], where: object, *, matching: bool
) -> dict[str, FloatArray]:
    """Give the jobs of each row to its land use. Code -1 is none."""
    uses, code = np.unique([*map(column_name, labels), NO_USE], return_inverse=True)
    _check_count(uses.tolist(), where, matching=matching)
    code = code[codes]
    return {str(use): np.where(code == number, jobs, 0.0) for number, use in enumerate(uses)}


def _is_total(name: str) -> bool:
    bare = YEAR.sub("", name).strip("_")
    return bool(_ALL_JOBS.fullmatch(bare)) or bool(_TOTAL.fullmatch(bare))


def _total(table: Table, names: list[str]) -> str | None:
    totals = ["jobs"] if "jobs" in table else list(filter(_is_total, names))
    if any((table.counts(name) != table.counts(totals[0])).any() for name in totals[1:]):
        problem = f"each of {listing(totals)} could be all jobs"
        raise bad_input(table.path, problem, "Pick one with --columns jobs=NAME.")
    return next(iter(totals), None)


def _candidates(table: Table, key: str, journal: Journal) -> tuple[str | None, list[str]]:
    """Return the column of all jobs, if there is one, and those that may be parts of it."""
    chosen = chosen_columns(table)
    names = [
        name for name in table.names if name not in {*_NOT_JOBS, column_name(key), "jobs", *chosen}
    ]
    picked = [name for name in names if name in table.renamed]
    names = [
        name
        for name in names
        if name not in picked and (name.startswith("jobs_") or table.is_count(name))
    ]
    rates = list(filter(_RATE.search, names))
    names = [name for name in names if name not in rates]
    dated = {name: year[0] for name in names if (year := YEAR.search(name))}
    if len(set(dated.values())) > 1:
        if not ("jobs" in table or picked):
            problem = f"the columns {listing(dated)} look like years, which must not be added up"
            remedy = "Pick one with --columns jobs=NAME, or name each land use so: retail=NAME."
            raise bad_input(table.path, problem, remedy)
        names = [name for name in names if name not in dated]
    if (total := _total(table, names)) is None and rates:
        journal.assume(
            "jobs.rates_left_out", f"{table.path.name}: left out as rates: {listing(rates)}."
        )
    return total, [*picked, *(name for name in names if not _is_total(name))]


def _wide(table: Table, key: str, journal: Journal, *, matching: bool) -> dict[str, FloatArray]:
    total, parts = _candidates(table, key, journal)
    picked = [name for name in parts if name in table.renamed]
    stated = [name for name in parts if name.startswith("jobs_")] or picked
    if total and total != "jobs":
        journal.assume("jobs.column", f'{table.path.name}: the jobs are the column "{total}".')
    if total and not stated:
        # Other numbers beside the jobs are land uses only if they add up to them.
        values = [table.numbers(name, empty=0.0) for name in parts if _plain(table, name)]
        slack = max(len(parts) / 2, 1)
        if len(values) < max(len(parts), 2) or not np.allclose(
            sum(values), table.counts(total), atol=slack
        ):
            if parts:
                journal.assume(
                    "jobs.columns_unused",
                    f"{table.path.name}: not used, since they do not add up to the jobs: "
                    f"{listing(parts)}. Call a land use's column jobs_NAME.",
                )
            return {NO_USE: table.counts(total)}
    if not (columns := stated or parts):
        return {NO_USE: table.counts(total or "jobs")}
    _check_count(columns, table.path, matching=matching)
    by_use = {name.removeprefix("jobs_"): table.counts(name, empty=0.0) for name in columns}
    summed = np.sum(list(by_use.values()), axis=0)
    for name, jobs in zip(columns, by_use.values(), strict=False):
        if len(by_use) > 2 and np.abs(2 * jobs - summed).sum() < _ROUNDING * jobs.sum():
            problem = f'the column "{name}" is the sum of the others, so jobs would count twice'
            raise bad_input(table.path, problem, f'Call it "jobs", or give --columns jobs={name}.')
    if not (total or stated):
        refuse_guess(table, dict(zip(columns, by_use.values(), strict=False)), matching=matching)
    if total:
        rest = table.counts(total) - summed
        if (wrong := rest < -0.5 * len(columns)).any():
            problem = f'{listing(columns)} add up to more than "{total}"'
            raise table.error(wrong, problem, "Correct the row, or remove the total.")
        by_use[NO_USE] = np.maximum(rest, 0.0)
    journal.assume(
        "jobs.land_uses",
        f"{table.path.name}: each of {listing(columns, 12)} is the jobs of a land use"
        + ("." if total else ", and they are added up."),
    )
    return by_use


def _refuse_totals(table: Table, name: str) -> None:
    """Refuse rows that add up the other land uses, as a pivot table has them."""
    codes, labels = factorize(table.cells(name))
    totals = np.array([bool(_TOTAL.fullmatch(column_name(label))) for label in labels])
    if totals.any() and not totals.all():
        problem = f'the {name} "{table.first(name, totals[codes])}" would count jobs twice'
        raise table.error(
            totals[codes], problem, "Remove the rows of totals, or pick rows with --rows."
        )


def _plain(table: Table, name: str) -> bool:
    try:
        table.numbers(name, empty=0.0)
    except InputError:
        return False
    return True


def _is_no_count(table: Table, name: str) -> bool:
    labels = table.texts(name).unique()
    is_date = flags(pc.match_substring_regex(labels, _DATE)).all() and len(table) >= _LEAST_ROWS
    return bool(_OTHER_THINGS.search(name) or (is_date and 2 * len(labels) <= len(table)))


def _counted_twice(columns: Mapping[str, FloatArray]) -> tuple[list[str], list[str]] | None:
    """Find two runs of neighbouring columns with the same sums, as a total and its parts have."""
    names = [name for name, jobs in columns.items() if jobs.any()][:_MOST_COLUMNS]
    rows = np.flatnonzero(np.sum(list(columns.values()), axis=0))[:1000]
    if len(rows) < _LEAST_ROWS:
        return None
    upto = np.cumsum([np.zeros(len(rows)), *(columns[name][rows] for name in names)], axis=0)
    seen: dict[bytes, slice] = {}
    for end in range(1, len(upto)):
        for start in range(end):
            summed, run = (upto[end] - upto[start]).round(3), slice(start, end)
            other = seen.setdefault(summed.tobytes(), run)
            runs = sorted((names[other], names[run]), key=len)
            # Two like columns may be chance, and so may a sum that only a row or two have.
            if other.stop <= start and len(runs[1]) > 1 and (summed > 0).sum() >= _LEAST_ROWS:
                return runs[0], runs[1]
    return None


def refuse_guess(table: Table, columns: Mapping[str, FloatArray], *, matching: bool) -> None:
    """Refuse to add up columns that nobody named, unless each is a land use or a sector, and counts once."""
    remedy = "Name the jobs with --columns jobs={}, or a sum as in jobs=A+B."
    if twice := _counted_twice(columns):
        whole, parts = ([table.spelled(name) for name in run] for run in twice)
        problem = f"{listing(parts)} add up to {listing(whole)}, so jobs would count twice"
        raise bad_input(table.path, problem, remedy.format("+".join(whole)))
    is_guess = len(columns) > 1 and not matching
    odd = [
        table.spelled(name)
        for name in columns
        if _is_no_count(table, name) or (is_guess and not _LAND_USE.search(name))
    ]
    if odd:
        known = listing(map(table.spelled, columns), 12)
        problem = f"it is not clear which of {known} hold the jobs, as {listing(odd)} may not"
        raise bad_input(table.path, problem, remedy.format("NAME"))
