"""A radio that brings another spacecraft's navigation data, late and with losses.

It relays that craft's own receiver if it has one, and otherwise adds this table's errors to its true orbit.
"""

from statistics import NormalDist

from firmware_interfaces import datasheets
from firmware_interfaces.signals import copy_words
from plant.craft import Craft
from plant.devices import gnss
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import Stream, draw_one
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.settings import Fraction


class Crosslink(Record):
    peer: Craft
    receiver: gnss.Gnss
    relayed: Floats  # the sample of the peer's receiver
    reading: Floats
    losses: Stream
    threshold: float  # that a standard normal number falls under when a message is lost


@kernel
def measure(link: Crosslink, craft: Craft) -> None:
    if len(link.relayed) > 0:
        copy_words(link.relayed, 0, link.reading, 0, len(link.reading))
    else:
        gnss.fix(link.receiver, link.peer, craft.time_s)
    if draw_one(link.losses, 1.0) < link.threshold:
        link.receiver.reading.valid = False


class Model(datasheets.Crosslink, DeviceModel):
    loss: Fraction = 0.0
    """The share of messages that are lost."""

    def fault_size(self) -> float:
        return 1000.0

    def build(self, context: DeviceContext) -> Behaviour:
        receiver = gnss.Gnss(
            reading=context.reading, errors=self.errors(context), velocity_noise_m_s=self.velocity_noise_m_s
        )
        threshold = NormalDist().inv_cdf(min(max(self.loss, 1e-300), 1.0 - 1e-16))
        link = Crosslink(
            receiver=receiver, reading=context.reading.memory, losses=context.stream(".loss"), threshold=threshold
        )

        def meet(peer: Craft, its_fix: Record | None) -> None:
            link.peer, link.relayed = peer, link.relayed if its_fix is None else its_fix.memory

        return Behaviour(Task(measure, link), meet=meet)
