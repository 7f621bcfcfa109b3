"""Runs a campaign into a folder."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path

from hil.campaigns.backends import fly_locally, fly_on_cluster, local_cores
from hil.campaigns.cases import Dealer
from hil.campaigns.folder import open_journal, read_results
from hil.campaigns.worker import Packet
from hil.runs.folder import fresh_folder
from hil.runs.trial import trial
from hil.scenario.load import Scenario
from hil.scenario.portable import pack
from spacemath.settings import SettingError, suggestion

log = logging.getLogger("hil")
MAX_ENVELOPES = 6


def run_campaign(
    scenario: Scenario,
    runs: int,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    show: Callable[[float], None],
) -> Path:
    scenario = scenario.simulated()
    dealer, rules, known = Dealer(scenario), scenario.tables.requirements, scenario.signal_names()
    for index, name in enumerate(dealer.settings.metrics):
        if name not in known:
            raise scenario.document.blame(
                SettingError(f"campaign.metrics.{index}", f"is no signal{suggestion(name, known)}")
            )
    dealer.check(runs)
    if runs < dealer.combinations:
        log.warning("The sweeps have %d combinations, and %d runs do not reach them all.", dealer.combinations, runs)
    judged = list(dict.fromkeys(rule.signal for rule in rules))[:MAX_ENVELOPES]
    signals = list(dict.fromkeys([*judged, *dealer.settings.metrics])) or ["truth.rate_norm_deg_s"]
    base = scenario.with_overrides(dealer.assumptions | {"link.type": "inproc"}, "campaign")
    packet = Packet(pack(base.resolved()), signals, scenario.tables.run.duration_s, version("adcs-hil"))
    manifest = {
        "name": scenario.name,
        "runs": runs,
        "pass_rate": dealer.settings.pass_rate,
        "duration_s": packet.duration_s,
    }
    manifest |= {
        "signals": signals,
        "requirements": [rule.model_dump() | {"wording": rule.wording()} for rule in rules],
    }
    folder = out or fresh_folder(f"{scenario.name}-campaign")
    with ExitStack() as stack:
        keep = stack.enter_context(open_journal(folder, packet, manifest))
        done = {result["case"] for result in read_results(folder, runs)}
        log.info(
            "%d of %d cases to fly. If it is stopped, the same command with --out %s carries on.",
            runs - len(done),
            runs,
            folder,
        )
        cases = (dealer.case(number) for number in range(runs) if number not in done)
        if scheduler:
            results = fly_on_cluster(packet, cases, scheduler)
        else:
            if (
                not base.tables.flightsw or not base.tables.flightsw.controller
            ):  # compile once here, not in every worker
                trial(base.with_overrides({"run.duration_s": 1e-3}))
            results = fly_locally(packet, cases, workers or local_cores())
        for count, result in enumerate(stack.enter_context(closing(results)), len(done) + 1):  # type: ignore[type-var]
            keep(result)
            show(count)
    return folder
