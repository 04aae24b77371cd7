"""What all of the example's XML files share."""

from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path

from matsim_workplace.arrays import Strings, content
from matsim_workplace.commands.example.island import CRS_NAME
from matsim_workplace.formats.compression import Deflated, deflate, write_gzip
from matsim_workplace.formats.crs import CRS_ATTRIBUTE
from matsim_workplace.formats.xml.splice import DTD_FOLDER
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, ordered_map

SYNTHETIC = "<!-- Synthetic: made by matsim-workplace example. No real place or person. -->"
_BLOCK = 20_000


def opening(root: str, dtd: str) -> str:
    """Return a file up to its first record."""
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE {root} SYSTEM "{DTD_FOLDER}{dtd}">\n'
        f'{SYNTHETIC}\n<{root}>\n\t<attributes>\n\t\t<attribute name="{CRS_ATTRIBUTE}" '
        f'class="java.lang.String">{CRS_NAME}</attribute>\n\t</attributes>'
    )


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write a small gzipped file."""
    write_gzip(path, [deflate(("\n".join(lines) + "\n").encode(), tight=True)])


def write_records(
    path: Path,
    root: str,
    dtd: str,
    records: Callable[[slice], Strings],
    size: int,
    *,
    threads: int,
    advance: Advance = ignore,
) -> None:
    """Write a gzipped file of any size, a block of records at a time."""

    def pack(block: slice) -> Deflated:
        packed = deflate(content(records(block)), tight=size <= _BLOCK)
        advance(block.stop - block.start)
        return packed

    first, last = (
        deflate(text.encode(), tight=True) for text in (opening(root, dtd), f"\n</{root}>\n")
    )
    write_gzip(path, chain([first], ordered_map(pack, blocks(size, _BLOCK), threads), [last]))
