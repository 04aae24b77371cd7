"""Errors about records that can only be seen once a whole file has been read."""

import pyarrow.compute as pc

from matsim_workplace.arrays import Strings, flags
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.ids import IdIndex


def places_of(document: Document, element: str, record_id: str) -> list[str]:
    """Read a file again to name the lines of the first two records with an id."""

    def places(chunk: Chunk) -> list[str]:
        rows = chunk.named(element)
        found = rows[flags(pc.equal(chunk.strings(rows, "id"), record_id))]
        return [chunk.place(chunk.start[row]) for row in found[:2]]

    return [place for part in document.map(places) for place in part][:2]


def unique_index(document: Document, element: str, ids: Strings) -> IdIndex:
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
