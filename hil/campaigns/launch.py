"""Runs a campaign into a folder."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flightsw.user.objects import register_copies
from hil.campaigns.backends import fly_locally, fly_on_cluster
from hil.campaigns.cases import CaseSampler
from hil.campaigns.fault_matrix import Matrix
from hil.campaigns.folder import as_begun, open_journal, read_results
from hil.campaigns.worker import CampaignJob, fly_case, is_final
from hil.errors import InputError
from hil.results.folder import fresh_folder
from hil.runs.scenario import Scenario
from hil.runs.trial import trial
from hil.scenario.portable import pack
from hil.scenario.requirements import Requirement
from spacemath.settings import SettingError, suggestion
from spacemath.system import local_cores

log = logging.getLogger("hil")
MAX_ENVELOPES = 6


def _described(rules: list[Requirement]) -> list[dict[str, Any]]:
    return [rule.model_dump() | {"signal": rule.judged, "wording": rule.wording()} for rule in rules]


def run_campaign(
    scenario: Scenario,
    runs: int,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    show: Callable[[float], None],
    matrix: Matrix | None = None,
) -> Path:
    not_judged = [rule for rule in scenario.tables.requirements if rule.needs_real_time]
    for rule in not_judged:
        cause = f'"{rule.name}" needs real time, and a campaign flies in lockstep. Keep it in a scenario for `hil run`'
        if not_judged == scenario.tables.requirements:
            raise scenario.document.blame(SettingError("requirements", f"none can be judged: {cause}"))
        log.warning("The campaign cannot pass: %s.", cause)
    scenario, limits = scenario.simulated(), matrix.limits if matrix else None
    sampler, rules, known = CaseSampler(scenario), scenario.tables.requirements, scenario.signal_names()
    for index, name in enumerate(sampler.settings.metrics):
        if name not in known:
            raise scenario.document.blame(
                SettingError(f"campaign.metrics.{index}", f"is no signal{suggestion(name, known)}")
            )
    sampler.check(runs)
    if runs < sampler.combinations:
        log.warning("The sweeps have %d combinations, and %d runs do not reach them all.", sampler.combinations, runs)
    judged = list(dict.fromkeys(rule.judged for rule in rules))[:MAX_ENVELOPES]
    signals = list(dict.fromkeys([*judged, *sampler.settings.metrics])) or ["truth.rate_norm_deg_s"]
    copies = {key: register_copies(name) for key, name in scenario.objects().items()}
    if copies and (scheduler or (workers or 1) > 1):
        raise InputError("an object can fly only in this process. Put it in a file, to use workers or a scheduler")
    base = scenario.with_overrides(sampler.assumptions | copies | {"link.type": "inproc"}, "campaign")
    job = CampaignJob(pack(base.resolved()), signals, scenario.tables.run.duration_s, version("adcs-hil"), limits)
    manifest = {
        "name": scenario.name,
        "runs": runs,
        "pass_rate": sampler.settings.pass_rate,
        "duration_s": job.duration_s,
    }
    manifest |= {"signals": signals, "requirements": _described(rules), "not_judged": _described(not_judged)}
    manifest |= {"limits": asdict(matrix.limits), "shortcomings": matrix.shortcomings} if matrix else {}
    folder = out or fresh_folder(f"{scenario.name}-{'faults' if limits else 'campaign'}")
    job = as_begun(folder, job)
    with ExitStack() as stack:
        keep = stack.enter_context(open_journal(folder, job, manifest))
        if matrix and matrix.shortcomings:
            return folder
        done = {result["case"] for result in read_results(folder, runs) if is_final(result)}
        log.info(
            "%d of %d cases to fly. If it is stopped, the same command with --out %s carries on.",
            runs - len(done),
            runs,
            folder,
        )
        cases = (sampler.case(number) for number in range(runs) if number not in done)
        if scheduler:
            results = fly_on_cluster(job, cases, scheduler)
        elif copies:
            results = (fly_case(job, case) for case in cases)
        else:
            if not job.scenario.files:  # compile once here, unless a user's code might take this process down
                trial(base.with_overrides({"run.duration_s": 1e-3}))
            results = fly_locally(job, cases, workers or local_cores())
        for count, result in enumerate(stack.enter_context(closing(results)), len(done) + 1):  # type: ignore[type-var]
            keep(result)
            show(count)
    return folder
