"""Files of skims: a long table, OMX, or the matrices that SBB's MATSim extension writes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, apart_km, as_text
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.compression import reading
from matsim_workplace.formats.matsim.runs import SBB_SKIMS, sbb_name
from matsim_workplace.formats.omx import OmxFile, is_omx
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.matrices import VALUE
from matsim_workplace.formats.tables.reader import TableReader, read_table, terms_of
from matsim_workplace.formats.tables.row_steps import find_repeats, first_pair
from matsim_workplace.formats.tables.table import Table, column_name, match_ids, match_padded
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import SUPPLIABLE, TIME_OF, TIMES
from matsim_workplace.scenario.zones.zone_files import MAX_ZONES, check_zone_count
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.vocabulary import table_mode, words_of

_Terms = list[tuple[float, str]]
_ENDS = ("origin", "destination")
_WHOLE_TIME = re.compile(r"(travel )?(times?|minutes|mins?|tt)( [ap]m| peak)?")
_WHICH_ZONES = "Give the zones that these skims belong to with --zones."


@dataclass(frozen=True)
class Matrices:
    """A file's skims, each read on demand. NaN is a pair that the file leaves out.

    Attributes
    ----------
    is_sbb
        Times are in minutes whatever the settings say, and `pt_time` leaves out pure walks.
    """

    path: Path
    readers: Mapping[str, Callable[[], FloatArray]] = field(repr=False)
    is_sbb: bool = False


def read_skims(path: Path, zones: Zones, tables: TableReader, journal: Journal) -> Matrices:
    """Read skims of any kind, in the order of the zones."""
    check_zone_count(len(zones), zones.file or path)
    if path.is_dir() or (sbb_name(path) and _has_values(path)):
        return _sbb(path, zones, tables, journal)
    if is_omx(path):
        return _omx(path, zones, tables, journal)
    table = tables.read(path, (*_ENDS, *SUPPLIABLE), keys=_ENDS, cell=VALUE)
    _name_lone_skim(table, journal)
    cells = _cells(table, zones, journal)
    names = [name for name in table.names if name not in ("origin", "destination")]
    return Matrices(
        path, {name: partial(_matrix, table, name, cells, len(zones)) for name in names}
    )


def _name_lone_skim(table: Table, journal: Journal) -> None:
    """Say which skim a matrix is, if its file's name does. Else it is just ``value``."""
    if VALUE not in table or {*SUPPLIABLE} & {*table.names} or len(table.renamed) > 2:
        return
    if {*table.names} - {*_ENDS, VALUE, *map(column_name, table.dialect.rows)}:
        return
    words = words_of(table.path.name.partition(".")[0])
    named = [name for name in SUPPLIABLE if name in words.replace(" ", "_")]
    mode = table_mode(words) or ""
    if not named and mode in TIME_OF and _WHOLE_TIME.fullmatch(words.partition(" ")[2]):
        named = [TIME_OF[mode]]
    if name := max(named, key=len, default=None):
        table.put(name, as_text(table.numbers(VALUE, empty=np.nan)).fill_null(""), typed=True)
        table.drop(VALUE)
    journal.assume(
        "times.lone_matrix",
        f"By its name, {table.path.name} holds {name or 'no known skim'}; see --columns SKIM=value.",
    )


def _cells(table: Table, zones: Zones, journal: Journal) -> IntArray:
    """Keep a table's rows between known zones, and return the cell of each."""
    origin, destination = (table.find(name, zones.ids) for name in ("origin", "destination"))
    inside = (origin >= 0) & (destination >= 0)
    if not inside.any():
        for name in ("origin", "destination"):
            table.look_up(name, zones.ids, "zone", zones.name, _WHICH_ZONES)
    if not inside.all():
        name, unknown = ("origin", origin < 0) if (origin < 0).any() else ("destination", ~inside)
        journal.assume(
            "times.rows_left_out",
            f"{table.path.name}: {counted((~inside).sum(), 'row')} with unknown zones, "
            f'such as "{table.first(name, unknown)}", left out.',
        )
    table.keep(inside)
    cells = origin[inside] * len(zones) + destination[inside]
    is_repeated = (np.diff(np.sort(cells)) == 0).any()
    if is_repeated and (repeats := find_repeats(table, as_text(cells), SUPPLIABLE, may_add=False)):
        raise repeats.error(first_pair(table, repeats.rows), "Keep one row for each pair.")
    return np.asarray(cells)


def _matrix(table: Table, name: str, cells: IntArray, size: int) -> FloatArray:
    matrix = np.full((size, size), np.nan, np.float32)
    matrix.ravel()[cells] = table.numbers(name, empty=np.inf).clip(-3e38, np.inf).astype(np.float32)
    return matrix


def _best_lookup(file: OmxFile, matches: Mapping[str, IntArray], wanted: str) -> str:
    """Return the lookup that the user names, or else the one that lists most zones, once each."""
    named = [name for name in matches if column_name(name) == column_name(wanted)]
    counts = {
        name: (matches[name] >= 0).sum()
        for name in named or matches
        if len(file.lookups[name].unique()) == file.size
    }
    if not counts:
        problem = f"the lookup {listing(named or matches)} lists a zone twice"
        raise bad_input(file.path, problem, "Add a lookup with one id for each row.")
    best = [name for name, count in counts.items() if count == max(counts.values())]
    if any((matches[name] != matches[best[0]]).any() for name in best):
        problem = f"the lookups {listing(best)} put the zones in different orders"
        raise bad_input(file.path, problem, "Say which holds the ids: --columns zone_id=NAME.")
    return best[0]


def _first_number(zones: Zones) -> int | None:
    """Return 0 or 1, if the zones' ids are just the numbers from there on."""
    ids = set(zones.ids.to_pylist())
    return next((n for n in (0, 1) if ids == set(map(str, range(n, n + len(zones))))), None)


def _likelier_order(
    file: OmxFile, zones: Zones, columns: Mapping[str, str], journal: Journal
) -> IntArray:
    """Return each zone's row in a file with no lookup: by the zones file or by id, as their places show."""
    assert zones.file_row is not None
    by_id = numbers.plain(zones.ids)
    orders = {
        f"the order of {zones.name}": zones.file_row,
        "the order of the ids": np.arange(len(zones))
        if by_id is None
        else by_id.argsort().argsort(),
    }
    sums, some = _stored_as(file, columns), np.arange(0, len(zones), len(zones) // 300 + 1)
    km = apart_km(zones.centres[some, None], zones.centres[some]).ravel()
    name = next(filter(sums.__contains__, ("distance", "car_distance", *TIMES)), None)
    fits = dict.fromkeys(orders, 0.0)
    if name and np.isfinite(km).all() and len(zones) > 2:
        matrix = file.read(sums[name][0][1])
        for order, row in orders.items():
            values = matrix[np.ix_(row[some], row[some])].ravel()
            known = np.isfinite(values) & (values > 0) & (km > 0)
            ranks = [own[known].argsort().argsort() for own in (values, km)]
            fits[order] = np.corrcoef(ranks)[0, 1] if known.sum() > 2 else 0.0
    best, other = sorted(orders, key=fits.__getitem__, reverse=True)
    is_one = np.array_equal(orders[best], orders[other])
    is_clear = fits[best] > 0.5 and fits[best] - fits[other] > 0.05
    if not (is_clear or (is_one and (len(zones) < 10 or fits[best] == 0 or fits[best] > 0.2))):
        problem = "it names no zones, and their places do not show the order of its rows"
        raise bad_input(file.path, problem, "Add a lookup with the zones' ids.")
    journal.assume(
        "times.omx_order", f"{file.path.name} names no zones, so its rows follow {best}."
    )
    return np.asarray(orders[best])


def _omx(path: Path, zones: Zones, tables: TableReader, journal: Journal) -> Matrices:
    file = OmxFile(path, 2 * MAX_ZONES)
    tables.note(path, [*file.names, *file.lookups])
    matches = {name: match_ids(zones.ids, ids) for name, ids in file.lookups.items()}
    if matches:
        lookup = _best_lookup(file, matches, tables.dialect_of(path).columns.get("zone_id", ""))
        row = match_padded(zones.ids, file.lookups[lookup], path, tables.dialect_of(path))
        if (row < 0).all():
            ids = listing(file.lookups[lookup].to_pylist())
            raise bad_input(path, f"its zones {ids} are not in {zones.name}", _WHICH_ZONES)
        if len(matches) > 1:
            journal.assume("times.lookup", f'{path.name}: the zone ids are the lookup "{lookup}".')
    elif zones.file_row is None or file.size != len(zones):
        problem = f"it names no zones, and its {file.size:,} rows do not match {zones.name}"
        raise bad_input(
            path, problem, "Add a lookup, or list just its zones, in order, in --zones."
        )
    elif (first := _first_number(zones)) is not None:
        row = np.array(zones.ids.to_pylist()).astype(int) - first
        journal.assume(
            "times.omx_numbered",
            f"{path.name} names no zones, so its rows are the zones {first} to "
            f"{first + file.size - 1}.",
        )
    else:
        row = _likelier_order(file, zones, tables.dialect_of(path).columns, journal)

    def read(terms: _Terms) -> FloatArray:
        matrix = reduce(np.add, (np.float32(factor) * file.read(name) for factor, name in terms))
        matrix = np.where(np.isnan(matrix), np.inf, matrix)[np.ix_(row, row)]
        matrix[row < 0], matrix[:, row < 0] = np.nan, np.nan
        return np.asarray(matrix)

    sums = _stored_as(file, columns := tables.dialect_of(path).columns)
    tables.dialect.used.update(map(column_name, columns.keys() & {"zone_id", *SUPPLIABLE}))
    return Matrices(path, {name: partial(read, terms) for name, terms in sums.items()})


def _stored_as(file: OmxFile, columns: Mapping[str, str]) -> dict[str, _Terms]:
    """Return the matrices that make up each skim, with their factors."""
    stored = {column_name(name): name for name in file.names} | {name: name for name in file.names}
    sums = {name: [(1.0, original)] for name, original in stored.items()}
    for ours, theirs in columns.items():
        terms = [(1.0, theirs)] if column_name(theirs) in stored else terms_of(theirs)
        lacking = [name for _, name in terms if column_name(name) not in stored]
        if not lacking:
            sums[ours] = [(factor, stored[column_name(name)]) for factor, name in terms]
        elif ours in SUPPLIABLE or len(lacking) < len(terms):
            problem = f'no matrix "{lacking[0]}" among {listing(file.names)}'
            raise bad_input(
                file.path, problem, nearest(lacking[0], file.names) + "Correct --columns."
            )
    return sums


def _has_values(path: Path) -> bool:
    """Tell SBB's ``FROM;TO;VALUE`` from a user's table that is merely called like its file."""
    with reading(path) as read:
        return b"value" in read(1000).replace(b"\0", b"").lower()


def _sbb(path: Path, zones: Zones, tables: TableReader, journal: Journal) -> Matrices:
    files: dict[str, Path] = {}
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if (name := sbb_name(file)) and files.setdefault(name, file) != file:
            problem = f"both {files[name].name} and {file.name} hold {name}"
            raise bad_input(path, problem, "Keep one set of skims in the folder.")
    if not files:
        problem = "this folder holds none of SBB's files, such as pt_travel_times.csv.gz"
        raise bad_input(
            path,
            problem,
            "Name a table, an OMX file or SBB's folder; for MATSim's output, use --run.",
        )
    dialect = replace(
        tables.dialect, columns={"origin": "from", "destination": "to"}, decimal=None, rows={}
    )

    def read(name: str) -> FloatArray:
        table = read_table(files[name], ("value",), dialect)
        return (
            _matrix(table, "value", _cells(table, zones, journal), len(zones)) * SBB_SKIMS[name][1]
        )

    return Matrices(path, {name: partial(read, name) for name in files}, is_sbb=True)
