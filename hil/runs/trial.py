"""A flight in this process that leaves no folder, for design tools and campaigns."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_interfaces.events import Event
from hil.runs.bench import take_rows
from hil.runs.flight import Flight
from hil.scenario.load import Scenario
from spacemath.compiled import Floats


@dataclass
class Trial:
    outcome: dict[str, Any]
    columns: dict[str, Floats]
    events: list[Event]


def stream_trial(scenario: Scenario, signals: Sequence[str], take: Callable[[Floats], None]) -> Flight:
    """`take` gets each block of rows, with a line for each signal."""
    with ExitStack() as stack:
        flight = Flight(scenario, stack, in_process=True)
        bench, wanted = flight.bench, list[int]()

        def begin() -> None:
            wanted.extend(list(bench.signals).index(name) for name in signals)

        def attend() -> None:
            if bench.stage.telemetry.rows:
                take(take_rows(bench.stage.telemetry)[wanted])

        flight.fly(begin, attend, lambda: None)
        attend()
    return flight


def trial(scenario: Scenario, signals: Sequence[str] = ()) -> Trial:
    names, blocks = ["t_s", *signals], list[Floats]()
    flight = stream_trial(scenario, names, blocks.append)
    return Trial(flight.outcome(), dict(zip(names, np.hstack(blocks), strict=True)), flight.bench.events)
