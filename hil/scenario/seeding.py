"""Which scenarios take over the global generators of `random` and `numpy.random`."""

from contextlib import AbstractContextManager, nullcontext

from firmware_interfaces.user_code.randomness import seeded
from hil.scenario.common import RunSettings
from hil.scenario.document import Document, walk
from hil.scenario.validation import validate


def seeded_for(document: Document) -> AbstractContextManager[None]:
    """Only those that fly a Python file. An object that is flown in its place is its owner's to seed."""
    if any(keys[-1:] == ("file",) and str(value).endswith(".py") for keys, value in walk(document.tables)):
        return seeded(validate(RunSettings, document.tables["run"]).seed)
    return nullcontext()
