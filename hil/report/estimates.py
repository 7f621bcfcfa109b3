"""The errors of flight software's estimates beside their own 3σ, for as long as it calls them valid."""

import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hil.report.decimation import Series
from hil.report.panels import DEGREES
from hil.results.telemetry import column_of
from spacemath.compiled import Floats


class Consistency(NamedTuple):
    title: str
    unit: str
    lines: dict[str, Series]


def vector_of(block: pa.RecordBatch, name: str, parts: str = "xyz") -> Floats:
    return np.column_stack([column_of(block, f"{name}.{part}") for part in parts])


def while_valid(flag: str, series: Series) -> Series:
    return lambda block: np.where(column_of(block, flag), series(block), np.nan)


def _size(factor: float, name: str, less: str | None, block: pa.RecordBatch) -> Floats:
    return np.asarray(factor * np.linalg.norm(vector_of(block, name) - (vector_of(block, less) if less else 0), axis=1))


def consistency_of(prefix: str, columns: Sequence[str]) -> list[Consistency]:
    """Each is the length of a vector, so its σ is the root of the sum of three variances."""
    flag, error = f"{prefix}flightsw.attitude_valid", f"{prefix}truth.knowledge_error_deg"
    if error not in columns:
        return []

    def judged(title: str, unit: str, error: Series, sigma: str, factor: float) -> Consistency:
        lines = {"error": error} | (
            {"3σ": partial(_size, 3.0 * factor, sigma, None)} if f"{sigma}.x" in columns else {}
        )
        return Consistency(
            title, unit, {name: while_valid(flag, each) if flag in columns else each for name, each in lines.items()}
        )

    sigma, bias = f"{prefix}flightsw.attitude_sigma_rad", f"{prefix}flightsw.gyro_bias_rad_s"
    found = [judged("Error of the attitude estimate", "deg", partial(column_of, name=error), sigma, DEGREES)]
    gyros = [name[:-2] for name in columns if re.fullmatch(rf"{re.escape(prefix)}truth\.[\w-]+\.bias_rad_s\.x", name)]
    if len(gyros) == 1 and f"{bias}.x" in columns:  # with more, the telemetry does not say whose bias it is
        sigma, per_hour = f"{prefix}flightsw.gyro_bias_sigma_rad_s", 3600.0 * DEGREES
        miss = partial(_size, per_hour, bias, gyros[0])
        found.append(judged("Error of the gyro bias estimate", "deg/h", miss, sigma, per_hour))
    return found
