"""The terminal during a real-time run. It is drawn by a thread of its own, so a slow terminal never holds up the loop."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from firmware_interfaces.signals import Signal
from hil.loop.bench import Bench


def describe(bench: Bench) -> str:
    signals: Mapping[str, Signal] = bench.signals | bench.timing_signals

    def value(name: str) -> float:
        return signals[name].cell.value

    def health(device: str) -> str:
        trusted = signals.get(f"flightsw.{device}.healthy")
        return "FAULT" if trusted and not trusted.cell.value else "ok" if value(f"sample.{device}.valid") else "no data"

    mode, tables = signals.get("flightsw.mode"), bench.scenario.tables
    rates = " ".join(f"{math.degrees(value(f'truth.rate_rad_s.{axis}')):+8.3f}" for axis in "xyz")
    lines = {
        "Time": f"{bench.clock.time_s:.2f} of {tables.run.duration_s:.10g} s",
        "Mode": dict(enumerate(mode.labels)).get(mode.cell.value, "unknown") if mode else "unknown",  # type: ignore[call-overload]
        "Rate": f"{rates} deg/s",
        "Pointing": f"{value('truth.pointing_error_deg'):.3f} deg off",
        "Devices": ", ".join(f"{name} {health(name)}" for name in tables.devices),
        "Timing": f"late {1e3 * value('timing.lateness_s'):.2f} ms, latency {1e3 * value('timing.latency_s'):.2f} ms, "
        f"jitter {1e3 * value('timing.jitter_s'):.2f} ms, {value('timing.missed_deadlines'):.0f} missed",
    }
    return "\n".join(f"{label:9}{text}" for label, text in lines.items())


@contextmanager
def live_view() -> Iterator[Callable[[Bench], None]]:
    """Yields a function to call with the bench once it is running. Silent unless a person is watching."""
    watched: list[Bench] = []

    def watch(bench: Bench) -> None:
        watched[:] = [bench]

    if not sys.stderr.isatty():
        yield watch
        return
    with Live(
        console=Console(stderr=True),
        transient=True,
        get_renderable=lambda: Text(describe(watched[0]) if watched else ""),
    ):
        yield watch
