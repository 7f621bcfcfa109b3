"""`hil probe`: what a device is, how fast it answers, what it reads and how noisy that is."""

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np

from firmware_interfaces.drivers import Channel, DeviceError, Driver, Refusal
from firmware_interfaces.drivers.base import start_when_booted
from firmware_interfaces.events import RunAborted
from firmware_interfaces.ports import PortError
from firmware_interfaces.signals import signals_of
from hil.errors import InputError
from hil.hardware.bindings import open_port
from hil.report.sheet import print_table
from hil.tools.ellipsoid import LEAST_COVERAGE
from hil.tools.standalone import protocol_named
from hil.tools.tumble import Tumble

MAX_RATE_HZ = 200.0


def _restore(driver: Driver) -> None:
    try:
        driver.restore_settings()
    except (DeviceError, PortError) as error:
        print(f"warning: it may not be set up as it was found: {error}", file=sys.stderr)


def probe(
    name: str, url: str, channels: Sequence[Channel], seconds: float, log: Path | None, check: Callable[[], None]
) -> None:
    signals = {
        key: signal.cell
        for channel in channels
        for key, signal in signals_of(channel.type, channel.reading).items()
        if not key.endswith(".time_s")
    }
    count, misses, mean, squares = 0, 0, np.zeros(len(signals)), np.zeros(len(signals))
    field = next((each.reading for each in channels if each.type == "magnetometer" and log), None)
    tumble, told = Tumble(), 0.0
    with ExitStack() as stack:
        driver = protocol_named(name).driver(
            stack.enter_context(closing(open_port(url, channels[0].settings))), channels
        )
        try:
            print(f"Identity: {start_when_booted(driver)}", flush=True)
        except Refusal as error:
            raise InputError(f"{url}: {error}") from None
        except DeviceError as error:
            raise InputError(
                f"{url}: {error}. Check power, wiring and --set baud (now {channels[0].settings.baud})"
            ) from None
        stack.callback(_restore, driver)
        try:
            file = stack.enter_context(log.open("x", encoding="utf-8")) if log else None
        except OSError as error:
            raise InputError(f"{log}: {error.strerror}") from None
        if file:
            print("t_s", *signals, sep=",", file=file)
        began = shown_at = time.monotonic()
        with suppress(RunAborted):  # Ctrl-C ends it early
            while (elapsed_s := time.monotonic() - began) < seconds or not count + misses:
                check()
                time.sleep(max(0.0, (count + misses) / MAX_RATE_HZ - elapsed_s))
                try:
                    driver.read(channels)
                except DeviceError:
                    misses += 1
                    continue
                values, count = np.array([cell.value for cell in signals.values()]), count + 1
                step = values - mean
                mean += step / count
                squares += step * (values - mean)
                if file:
                    print(f"{time.monotonic() - began:.6f}", *values.tolist(), sep=",", file=file)
                if field is not None and field.valid:
                    tumble.add(field.memory[2:])
                if time.monotonic() > shown_at + 0.2:
                    shown_at, covered = time.monotonic(), tumble.coverage()
                    so_far = f"{covered:.0%} of directions so far" * (field is not None)
                    if sys.stderr.isatty():
                        print("\r\033[K" + so_far, *(f"{value:+.4g}" for value in values), end="", file=sys.stderr)
                    elif covered >= told + 0.1:
                        print(so_far, file=sys.stderr)
                        told = covered
        print("\r\033[K" * sys.stderr.isatty(), end="", file=sys.stderr)
    if not count:
        raise InputError(f"{url}: it gave no reading")
    print(
        f"Rate: {count / (time.monotonic() - began):.3g} readings a second (asked for up to {MAX_RATE_HZ:g}); {misses} unanswered"
    )
    if field is not None:
        print(
            f"Coverage: {tumble.coverage():.0%} of directions; a magnetometer's calibration needs {LEAST_COVERAGE:.0%}"
        )
    sigma = np.sqrt(squares / max(1, count - 1))
    print_table(
        ["Signal", "Latest", "Mean", "Noise σ"],
        zip(signals, values.tolist(), mean.tolist(), sigma.tolist(), strict=True),
    )
