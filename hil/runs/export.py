"""Telemetry for other tools, a block at a time."""

import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from hil.errors import InputError
from hil.runs.folder import Run

_ROWS_PER_GROUP = 20_000


def export(run: Run, target: Path) -> int:
    """Returns the number of rows. An existing file is replaced only by a whole new one."""
    suffix = target.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"{target}: should end in .csv or .parquet")
    draft, rows = target.with_name(f".{target.name}.{os.getpid()}"), 0
    try:
        with draft.open("wb") as file:
            if suffix == ".csv":
                from pyarrow import csv

                file.write((",".join(run.schema.names) + "\n").encode())
                writer = csv.CSVWriter(file, run.schema, write_options=csv.WriteOptions(include_header=False))
            else:
                from pyarrow import parquet

                writer = parquet.ParquetWriter(file, run.schema)
            with writer:
                for table in _groups(run):
                    writer.write_table(table)
                    rows += table.num_rows
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror or error}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
    return rows


def _groups(run: Run) -> Iterator[pa.Table]:
    blocks, rows = [], 0
    for block in run.blocks():
        blocks.append(block)
        rows += block.num_rows
        if rows >= _ROWS_PER_GROUP:
            yield pa.Table.from_batches(blocks)
            blocks, rows = [], 0
    if blocks:
        yield pa.Table.from_batches(blocks)
