"""Open files whatever their compression, and write gzip in parallel."""

import hashlib
import struct
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from isal import isal_zlib
from xopen import xopen

from matsim_workplace.errors import InputError, bad_input, nearest
from matsim_workplace.journal import Advance, ignore

_MAGIC = {
    b"\x1f\x8b": "gz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x50\x2a\x4d\x18": "zst",  # pzstd begins with a skippable frame
    b"\xfd7zXZ\x00": "xz",
    b"\x04\x22\x4d\x18": "lz4",
    **{b"BZh%d1AY" % level: "bz2" for level in range(1, 10)},
}
_BLOCK_BYTES = 1 << 22
_SETTLED_NS = 3 * 10**9
_TRUSTED_BYTES = 1 << 28
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"  # no name and no time
_LAST_DEFLATE_BLOCK = b"\x03\x00"


def require_file(path: Path) -> None:
    """Raise a clear error unless `path` is a file."""
    if path.is_dir():
        raise bad_input(path, "this is a folder, not a file", "Name a file in it.")
    if not path.is_file():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise bad_input(path, "no such file", f"{nearest(path.name, beside)}Correct the path.")


def _decompressed(raw: IO[bytes], stack: ExitStack) -> Any:
    start = raw.read(8)
    raw.seek(0)
    kind: Any = next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)
    if kind is None:
        return raw
    if kind == "lz4":
        return stack.enter_context(pa.CompressedInputStream(raw, kind))
    return stack.enter_context(xopen(_Nameless(raw), "rb", threads=0, format=kind))


class _Nameless:
    """A file that hides its name, since its extension may not match its content."""

    name = ""

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw = raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)


class Reader:
    """Reads decompressed bytes, and reports the file's bytes used."""

    def __init__(self, path: Path, raw: IO[bytes], stream: Any, advance: Advance) -> None:
        self._path, self._raw, self._stream, self._advance = path, raw, stream, advance
        self._done = self._total = 0

    def __call__(self, size: int) -> bytes:
        with self._guard():
            data: bytes = self._stream.read(size)
        self._total += len(data)
        return data

    def fill(self, target: memoryview) -> int:
        """Read into a buffer until it is full or the file ends, and return how much that was."""
        # The gzip classes would make a copy first, which their inner reader does not.
        stream, size = getattr(self._stream, "_buffer", self._stream), 0
        with self._guard():
            while size < len(target) and (more := stream.readinto(target[size:])):
                size += more
        self._total += size
        return size

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # each decompressor has error classes of its own
            raise bad_input(
                f"{self._path}, after {self._total:,} bytes of content",
                f"the file is truncated or damaged ({error})",
                "Copy or write the file again.",
            ) from None
        self._advance(self._raw.tell() - self._done)
        self._done = self._raw.tell()


@contextmanager
def reading(path: Path, advance: Advance = ignore) -> Iterator[Reader]:
    """Open a file, whatever its compression."""
    require_file(path)
    with ExitStack() as stack:
        try:
            raw = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise bad_input(
                path, f"cannot be read ({error.strerror})", "Check its rights."
            ) from None
        yield Reader(path, raw, _decompressed(raw, stack), advance)


def too_large(path: Path, limit: int, kind: str) -> InputError:
    """Word the error about a file whose content is past a limit."""
    problem = f"it holds more than {limit >> 20:,} MB, which is the limit for {kind}"
    return bad_input(path, problem, "Check that this is the right file, and keep what you need.")


def read_bytes(path: Path, limit: int = 1 << 31, kind: str = "this kind of file") -> bytes:
    """Read a whole file, decompressed. A large one is measured before it is held in memory."""
    blocks, size = [], 0
    with reading(path) as read:
        while block := read(_BLOCK_BYTES):
            if (size := size + len(block)) > limit:
                raise too_large(path, limit, kind)
            blocks.append(block)
            if size > _TRUSTED_BYTES:
                blocks.clear()
    if size > _TRUSTED_BYTES:
        with reading(path) as read:
            blocks = list(iter(lambda: read(_BLOCK_BYTES), b""))
    return b"".join(blocks)


def line_blocks(path: Path, advance: Advance = ignore) -> Iterator[bytes]:
    """Yield a text file as blocks of whole lines."""
    rest = b""
    with reading(path, advance) as read:
        while block := read(_BLOCK_BYTES):
            lines, end, rest = (rest + block).rpartition(b"\n")
            if len(rest) > _BLOCK_BYTES:
                problem = f"a line is longer than {_BLOCK_BYTES >> 20} MB"
                raise bad_input(path, problem, "Check that this is the right file.")
            if lines.strip():
                yield lines + end
    if rest.strip():
        yield rest


def sha256(path: Path) -> str:
    """Hash a file as it is stored. A large one is hashed only once while it stays untouched."""
    stat = path.stat()
    changed_ns = max(stat.st_mtime_ns, stat.st_ctime_ns)
    # A file that was changed just now could change again within one tick of its clock.
    if stat.st_size < _BLOCK_BYTES or time.time_ns() - changed_ns < _SETTLED_NS:
        return _hashed.__wrapped__(path, ())
    state = stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    return _hashed(path, state)


@lru_cache(maxsize=64)
def _hashed(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Deflated:
    """A piece of a gzip file, which any thread can make, with the size and the CRC-32 of its content."""

    packed: bytes
    size: int
    checksum: int


def deflate(content: Any, *, tight: bool = False) -> Deflated:
    """Compress bytes so that the pieces of one file can follow each other in a single stream."""
    packer = zlib.compressobj(9, wbits=-15) if tight else isal_zlib.compressobj(2, wbits=-15)
    packed = packer.compress(content) + packer.flush(zlib.Z_SYNC_FLUSH)
    return Deflated(packed, len(content), isal_zlib.crc32(content))


def write_gzip(path: Path, pieces: Iterable[Deflated]) -> None:
    """Write pieces as one gzip member, which every reader takes whole."""
    checksum = size = 0
    with path.open("wb") as file:
        file.write(_GZIP_HEADER)
        for piece in pieces:
            file.write(piece.packed)
            checksum = isal_zlib.crc32_combine(checksum, piece.checksum, piece.size)
            size += piece.size
        file.write(_LAST_DEFLATE_BLOCK + struct.pack("<II", checksum, size % 2**32))
