"""What FDIR says of each device, for the rest of the flight software to go by. Nothing else writes these flags."""

from firmware_interfaces.datasheets import Datasheet
from firmware_interfaces.records import Sample
from spacemath.compiled import Floats, Record, kernel


class Part(Record):
    """Whatever can be taken out of use: a device, or one coil or gimbal of it."""

    healthy: bool = True
    is_stuck_on: bool  # an actuator that acts on this sample with no command to


class Device(Part):
    sample: Sample
    values: Floats  # the sample without its header
    oldest_s: float  # that a sample may be
    fresh: bool  # this tick brought a new sample that passed the checks
    reads_well: bool = True  # it has no fault that shows without another device to compare it with
    is_powered: bool = True


def build_device(sheet: Datasheet, sample: Sample, period_s: float) -> Device:
    oldest_s = sheet.latency_s + 3.0 * sheet.divisor(period_s) * period_s + 1.0
    return Device(sample=sample, values=sample.memory[Sample.words :], oldest_s=oldest_s)


@kernel
def is_usable(part: Part, device: Device) -> bool:
    return part.healthy and device.healthy and device.is_powered
