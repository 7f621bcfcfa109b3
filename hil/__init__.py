"""A hardware-in-the-loop test bench for small-satellite attitude control.

The names here are the whole public Python API; see docs/runs.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.campaigns.api import campaign
    from hil.campaigns.results import Campaign
    from hil.errors import InputError
    from hil.runs.launch import run
    from hil.runs.result import Run, open_run
    from hil.runs.scenario import Scenario, load_scenario

__all__ = ["Campaign", "InputError", "Run", "Scenario", "campaign", "load_scenario", "open_run", "run"]

# Imported on first use, so that a flight computer never loads the plant.
_HOMES = {
    "Campaign": "hil.campaigns.results",
    "campaign": "hil.campaigns.api",
    "InputError": "hil.errors",
    "Run": "hil.runs.result",
    "open_run": "hil.runs.result",
    "run": "hil.runs.launch",
    "Scenario": "hil.runs.scenario",
    "load_scenario": "hil.runs.scenario",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
