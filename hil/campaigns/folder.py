"""A campaign's folder. Each case is appended to a journal as it lands, so that a kill loses only those in flight."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from hil.campaigns.cases import CaseSampler
from hil.campaigns.worker import CampaignJob, Result
from hil.errors import InputError
from hil.results.folder import CAMPAIGN, SCENARIO, SCENARIO_FILES, read_versioned, refuse_if_taken, write_whole
from hil.results.shapes import CaseResult, Manifest
from hil.runs.scenario import check_document
from hil.scenario.document import Document
from hil.scenario.portable import Portable, pack
from spacemath.system import try_lock

FORMAT_VERSION = 1
MANIFEST, JOURNAL, TABLE = CAMPAIGN, "cases.jsonl", "results.parquet"


def read_manifest(folder: Path) -> dict[str, Any]:
    manifest = read_versioned(folder / MANIFEST, FORMAT_VERSION)
    Manifest.check(manifest, folder / MANIFEST)
    return manifest


def read_results(folder: Path, runs: int) -> list[Result]:
    """In the order of their numbers."""
    results = {}
    with suppress(FileNotFoundError), (folder / JOURNAL).open("rb") as file:
        for line in file:
            with suppress(ValueError):  # a line that a kill cut short
                if CaseResult.fits(result := json.loads(line)):
                    results[result["case"]] = result
    return [results[number] for number in range(runs) if number in results]


def _fingerprint(scenario_text: bytes, files: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256(scenario_text)
    for name, content in sorted(files.items()):
        digest.update(name.encode() + content)
    return digest.hexdigest()


def _stored_files(folder: Path) -> dict[str, bytes]:
    paths = [
        each for each in (folder / SCENARIO_FILES).rglob("*") if each.is_file() and "__pycache__" not in each.parts
    ]
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in paths}


def _as_stored(folder: Path, fingerprint: str, scenario: Portable) -> Portable | None:
    """The scenario with the folder's files, if the folder's cases were flown on it.

    A later release writes the same scenario with more defaults, so the stored one is first resolved anew.
    A file that was kept on a guess may have come or gone since.
    """
    with suppress(OSError, InputError):
        text, stored = (folder / SCENARIO).read_bytes(), _stored_files(folder)
        files = next((each for each in (scenario.files, stored) if _fingerprint(text, each) == fingerprint), None)
        needed = {
            name: content for name, content in scenario.files.items() if name in stored or name not in scenario.guessed
        }
        if files is not None and needed.items() <= files.items():
            document = Document()
            document.add_file(folder / SCENARIO)
            earlier = check_document(document, folder.name)
            if pack(earlier.with_overrides(CaseSampler(earlier).assumptions).resolved()).tables == scenario.tables:
                return replace(scenario, files=files)
    return None


def _fingerprint_of(scenario: Portable) -> str:
    return _fingerprint(tomli_w.dumps(scenario.tables).encode(), scenario.files)


def as_begun(folder: Path, job: CampaignJob) -> CampaignJob:
    """The job with the files that its first cases flew, if the folder holds any. Raises InputError."""
    if not os.path.lexists(folder / MANIFEST):
        return job
    if (fingerprint := read_manifest(folder)["fingerprint"]) == _fingerprint_of(job.scenario):
        return job
    if scenario := _as_stored(folder, fingerprint, job.scenario):
        return replace(job, scenario=scenario)
    raise InputError(f"{folder}: holds a campaign of another scenario, which is never overwritten. Name another folder")


@contextmanager
def open_journal(folder: Path, job: CampaignJob, manifest: dict[str, Any]) -> Iterator[Callable[[Result], None]]:
    """Start a campaign in the folder, or carry on with the same one. The job is one that `as_begun` has passed."""
    manifest = {
        "format": FORMAT_VERSION,
        "release": job.release,
        "fingerprint": _fingerprint_of(job.scenario),
    } | manifest
    if not os.path.lexists(folder / MANIFEST):
        refuse_if_taken(folder)
    elif (earlier := read_manifest(folder)).get("limits") != manifest.get("limits"):
        raise InputError(f"{folder}: its cases were judged by other limits. Name another folder")
    elif earlier["runs"] > manifest["runs"]:
        raise InputError(f"{folder}: holds a campaign of {earlier['runs']} runs; to carry on, ask for at least as many")
    else:  # it stands for the cases that do not name their own
        manifest["release"] = earlier["release"]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / JOURNAL).open("a+b", buffering=0) as file:
            if not try_lock(file):
                raise InputError(f"{folder}: another campaign is running there")
            write_whole(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
            job.scenario.unpack(folder)
            file.seek(max(0, file.tell() - 1))
            if file.read(1) not in (b"", b"\n"):
                file.write(b"\n")

            def keep(result: Result) -> None:
                file.write(json.dumps(result, default=str).encode() + b"\n")

            yield keep
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the campaign: {error.strerror}") from None
