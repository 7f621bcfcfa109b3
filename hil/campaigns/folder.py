"""A campaign's folder. Each case is appended to a journal as it lands, so that a kill loses only those in flight."""

import fcntl
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from hil.campaigns.worker import Packet, Result
from hil.errors import InputError
from hil.runs.folder import CAMPAIGN, read_versioned, refuse_if_taken, write_whole

FORMAT_VERSION = 1
MANIFEST, JOURNAL, TABLE = CAMPAIGN, "cases.jsonl", "results.parquet"


def read_manifest(folder: Path) -> dict[str, Any]:
    return read_versioned(folder / MANIFEST, FORMAT_VERSION)


def read_results(folder: Path, runs: int) -> list[Result]:
    """In the order of their numbers."""
    results = {}
    with suppress(FileNotFoundError), (folder / JOURNAL).open("rb") as file:
        for line in file:
            with suppress(ValueError, KeyError, TypeError):  # a line that a kill cut short
                result = json.loads(line)
                results[result["case"]] = result
    return [results[number] for number in range(runs) if number in results]


def _fingerprint(packet: Packet) -> str:
    digest = hashlib.sha256(tomli_w.dumps(packet.scenario.tables).encode())
    for name, content in sorted(packet.scenario.files.items()):
        digest.update(name.encode() + content)
    return digest.hexdigest()


@contextmanager
def open_journal(folder: Path, packet: Packet, manifest: dict[str, Any]) -> Iterator[Callable[[Result], None]]:
    """Start a campaign in the folder, or carry on with the same one."""
    manifest = {"format": FORMAT_VERSION, "release": packet.release, "fingerprint": _fingerprint(packet)} | manifest
    if not os.path.lexists(folder / MANIFEST):
        refuse_if_taken(folder)
    elif (earlier := read_manifest(folder))["fingerprint"] != manifest["fingerprint"]:
        raise InputError(
            f"{folder}: holds a campaign of another scenario, which is never overwritten. Name another folder"
        )
    elif earlier["runs"] > manifest["runs"]:
        raise InputError(f"{folder}: holds a campaign of {earlier['runs']} runs; to carry on, ask for at least as many")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / JOURNAL).open("a+b", buffering=0) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another campaign is running there") from None
            write_whole(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
            packet.scenario.unpack(folder)
            if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
                file.write(b"\n")

            def keep(result: Result) -> None:
                file.write(json.dumps(result, default=str).encode() + b"\n")

            yield keep
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the campaign: {error.strerror}") from None
