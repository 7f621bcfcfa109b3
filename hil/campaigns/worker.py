"""One case, flown wherever there is a core."""

import tempfile
import threading
from base64 import b64encode
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from firmware_interfaces.user_code.randomness import seeded
from firmware_interfaces.user_code.surroundings import surroundings_kept
from hil.campaigns.cases import Case
from hil.campaigns.limits import Limits
from hil.errors import InputError
from hil.runs.scenario import check_document
from hil.runs.trial import stream_trial
from hil.scenario.document import Document
from hil.scenario.portable import Portable
from spacemath.compiled import Floats

SPANS = 100  # of an envelope
_ONE_AT_A_TIME = threading.Lock()  # loading machine code and users' modules is not safe across threads

Result = dict[str, Any]


@dataclass(frozen=True)
class CampaignJob:
    """All that a worker needs."""

    scenario: Portable
    signals: list[str]
    duration_s: float
    release: str
    limits: Limits | None = None  # for a matrix of faults


def failure(case: Case, status: str, message: str) -> Result:
    result = {"case": case.number, "inputs": case.inputs, "overrides": case.overrides}
    return result | {"status": status, "error": message, "release": version("adcs-hil")}


def is_final(result: Result) -> bool:
    """A crash, or a scenario that would not load, may be due to the worker's set-up, and is worth another try."""
    return result["status"] not in ("crashed", "invalid") and "ModuleNotFoundError" not in (result["error"] or "")


def fly_case(job: CampaignJob, case: Case) -> Result:
    if job.release != version("adcs-hil"):
        return failure(case, "crashed", f"the worker has adcs-hil {version('adcs-hil')}, not {job.release}")
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="hil-case-") as folder, surroundings_kept():
        try:
            return _fly(job, case, Path(folder))
        except InputError as error:
            return failure(case, "invalid", str(error).replace(f"{folder}/", ""))
        except Exception as error:
            return failure(case, "crashed", repr(error).replace(f"{folder}/", ""))


def _fly(job: CampaignJob, case: Case, folder: Path) -> Result:
    document = Document()
    document.add_file(job.scenario.unpack(folder))
    document.override(case.overrides | (job.limits.overrides(case.inputs["faults"][0]) if job.limits else {}), "case")
    document.tables.pop("campaign", None)  # a long sweep would be checked anew for each case
    least, most = np.full((2, len(job.signals), SPANS), np.nan)
    final = np.full(len(job.signals), np.nan)

    def take(rows: Floats) -> None:
        spans, starts = np.unique(
            np.minimum(rows[0] * SPANS // job.duration_s, SPANS - 1).astype(int), return_index=True
        )
        least[:, spans] = np.fmin(least[:, spans], np.fmin.reduceat(rows[1:], starts, axis=1))
        most[:, spans] = np.fmax(most[:, spans], np.fmax.reduceat(rows[1:], starts, axis=1))
        final[:] = rows[1:, -1]

    scenario = check_document(document, "case")
    with seeded(scenario.tables.run.seed):  # for an object too, which a single run leaves to its owner
        flight = stream_trial(scenario, ["t_s", *job.signals], take)
    outcome = flight.outcome()
    kept = ("passed", "worst", "settled_s", "finding", "judged_share")
    with np.errstate(over="ignore"):
        envelope = b64encode(np.array([least, most], dtype="<f4").tobytes()).decode()
    result = failure(case, outcome["status"], outcome["abort"] and outcome["abort"].replace(f"{folder}/", "")) | {
        "requirements": [{key: each[key] for key in kept} for each in outcome["requirements"]],
        "final": [value if np.isfinite(value) else None for value in final.tolist()],
        "envelope": envelope,
        "warnings": flight.late_warnings,
    }
    return result | ({"aftermath": outcome["recovery"]} if "recovery" in outcome else {})
