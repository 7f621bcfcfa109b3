"""Standard streams that never raise: a pipe's reader leaving, or a full disk, must not change a verdict."""

import errno
import io
import os
import sys
from typing import Any

from spacemath.system import IS_WINDOWS, PIPE_ENCODING


class _Forgiving(io.FileIO):
    has_failed = False

    def write(self, data: Any) -> int:
        try:
            if not self.has_failed:
                return super().write(data)
        except OSError as error:
            self.has_failed = True
            if error.errno != errno.EPIPE and self.fileno() == 1:
                print(f"warning: the output is incomplete: {error.strerror}", file=sys.stderr)
        return len(data)


def guard_standard_streams() -> None:
    for number, name in ((1, "stdout"), (2, "stderr")):
        stream = getattr(sys, name)
        if stream is None:  # closed from the start; a file that we open must not inherit its number
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
        elif stream.isatty() and IS_WINDOWS:  # a Windows console is no plain file
            stream.reconfigure(errors="backslashreplace")
            continue
        by_line = stream is None or stream.line_buffering or stream.write_through
        raw = io.BufferedWriter(_Forgiving(number, "w", closefd=False))
        setattr(
            sys,
            name,
            io.TextIOWrapper(raw, PIPE_ENCODING or (stream and stream.encoding), "backslashreplace", None, by_line),
        )
