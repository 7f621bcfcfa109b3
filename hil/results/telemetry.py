"""Tables of signals as Arrow IPC streams, which can be read up to their last whole block whatever stopped the writer."""

import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from firmware_interfaces.signals import UNWRITTEN_BITS, Signal
from hil.errors import InputError
from spacemath.compiled import Floats
from spacemath.units import unit_of

FORMAT_VERSION = 1
_STREAM_START = b"\xff\xff\xff\xff"


def labels_of(schema: pa.Schema, column: str) -> list[str]:
    """What the values of a choice mean."""
    return list(json.loads((schema.field(column).metadata or {}).get(b"labels", b"[]")))


def column_of(block: pa.RecordBatch, name: str) -> Floats:
    column = block.column(name)  # to_numpy() would import pandas wherever that is installed
    return np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)


def schema_of(signals: Mapping[str, Signal]) -> pa.Schema:
    def metadata(name: str, signal: Signal) -> dict[str, str]:
        return {"unit": unit_of(name)} | ({"labels": json.dumps(signal.labels)} if signal.labels else {})

    fields = [pa.field(name, pa.float64(), metadata=metadata(name, signal)) for name, signal in signals.items()]
    return pa.schema(fields, metadata={"format": str(FORMAT_VERSION)})


def encode_block(columns: Floats) -> tuple[bytes, memoryview]:
    """What to append to a stream that began with schema.serialize(), for an array with a row for each signal."""
    columns = np.ascontiguousarray(columns)
    if not (is_unwritten := columns.view(np.int64) == UNWRITTEN_BITS).any():
        return _block_header(*columns.shape), columns.data
    # These are null as well as NaN, since Arrow takes no table that holds a NaN to equal another.
    arrays = [
        pa.Array.from_buffers(pa.float64(), len(values), [pa.py_buffer(written), pa.py_buffer(values)])
        for values, written in zip(columns, np.packbits(~is_unwritten, axis=1, bitorder="little"), strict=True)
    ]
    return b"", memoryview(pa.RecordBatch.from_arrays(arrays, names=[""] * len(arrays)).serialize())


@lru_cache(maxsize=64)
def _block_header(signals: int, rows: int) -> bytes:
    """Doubles without nulls follow their header end to end, so it depends on the block's shape alone."""
    column = pa.Array.from_buffers(pa.float64(), rows, [None, pa.py_buffer(bytes(8 * rows))])
    message = pa.RecordBatch.from_arrays([column] * signals, names=[""] * signals).serialize()
    return bytes(message[: -8 * rows * signals])


def read_schema(path: Path) -> pa.Schema:
    """That of a stream with nothing in it, if the writer never got as far."""
    try:
        with path.open("rb") as file:
            if not _STREAM_START.startswith(file.read(4)):
                raise InputError(f"{path}: is not an Arrow IPC stream")
        with pa.OSFile(str(path)) as source:
            schema = pa.ipc.open_stream(source).schema
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (OSError, pa.ArrowException):
        return schema_of({}).append(pa.field("t_s", pa.float64()))
    version = (schema.metadata or {}).get(b"format", b"none").decode(errors="replace")
    if version != str(FORMAT_VERSION):
        raise InputError(f"{path}: has format {version:.20}, and this release reads format {FORMAT_VERSION}")
    return schema


def read_blocks(path: Path) -> Iterator[pa.RecordBatch]:
    try:
        with pa.OSFile(str(path)) as source:
            yield from pa.ipc.open_stream(source)
    except (OSError, pa.ArrowException):
        return  # cut short: the blocks before the cut are whole
