"""What else was so while a requirement was out of bounds: the first place to look for a cause."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hil.report.calibration import miscalibrated
from hil.report.page import Page
from hil.results.folder import Run
from hil.results.telemetry import column_of, labels_of

LEAST_SHARE = 0.1
KNOWLEDGE = "truth.knowledge_error_deg"
_ANGLES = KNOWLEDGE, "truth.pointing_error_deg", "truth.target_error_deg"

# A pattern of columns, the value that is worth telling of, and the words for it.
_CIRCUMSTANCES = [
    (r"flightsw\.saturated", True, "The actuators were saturated"),
    (r"flightsw\.attitude_valid", False, "Flight software did not know the attitude"),
    (r"flightsw\.orbit_valid", False, "Flight software did not know the orbit"),
    (r"flightsw\.reference\.manoeuvring", True, "A manoeuvre was under way"),
    (r"flightsw\.([\w-]+)\.healthy", False, r"\1 was not trusted"),
    (r"sample\.([\w-]+)\.valid", False, r"\1 gave no reading"),
    (r"truth\.faults_active", True, "A fault was injected"),
    (r"truth\.sunlit", False, "The craft was in eclipse"),
]


def _circumstances(run: Run) -> Iterator[tuple[str, str, int | bool]]:
    """Words, a column, and the value of a choice or flag at which the words hold."""
    if "flightsw.mode" in run.schema.names:
        for value, label in enumerate(labels_of(run.schema, "flightsw.mode")):
            yield f"The mode was {label}", "flightsw.mode", value
    for pattern, value, words in _CIRCUMSTANCES:
        for match in filter(None, (re.fullmatch(pattern, name) for name in run.schema.names)):
            yield match.expand(words), match[0], value


def _breaches(rule: dict[str, Any], times: Any, values: Any, before_s: float) -> Any:
    """The rows out of bounds, and the first after the worst tick, which may itself not have been logged."""
    low, high = (
        default if rule[key] is None else rule[key] for key, default in (("above", -np.inf), ("below", np.inf))
    )
    in_window = (times >= rule["from_s"]) & (times <= (np.inf if rule["until_s"] is None else rule["until_s"]))
    follows_worst = (times >= rule["worst_at_s"]) & (np.append(before_s, times[:-1]) < rule["worst_at_s"])
    return (in_window & ~((low < values) & (values < high))) | follows_worst


def diagnostics(run: Run, rules: Sequence[dict[str, Any]]) -> Iterator[tuple[str, str, float, float | None]]:
    """A requirement, a circumstance, and the shares of the rows out of bounds and of the others in which it held."""
    known = list(_circumstances(run))
    held, rows, before_s = np.zeros((len(rules), 2, len(known))), np.zeros((len(rules), 2)), -np.inf
    for block in run.blocks() if known else ():
        times = column_of(block, "t_s")
        holds = np.array(
            [
                column_of(block, name) != 0.0 if value is True else column_of(block, name) == value
                for _, name, value in known
            ]
        )
        for index, rule in enumerate(rules):
            out = _breaches(rule, times, column_of(block, rule["signal"]), before_s)
            held[index] += holds[:, out].sum(axis=1), holds[:, ~out].sum(axis=1)
            rows[index] += out.sum(), (~out).sum()
        before_s = times[-1]
    for rule, (during, otherwise), (out_rows, other_rows) in zip(rules, held, rows, strict=True):
        for at in np.argsort(-during, kind="stable"):
            if during[at] > LEAST_SHARE * out_rows:
                yield (
                    rule["name"],
                    known[at][0],
                    during[at] / out_rows,
                    otherwise[at] / other_rows if other_rows else None,
                )


def knowledge_causes(run: Run, rule: dict[str, Any]) -> Iterator[str]:
    """If the craft pointed where it believed the target to be, then its sensors are the cause."""
    names = run.schema.names
    if rule["signal"] not in _ANGLES or KNOWLEDGE not in names:
        return
    trackers = [
        name.replace("attitude.w", "valid") for name in names if re.fullmatch(r"sample\.[\w-]+\.attitude\.w", name)
    ]
    sums, before_s = np.zeros(4), -np.inf
    for block in run.blocks():
        times, errors = column_of(block, "t_s"), column_of(block, rule["signal"])
        tracked = np.any([0.0 * times, *(column_of(block, name) for name in trackers)], axis=0)
        rows = np.array([np.ones(len(times)), errors, column_of(block, KNOWLEDGE), tracked])
        sums, before_s = sums + rows[:, _breaches(rule, times, errors, before_s)].sum(axis=1), times[-1]
    error, knowledge, tracked_share = sums[1:] / max(1.0, sums[0])
    if knowledge > 0.5 * error:
        suspects = " and ".join(miscalibrated(run, knowledge, tracked_share > 0.5))
        cause = f" A likely cause is that {suspects}." if suspects else ""
        yield f"{rule['name']}: while it was {error:.2g}° out, flight software's attitude was itself {knowledge:.2g}° wrong.{cause}"


def show_diagnostics(page: Page, run: Run, judged: Sequence[dict[str, Any]]) -> None:
    breached = [rule for rule in judged if rule["first_breach_s"] is not None]
    rows = [
        (name, words, f"{during:.0%}", None if otherwise is None else f"{otherwise:.0%}")
        for name, words, during, otherwise in (diagnostics(run, breached) if breached else ())
    ]
    if rows:
        page.heading("Diagnostics")
        for cause in (cause for rule in breached for cause in knowledge_causes(run, rule)):
            page.paragraph(cause, alert=True)
        page.table(["Requirement", "Circumstance", "Of the time out of bounds", "Of the rest of the run"], rows)
