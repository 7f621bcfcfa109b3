"""Device bindings: where a device that is not a model joins the simulation, and which devices share a port."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from firmware_interfaces.drivers import Channel, Hardware, Protocol, find_protocol
from firmware_interfaces.drivers.i2c import LinuxBus, is_linux_bus
from firmware_interfaces.ports import Port, SerialPort
from spacemath.settings import SettingError, errors_under


@dataclass(eq=False)
class DeviceBinding:
    name: str
    key: str  # of its table
    model: Any  # a DeviceModel, or the cage
    sample: Any  # what flight software gets. Each tick it starts as the model's
    command: Any  # what flight software asks
    effect: Any  # what drives the plant

    @property
    def settings(self) -> Hardware:
        return self.model.hardware  # type: ignore[no-any-return]

    @property
    def is_actuator(self) -> bool:
        return bool(self.command.words)

    def channel(self, axes: tuple[int, ...]) -> Channel:
        return Channel(
            self.name, self.model.type, self.settings, self.model, self.model.sample(), self.model.command(), axes
        )


def limit_order(model: Any, order: Any, measured: Any) -> None:
    """Bring an order for hardware within the scenario's limits."""
    if not all(abs(word) < 1e30 for word in order.memory.tolist()):  # NaN too
        order.memory[:] = 0.0
    model.limit(order, measured, model.hardware.limit)


@dataclass
class LinePlan:
    """One port. It has one driver, unless it leads to a board that serves several."""

    settings: Hardware
    url: str | None
    emulator_url: str | None
    axes: tuple[int, ...]
    bindings: list[DeviceBinding] = field(default_factory=list)

    @property
    def protocol(self) -> Protocol:
        return find_protocol(self.settings.driver)

    @property
    def label(self) -> str:
        drivers = ", ".join(dict.fromkeys(binding.settings.driver for binding in self.bindings))
        return (
            f"{' and '.join(binding.name for binding in self.bindings)} ({drivers} on {self.url or 'a virtual cable'})"
        )

    def channels(self) -> list[Channel]:
        return [binding.channel(self.axes) for binding in self.bindings]


def open_port(url: str, settings: Hardware) -> Port:
    return LinuxBus(url) if is_linux_bus(url) else SerialPort(url, settings.baud, settings.line_settings)


def _ends(binding: DeviceBinding) -> Iterator[tuple[str | None, str | None, tuple[int, ...]]]:
    settings = binding.settings
    if not isinstance(settings.port, list):
        yield settings.port, str(settings.emulator_port) if settings.emulator_port else None, (0, 1, 2)
    elif not find_protocol(settings.driver).port_per_axis or len(set(settings.port)) < 3:
        raise SettingError(
            f"{binding.key}.hardware.port", "a list needs a different port for each axis, and a driver that has one"
        )
    else:
        for axis, url in enumerate(settings.port):
            yield url, settings.emulator_port[axis] if settings.emulator_port else None, (axis,)


def _same_port(one: str | None, other: str | None) -> bool:
    return one == other or (one is not None and other is not None and os.path.realpath(one) == os.path.realpath(other))


def _conflict(plan: LinePlan, binding: DeviceBinding) -> str | None:
    """Why a device cannot share a line, if it cannot."""
    is_board = binding.settings.source == "real" and plan.protocol.shares_board
    is_board &= find_protocol(binding.settings.driver).shares_board
    for key in ("driver", "source", "baud", "line_settings")[is_board:]:
        if getattr(plan.settings, key) != getattr(binding.settings, key):
            return f"is also {plan.bindings[0].name}'s, whose {key.replace('line_settings', 'serial')} differs"
    rivals = (
        each.name
        for each in plan.bindings
        if (each.model.type, each.settings.driver) == (binding.model.type, binding.settings.driver)
        and each.settings.identity() == binding.settings.identity()
    )
    return next((f"is also {name}'s, and nothing tells the two apart" for name in rivals), None)


def plan_lines(bindings: Sequence[DeviceBinding]) -> list[LinePlan]:
    """Emulated devices without a port share a line where one unit could hold them all."""
    plans: list[LinePlan] = []
    for binding in bindings:
        settings = binding.settings
        if binding.model.type not in (types := find_protocol(settings.driver).types):
            raise SettingError(f"{binding.key}.hardware.driver", f"{settings.driver} serves only {' and '.join(types)}")
        with errors_under(f"{binding.key}.hardware."):
            type(settings).check(settings, binding.model.type)  # a plug-in may have a key of that name
        for url, emulator_url, axes in _ends(binding):
            sharing = [plan for plan in plans if _same_port(plan.url, url)]
            if url is None:
                sharing = [
                    p
                    for p in sharing
                    if not _conflict(p, binding) and all(j.model.type != binding.model.type for j in p.bindings)
                ]
            elif is_linux_bus(url):  # units of any kind may share a bus
                sharing = [plan for plan in sharing if plan.settings.driver == settings.driver]
            if sharing and (cause := _conflict(sharing[0], binding)):
                raise SettingError(f"{binding.key}.hardware.port", cause)
            if not sharing:
                plans.append(LinePlan(settings, url, emulator_url, axes))
            (sharing or plans[-1:])[0].bindings.append(binding)
    return plans
