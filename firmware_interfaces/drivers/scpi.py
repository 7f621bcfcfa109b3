"""SCPI bench supplies, which drive the three coil pairs of a Helmholtz cage."""

import re
from collections import deque
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.drivers.base import (
    Channel,
    DeviceError,
    Driver,
    Emulator,
    Hardware,
    Protocol,
    Refusal,
    WrongOutput,
)
from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner, text_line
from firmware_interfaces.links.settings import Baud
from firmware_interfaces.ports import Port
from spacemath.settings import Count, Flag, Positive, SettingError, Settings, Text
from spacemath.vectors import clamp

CURRENT_MODE = "FUNC:MODE CURR"
READINGS_JUDGED = 3  # in a row; a supply may take as many orders to follow
_ERRORS = {
    0: "No error",
    -102: "Syntax error",
    -113: "Undefined header",
    -222: "Data out of range",
    -350: "Queue overflow",
}
_LONG_FORMS = {"SOURCE": "SOUR", "CURRENT": "CURR", "VOLTAGE": "VOLT", "OUTPUT": "OUTP", "MEASURE": "MEAS", "SYSTEM": "SYST",
               "ERROR": "ERR", "INSTRUMENT": "INST", "NSELECT": "NSEL", "REMOTE": "REM", "FUNCTION": "FUNC", "ROUTE": "ROUT",
               "CLOSE": "CLOS"}  # fmt: skip


def idle_current_A(max_current_A: Any) -> Any:
    """What the meter of a supply that is off may show."""
    return 0.01 + 0.02 * max_current_A


class Dialect(Settings):
    """Each is one or more lines, in which {output}, {volts} and {amps} are filled in."""

    opening: str | None = None
    """Sent first, such as `SYST:REM`."""
    closing: str | None = None
    """Sent last, such as `SYST:LOC`."""
    select: str = "INST:NSEL {output}"
    """Chooses an output."""
    prepare: str = "VOLT {volts}\nCURR 0\nOUTP 1"
    """Switches that output on, at no current."""
    set_current: Text = "CURR {amps}"
    """Sets its current."""
    measure: Text = "MEAS:CURR?"
    """Asks for its current."""
    switch_off: Text = "CURR 0\nOUTP 0"
    """Makes it safe."""
    forward: Text | None = None
    """Sets its polarity relay forward."""
    reverse: Text | None = None
    """Reverses that relay."""

    @model_validator(mode="after")
    def _can_be_filled(self) -> Self:
        for key, template in self:
            if re.search(r"[{}]|[^\n -~]", re.sub(r"\{(output|volts|amps)\}", "", template or "")):
                raise SettingError(key, "should be ASCII, with braces only in {output}, {volts} and {amps}")
        if self.forward or self.reverse:
            self.need("to switch polarity", "forward", "reverse")
        return self


class SupplySettings(Hardware):
    baud: Baud = 9600
    timeout_s: Positive = 1.0
    outputs: Annotated[list[Count], Field(min_length=3, max_length=3)] = [1, 2, 3]
    """The numbers of the supply's outputs for x, y and z."""
    voltage_V: Positive = 12.0
    """The voltage limit."""
    bipolar: Flag = False
    """Whether the supply gives current of either sign. If so it is sent `FUNC:MODE CURR`, which it may refuse."""
    line_end: Literal["\n", "\r\n", "\r"] = "\n"
    """What ends each command."""
    dialect: Dialect = Field(default_factory=Dialect)
    """A table of the supply's own commands."""

    @property
    def can_reverse(self) -> bool:
        return self.bipolar or self.dialect.reverse is not None


class Lines(Scanner):
    start = re.compile(rb"[!-~]")
    longest = 256

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        length, text = text_line(data)
        return (length, {"type": "line", "text": text}) if length else INCOMPLETE


class ScpiDriver(Driver):
    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self.scanner, self._settings, self._axes = Lines(), channels[0].settings, channels[0].axes
        self._dialect: Dialect = self._settings.dialect
        self._signs: dict[int, float] = {}  # of the axes whose output is on
        self._orders = {axis: deque[float](maxlen=READINGS_JUDGED) for axis in self._axes}
        self._misses = dict.fromkeys(self._axes, 0)

    def _lines(self, axis: int | None, *templates: str, amps: float = 0.0) -> bytes:
        text = "\n".join([self._dialect.select if axis is not None and len(self._axes) > 1 else "", *templates])
        text = text.format(
            output=self._settings.outputs[axis or 0], volts=f"{self._settings.voltage_V:g}", amps=f"{amps:.4f}"
        )
        return "".join(line + self._settings.line_end for line in text.split("\n") if line).encode()

    def _query(self, axis: int | None, template: str) -> str:
        return str(self.ask(self._lines(axis, template), lambda _: True, template)["text"])

    def _check_errors(self) -> None:
        if not re.match(r"[+-]?0\b", error := self._query(None, "SYST:ERR?")):
            raise Refusal(f"the supply reports {error}")

    def start(self) -> str:
        opening = self._dialect.opening or ""
        self.port.write(self._lines(None, opening, "*CLS", opening))  # again, so that a mistake in it is reported
        self.make_safe()
        self._check_errors()
        if self._settings.bipolar:
            # In voltage mode a bipolar supply takes the current as a limit and loses its sign. One with no modes objects.
            self.port.write(
                b"".join(self._lines(axis, CURRENT_MODE) for axis in self._axes) + self._lines(None, "*CLS")
            )
        return self._query(None, "*IDN?")

    def restore_settings(self) -> None:
        self.port.write(self._lines(None, self._dialect.closing or ""))

    def make_safe(self) -> None:
        self._signs.clear()
        self.port.write(b"".join(self._lines(axis, self._dialect.switch_off) for axis in self._axes))

    def command(self, channel: Channel) -> None:
        dialect = self._dialect
        for axis in self._axes:
            amps = channel.order.current_A[axis]
            self._orders[axis].append(amps)
            if axis not in self._signs and amps:
                self.port.write(self._lines(axis, dialect.prepare))
                self._signs[axis] = 0.0 if dialect.reverse else 1.0
            if dialect.forward and dialect.reverse and amps * self._signs.get(axis, 0.0) <= 0.0 and amps:
                self._query(axis, f"{dialect.set_current}\n*OPC?")  # a relay should switch at no current
                self.port.write(self._lines(axis, dialect.forward if amps > 0.0 else dialect.reverse))
                self._signs[axis] = 1.0 if amps > 0.0 else -1.0
            amps *= self._signs.get(axis, 0.0)
            self.port.write(
                self._lines(axis, dialect.set_current, amps=amps if self._settings.bipolar else max(0.0, amps))
            )

    def read(self, channels: Sequence[Channel]) -> None:
        reading = channels[0].reading
        for axis in self._axes:
            reply = self._query(axis, self._dialect.measure)
            try:
                reading.view("current_A")[axis] = float(reply) * (self._signs.get(axis) or 1.0)
            except ValueError:
                raise DeviceError(f"{self._dialect.measure} gave {reply!r:.40}, which is no number") from None
        self._check_errors()
        for axis in self._signs:
            self._check_current(axis, reading.current_A[axis], channels[0].sheet.max_current_A[axis])
        reading.valid = True

    def _check_current(self, axis: int, measured: float, most: float) -> None:
        orders = self._orders[axis]
        slack = idle_current_A(most) + 0.1 * max(map(abs, orders))
        self._misses[axis] = 0 if min(orders) - slack <= measured <= max(orders) + slack else self._misses[axis] + 1
        if self._misses[axis] < READINGS_JUDGED:
            return
        finding = f"the {'xyz'[axis]} output gives {measured:.3g} A for an order of {orders[-1]:.3g} A"
        if not min(0.0, *orders) - slack <= measured <= max(0.0, *orders) + slack:
            raise WrongOutput(f"{finding}. If the supply is in voltage mode, select current mode in dialect.opening")
        if self._misses[axis] == READINGS_JUDGED:
            self.on_warning(f"{finding}. Check that coil's wiring, and that voltage_V is enough")


class ScpiEmulator(Emulator):
    """An ideal supply. ROUT:CLOS (@n) and ROUT:OPEN (@n) work a relay that reverses output n."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self.scanner, self._cage, self._errors = Lines(), channels[0], list[int]()
        self._axis_of = {self._cage.settings.outputs[axis]: axis for axis in self._cage.axes}
        self._reset()

    def _reset(self) -> None:
        self._axis = self._cage.axes[0]
        self._state = {axis: {"CURR": 0.0, "VOLT": 0.0, "OUTP": 0.0, "sign": 1.0} for axis in self._cage.axes}

    def answer(self, message: Message) -> bytes:
        replies = []
        for command in filter(None, map(str.strip, message["text"].upper().split(";"))):
            header, _, argument = command.partition(" ")
            header = (
                re.sub(r"[A-Z]+", lambda word: _LONG_FORMS.get(word[0], word[0]), header)
                .lstrip(":")
                .removeprefix("SOUR:")
            )
            try:
                replies.append(self._obey(header, argument.strip()))
            except (ValueError, KeyError) as error:
                self._errors = [
                    *self._errors[:9],
                    -350 if len(self._errors) > 9 else -222 if argument and error.args else -102,
                ]
        for axis, state in self._state.items():
            self._cage.order.view("current_A")[axis] = (
                state["CURR"] * state["OUTP"] * state["sign"] * (state["VOLT"] > 0.0)
            )
        text = ";".join(filter(None, replies))
        return text.encode() + b"\n" if text else b""

    def _obey(self, header: str, argument: str) -> str | None:
        state = self._state[self._axis]
        match header:
            case "*IDN?":
                return "adcs-hil,emulated supply,0,1"
            case "*OPC?":
                return "1"
            case "SYST:ERR?":
                code = self._errors.pop(0) if self._errors else 0
                return f'{code},"{_ERRORS[code]}"'
            case "OUTP?":
                return f"{state['OUTP']:.0f}"
            case "CURR?" | "VOLT?" | "MEAS:CURR?" | "MEAS:VOLT?":
                return f"{state[header[-5:-1]] * (state['OUTP'] if header.startswith('MEAS') else 1.0):+.5E}"
            case "*RST":
                self._reset()
            case "*CLS":
                self._errors.clear()
            case "INST:NSEL":
                self._axis = self._axis_of[int(argument)]
            case "OUTP":
                state["OUTP"] = {"1": 1.0, "ON": 1.0, "0": 0.0, "OFF": 0.0}[argument]
            case "CURR" | "VOLT":
                if float(argument) != clamp(float(argument), -100.0 * self._cage.settings.bipolar, 100.0):
                    raise ValueError("out of range")
                state[header] = float(argument)
            case "ROUT:CLOS" | "ROUT:OPEN":
                self._state[self._axis_of[int(argument.strip("(@)"))]]["sign"] = -1.0 if header == "ROUT:CLOS" else 1.0
            case "SYST:REM" | "SYST:LOC" | "FUNC:MODE":
                pass
            case _:
                self._errors = [*self._errors[:9], -113]
        return None


PROTOCOL = Protocol(("cage",), ScpiDriver, ScpiEmulator, SupplySettings, port_per_axis=True)
