"""Where builds of C code are kept, each under a hash of all that went into it."""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from spacemath.cache import cache_folder


@cache
def build_folder() -> Path:
    with suppress(OSError):
        (folder := cache_folder().absolute() / "c").mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="hil-c-"))


def digest(*parts: object) -> str:
    each = (hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest() for part in parts)
    return hashlib.sha256(b"".join(each)).hexdigest()[:24]
