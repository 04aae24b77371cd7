"""Hand GDAL only what it reads from the file itself.

GDAL picks a driver by content, and some of its formats name a web address that it then fetches.
"""

import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import read_bytes, reading, too_large
from matsim_workplace.formats.table_files import MAX_TABLE_BYTES
from matsim_workplace.formats.text import decode_text

LAYER_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".fgb")
_BINARY = (b"SQLite format 3\0", b"\0\0\x27\x0a", b"fgb\x03")
_LINKED_CRS = re.compile(r'"crs"\s*:\s*\{[^}]{0,2000}?"(?:href|url)"\s*:', re.IGNORECASE)


@contextmanager
def gdal_source(path: Path) -> Iterator[str]:
    """Yield the name under which GDAL opens a file, or a copy that it can read."""
    with reading(path) as read:
        start = read(16)
    if start.startswith(_BINARY):
        yield str(path)
        return
    with TemporaryDirectory() as folder:
        file = _unzipped(path, Path(folder)) if start.startswith(b"PK\x03\x04") else path
        with reading(file) as read:
            start = read(16)
        yield str(file) if start.startswith(_BINARY) else _json(file, path, Path(folder))


def _json(file: Path, shown: Path, folder: Path) -> str:
    text = decode_text(read_bytes(file, MAX_TABLE_BYTES, "a GIS file"))[0]
    if not re.match(r"\s*\{", text):
        problem = "cannot be read as a GIS file (it is not GeoJSON, a shapefile or a GeoPackage)"
        raise bad_input(shown, problem, "Save it as one of those.")
    if _LINKED_CRS.search(text):
        remedy = 'Remove its "crs", and name the CRS with --zones-crs.'
        raise bad_input(shown, "its CRS is a link, which is never fetched", remedy)
    (copy := folder / "zones.json").write_bytes(text.encode())
    if '"esriGeometry' in text[:10_000]:
        return f"ESRIJSON:{copy}"
    return f"TopoJSON:{copy}" if re.search(r'"type"\s*:\s*"Topology"', text) else f"GeoJSON:{copy}"


def _unzipped(path: Path, folder: Path) -> Path:
    """Unpack an archive's only layer, or the one called "zones", with the files beside it."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(info.filename): info for info in archive.infolist()}
            if sum(info.file_size for info in members.values()) > MAX_TABLE_BYTES:
                raise too_large(path, MAX_TABLE_BYTES, "a GIS file")
            layers = [
                name
                for name in members
                if name.suffix.lower() in LAYER_SUFFIXES and not name.name.startswith("._")
            ]
            layers = [name for name in layers if name.suffix.lower() != ".json"] or layers
            layers = [name for name in layers if name.stem == "zones"] or layers
            if len(layers) != 1:
                remedy = 'Keep one layer of shapes, or call the right one "zones".'
                raise bad_input(path, f"the layers of shapes are {listing(layers)}", remedy)
            for name, info in members.items():
                if (name.parent, name.stem) == (layers[0].parent, layers[0].stem):
                    target = folder / f"layer{name.suffix.lower()}"
                    with archive.open(info) as packed, target.open("wb") as file:
                        shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise bad_input(path, f"cannot be unpacked ({error})", "Unpack it yourself.") from None
    return folder / f"layer{layers[0].suffix.lower()}"
