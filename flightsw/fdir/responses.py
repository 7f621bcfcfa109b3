"""The one owner of every device's health: it isolates, switches off and restores, as the table of symptoms says."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces.datasheets import PowerSwitch
from firmware_interfaces.events import Notice, announce
from firmware_interfaces.signals import Cell, clear_words
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Device, Part
from flightsw.fdir.margins import RELAPSE_S
from flightsw.fdir.settings import FdirSettings
from flightsw.fdir.symptoms import RULES, Evidence, Health, Power, Symptom
from spacemath.compiled import Record, kernel

BACK_OFF = 3.0
LONGEST_WAIT_S = 480.0  # for a sensor that can show itself to be well while it is out of use
CYCLE_S = 1.0  # without power, for a latch-up to clear


class Response(Record):
    """A row of the table, for compiled code."""

    is_self_evident: bool
    needs_trial: bool
    power: Power
    strikes: int
    least_wait_s: float


class Outlet(Record):
    """Of a power switch."""

    device: Device
    command: Cell
    is_wired: bool
    latency_s: float
    off_since_s: float
    off_until_s: float = -math.inf
    switched_off: Notice
    still_on: Notice


class Case(Health):
    """A part's symptoms, with what has been done about them."""

    outlet: Outlet
    relapses: int
    wait_s: float
    evident_until_s: float = -math.inf
    isolated: Notice
    recovered: Notice
    exonerated: Notice


class Responder(Record):
    table: Sequence[Response]
    cases: Sequence[Case]
    outlets: Sequence[Outlet]
    first_wait_s: float
    retries: int
    unhealthy_devices: float


class Fdir:
    """Gives each check the health of the parts that it watches."""

    def __init__(self, context: BuildContext, settings: FdirSettings) -> None:
        self.context, self.settings = context, settings
        table = [
            Response(
                is_self_evident=rule.evidence == Evidence.OWN_SAMPLES,
                needs_trial=rule.evidence == Evidence.USE,
                power=rule.power,
                strikes=rule.strikes,
                least_wait_s=rule.least_wait * settings.isolation_s,
            )
            for rule in map(RULES.__getitem__, Symptom)
        ]
        self._outlets = {
            fed: self._outlet(fed, Cell(context.command(name).memory[index:]), sheet.latency_s)
            for name, sheet in context.config.all_of(PowerSwitch).items()
            for index, fed in enumerate(sheet.feeds)
            if fed in context.devices
        }
        self.responder = Responder(
            table=table, outlets=self._outlets.values(), first_wait_s=settings.isolation_s, retries=settings.retries
        )
        self.health = {name: self.add_part(name, name, device) for name, device in context.devices.items()}
        for name, device in context.devices.items():
            context.publish(device, "healthy", under=name)
        context.publish(self.responder, "unhealthy_devices")

    def health_of(self, device: Device) -> Health:
        return next(health for health in self.health.values() if health.device is device)

    def _outlet(self, name: str, command: Cell, latency_s: float) -> Outlet:
        def news(span_s: float) -> str:
            return f"{name} is switched off for {'good' if span_s == math.inf else f'{span_s:g} s'}"

        return Outlet(
            device=self.context.devices[name],
            command=command,
            is_wired=True,
            latency_s=latency_s,
            switched_off=self.context.notice("power", news, name),
            still_on=self.context.notice(
                "power", lambda _: f"{name} still answers, so its switch has not cut it", name
            ),
        )

    def add_part(self, device: str, label: str, part: Part) -> Health:
        rules, notice = [RULES[symptom] for symptom in Symptom], self.context.notice
        case = Case(
            part=part,
            device=self.context.devices[device],
            counts=np.zeros(len(rules)),
            needed=[
                math.inf if each.check in self.settings.off else each.patience * self.settings.persistence
                for each in rules
            ],
            decays=[each.decay for each in rules],
            back_s=-math.inf,
            outlet=self._outlets.get(device) or Outlet(),
            isolated=notice("fault", lambda symptom: f"{label} {rules[int(symptom)].news}; not using it", device),
            recovered=notice(
                "recovered", lambda wait_s: f"{label} has shown no fault for {wait_s:g} s; using it again", device
            ),
            exonerated=notice(
                "recovered", lambda _: f"{label} was not to blame, since the symptom went on; using it again", device
            ),
        )
        self.responder.cases = [*self.responder.cases, case]
        return case


@kernel
def _wait_s(responder: Responder, case: Case, response: Response) -> float:
    wait_s = max(response.least_wait_s, responder.first_wait_s * BACK_OFF ** min(float(case.relapses), 20.0))
    if response.needs_trial:
        return wait_s if case.relapses < responder.retries else math.inf
    return min(wait_s, max(LONGEST_WAIT_S, responder.first_wait_s))


@kernel
def _isolate(responder: Responder, case: Case, symptom: int, time_s: float) -> None:
    response, outlet, is_new = responder.table[symptom], case.outlet, case.part.healthy
    if is_new:
        case.relapses = case.relapses + response.strikes if time_s - case.back_s < RELAPSE_S else 0
        case.part.healthy, case.wait_s, case.isolated_for = False, 0.0, symptom
        announce(case.isolated, time_s, float(symptom))
    if is_new or response.power == Power.CUT:
        case.wait_s = max(case.wait_s, _wait_s(responder, case, response))
    case.back_s = time_s + case.wait_s
    is_due = response.power == Power.CUT or (response.power == Power.CYCLE and case.device.reads_well)
    if is_due and outlet.is_wired and time_s >= outlet.off_until_s:
        span_s = case.wait_s if response.power == Power.CUT else CYCLE_S
        case.device.is_powered, outlet.off_since_s, outlet.off_until_s = (
            False,
            time_s + outlet.latency_s,
            time_s + span_s,
        )
        announce(outlet.switched_off, time_s, span_s)
    if response.is_self_evident:
        case.device.reads_well, case.evident_until_s = False, case.back_s


@kernel
def _review(responder: Responder, case: Case, time_s: float) -> None:
    if case.is_cleared and not case.part.healthy and case.device.reads_well:
        case.part.healthy, case.back_s, case.isolated_for = True, time_s, -1
        clear_words(case.counts)
        announce(case.exonerated, time_s, 0.0)
    for symptom in range(len(responder.table)):
        if case.raised >> symptom & 1:
            _isolate(responder, case, symptom, time_s)
    case.raised, case.is_cleared = 0, False
    if -math.inf < case.evident_until_s <= time_s:
        case.device.reads_well, case.evident_until_s = True, -math.inf
    if not case.part.healthy and time_s >= case.back_s:
        case.part.healthy = True
        announce(case.recovered, time_s, case.wait_s)


@kernel
def _follow_power(outlet: Outlet, time_s: float) -> None:
    """A cut is not taken on trust, since the switch may have failed or may not reach the device."""
    device = outlet.device
    if time_s >= outlet.off_until_s + outlet.latency_s:
        device.is_powered = True
    elif not device.is_powered and device.sample.valid and device.sample.time_s > outlet.off_since_s + device.oldest_s:
        device.is_powered = True
        announce(outlet.still_on, time_s, 0.0)


@kernel
def respond(responder: Responder, computer: Computer) -> None:
    unhealthy = 0
    for outlet in responder.outlets:
        _follow_power(outlet, computer.time_s)
    for case in responder.cases:
        if case.raised != 0 or case.is_cleared or not case.part.healthy:
            _review(responder, case, computer.time_s)
            unhealthy += not case.part.healthy
    responder.unhealthy_devices = unhealthy


@kernel
def switch_power(responder: Responder, computer: Computer) -> None:
    """It comes last in a tick, so that no controller can switch on what has been cut."""
    for outlet in responder.outlets:
        if computer.time_s < outlet.off_until_s:
            outlet.command.value = 1.0
