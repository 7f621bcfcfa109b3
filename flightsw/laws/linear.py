"""A torque law's loop, linearised about its target. The state is the angle error and the rate error.

Coils give no torque along the field, which turns once an orbit, so their loop is periodic: Floquet's theory applies.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from flightsw.core.computer import Computer
from flightsw.core.onboard_config import OnboardConfig
from flightsw.core.rigid_body import known_disturbance, torque_for
from flightsw.guidance.following import find_errors
from flightsw.laws.base import TorqueLaw
from spacemath.compiled import Floats
from spacemath.rotations import NO_ROTATION, from_rotation_vector, rotate_back, to_matrix
from spacemath.targets import Frame, Target
from spacemath.vectors import add

DIPOLE_TILT_RAD = math.radians(10.0)
POINTS = 96  # round an orbit
_SIDES = np.cos((np.arange(5) + 0.5) * math.pi / 5)  # the dipole's tilt towards the orbit, as the Earth turns
_NUDGE = 1e-7


class LinearLoop:
    def __init__(self, config: OnboardConfig, target: Target, period_s: float) -> None:
        self._period_s = period_s
        self._orbital = target.frame == Frame.ORBITAL
        self._offset = target.offset if self._orbital else NO_ROTATION
        free = np.array([*target.axis, 0.0, 0.0, 0.0]) * target.holds_axis
        self._held = np.eye(6) - np.outer(free, free)  # a turn about a pointed axis is no error
        self._inclination = config.orbit.inclination_rad
        self.orbit_s = config.orbit.period_s
        computer = self._computer = Computer(
            inertia=config.mass.inertia.tolist(),
            period_s=period_s,
            feels_gravity_gradient=self._orbital and config.world.gravity_gradient,
        )
        estimates, reference = computer.estimates, computer.reference
        estimates.attitude_valid = estimates.rate_valid = estimates.orbit_valid = reference.valid = True
        estimates.position_m = rotate_back(self._offset, (0.0, 0.0, -config.orbit.semi_major_axis_m))
        reference.since_s = -1.0
        if self._orbital:
            reference.rate_rad_s = rotate_back(self._offset, (0.0, -config.orbit.mean_motion_rad_s, 0.0))
        self.inverse_inertia = np.linalg.inv(config.mass.inertia)

        def free_torque() -> Floats:
            needed = torque_for(computer.inertia, estimates.rate_rad_s, estimates.reference_acceleration_rad_s2)
            return np.subtract(known_disturbance(computer), needed)

        self.open_loop = np.block([[np.zeros((3, 3)), np.eye(3)], [self.inverse_inertia @ self._jacobian(free_torque)]])
        self.steady_torque = free_torque()  # at the target, where taking the Jacobian leaves the state

    def feedback(self, law: TorqueLaw) -> Floats:
        """∂u/∂x, from the very kernel that flies."""
        task = law.without_memory(np.diag(self._computer.inertia))[0].build(self._period_s)

        def demand() -> Floats:
            task.interpret(self._computer)
            return np.array(self._computer.demand.torque_N_m)

        gains = self._jacobian(demand)
        gains[:, :3] = gains[:, :3] @ self._held[:3, :3]
        return gains

    def _jacobian(self, torque: Callable[[], Floats]) -> Floats:
        computer, torques = self._computer, []
        for x, y, z, *slip in (_NUDGE * np.eye(7, 6)).tolist():
            computer.estimates.attitude = attitude = from_rotation_vector((x, y, z))
            carried = rotate_back(attitude, computer.reference.rate_rad_s)
            computer.estimates.rate_rad_s = add(carried, (slip[0], slip[1], slip[2]))
            find_errors(computer)
            torques.append(torque())
        return np.asarray((np.array(torques[:6]) - torques[6]).T / _NUDGE)

    def poles(self, law: TorqueLaw) -> Floats:
        """With torque about every axis, and no delay."""
        return np.linalg.eigvals(
            self.open_loop + np.vstack([np.zeros((3, 6)), self.inverse_inertia @ self.feedback(law)])
        )

    def multipliers(self, laws: Sequence[TorqueLaw]) -> Floats:
        """With coils alone: how much of an error each law leaves after an orbit, on average over a day."""
        monodromy = reduce(lambda earlier, step: np.clip(step @ earlier, -1e30, 1e30), self._steps(laws))
        half_day = reduce(np.matmul, (self._held @ monodromy).transpose(1, 0, 2, 3))
        return np.asarray(np.abs(np.linalg.eigvals(half_day)).max(axis=1) ** (1.0 / len(_SIDES)))

    def steady_errors(self, laws: Sequence[TorqueLaw]) -> Floats:
        """With coils alone: the mean angle at which the steady torque leaves each stable law, once it repeats every orbit."""
        steps = [self._held @ step for step in self._steps(laws)]
        half_push = (
            np.append(np.zeros(3), self.inverse_inertia @ self.steady_torque)[:, None] * self.orbit_s / POINTS / 2.0
        )

        def flown(state: Floats) -> list[Floats]:
            return list(accumulate(steps, lambda now, step: step @ (now + half_push) + half_push, initial=state))

        monodromy = reduce(lambda earlier, step: step @ earlier, steps)
        start = np.linalg.solve(np.eye(6) - monodromy, flown(np.zeros((*monodromy.shape[:3], 1)))[-1])
        return np.asarray(np.linalg.norm(np.array(flown(start))[..., :3, 0], axis=-1).mean(axis=(0, 2)))

    def _steps(self, laws: Sequence[TorqueLaw]) -> Iterator[Floats]:
        """The transition over each part of an orbit, for each law and each tilt of the field."""
        feedback = np.array([self.feedback(law) for law in laws])[:, None]
        across = np.array([self._across_field(self._inclination + side * DIPOLE_TILT_RAD) for side in _SIDES])
        step_s = self.orbit_s / POINTS
        stiffness = np.abs(self.inverse_inertia @ feedback[..., 3:]).max()
        halvings = max(0, math.ceil(math.log2(max(1.0, stiffness * step_s))))
        for point in range(POINTS):
            loop = np.broadcast_to(self.open_loop, (len(laws), len(_SIDES), 6, 6)).copy()
            loop[..., 3:, :] += self.inverse_inertia @ across[:, point] @ feedback
            yield _exponential(loop * step_s, halvings)

    def _across_field(self, inclination: float) -> Floats:
        """I − b̂b̂ᵀ round an orbit in a dipole field, in the target's axes."""
        u = (np.arange(POINTS) + 0.5) * 2.0 * math.pi / POINTS
        along, down = math.sin(inclination) * np.cos(u), 2.0 * math.sin(inclination) * np.sin(u)
        if not self._orbital:
            along, down = along * np.cos(u) - down * np.sin(u), along * np.sin(u) + down * np.cos(u)
        field = np.column_stack([along, np.full(POINTS, -math.cos(inclination)), down]) @ to_matrix(self._offset)
        field /= np.linalg.norm(field, axis=1, keepdims=True)
        return np.asarray(np.eye(3) - field[:, :, None] * field[:, None, :])


def _exponential(matrices: Floats, halvings: int) -> Floats:
    """Of a whole stack at once; scipy's goes one by one, and importing it would double the time to load a scenario."""
    small, identity = matrices / 2**halvings, np.eye(6)
    result = identity + small @ (identity + small @ (identity + small @ (identity + small / 4.0) / 3.0) / 2.0)
    return np.linalg.matrix_power(result, 2**halvings)
