"""A whole tick over ZeroMQ, against sending its bytes from C and nothing else."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import hil
from benchmarks.measure import in_turns, process, whole_run
from benchmarks.tables import CannotMeasure, Row
from firmware_interfaces.links.native import HEAD_BYTES

TICKS = 24_000


def rows() -> Iterator[Row]:
    software = hil.load_scenario("nadir-wheels").mission.flight_software()
    request = HEAD_BYTES + software.bus.sample_words.nbytes
    reply = HEAD_BYTES + software.bus.command_words.nbytes + software.telemetry.nbytes
    with tempfile.TemporaryDirectory() as folder:
        echo, source = Path(folder, "echo"), Path(__file__).with_name("echo.c")
        try:
            subprocess.run(["cc", "-O2", source, "-o", echo, "-lzmq"], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            raise CannotMeasure("it needs a C compiler and libzmq's headers (libzmq3-dev)") from None
        ours, bare = in_turns(
            lambda: whole_run("nadir-wheels", "--set", f"run.duration_s={TICKS * 0.25}")[1]["loop_wall_s"] / TICKS,
            lambda: float(process(echo, f"ipc://{folder}/socket", request, reply, TICKS).output),
        )
    work = f"A tick of `nadir-wheels`, against an echo of {request} bytes out and {reply} back"
    yield Row(
        work, f"{1e6 * ours:.0f} µs", f"{1e6 * bare:.0f} µs", f"{ours / bare:.2f}×", "≤ 1.3×", met=ours <= 1.3 * bare
    )
