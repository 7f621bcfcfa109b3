"""What the sections share."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

import numpy as np

import hil
from hil.runs.trial import Trial, trial
from spacemath.compiled import Floats

Result = TypeVar("Result")


def fly(name: str, overrides: dict[str, Any] | None = None, *signals: str) -> Trial:
    return trial(hil.load_scenario(name, overrides), signals)


def parts(signal: str, letters: str = "xyz") -> list[str]:
    return [f"{signal}.{letter}" for letter in letters]


def stacked(flight: Trial, signal: str, letters: str = "xyz") -> Floats:
    return np.column_stack([flight.columns[name] for name in parts(signal, letters)])


def verdicts(flight: Trial) -> list[dict[str, Any]]:
    return list(flight.outcome["requirements"])


def on_all_cores(work: Callable[[int], Result], cases: Iterable[int]) -> list[Result]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(work, cases))
