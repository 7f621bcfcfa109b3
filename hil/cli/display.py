"""What the terminal shows during and after a run."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.results.folder import Run


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the amount done. Silent unless a person is watching."""
    if not sys.stderr.isatty():
        yield lambda _done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task(escape(label), total=total)

    def show(done: float) -> None:
        bar.start()  # not before now, so that messages about start-up have the terminal
        bar.update(task, completed=done)

    try:
        yield show
    finally:
        bar.stop()


def print_verdict(run: "Run") -> None:
    from hil.results.verdict import judged_checks, run_alerts

    summary = run.summary
    for check in judged_checks(summary):
        print(f"{'pass' if check.status == 'passed' else 'FAIL'}  {check.name}: {check.message}")
    if timing := summary.get("timing"):
        late, latency = (1e3 * timing[key]["p99"] for key in ("lateness_s", "latency_s"))
        print(
            f"Timing: {timing['missed_deadlines']} missed deadlines; 99% of ticks within {late:.3g} ms, answered in {latency:.3g} ms"
        )
    if summary["abort"]:
        print(f"aborted: {summary['abort']}", file=sys.stderr)
    report = run.folder / "report.html"
    print(
        f"{summary['name']} {summary['status']}: {summary['simulated_s']:.10g} s simulated in {summary['loop_wall_s']:.2f} s"
    )
    for alert in run_alerts(summary):
        print(alert)
    print(f"Report: {report}" if report.exists() else f"Results: {run.folder}")


def warn_of_damage(run: "Run") -> None:
    try:
        harms = list(run.damage.values())
    except InputError as error:  # what is left may still be of use
        harms = [str(error)]
    for harm in harms:
        logging.getLogger("hil").warning("%s", harm)
