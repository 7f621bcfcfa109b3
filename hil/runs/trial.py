"""A flight in this process that leaves no folder, for design tools and campaigns."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_interfaces.events import Event
from hil.loop.bench import take_rows
from hil.loop.interrupts import deferred_interrupts
from hil.runs.flight import Flight
from hil.runs.scenario import Scenario
from spacemath.compiled import Floats


@dataclass
class Trial:
    outcome: dict[str, Any]
    columns: dict[str, Floats]
    events: list[Event]


def stream_trial(
    scenario: Scenario, signals: Sequence[str], take: Callable[[Floats], None], armed: bool = False
) -> Flight:
    """`take` gets each block of rows, with a line for each signal."""
    with ExitStack() as stack:
        check = stack.enter_context(deferred_interrupts()) if armed else lambda: None
        flight = Flight(scenario, stack, in_process=True, armed=armed)
        bench, wanted = flight.bench, list[int]()

        def begin() -> None:
            wanted.extend(list(bench.signals).index(name) for name in signals)

        def attend() -> None:
            bench.schedule.inputs.rows = 0
            if bench.schedule.telemetry.rows:
                take(take_rows(bench.schedule.telemetry)[wanted])
            if not bench.schedule.finished:
                check()

        flight.fly(begin, attend, check)
        attend()
    if flight.abort and flight.abort.endswith("interrupted"):
        raise KeyboardInterrupt
    return flight


def trial(scenario: Scenario, signals: Sequence[str] = (), armed: bool = False) -> Trial:
    names, blocks = ["t_s", *signals], list[Floats]()
    flight = stream_trial(scenario, names, blocks.append, armed)
    return Trial(flight.outcome(), dict(zip(names, np.hstack(blocks), strict=True)), flight.bench.events)
