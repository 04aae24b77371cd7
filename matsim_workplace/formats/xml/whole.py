"""Small XML files, read whole with lxml."""

import re
from pathlib import Path
from typing import Any

from lxml import etree

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import read_bytes

# A declaration that reads as ASCII cannot be in UTF-16, whatever it says.
_FALSELY_WIDE = re.compile(rb"(?i)(\xef\xbb\xbf)?<\?xml[^>]*encoding\s*=\s*.utf-?(16|32)")


def parse_whole(path: Path, most_bytes: int, what: str) -> Any:
    """Return the root element. Nothing is fetched, and no entity is expanded."""
    data = read_bytes(path, most_bytes, what)
    parser = etree.XMLParser(
        encoding="utf-8" if _FALSELY_WIDE.match(data) else None,
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
    )
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        where = f"{path}, line {error.lineno}"
        raise bad_input(where, f"malformed XML: {error.msg}", "Correct the XML.") from None
    subset = root.getroottree().docinfo.internalDTD
    if subset is not None and subset.entities():
        problem = "the DOCTYPE declares entities, which are never expanded"
        raise bad_input(path, problem, "Write the values out, and remove the part in [ ].")
    return root
