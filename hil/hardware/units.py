"""The units on one port, and their turns on it. None may keep the port from the others, or from being made safe."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from firmware_interfaces.drivers import Channel, DeviceError, Driver
from firmware_interfaces.ports import WAIT_SLICE_S, PortError
from hil.hardware.zero_readings import FreezeCheck, ZeroCheck

SHORTEST_TURN_S = 0.05
URGENT_S = 0.2  # that a turn may last once actuators must be made safe


@dataclass(eq=False)
class Unit:
    """What answers or falls silent as one: a wheel on a bus, or an IMU with its two sensors."""

    channels: list[Channel]
    may_be_driven: bool  # until it has been read back as safe
    is_lost: bool = True
    misses: int = 0  # in a row
    heard_at: float = 0.0
    usual_s: float = 0.0  # the fading peak of how long its turns take
    retry_at: float = 0.0
    why_unsafe: str = "it is not connected"
    driver: Driver = field(init=False)
    _zero_checks: dict[str, ZeroCheck] = field(default_factory=lambda: defaultdict(ZeroCheck))
    _freeze_checks: dict[str, FreezeCheck] = field(default_factory=lambda: defaultdict(FreezeCheck))

    def read(self, channels: list[Channel]) -> None:
        self.driver.read(channels)
        for channel in channels:
            self._zero_checks[channel.name].check(channel)
            if news := self._freeze_checks[channel.name].news(channel):
                self.driver.on_warning(news)

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def actuators(self) -> list[Channel]:
        return [channel for channel in self.channels if channel.order.words]


def _identity(channel: Channel) -> object:
    return channel.settings.driver, channel.settings.identity()


def units_of(channels: list[Channel], may_be_driven: bool) -> list[Unit]:
    units: list[Unit] = []
    for channel in channels:
        same = [unit for unit in units if _identity(unit.channels[0]) == _identity(channel)]
        units += [] if same else [Unit([], False)]
        unit = (same or units)[-1]
        unit.channels.append(channel)
        unit.may_be_driven |= may_be_driven and bool(channel.order.words)
    return units


class CutShort(DeviceError):
    """A turn was ended so that coils could go off on time. That is no fault of the device."""


class _Preempted(BaseException):
    """Not an Exception, so that no driver catches it."""


class Turns:
    """Runs a driver's calls. Whenever one waits, on its port or in a pause, it can be ended."""

    def __init__(self) -> None:
        self.is_urgent = False
        self.began = math.inf  # while no turn is running
        self._limit_s = self._cut_at = math.inf

    def take(self, action: Callable[[], object], limit_s: float, cut_at: float = math.inf) -> Exception | None:
        """Returns what went wrong, if anything did."""
        self._limit_s, self._cut_at, self.began = limit_s, cut_at, time.monotonic()
        try:
            action()
        except _Preempted:
            now = time.monotonic()
            return CutShort() if now >= cut_at else DeviceError(f"no answer within {now - self.began:.2g} s")
        except Exception as error:  # whatever a driver does, its line must live to make it safe
            return error
        except BaseException as error:  # such as sys.exit(), which would end this thread without a word
            return RuntimeError(f"its driver raised {error!r}")
        finally:
            self.began = self._cut_at = math.inf
        return None

    def check(self) -> None:
        now = time.monotonic()
        if now >= self._cut_at or now - self.began > min(self._limit_s, URGENT_S if self.is_urgent else math.inf):
            raise _Preempted

    def pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0.0:
            time.sleep(min(left_s, WAIT_SLICE_S))
            self.check()


def cause_of(failure: BaseException) -> str:
    return str(failure) if isinstance(failure, DeviceError | PortError) else repr(failure)
