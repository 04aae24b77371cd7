import bz2
import gzip
import lzma
import zlib

import pyarrow as pa
import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.compression import deflate, read_bytes, write_gzip

TEXT = b"<a>some text</a>\n" * 20
PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda text: pa.compress(text, "zstd", asbytes=True),
    "lz4": lambda text: pa.compress(text, "lz4", asbytes=True),
    "pzstd": lambda text: b"\x50\x2a\x4d\x18\0\0\0\0" + PACKERS["zstd"](text),
    "plain": bytes,
}


@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize("name", ["a.xml", "a.gz", "a.zst"])
def test_all_members_are_read_whatever_the_extension(tmp_path, kind, name):
    (tmp_path / name).write_bytes(PACKERS[kind](TEXT) + PACKERS[kind](b"end"))
    assert read_bytes(tmp_path / name) == TEXT + b"end"


@pytest.mark.parametrize("kind", ["gzip", "bz2", "xz", "zstd", "lz4"])
def test_truncation_is_refused(tmp_path, kind):
    packed = PACKERS[kind](TEXT)
    for size in range(8, len(packed)):
        (tmp_path / "a").write_bytes(packed[:size])
        with pytest.raises(InputError, match="truncated or damaged"):
            read_bytes(tmp_path / "a")


def test_pieces_make_one_gzip_member(tmp_path):
    write_gzip(tmp_path / "a", [deflate(TEXT), deflate(b""), deflate(b"end", tight=True)])
    reader = zlib.decompressobj(31)
    assert reader.decompress((tmp_path / "a").read_bytes()) == TEXT + b"end"
    assert reader.eof and not reader.unused_data


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "plans.xml.gz").touch()
    with pytest.raises(InputError, match=r'Nearest name: "plans\.xml\.gz"'):
        read_bytes(tmp_path / "plans.xml")
