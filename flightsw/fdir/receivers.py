"""When a receiver and the orbit filter disagree, which of them is wrong."""

import math
from collections.abc import Sequence

from flightsw.core.computer import Computer
from flightsw.fdir.responses import Fdir
from flightsw.fdir.symptoms import Health, Symptom, clear_of_blame, count_symptom
from flightsw.navigation.orbit import BIAS_M, Receiver, gate_ratio
from spacemath.compiled import Record, kernel
from spacemath.gravity import coast
from spacemath.vectors import ZERO, Vec3, sub

DISPUTE_S = 120.0  # of fixes all refused, before the orbit itself is given up
UNKNOWN_PUSH_M_S2 = 0.02  # a small thruster that the filter was not told of


class ReceiverCheck(Record):
    health: Health
    receiver: Receiver
    agreed_s: float = -math.inf
    refused_s: float = math.inf  # the first of the fixes that have all been refused since, and its state
    refused_m: Vec3
    refused_m_s: Vec3


class ReceiverChecks(Record):
    """Those of one orbit."""

    all: Sequence[ReceiverCheck]
    agreed_s: float


def receiver_checks(fdir: Fdir, receivers: Sequence[Receiver]) -> ReceiverChecks:
    return ReceiverChecks(all=[ReceiverCheck(health=fdir.health_of(each.device), receiver=each) for each in receivers])


@kernel
def _obeys_gravity(check: ReceiverCheck, computer: Computer) -> bool:
    """Whether its refused fixes lie on one orbit, as those of a receiver that is stuck or far off do not."""
    receiver, span_s = check.receiver, computer.time_s - check.refused_s
    expected, _ = coast(computer.ephemeris, check.refused_s, check.refused_m, check.refused_m_s, span_s, ZERO)
    variance = 6.0 * receiver.position_variance + 3.0 * receiver.velocity_variance * span_s**2
    return gate_ratio(sub(receiver.position_m, expected), variance, BIAS_M + 0.5 * UNKNOWN_PUSH_M_S2 * span_s**2) <= 1.0


@kernel
def _has_prevailed(checks: ReceiverChecks, check: ReceiverCheck, computer: Computer) -> bool:
    now = computer.time_s
    is_due = now - max(checks.agreed_s, check.refused_s) > DISPUTE_S and check.health.device.reads_well
    for other in checks.all:  # one that lost to this receiver gets the first try, now that the orbit has failed
        is_due &= not (other.agreed_s < check.agreed_s - DISPUTE_S and now - checks.agreed_s < 3.0 * DISPUTE_S)
    return is_due and _obeys_gravity(check, computer)


@kernel
def check_receivers(checks: ReceiverChecks, computer: Computer) -> None:
    now = computer.time_s
    for check in checks.all:
        receiver = check.receiver
        if receiver.time_s != now:
            continue
        if receiver.test_ratio <= 1.0:
            checks.agreed_s, check.agreed_s, check.refused_s = now, now, math.inf
        elif _has_prevailed(checks, check, computer):
            clear_of_blame(check.health)
            receiver.is_reset_asked, checks.agreed_s, check.refused_s = True, now, math.inf
            continue
        elif not 0.0 <= now - check.refused_s <= DISPUTE_S:
            check.refused_s, check.refused_m, check.refused_m_s = now, receiver.position_m, receiver.velocity_m_s
        count_symptom(check.health, Symptom.DISAGREES, receiver.test_ratio > 1.0)
