"""Tables that are needed only now and then, kept compressed in a temporary file."""

import tempfile
import threading
import weakref
from typing import Any

import pyarrow as pa

from matsim_workplace.arrays import Columns

SpoolPosition = tuple[int, int]  # where a table starts in the file, and its length


class Spool:
    """Takes tables from any thread. Its file has no name, so nothing is ever left behind."""

    def __init__(self) -> None:
        self._file: Any = None
        self._lock = threading.Lock()

    def put(self, columns: Columns) -> SpoolPosition:
        batch, sink = pa.record_batch(columns), pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
            writer.write_batch(batch)
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as the spool)
                weakref.finalize(self, self._file.close)
            start, rest = self._file.seek(0, 2), memoryview(sink.getvalue())
            while rest:
                rest = rest[self._file.write(rest) :]
            return start, self._file.tell() - start

    def get(self, position: SpoolPosition) -> Any:
        """Return a table as a record batch."""
        with self._lock:
            self._file.seek(position[0])
            data = self._file.read(position[1])
        return pa.ipc.open_stream(data).read_next_batch()
