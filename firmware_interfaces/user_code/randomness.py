"""The global generators of `random` and `numpy.random`, which users' Python may draw from."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Their draws depend only on the seed. Afterwards they go on from where they were, for the caller's sake."""
    plain, legacy = random.getstate(), np.random.get_state(legacy=False)
    random.seed(seed)
    np.random.seed(np.random.SeedSequence(seed).generate_state(4))
    try:
        yield
    finally:
        random.setstate(plain)
        np.random.set_state(legacy)
