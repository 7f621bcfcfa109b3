"""The spectrum of the attitude error, for a craft that has something to shake it."""

import re

import numpy as np

from hil.report.page import Page
from hil.report.plot import Plot
from hil.results.folder import Run
from hil.results.telemetry import column_of
from spacemath.compiled import Floats

MAX_ROWS, LEAST_ROWS, LONGEST_SEGMENT = 2**16, 64, 4096
_COLUMNS = ["t_s", *(f"truth.attitude_error_deg.{axis}" for axis in "xyz")]
_CAUSES = re.compile(r"stability\..*|truth\.[\w-]+\.angle_rad")


def welch(values: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and the one-sided amplitude density, from half-overlapping Hann windows with their slopes taken out."""
    length = min(LONGEST_SEGMENT, len(values) // 2)
    segments, window = np.lib.stride_tricks.sliding_window_view(values, length)[:: length // 2], np.hanning(length)
    ramp = np.linspace(-1.0, 1.0, length)
    segments = segments - segments.mean(axis=1, keepdims=True) - np.outer(segments @ ramp / (ramp @ ramp), ramp)
    power = (np.abs(np.fft.rfft(segments * window)) ** 2).mean(axis=0) * 2.0 * step_s / (window @ window)
    return np.arange(1.0, len(power)) / (length * step_s), np.sqrt(power[1:])


def show_spectrum(page: Page, run: Run) -> None:
    if not any(map(_CAUSES.fullmatch, run.schema.names)):
        return
    starts = [each["from_s"] for each in run.summary["requirements"] if each["signal"].startswith("stability.")]
    from_s, rows = min(starts, default=0.5 * run.summary.get("simulated_s", 0.0)), np.zeros((4, 0))
    for block in run.blocks():
        values = np.array([column_of(block, name) for name in _COLUMNS])
        rows = np.hstack([rows, values[:, values[0] >= from_s]])[:, -MAX_ROWS:]
    if rows.shape[1] <= LEAST_ROWS:
        return
    (times, *errors), step_s = rows[:, :-1], rows[0, 1] - rows[0, 0]  # the last row may come early
    plot = Plot("Spectrum of the attitude error", "frequency, Hz", "arcsec/√Hz", log_x=True, log_y=True)
    for axis, error in zip("xyz", errors, strict=True):
        plot.line(axis, *welch(3600.0 * error, step_s))
    page.heading("Pointing stability")
    page.paragraph(
        f"From {times[0]:.10g} s to the end. Anything faster than {0.5 / step_s:g} Hz is folded down into this range; "
        "a shorter run.log_period_s and flightsw.period_s show it in its place."
    )
    page.plots([plot])
