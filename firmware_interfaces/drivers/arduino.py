"""The coils and photodiodes of our Arduino sketch. It speaks the `hil` protocol in shares of full scale, so it needs no figures of the craft."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware_interfaces.drivers import hil
from firmware_interfaces.drivers.base import Channel, Protocol
from firmware_interfaces.ports import Port
from spacemath.compiled import Floats
from spacemath.settings import Positive

PWM_STEPS, ADC_STEPS = 255, 1023


class Settings(hil.Settings):
    full_sun: Positive = 0.8
    """What a photodiode reads in full Sun. For `arduino` that is a share of the ADC's range."""


def _full_scale(channel: Channel) -> Floats:
    """Of each value of its sample."""
    return np.array(channel.sheet.limits if channel.type == "magnetorquer" else [1.0 / channel.settings.full_sun])


def _in_shares(channel: Channel) -> Channel:
    return replace(channel, reading=type(channel.reading)(), order=type(channel.order)())


def _shares(values: Floats, channel: Channel) -> Floats:
    full = _full_scale(channel)
    return np.divide(values, full, out=np.zeros(len(values)), where=full > 0.0)


class SketchDriver(hil.BoardDriver):
    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self._wired = {channel.name: _in_shares(channel) for channel in channels}

    def _exchange(self, channel: Channel, order: bytes) -> None:
        wired = self._wired[channel.name]
        if order:
            wired.order.memory[:] = *_shares(channel.order.view("dipole_A_m2"), channel), channel.order.on_time_s
        super()._exchange(wired, order and wired.order.memory.tobytes())
        channel.reading.valid, channel.reading.memory[2:] = (
            wired.reading.valid,
            wired.reading.memory[2:] * _full_scale(channel),
        )


class SketchEmulator(hil.BoardEmulator):
    def __init__(self, channels: Sequence[Channel]) -> None:
        self._pairs = [(channel, _in_shares(channel)) for channel in channels]
        super().__init__([wired for _, wired in self._pairs])

    def feed(self, data: bytes) -> bytes:
        for channel, wired in self._pairs:
            steps, least = (PWM_STEPS, -1.0) if channel.order.words else (ADC_STEPS, 0.0)
            shares = np.clip(_shares(channel.reading.memory[2:], channel), least, 1.0)
            wired.reading.valid, wired.reading.memory[2:] = True, np.round(shares * steps) / steps
        return self._passed_on(super().feed(data))

    def advance(self) -> bytes:
        return self._passed_on(super().advance())

    def _passed_on(self, reply: bytes) -> bytes:
        for channel, wired in (pair for pair in self._pairs if pair[0].order.words):
            duty = np.round(np.clip(wired.order.dipole_A_m2, -1.0, 1.0) * PWM_STEPS) / PWM_STEPS
            channel.order.memory[:] = *(duty * _full_scale(channel)), wired.order.on_time_s
        return reply


PROTOCOL = Protocol(("magnetorquer", "photodiodes"), SketchDriver, SketchEmulator, Settings, shares_board=True)
