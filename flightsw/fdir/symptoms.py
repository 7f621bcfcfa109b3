"""The symptoms that checks raise, and the one table of what is done about each. The manual's table is made from it."""

from enum import Enum, IntEnum
from typing import NamedTuple

from flightsw.core.device_state import Device, Part
from flightsw.fdir.margins import RELAPSE_S
from flightsw.fdir.settings import Check
from spacemath.compiled import Floats, Record, kernel


class Symptom(IntEnum):
    IMPLAUSIBLE = 0
    STALE = 1
    STUCK = 2
    DISAGREES = 3
    OUTVOTED = 4
    MISLEADS = 5
    SPINS_UP = 6
    MISSES_COMMAND = 7
    STUCK_ON = 8


class Evidence(Enum):
    OWN_SAMPLES = "Its own samples pass again"
    COMPARISON = "It agrees again, or is shown not to have been to blame"
    USE = "A trial in use goes well"  # which does harm if it does not, so there are only so many


class Power(IntEnum):
    KEEP = 0
    CYCLE = 1
    CUT = 2


class Rule(NamedTuple):
    check: Check  # its name in flightsw.fdir.off
    news: str  # for the event
    raised_when: str  # for the manual
    evidence: Evidence  # that clears it
    power: Power = Power.KEEP
    patience: int = 1  # times flightsw.fdir.persistence, for a symptom that is counted
    decay: float = 0.1  # of that count, for each good sample. A fault in one sample of ten is then still found
    strikes: int = 1  # how many trials each relapse uses up
    least_wait: int = 1  # times flightsw.fdir.isolation_s


RULES = {
    Symptom.IMPLAUSIBLE: Rule(
        "range",
        "gives implausible readings",
        "Its samples are impossible, such as a field over `plausible_below_T`",
        Evidence.OWN_SAMPLES,
    ),
    Symptom.STALE: Rule(
        "staleness",
        "gives no fresh readings",
        "It gives nothing new for three of its intervals and a second, and has not said that it is blind",
        Evidence.OWN_SAMPLES,
        Power.CYCLE,
    ),
    Symptom.STUCK: Rule(
        "stuck",
        "is stuck at one reading",
        "It repeats itself, or one axis does, for longer than its noise and resolution can explain",
        Evidence.OWN_SAMPLES,
        Power.CYCLE,
    ),
    Symptom.DISAGREES: Rule(
        "innovation",
        "disagrees with the other sensors",
        "Its samples lie far outside a filter's gate, while another sensor confirms the estimate or no estimate could explain them",
        Evidence.COMPARISON,
        patience=3,  # a filter refuses an outlier anyway
        decay=0.5,
    ),
    Symptom.OUTVOTED: Rule(
        "gyro_vote",
        "disagrees with the other sensors and with Euler's equation",
        "A gyro differs from another, and is the one that Euler's equation or the attitude filter contradicts",
        Evidence.COMPARISON,
    ),
    Symptom.MISLEADS: Rule(
        "dynamics",
        "does not show how the craft is turning",
        "A lone gyro misfits Euler's equation or needs an impossible bias, or the coarse sensors outvote a tracker",
        Evidence.USE,
    ),
    Symptom.SPINS_UP: Rule(
        "spin_up",
        "makes B-dot raise the rate",
        'The rate rises under "bdot" while this magnetometer is in use. It needs a gyro',
        Evidence.USE,
        strikes=2,  # each trial leaves the craft spinning faster
    ),
    Symptom.MISSES_COMMAND: Rule(
        "response",
        "does not do as it is commanded",
        "An actuator misses its commands by more than its scale, noise and friction can explain, or a coil mirrors them",
        Evidence.USE,
    ),
    Symptom.STUCK_ON: Rule(
        "response",
        "does not do as it is commanded, and is stuck on",
        "A wheel gains speed, or a coil carries current, although it is commanded to zero",
        Evidence.USE,
        Power.CUT,
        least_wait=27,  # each trial adds momentum, which the coils need this long to take out
    ),
}


class Health(Record):
    """A part's symptoms, as the checks report them."""

    part: Part
    device: Device  # the part itself, or the one that it belongs to
    counts: Floats  # for each symptom
    needed: Floats  # the count that raises it, which is infinite if its check is off
    decays: Floats
    raised: int  # a bit for each symptom since the last response
    is_cleared: bool  # of a symptom that rested on another device's word
    isolated_for: int = -1  # which symptom, the last time that it was to blame
    back_s: float  # when it was last put back in use, or is to be


@kernel
def is_checked(health: Health, symptom: Symptom) -> bool:
    return bool(health.needed[symptom.value] < 1e300)


@kernel
def is_on_trial(health: Health, symptom: Symptom, time_s: float) -> bool:
    """Whether it is out for this symptom, or has not long been back."""
    return health.isolated_for == symptom.value and time_s - health.back_s < RELAPSE_S


@kernel
def raise_symptom(health: Health, symptom: Symptom) -> None:
    if is_checked(health, symptom):
        health.raised |= 1 << symptom.value


@kernel
def count_symptom(health: Health, symptom: Symptom, is_shown: bool) -> None:
    """Note whether one sample showed a symptom, which is raised once it has persisted."""
    counts, at = health.counts, symptom.value
    if not is_shown:
        counts[at] = max(0.0, counts[at] - health.decays[at])
        return
    counts[at] = min(counts[at] + 1.0, health.needed[at])
    if counts[at] >= health.needed[at]:
        raise_symptom(health, symptom)


@kernel
def clear_of_blame(health: Health) -> None:
    health.is_cleared = True
