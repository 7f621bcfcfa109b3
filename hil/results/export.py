"""Telemetry for other tools, a block at a time."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from hil.errors import InputError
from hil.results.folder import Run

_ROWS_PER_GROUP = 20_000


def _as_text(table: pa.Table) -> pa.Table:
    """With a quote before any text that a spreadsheet would take for a formula, and nan for a signal with no value yet."""
    for at, field in enumerate(table.schema):
        if pa.types.is_string(field.type):
            cells = [cell and re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", cell) for cell in table.column(at).to_pylist()]
            table = table.set_column(at, field, pa.array(cells, field.type))
        elif table.column(at).null_count and b"unit" in (field.metadata or {}):
            table = table.set_column(at, field, table.column(at).fill_null(math.nan))
    return table


def export(schema: pa.Schema, tables: Iterable[pa.Table], target: Path) -> int:
    """Returns the number of rows. An existing file is replaced only by a whole new one."""
    suffix = target.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"{target}: should end in .csv or .parquet")
    draft, rows = target.with_name(f".{target.name}.{os.getpid()}"), 0
    try:
        with draft.open("wb") as file:
            if suffix == ".csv":
                from pyarrow import csv

                names = (
                    '"{}"'.format(name.replace('"', '""')) if re.search(r"[^\w.-]", name) else name
                    for name in schema.names
                )
                file.write((",".join(names) + "\n").encode())
                writer = csv.CSVWriter(file, schema, write_options=csv.WriteOptions(include_header=False))
            else:
                from pyarrow import parquet

                writer = parquet.ParquetWriter(file, schema)
            with writer:
                for table in tables:
                    writer.write_table(_as_text(table) if suffix == ".csv" else table)
                    rows += table.num_rows
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror or error}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
    return rows


def in_groups(run: Run) -> Iterator[pa.Table]:
    blocks, rows = [], 0
    for block in run.blocks():
        blocks.append(block)
        rows += block.num_rows
        if rows >= _ROWS_PER_GROUP:
            yield pa.Table.from_batches(blocks)
            blocks, rows = [], 0
    if blocks:
        yield pa.Table.from_batches(blocks)
