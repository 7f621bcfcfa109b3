"""What a run does about users' own code, so that it depends only on what its folder holds."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from hil.runs.scenario import Scenario
from hil.scenario.portable import Portable


def flying_copy(scenario: Scenario, portable: Portable, stack: ExitStack) -> Scenario:
    """The scenario with its C code taken from a copy, so that an edit reaches no restart and no second process."""
    if not portable.native:
        return scenario
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-", ignore_cleanup_errors=True)))
    portable.unpack(folder)
    return scenario.with_overrides(portable.native_overrides(folder))


def edit_warnings(portable: Portable) -> list[str]:
    """Python flies from where it is. This is for when both sides have loaded it, after which edits change nothing."""
    cause = "was saved as the run was starting, so the run's folder may not hold the text that flew."
    return [f"{path} {cause}" for path in portable.edited_modules()]
