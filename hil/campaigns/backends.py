"""Where cases fly: in processes on this computer, or on a Dask cluster. Results come in any order."""

import logging
import multiprocessing
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from os import _exit  # before users' code has it intercepted
from pathlib import Path
from types import ModuleType

from firmware_interfaces.user_code.last_resort import recorded_by, settle_exit
from firmware_interfaces.user_code.stack_dump import cause_in_dump, dumping_stack
from hil.campaigns.cases import Case
from hil.campaigns.worker import CampaignJob, Result, failure, fly_case
from hil.errors import InputError

log = logging.getLogger("hil")
DIED = "the process that flew it died"
QUEUED_ON_CLUSTER = 2000


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    settle_exit(0)

    def follow() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        _exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new worker would otherwise run the caller's script again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _one_core() -> ProcessPoolExecutor:
    """A pool of its own for each core, so that a death is pinned on one case and disturbs no other."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_serve_parent)


def _fly_with_note(job: CampaignJob, case: Case, note: Path) -> Result:
    """If the user's code ends this process, or can be stopped only by ending it, the note says why."""
    with (
        note.open("w", encoding="utf-8") as file,
        dumping_stack(file),
        recorded_by(lambda cause: print(cause, file=file, flush=True)),
    ):
        result = fly_case(job, case)
    note.unlink()
    return result


def _after_death(case: Case, note: Path) -> Result:
    text = note.read_text(encoding="utf-8", errors="replace").strip() if note.exists() else ""
    cause = re.sub(r"(?:\w:)?[/\\][^\n\"]*?hil-case-\w+[/\\]", "", cause_in_dump(text) or text)
    return failure(case, "aborted", cause) if cause else failure(case, "crashed", DIED)


def fly_locally(job: CampaignJob, cases: Iterator[Case], workers: int) -> Iterator[Result]:
    running: dict[Future[Result], tuple[ProcessPoolExecutor, Case, bool]] = {}
    notes = tempfile.TemporaryDirectory(prefix="hil-notes-", ignore_cleanup_errors=True)

    def start(pool: ProcessPoolExecutor, case: Case | None, is_retry: bool = False) -> None:
        if case is None:
            pool.shutdown(wait=False)
            return
        try:
            with _main_hidden():
                running[pool.submit(_fly_with_note, job, case, Path(notes.name, str(case.number)))] = (
                    pool,
                    case,
                    is_retry,
                )
        except BrokenProcessPool:  # it died between cases
            start(_one_core(), case, is_retry)

    try:
        for case in islice(cases, workers):
            start(_one_core(), case)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, case, is_retry = running.pop(future)
                if future.exception() is None:
                    start(pool, next(cases, None))
                    yield future.result()
                elif is_retry:
                    start(_one_core(), next(cases, None))
                    yield _after_death(case, Path(notes.name, str(case.number)))
                else:  # the cause may have been outside it
                    start(_one_core(), case, is_retry=True)
    finally:
        for child in multiprocessing.active_children() if running else []:
            child.kill()
        notes.cleanup()


def fly_on_cluster(job: CampaignJob, cases: Iterator[Case], scheduler: str) -> Iterator[Result]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("The scheduler at %s has no workers. The campaign waits until one joins.", scheduler)
        shared = client.submit(_same, job, pure=False)  # sent once; unlike scattered data, it outlives a worker
        flying, whose = as_completed(loop=client.loop), {}

        def submit(count: int) -> None:
            for case in islice(cases, count):
                future = client.submit(fly_case, shared, case, pure=False)
                whose[future.key] = case
                flying.add(future)

        submit(QUEUED_ON_CLUSTER)
        for future in flying:
            case = whose.pop(future.key)
            try:
                yield future.result()
            except KilledWorker:
                yield failure(case, "crashed", DIED)
            except Exception as error:
                raise InputError(
                    f"--scheduler {scheduler}: case {case.number} could not be flown there: {error!r}"
                ) from None
            submit(1)


def _same(job: CampaignJob) -> CampaignJob:
    return job
