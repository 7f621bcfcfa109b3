"""A whole tick over ZeroMQ, against sending its bytes and nothing else."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

import zmq

import hil
from benchmarks.measure import in_turns, whole_run
from benchmarks.tables import Row
from hil.loop.one_core import current_core, sharing

TICKS = 4000


def _echo_s(request_bytes: int, reply_bytes: int, on_one_core: bool) -> float:
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        address, request = f"ipc://{folder}/echo", bytes(request_bytes)
        socket.bind(address)
        with subprocess.Popen([sys.executable, "-m", "benchmarks.echo", address, str(reply_bytes)]) as far_end:
            socket.send(request)
            socket.recv()
            with sharing(current_core() or 0, far_end.pid) if on_one_core else nullcontext():
                began = time.perf_counter()
                for _ in range(TICKS):
                    socket.send(request)
                    socket.recv()
                elapsed_s = time.perf_counter() - began
            socket.send(b"")
    return elapsed_s / TICKS


def rows() -> Iterator[Row]:
    software = hil.load_scenario("nadir-wheels").mission.flight_software()
    request, reply = software.bus.sample_words.nbytes, software.bus.command_words.nbytes + software.telemetry.nbytes

    def tick_s() -> float:
        return whole_run("nadir-wheels", "--set", f"run.duration_s={TICKS * 0.25}")[1]["loop_wall_s"] / TICKS

    for on_one_core in (False, True):
        ours, bare = in_turns(tick_s, partial(_echo_s, request, reply, on_one_core))
        times = f"{1e6 * ours:.0f} µs", f"{1e6 * bare:.0f} µs", f"{ours / bare:.2f}×"
        if on_one_core:
            yield Row("The same, with the echo held on one core as we are", *times, "", met=None)
        else:
            work = f"A tick of `nadir-wheels`, against an echo of {request} bytes out and {reply} back"
            yield Row(work, *times, "≤ 1.3×", met=ours <= 1.3 * bare)
