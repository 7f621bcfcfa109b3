"""One side's copy of everything that crosses the link in a tick."""

from collections.abc import Mapping
from itertools import accumulate
from typing import TypeVar

import numpy as np

from firmware_interfaces.datasheets import Datasheet
from firmware_interfaces.records import Command, Sample
from spacemath.compiled import Floats, Record

Held = TypeVar("Held", bound=Record)


class Bus:
    """Every device's sample, and every command, laid end to end in the order of the devices' names."""

    def __init__(self, devices: Mapping[str, Datasheet]) -> None:
        sheets = dict(sorted(devices.items()))
        self.devices = [[name, sheet.type] for name, sheet in sheets.items()]
        self.samples: dict[str, Sample]
        self.commands: dict[str, Command]
        self.sample_words, self.samples = _end_to_end({name: sheet.sample for name, sheet in sheets.items()})
        self.command_words, self.commands = _end_to_end({name: sheet.command for name, sheet in sheets.items()})

    def of_switches(self, records: Mapping[str, Record]) -> Floats:
        """For each word of the samples or the commands, 1 if it is a power switch's."""
        is_switch = [float(kind == "power_switch") for _, kind in self.devices]
        return np.repeat(is_switch, [each.words for each in records.values()])


def _end_to_end(kinds: Mapping[str, type[Held]]) -> tuple[Floats, dict[str, Held]]:
    starts = list(accumulate((kind.words for kind in kinds.values()), initial=0))
    words = np.zeros(starts[-1])
    return words, {name: kind(words[start:]) for (name, kind), start in zip(kinds.items(), starts, strict=False)}
