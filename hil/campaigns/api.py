"""`hil.campaign`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.campaigns import MAX_RUNS
from hil.campaigns.launch import run_campaign
from hil.campaigns.report import write_campaign_report
from hil.campaigns.results import Campaign
from hil.errors import InputError
from hil.runs.scenario import Scenario, as_scenario


def campaign(
    scenario: Scenario | str | Path | Mapping[str, Any],
    runs: int,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    controller: Any = None,
) -> Campaign:
    """Fly a Monte Carlo campaign as `hil campaign` does. Raises InputError."""
    if not (isinstance(runs, int) and 1 <= runs <= MAX_RUNS):
        raise InputError(f"runs: should be a whole number from 1 to {MAX_RUNS}, not {runs!r}")
    loaded = as_scenario(scenario, overrides or {}, controller)
    done = Campaign(run_campaign(loaded, runs, None if out is None else Path(out), workers, scheduler, lambda _: None))
    done.save()
    write_campaign_report(done)
    return done
