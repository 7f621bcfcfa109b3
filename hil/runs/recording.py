"""Writes a run into its folder as it goes."""

import json
import queue
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from firmware_interfaces.events import RunAborted
from hil.loop.bench import Bench, take_rows
from hil.loop.tick import Block
from hil.results.folder import EVENTS, INPUTS, JUNIT, SUMMARY, TELEMETRY, write_whole
from hil.results.telemetry import encode_block, schema_of
from hil.results.verdict import run_verdict


class Recording:
    def __init__(self, folder: Path, bench: Bench, in_background: bool) -> None:
        """In the background, a slow disk delays the files and never the loop."""
        self._folder, self._bench = folder, bench
        self._streams: list[tuple[str, Block]] = []
        self._failure: str | None = None
        self._jobs: queue.SimpleQueue[tuple[str, Any] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True) if in_background else None
        if self._thread:
            self._thread.start()

    def begin(self) -> None:
        """Once the bench knows its signals."""
        bench = self._bench
        for name, signals, block in (
            (TELEMETRY, bench.signals, bench.schedule.telemetry),
            (INPUTS, bench.input_signals, bench.schedule.inputs),
        ):
            if signals:
                self._streams.append((name, block))
                self._append(name, schema_of(signals).serialize())

    def save(self) -> None:
        """Pass on whatever has gathered. Raises RunAborted if the disk has refused anything."""
        put = self._jobs.put if self._thread else lambda job: self._append(*job)
        for name, block in self._streams:
            if block.rows:
                put((name, take_rows(block).copy() if self._thread else take_rows(block)))
        if events := self._bench.events[:]:  # news of real devices may add more meanwhile
            ordered = sorted(events, key=lambda event: (event.t_s, event.source == "flightsw"))
            put((EVENTS, "".join(json.dumps(event._asdict()) + "\n" for event in ordered).encode()))
            del self._bench.events[: len(events)]
        if self._failure:
            raise RunAborted(self._failure)

    def close(self) -> str | None:
        """Write the rest, and say what went wrong, if anything did."""
        with suppress(RunAborted):
            self.save()
        if self._thread:
            self._jobs.put(None)
            self._thread.join()
        return self._failure

    def _work(self) -> None:
        while job := self._jobs.get():
            self._append(*job)

    def _append(self, name: str, content: Any) -> None:
        """`content` is bytes, or the rows of a block."""
        if self._failure and name != EVENTS:
            return  # nothing could be read past the broken block
        try:
            with (self._folder / name).open("ab") as file:
                file.writelines(encode_block(content) if isinstance(content, np.ndarray) else [content])
        except OSError as error:
            self._failure = self._failure or f"cannot write {self._folder / name}: {error.strerror}"


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_whole(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def write_junit(folder: Path, summary: dict[str, Any]) -> None:
    write_whole(folder / JUNIT, run_verdict(summary).junit(summary["name"], summary.get("loop_wall_s", 0.0)))
