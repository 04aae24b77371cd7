"""A user's table. Cells are text until they are asked for as numbers."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, StringArray, flags, present
from matsim_workplace.errors import InputError, bad_input, counted, listing, nearest
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.table_output import unguard
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal, SilentJournal

_WHOLE = r"^(-?\d+)[.,]0+$"
# Codes such as 1.2 are no evidence of a decimal mark.
_CODES = re.compile(r"(^|_)(id|code|zone|taz|origin|destination|land_use|sector|nace)(_|$)")
ROUNDED = "Download the file again, and import its ids as text."
_SCIENTIFIC = r"^\d([.,]\d+)?[eE]\+\d\d$"
_KEPT_DIGITS = 15


def column_name(text: str) -> str:
    """Reduce a header to the form that it is matched in: ``Zone ID`` is ``zone_id``."""
    text = unicodedata.normalize("NFC", text)  # macOS writes ü as u and two dots
    return re.sub(r"[\s-]+", "_", text.strip().strip("\ufeff\u200b").lstrip("#").strip()).lower()


@dataclass(frozen=True)
class Dialect:
    """What the user said about their tables, and where to report what is assumed.

    Attributes
    ----------
    columns, rows, modes
        Our names with theirs; columns with the values to keep; and words with the modes that they mean.
    table
        The setting that names this table.
    used
        Gains each of our names whose column is read, and each word of `modes` that is met.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    journal: Journal = field(default_factory=SilentJournal)
    rows: Mapping[str, str] = field(default_factory=dict)
    modes: Mapping[str, str] = field(default_factory=dict)
    table: str = ""
    used: set[str] = field(default_factory=set)

    def option(self, name: str) -> str:
        """Spell the option that names one of this table's columns."""
        return f"--columns {self.table}{'.' * bool(self.table)}{name}=NAME"


class Table:
    """Named columns of text, with the line of each row."""

    def __init__(
        self,
        path: Path,
        header: Sequence[str],
        columns: Sequence[StringArray],
        lines: IntArray,
        dialect: Dialect,
        *,
        delimiter: str = "",
        row_word: str = "line",
        typed: Sequence[BoolArray] = (),
    ) -> None:
        self.path, self.lines, self.dialect = path, lines, dialect
        self._delimiter, self._row_word = delimiter, row_word
        self._columns: dict[str, StringArray] = {}
        self._twice: set[str] = set()
        for name, cells in zip(map(column_name, header), columns, strict=True):
            if name in self._columns and not self._columns[name].equals(cells):
                self._twice.add(name)
            if name:
                self._columns[name] = cells
        self.header, self._ids = set(self._columns), set[str]()  # as it is before any renaming
        theirs = {column_name(ours): column_name(name) for ours, name in dialect.columns.items()}
        renamed = {ours: self._columns[name] for ours, name in theirs.items() if name in self}
        self._twice |= {ours for ours, name in theirs.items() if name in self._twice}
        self.renamed = list(renamed)
        kept = {name: cells for name, cells in self._columns.items() if name not in theirs.values()}
        self._columns = kept | renamed
        self._spelled = {
            column_name(name): re.sub(r"[\x00-\x1f\ufffe\uffff]+", " ", name)
            .strip(" \ufeff\u200b")
            .strip()
            for name in header
        }
        self._spelled |= {ours: self._spelled[theirs[ours]] for ours in renamed}
        self._typed = dict(zip(map(column_name, header), typed, strict=False))
        self._typed |= {ours: self._typed[theirs[ours]] for ours in renamed if typed}

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return column_name(name) in self._columns

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def spelled(self, name: str) -> str:
        """Return a column's name as the file spells it, whatever --columns calls it."""
        return self._spelled.get(column_name(name), name)

    @property
    def is_machine_made(self) -> bool:
        """Whether a point in a plain number can only be its decimal mark."""
        return self._delimiter in ("", ",") and self.dialect.decimal != ","

    def keep(self, rows: BoolArray) -> None:
        """Drop all other rows."""
        if not rows.all():
            self._columns = {name: cells.filter(rows) for name, cells in self._columns.items()}
            self._typed = {name: marks[rows] for name, marks in self._typed.items()}
            self.lines = self.lines[rows]

    def put(self, name: str, cells: StringArray, *, typed: bool = False) -> None:
        """Set a column. `typed` cells are numbers with a decimal point, whatever the file's mark."""
        self._columns[column_name(name)] = cells
        if typed:
            self._typed[column_name(name)] = np.ones(len(self), bool)

    def drop(self, name: str) -> None:
        """Forget a column."""
        del self._columns[column_name(name)]

    def texts(self, name: str) -> StringArray:
        """As `cells`, for a column that may be unused: a row that ends early is no error."""
        return self._columns[column_name(name)].fill_null("")

    def error(self, rows: BoolArray, problem: str, remedy: str) -> InputError:
        """Word an error about the first of some rows, and count the others."""
        more = f" ({counted(rows.sum(), 'such row')})" if rows.sum() > 1 else ""
        where = f"{self.path}, {self._row_word} {self.lines[rows][0]:,}"
        return bad_input(where, problem + more, remedy)

    def first(self, name: str, rows: BoolArray) -> str:
        """Return a column's cell in the first of some rows."""
        return str(self.cells(name)[int(np.argmax(rows))].as_py())[:80]

    def cells(self, name: str) -> StringArray:
        """Return a column as text, in which an empty cell is ""."""
        if name not in self:
            raise bad_input(
                self.path,
                f'no column "{name}" among {listing(self.names, 12)}',
                f"{nearest(name, self.names)}Rename it, or say which it is: {self.dialect.option(name)}.",
            )
        if column_name(name) in self._twice:
            raise bad_input(self.path, f'two columns are called "{name}"', "Rename one of them.")
        cells = self._columns[column_name(name)]
        if column_name(name) in self.renamed:
            self.dialect.used.add(column_name(name))
        if cells.null_count:
            problem = f'the row ends before the column "{name}"'
            raise self.error(~present(cells), problem, "Complete the row, or remove it.")
        return cells

    def ids(self, name: str, *, unique: bool = False, remedy: str = "") -> StringArray:
        """Return a column of ids, as they are typed. `remedy` is for duplicates."""
        ids = unguard(self.cells(name))
        self._ids.add(column_name(name))
        if (empty := flags(pc.equal(ids, ""))).any():
            raise self.error(empty, f'"{name}" is empty', "Fill it in, or remove the row.")
        if unique and len(repeats := IdIndex(ids).repeats()):
            rows = np.isin(np.arange(len(self)), repeats)
            self.refuse_rounded(name, rows & is_scientific(ids))
            problem = f'duplicate {name} "{self.first(name, rows)}"'
            raise self.error(rows, problem, remedy or "Keep one row for each.")
        return ids

    def refuse_rounded(self, name: str, rows: BoolArray) -> None:
        """Refuse some rows, if there are any, for ids that have lost digits."""
        if rows.any():
            problem = f'{name} "{self.first(name, rows)}" is an id that a spreadsheet has rounded'
            raise self.error(rows, problem, ROUNDED)

    def count_known(self, name: str, known: StringArray) -> int:
        """Count a column's distinct ids that `find` would find."""
        ids = self.ids(name).unique()
        found = np.maximum(match_ids(ids, known), match_without_zeros(ids, known))
        return int((found >= 0).sum())

    def find(self, name: str, known: StringArray) -> IntArray:
        """Return the position of each row's id among the known ones, or -1."""
        encoded = self.ids(name).dictionary_encode()
        ids, codes = encoded.dictionary, encoded.indices.to_numpy()
        found = match_padded(ids, known, self.path, self.dialect)
        if (unknown := found < 0).any():
            rounded = np.zeros(len(ids), bool)
            rounded[unknown] = is_rounded(ids.filter(unknown), known)
            self.refuse_rounded(name, rounded[codes])
            if (spoilt := is_scientific(known)).any():
                problem = (
                    f'{name} "{self.first(name, unknown[codes])}" is not among ids such as '
                    f'"{known.filter(spoilt)[0]}", which a spreadsheet has rounded'
                )
                raise self.error(unknown[codes], problem, ROUNDED)
        return np.asarray(found[codes])

    def look_up(
        self, name: str, known: StringArray, kind: str, source: str, remedy: str
    ) -> IntArray:
        """As `find`, but an unknown id is an error that says it is not in `source`."""
        found = self.find(name, known)
        if (found < 0).any():
            value = self.first(name, found < 0)
            hint = nearest(value, known[:50_000].to_pylist(), "id")
            raise self.error(found < 0, f'{kind} "{value}" is not in {source}', hint + remedy)
        return found

    def is_numeric(self, name: str) -> bool:
        """Tell whether most of a column's filled cells are numbers."""
        return _mostly_numbers(self.texts(name))

    def numbers(self, name: str, *, empty: float | None = None) -> FloatArray:
        """Return a column of numbers. An empty cell is `empty`, or an error without that."""
        cells = self.cells(name)
        values = numbers.plain(cells) if self.is_machine_made else None
        if values is not None:
            self._check_points(name, values)
        else:
            values = numbers.parse(cells, mark := self._decimal_mark(name))
            if (typed := self._typed.get(column_name(name))) is not None:
                values[typed] = numbers.parse(cells.filter(typed), ".")
            if (wrong := np.isnan(values) & ~numbers.is_empty(cells)).any():
                raise self._no_number(name, wrong, mark)
        if (missing := np.isnan(values)).any():
            if empty is None:
                raise self.error(
                    missing, f'"{name}" has no value', "Fill it in, or remove the row."
                )
            values[missing] = empty
        return values

    def amounts(self, name: str, *, empty: float | None = None) -> FloatArray:
        """Return a column of counts or weights, which must be finite and not negative."""
        values = self.numbers(name, empty=empty)
        if (wrong := (values < 0) | np.isinf(values)).any():
            problem = f"{name} is {self.first(name, wrong)}, which is negative or infinite"
            raise self.error(wrong, problem, "Write 0 or more, or remove the row.")
        return values

    def counts(self, name: str, *, empty: float | None = None) -> FloatArray:
        """As `amounts`, for a published count: a mark such as ``*`` is 0, with a warning."""
        labels = (cells := self.cells(name)).unique()
        if len(marks := labels.filter(numbers.is_mark(labels))):
            marked = flags(pc.is_in(cells, marks))
            self.put(name, pc.if_else(marked, "0", cells))
            if empty is None or not numbers.is_empty(marks).all():
                self.dialect.journal.warn(
                    "files.suppressed",
                    f"{self.path.name}: {listing(marks.to_pylist())} in "
                    f'{counted(marked.sum(), "cell")} of "{self.spelled(name)}", from '
                    f"{self._row_word} {self.lines[marked][0]:,} on, taken as a mark for none or "
                    "for a suppressed count, and read as 0.",
                )
        return self.amounts(name, empty=empty)

    def is_count(self, name: str) -> bool:
        """As `is_numeric`, whatever the number of suppressed cells."""
        cells = self.texts(name)
        return _mostly_numbers(cells.filter(~numbers.is_mark(cells)))

    def _no_number(self, name: str, wrong: BoolArray, mark: str) -> InputError:
        problem = f'{name} is "{self.first(name, wrong)}", which is not a number'
        if numbers.fits(self.cells(name), "," if mark == "." else ".")[np.argmax(wrong)]:
            problem += f' if the decimal mark is "{mark}"'
            return self.error(
                wrong, problem, "Use one mark throughout, and name it with --decimal."
            )
        return self.error(wrong, problem, "Write a plain number, with no unit or grouping sign.")

    def _written(self, name: str) -> StringArray:
        """Return a column without the cells that are stored as numbers, and so have no mark."""
        cells, typed = self._columns[column_name(name)], self._typed.get(column_name(name))
        return cells if typed is None else pc.if_else(typed, "", cells)

    def _marks_elsewhere(self) -> set[str]:
        """Return the decimal marks that the table's columns of numbers show."""
        names = (
            name
            for name in self.names
            if name not in self._ids and not _CODES.search(name) and self.is_numeric(name)
        )
        return set().union(*(numbers.evidence(self._written(name)) for name in names))

    def _check_points(self, name: str, values: FloatArray) -> None:
        """Look again at a column that seems plain, but whose points may stand between thousands."""
        if self.dialect.decimal or not np.modf(values)[0].any():
            return
        cells = self._written(name)
        if numbers.evidence(cells[:1000]) or numbers.evidence(cells):  # mostly, the first settle it
            return
        if not (unclear := numbers.ambiguous(cells)).any():
            return
        if (marks := self._marks_elsewhere()) == {","}:
            raise self._unsettled(name, unclear)
        if not marks and flags(pc.match_substring_regex(cells, r"^\d+$")).any():
            self.dialect.journal.assume(
                "files.decimal_point",
                f'{self.path.name}: the point in {name} "{self.first(name, unclear)}" is a decimal '
                'mark. If it stands between thousands, give --decimal ",".',
            )

    def _unsettled(self, name: str, unclear: BoolArray) -> InputError:
        return self.error(
            unclear,
            f'{name} is "{self.first(name, unclear)}", and the table does not settle '
            "whether its decimal mark is a point or a comma",
            'Say which with --decimal "." or --decimal ",".',
        )

    def _decimal_mark(self, name: str) -> str:
        if self.dialect.decimal:
            return self.dialect.decimal
        cells = self._written(name)
        marks = numbers.evidence(cells)
        unclear = numbers.ambiguous(cells)
        if not marks and unclear.any():
            marks = self._marks_elsewhere()
        if len(marks) == 1:
            return marks.pop()
        if marks and not unclear.any():
            unclear = numbers.fits(cells, ",") & ~numbers.fits(cells, ".")
        if unclear.any():
            raise self._unsettled(name, unclear)
        return "."


def _mostly_numbers(cells: StringArray) -> bool:
    sample = cells.filter(~numbers.is_empty(cells))[:1000]
    if not len(sample):
        return False
    return bool(2 * (numbers.fits(sample, ".") | numbers.fits(sample, ",")).sum() > len(sample))


def match_padded(ids: StringArray, known: StringArray, path: Path, dialect: Dialect) -> IntArray:
    """As `match_ids` for distinct ids, also where one side has lost its leading zeros."""
    found = match_ids(ids, known)
    if (found < 0).any():
        again = match_without_zeros(ids, known)
        if len(mended := np.flatnonzero((found < 0) & (again >= 0))):
            one, other = ids[int(mended[0])], known[int(again[mended[0]])]
            dialect.journal.assume(
                "files.leading_zeros",
                f'{path.name}: ids are matched without leading zeros, so "{one}" is "{other}".',
            )
            found[mended] = again[mended]
    return found


def match_ids(ids: StringArray, known: StringArray) -> IntArray:
    """Find ids among the known ones, or give -1. ``12.0`` finds ``12``, and ``b`` finds ``B``."""
    found = IdIndex(known).find(ids)
    if (found < 0).any():
        sides = (pc.utf8_normalize(side, "NFD") for side in (known, ids))
        whole = (pc.replace_substring_regex(side, _WHOLE, r"\1") for side in sides)
        theirs, ours = whole
        found = np.where(found < 0, IdIndex(theirs).find(ours), found)
        theirs, ours = pc.utf8_lower(theirs), pc.utf8_lower(ours)
        if (found < 0).any() and not len((index := IdIndex(theirs)).repeats()):
            # Where both "b" and "B" are listed, they are not one.
            again = index.find(ours)
            found = np.where((found < 0) & ~np.isin(again, found), again, found)
    return found


def _has_zeros(ids: StringArray) -> bool:
    return bool(flags(pc.match_substring_regex(ids, r"^0\d+$")).any())


def match_without_zeros(ids: StringArray, known: StringArray) -> IntArray:
    """Find distinct ids among the known ones, if just one side has leading zeros. Else give -1."""
    if _has_zeros(ids) != _has_zeros(known):
        pattern = r"^0*(\d+)([.,]0+)?$"
        ids, known = (pc.replace_substring_regex(side, pattern, r"\1") for side in (ids, known))
        if not len((index := IdIndex(known)).repeats()) and not len(IdIndex(ids).repeats()):
            return index.find(ids)
    return np.full(len(ids), -1)


def is_scientific(ids: StringArray) -> BoolArray:
    """Tell which ids are like 3.6061E+14."""
    return flags(pc.match_substring_regex(ids, _SCIENTIFIC))


def is_rounded(ids: StringArray, known: StringArray) -> BoolArray:
    """Tell which of some unknown ids lost digits: all but a few, or those after the fifteenth."""
    cut = flags(pc.match_substring_regex(ids, rf"^\d{{{_KEPT_DIGITS}}}0+$"))
    if cut.any():
        starts, own = (pc.utf8_slice_codeunits(side, 0, _KEPT_DIGITS) for side in (known, ids))
        cut &= (IdIndex(starts).find(own) >= 0) & flags(pc.match_substring_regex(ids, "0$")).all()
    return np.asarray(is_scientific(ids) | cut)
