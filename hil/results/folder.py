"""A run's folder: making a new one, and reading one back."""

import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa

from hil.errors import InputError
from hil.results.shapes import OpeningSummary, Summary
from hil.results.telemetry import column_of, read_blocks, read_schema
from hil.results.verdict import exit_status_of

FORMAT_VERSION = 1
SCENARIO, SCENARIO_FILES = "scenario.toml", "scenario-files"
TELEMETRY, INPUTS, EVENTS = "telemetry.arrows", "inputs.arrows", "events.jsonl"
SUMMARY, JUNIT, REPORT = "summary.json", "junit.xml", "report.html"
CAMPAIGN = "campaign.json"
_OURS = (CAMPAIGN, SCENARIO, SCENARIO_FILES, TELEMETRY, INPUTS, EVENTS, SUMMARY, JUNIT, REPORT)


class Run:
    """The results in a run's folder. Each part is read when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r}, {self.summary['status']})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        path = self.folder / SUMMARY
        if not path.exists():
            return {"name": self.folder.name, "status": "incomplete", "passed": False, "requirements": []}
        summary = read_versioned(path, FORMAT_VERSION)
        (OpeningSummary if summary.get("status") == "incomplete" else Summary).check(summary, path)
        return summary

    @cached_property
    def damage(self) -> dict[str, str]:
        """What has befallen its files since the run ended, by their names."""
        if not (self.folder / SUMMARY).exists():
            return {SUMMARY: f"{self.folder / SUMMARY} is missing, so the run cannot be told to be whole."}
        if self.summary["status"] == "incomplete":
            return {}
        sizes, found = file_sizes(self.folder), {}
        for name, size in (self.summary.get("file_sizes") or self._implied_sizes()).items():
            if sizes.get(name, -1) < size:
                found[name] = (
                    f"{self.folder / name} {'was cut short' if name in sizes else 'was deleted'} after the run."
                )
        return found

    def _implied_sizes(self) -> dict[str, float]:
        """Release 0.1 noted none, but the tables of a run that did not abort reach its last tick."""
        sizes = {EVENTS: 0.0}
        for name in (TELEMETRY, *[INPUTS] * (self.folder / INPUTS).exists()) if not self.summary["abort"] else ():
            last_s = max((column_of(block, "t_s")[-1] for block in read_blocks(self.folder / name)), default=-1.0)
            sizes[name] = math.inf if last_s < self.summary["simulated_s"] else 0.0
        return sizes

    @property
    def passed(self) -> bool:
        return bool(self.summary["passed"])

    @property
    def exit_status(self) -> int:
        return exit_status_of(self.summary["status"])

    @cached_property
    def schema(self) -> pa.Schema:
        return read_schema(self.folder / TELEMETRY)

    def blocks(self) -> Iterator[pa.RecordBatch]:
        """The telemetry a block at a time, for runs too long to hold in memory."""
        return read_blocks(self.folder / TELEMETRY) if len(self.schema) > 1 else iter(())

    @cached_property
    def telemetry(self) -> pa.Table:
        return pa.Table.from_batches(self.blocks(), self.schema)

    def each_event(self) -> Iterator[dict[str, Any]]:
        with suppress(FileNotFoundError), (self.folder / EVENTS).open("rb") as file:
            for line in file:
                with suppress(ValueError):  # the last line of a run that was killed may be cut short
                    event = json.loads(line)
                    if isinstance(event, dict) and {"t_s", "source", "name", "message"} <= event.keys():
                        yield event

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        return list(self.each_event())


def file_sizes(folder: Path) -> dict[str, int]:
    return {name: (folder / name).stat().st_size for name in (TELEMETRY, INPUTS, EVENTS) if (folder / name).is_file()}


def open_run(folder: str | Path) -> Run:
    """The run in a folder, finished or not. Raises InputError."""
    if not any(os.path.exists(Path(folder, name)) for name in (EVENTS, TELEMETRY)):  # noqa: PTH110  # never raises
        raise InputError(f"{folder}: is not the folder of a run (it has no {TELEMETRY})")
    return Run(Path(folder))


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    found = content.get("format") if isinstance(content, dict) else None
    if found != version:
        raise InputError(f"{path}: has format {found!r:.20}, and this release reads format {version}")
    return dict(content)


def fresh_folder(name: str) -> Path:
    """A new folder under runs/."""
    stem = f"{re.sub(r'[^A-Za-z0-9_-]+', '-', name).strip('-')[:60] or 'run'}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                folder.mkdir()
                break
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Name another folder with --out") from None
    return folder


def refuse_if_taken(folder: Path) -> None:
    if taken := [name for name in _OURS if os.path.lexists(folder / name)]:
        raise InputError(f"{folder}: already holds {taken[0]}, and a run is never overwritten. Name another folder")


def claim_folder(out: Path | None, name: str) -> Path:
    folder = fresh_folder(name) if out is None else out
    refuse_if_taken(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / EVENTS).touch(exist_ok=False)  # of two runs that race for the folder, one wins here
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the run: {error.strerror}") from None
    return folder


def write_whole(path: Path, text: str) -> None:
    """Leaves either the old file or the new, whatever happens."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
