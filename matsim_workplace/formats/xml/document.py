"""Stream an XML file as chunks of whole records, in parallel and in its own encoding."""

import codecs
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow.compute as pc
from isal import isal_zlib

from matsim_workplace.arrays import ByteArray, IntArray, StringArray, flags
from matsim_workplace.errors import InputError, bad_input, counted
from matsim_workplace.formats import compression
from matsim_workplace.formats.xml import scanner
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.lexis import LF
from matsim_workplace.formats.xml.prolog import read_prolog, skip_asides
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import ordered_map

# For each kind of aside: a byte that is rare elsewhere, its opening and its end.
_ASIDES = ((b"!", b"<!--", b"-->"), (b"[", b"<![CDATA[", b"]]>"), (b"?", b"<?", b"?>"))
_ASIDE = re.compile(rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_AFTER_NAME = b" \t\r\n>/"

Result = TypeVar("Result")
Piece: TypeAlias = Callable[[], Chunk]  # scans a part of a file

CHUNK_BYTES = 1 << 22
MAX_RECORD_BYTES = 1 << 26
_HEAD_BYTES = 1 << 18

_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32-le", codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be",
    b"<\0\0\0": "utf-32-le", b"\0\0\0<": "utf-32-be", b"<\0": "utf-16-le", b"\0<": "utf-16-be",
}  # fmt: skip
_DECLARED = re.compile(rb"\s*<\?xml\s[^>]*?encoding\s*=\s*[\"']([\w.:-]+)[\"']")
_DECLARED_AFTER_BOM = re.compile(rb"(?:\xef\xbb\xbf)?" + _DECLARED.pattern)
_ROOT = re.compile(rb"<([A-Za-z_][^\s/>]*)[\s/>]")


def _last_tag(data: bytearray, start: int, end: int, opening: bytes) -> int:
    while (at := data.rfind(opening, start, end)) >= 0:
        if at + len(opening) < end and data[at + len(opening)] in _AFTER_NAME:
            break
        end = at
    return at


def _may_be_in_aside(data: bytearray, start: int, at: int, marks: Sequence[bool]) -> bool:
    """Tell whether the last opening of some kind of aside lacks its end. If none does, all have ended."""
    for rare, opening, end in compress(_ASIDES, marks):
        if (last := data.rfind(rare, start, at)) >= 0:
            opened = data.rfind(opening, start, min(last + len(opening), at))
            if opened >= 0 and data.find(end, opened + len(opening), at) < 0:
                return True
    return False


def _last_start(
    data: bytearray, start: int, end: int, opening: bytes, marks: Sequence[bool]
) -> int:
    at = _last_tag(data, start, end, opening)
    if at < 0 or not _may_be_in_aside(data, start, at, marks):
        return at
    for low, high in reversed([aside.span() for aside in _ASIDE.finditer(data, start, end)]):
        if (at := _last_tag(data, high, end, opening)) >= 0:
            return at
        end = low
    return _last_tag(data, start, end, opening)


def last_cut(
    data: bytearray, start: int, end: int, records: Sequence[str], marks: Sequence[bool]
) -> int:
    """Return where a late record starts between two positions, or 0 if none does after the first.

    `marks` tells which of the asides' rare bytes occur at all.
    """
    cuts = (_last_start(data, start, end, f"<{name}".encode(), marks) for name in records)
    return next((cut for cut in cuts if cut > start), 0)


def _misnames(opening: bytes, encoding: str) -> bool:
    """Tell whether the declaration names another encoding, as after an editor's "save as"."""
    if not (declared := _DECLARED_AFTER_BOM.match(opening)):
        return False
    try:
        return not encoding.startswith(codecs.lookup(declared[1].decode()).name)
    except LookupError:
        return True


def _digest(data: ByteArray) -> tuple[int, int]:
    return len(data), isal_zlib.crc32(data.data)


class Document:
    """An XML file that is mostly a long list of records, such as persons or links.

    No DTD is fetched and no entity is expanded: a file that declares entities is refused.

    Parameters
    ----------
    roots
        The names that the root element may have.
    records
        The elements that the file may be cut before. Each chunk holds whole records.

    Attributes
    ----------
    head
        The first chunk, whose first element is the root.
    dtd
        The file name in the DOCTYPE, or "".
    """

    _chunk_factor = 1

    def __init__(self, path: Path, *, roots: Sequence[str], records: Sequence[str]) -> None:
        self.path, self._records = path, records
        self._skips: dict[tuple[int, int], IntArray] = {}
        with compression.reading(path) as read:
            self.encoding = self._encoding(read(1024))
        opening = self._opening()
        self._read_prolog(opening, roots)
        self._misnamed = _misnames(opening, self.encoding)
        with closing(self._pieces(ignore)) as pieces:
            self.head = next(pieces)()
        self.newline = "\r\n" if b"\r\n" in opening[:4096] else "\n"

    def _encoding(self, start: bytes) -> str:
        for mark, encoding in _WIDE_ENCODINGS.items():
            if start.startswith(mark):
                return encoding
        if not (declared := _DECLARED.match(start)):
            return "utf-8"
        try:
            encoding = codecs.lookup(name := declared[1].decode()).name
            # A declaration that reads as ASCII cannot be in UTF-16, whatever it says.
            return encoding if "<?xml".encode(encoding) == b"<?xml" else "utf-8"
        except (LookupError, UnicodeError):
            remedy = "Save the file as UTF-8."
            raise bad_input(f"{self.path}, line 1", f'unknown encoding "{name}"', remedy) from None

    def _opening(self) -> bytes:
        """Return the start of the file, with all that stands before the root."""
        opening = b""
        with closing(self._utf8(bytearray(), ignore)) as blocks:
            for block in blocks:
                if len(opening := opening + block[:-1]) < _HEAD_BYTES:
                    continue
                rest = opening[read_prolog(opening).end :]
                if _ROOT.match(rest) or rest[:1] not in (b"<", b""):
                    break
                if len(opening) > MAX_RECORD_BYTES:
                    if not rest.startswith(b"<!DOCTYPE"):
                        raise self._too_long(1)
                    break
        return opening

    def _read_prolog(self, opening: bytes, roots: Sequence[str]) -> None:
        prolog = read_prolog(opening)
        self._root_start, self.doctype_span, self.dtd = prolog.end, prolog.doctype_span, prolog.dtd
        line = opening.count(b"\n", 0, prolog.end) + 1
        where, rest = f"{self.path}, line {line}", opening[prolog.end :]
        if rest.startswith(b"<!DOCTYPE") and b"[" in rest.partition(b">")[0]:
            problem = "the DOCTYPE declares entities or other markup, which is never expanded"
            raise bad_input(where, problem, "Write the values out, and remove the part in [ ].")
        root = re.match(rb"<([A-Za-z_][^\s/>]*)", rest)
        if re.match(rb"<[?!]", rest):
            problem = f"malformed XML before the root, at {rest[:60].decode(errors='replace')!r}"
            remedy = "Correct it. Nothing, not even a space, may come before <?xml ...?>."
            raise bad_input(where, problem, remedy)
        if not root:
            found = repr(rest[:40].decode(errors="replace")) if rest else "the end of the file"
            problem = f"expected XML with the root <{roots[0]}>, but found {found}"
            raise bad_input(where, problem, "Check that this is the right file, and whole.")
        self.root = root[1].decode(errors="replace")
        if self.root not in roots:
            problem = f"the root element is <{self.root[:50]}>, not <{roots[0]}>"
            raise bad_input(where, problem, "Check that this is the right file.")

    def _utf8(self, rest: bytearray, advance: Advance) -> Generator[bytearray, None, None]:
        """Yield each block of the file, after what `rest` holds by then and before a zero byte."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        size, line, is_last = min(_HEAD_BYTES, CHUNK_BYTES), 1, False
        with compression.reading(self.path, advance) as read:
            while not is_last:
                data = bytearray(len(rest) + size + 1)
                data[: len(rest)] = rest
                lacking = size - read.fill(memoryview(data)[len(rest) : -1])
                data = data[: len(data) - lacking] if lacking else data
                size, is_last = self._chunk_factor * CHUNK_BYTES, lacking > 0
                if self.encoding != "utf-8":
                    text = self._decoded(decoder, bytes(data[len(rest) : -1]), line, is_last)
                    line += text.count("\n")
                    data = rest + text.encode(errors="surrogatepass") + b"\0"
                yield data

    def _decoded(
        self, decoder: codecs.IncrementalDecoder, block: bytes, line: int, is_last: bool
    ) -> str:
        try:
            return decoder.decode(block, final=is_last)
        except UnicodeError as error:
            line += block.count(b"\n", 0, getattr(error, "start", 0))
            raise bad_input(
                f"{self.path}, line {line:,}",
                f"the text is not {self.encoding}, as the file says it is",
                "Save the file as UTF-8, and say so in its first line.",
            ) from None

    def skip_next_time(self, chunk: Chunk, skips: IntArray) -> None:
        """Let a lean pass go over some spans of a chunk, unless its bytes have changed by then."""
        self._skips[_digest(chunk.data)] = skips.astype(np.int32)

    def _scan(self, data: ByteArray, lean: bool, **place: Any) -> Chunk:
        skips = self._skips.get(_digest(data)) if lean and self._skips else None
        return Chunk(self.path, data, skips=skips, **place)

    def _pieces(self, advance: Advance, *, lean: bool = False) -> Generator[Piece, None, None]:
        """Cut the file before records."""
        rest, offset, line, first = bytearray(), self._root_start, 1, True

        def piece(data: bytearray, size: int, *, last: bool) -> Piece:
            own = np.frombuffer(data, np.uint8, size + 1)
            return partial(
                self._scan, own, lean, offset=offset, first_line=line, first=first, last=last
            )

        for data in self._utf8(rest, advance):
            size = len(data) - 1
            lines, marks = scanner.survey(np.frombuffer(data, np.uint8))
            if size > MAX_RECORD_BYTES and not last_cut(
                data, offset, MAX_RECORD_BYTES, self._records, marks
            ):
                raise self._too_long(line)
            cut = last_cut(data, offset, size, self._records, marks)
            rest[:] = data[cut:size]
            if cut:
                data[cut] = 0
                yield piece(data, cut, last=False)
                line += lines - rest.count(LF)
                offset, first = 0, False
        yield piece(rest + b"\0", len(rest), last=True)

    def _too_long(self, line: int) -> InputError:
        return bad_input(
            f"{self.path}, from line {line:,}",
            f"no new <{self._records[0]}> begins within {MAX_RECORD_BYTES >> 20} MB",
            "Look there for a broken comment, or a record of unlikely size.",
        )

    def map(
        self,
        function: Callable[[Chunk], Result],
        *,
        lean: bool = False,
        threads: int = 1,
        advance: Advance = ignore,
    ) -> Iterator[Result]:
        """Yield ``function(chunk)`` for each chunk in order, and check the file to its end.

        If `lean`, the chunks may lack the elements that `skip_next_time` was told of.
        """

        def work(scan: Callable[[], Chunk]) -> tuple[Chunk, Result | None]:
            chunk = scan()
            whole = (chunk.end[chunk.named(*self._records)] >= 0).all()
            return chunk, function(chunk) if whole else None

        open_tags: list[str] = []
        for chunk, result in ordered_map(work, self._pieces(advance, lean=lean), threads):
            self._check_nesting(chunk, open_tags)
            yield result  # type: ignore[misc]  # the check has raised wherever this is None

    def _check_nesting(self, chunk: Chunk, open_tags: list[str]) -> None:
        """Follow the elements that span chunks, which the scanner cannot match alone."""
        if len(open_tags) + chunk.depth > scanner.MAX_DEPTH:
            raise chunk.malformed(chunk.deepest, scanner.TOO_DEEP)
        root_end = int(chunk.end[0]) if chunk.first else -1
        for position in chunk.outer_closes if root_end < 0 else ():
            if open_tags.pop() != chunk.tag_at(position):
                raise chunk.malformed(position, "an end tag that does not match its start tag")
            if not open_tags:
                root_end = position + int(np.argmax(chunk.data[position:] == ord(">"))) + 1
                break
        if root_end >= 0:
            end = skip_asides(chunk.data.data, root_end)
            if end < len(chunk.data) - 1 or not chunk.last:
                raise chunk.malformed(end, "content after the root element")
            return
        if chunk.last:
            raise chunk.truncated()
        for row in np.flatnonzero(chunk.end < 0):
            open_tags.append(chunk.tag_at(chunk.start[row]))
            if open_tags[-1] in self._records:
                raise chunk.malformed(chunk.start[row], f"<{open_tags[-1]}> has no end tag")

    def properties(self) -> dict[str, str]:
        """Return the root's ``<attributes>``."""
        found = self.head.properties(np.array([0]))
        return {name: found.get(name)[0].as_py() for name in found.names}

    def pack(self, content: Any) -> compression.Deflated:
        """Compress UTF-8 bytes for a copy of this file, in its own encoding, rightly declared."""
        if self._misnamed and (declared := _DECLARED_AFTER_BOM.match(content)):
            name, data = re.sub(r"-[lb]e$", "", self.encoding).encode(), bytes(content)
            content = data[: declared.start(1)] + name + data[declared.end(1) :]
        if self.encoding != "utf-8":
            content = str(content, "utf-8").encode(self.encoding, "xmlcharrefreplace")
        return compression.deflate(content)

    def edited(
        self, edit: Callable[[Chunk], ByteArray], *, threads: int = 1, advance: Advance = ignore
    ) -> Iterator[compression.Deflated]:
        """Yield each chunk as `edit` returns it, ready for `compression.write_gzip`."""
        return self.map(lambda chunk: self.pack(edit(chunk).data), threads=threads, advance=advance)


def places_of(document: Document, element: str, record_id: str) -> list[str]:
    """Read a file again to name the lines of the first two records with an id."""

    def places(chunk: Chunk) -> list[str]:
        rows = chunk.named(element)
        found = rows[flags(pc.equal(chunk.strings(rows, "id"), record_id))]
        return [chunk.place(chunk.start[row]) for row in found[:2]]

    return [place for part in document.map(places) for place in part][:2]


def unique_index(document: Document, element: str, ids: StringArray) -> IdIndex:
    """Index the ids of all records, and refuse any that is used twice."""
    index = IdIndex(ids)
    if len(repeats := index.repeats()):
        raise duplicate_error(document, element, ids[int(repeats[0])].as_py(), len(repeats))
    return index


def duplicate_error(document: Document, element: str, record_id: str, repeats: int) -> Exception:
    """Word the error about an id that two records share."""
    places = places_of(document, element, record_id)
    return bad_input(
        places[-1],
        f'duplicate {element} id "{record_id}", first used in {places[0].rpartition(", ")[2]} '
        f"({counted(repeats, 'repeat')} in all)",
        f"Give each {element} an id of its own.",
    )


def id_at(document: Document, element: str, position: int) -> str:
    """Read a file again to find the id of the record at a position."""
    for ids in document.map(lambda chunk: chunk.strings(chunk.named(element), "id")):
        if position < len(ids):
            return str(ids[int(position)].as_py())
        position -= len(ids)
    raise bad_input(document.path, "the file changed while it was read", "Run the command again.")
