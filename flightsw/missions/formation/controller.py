"""The task that keeps the formation, by setting the attitude that this craft's panel should have."""

import math

from firmware_interfaces.datasheets import MAIN
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.missions.formation.panels import Panels, tilts_for
from flightsw.missions.formation.reference import Shape, formation_error, shape_of
from flightsw.missions.formation.settings import FormationSettings
from flightsw.navigation.orbit import OrbitFilter
from spacemath.compiled import Record, kernel
from spacemath.ephemeris import ground_velocity
from spacemath.gravity import orbit_energy
from spacemath.orbits import orbital_frame, orbital_rate
from spacemath.panel import panel_force
from spacemath.relative import wrapped
from spacemath.rotations import (
    NO_ROTATION,
    Quat,
    conjugate,
    from_rotation_vector,
    multiply,
    rotate,
    rotate_back,
    triad,
    turned,
)
from spacemath.vectors import X_AXIS, ZERO, Mat3, Vec3, add, add_scaled, dot, matvec, scale, sub, unit

DENSITY_MEMORY_S, PRIOR_S = 8000.0, 100.0
SILENCE_S = 3000.0  # without news of the peer, after which the panel is feathered


class FormationController(Record):
    is_chief: bool
    peer: OrbitFilter
    shape: Shape
    panels: Panels
    on_offset: Mat3  # the two halves of K
    on_drift: Mat3
    panel_m2_kg: float
    body_m2_kg: float
    normal: Vec3
    panel_axes: Quat  # the body's attitude in a frame whose x is the panel's normal
    update_s: float
    due_s: float
    roll_rad: float  # of the panel about the flow
    in_flow: Quat = NO_ROTATION  # the body's attitude in the frame of the flow
    peer_force: Vec3  # in that frame
    estimates_density: bool
    density_kg_m3: float
    energy: float
    lost: float  # energy that the air has taken lately, and would have taken at unit density
    exposure: float
    acceleration_m_s2: Vec3  # that the panels should give between them


def build_formation_controller(
    context: BuildContext, settings: FormationSettings, peer: OrbitFilter
) -> FormationController:
    from flightsw.missions.formation.regulator import regulator  # which needs scipy

    config, panel, mass_kg = context.config, context.config.mass.panel, context.config.mass.whole.mass_kg
    assert panel is not None
    gains = regulator(config.orbit, settings.drag_weight, settings.lift_weight)[0]
    controller = FormationController(
        is_chief=settings.peer == MAIN,
        peer=peer,
        shape=shape_of(settings, config.orbit, context.computer.ephemeris),
        panels=Panels(specular=panel.specular, thermal=panel.thermal),
        on_offset=gains[:, :3],
        on_drift=gains[:, 3:],
        panel_m2_kg=panel.area_m2 / mass_kg,
        body_m2_kg=0.5 * (config.mass.drag_area_m2 or 0.0) / mass_kg,
        normal=panel.normal,
        panel_axes=conjugate(triad(panel.normal, X_AXIS)),
        update_s=settings.update_s,
        estimates_density=settings.estimate_density,
        density_kg_m3=settings.density_kg_m3,
    )
    context.publish(controller, "density_kg_m3", "acceleration_m_s2", under="formation")
    return controller


@kernel
def _estimate_density(controller: FormationController, computer: Computer, power: float) -> None:
    """The density is the orbit's loss of energy over the loss that unit density would cause: `power`, summed."""
    estimates, step_s = computer.estimates, computer.step_s
    energy = orbit_energy(computer.ephemeris, estimates.position_m, estimates.velocity_m_s)
    if controller.exposure == 0.0:
        controller.exposure, controller.lost = power * PRIOR_S, power * PRIOR_S * controller.density_kg_m3
    elif step_s < 1.5 * computer.period_s:
        kept = 1.0 - step_s / DENSITY_MEMORY_S
        controller.lost = kept * controller.lost + controller.energy - energy
        controller.exposure = kept * controller.exposure + power * step_s
    controller.energy = energy
    if (
        controller.exposure > 0.2 * DENSITY_MEMORY_S * power and controller.lost > 0.0
    ):  # by when the first fixes' noise is small beside it
        controller.density_kg_m3 = controller.lost / controller.exposure


@kernel
def _tilt_panels(controller: FormationController, computer: Computer, flow: Quat, unit_m_s2: float) -> None:
    estimates, peer, panels = computer.estimates, controller.peer, controller.panels
    own, other = (estimates.position_m, estimates.velocity_m_s), (peer.position_m, peer.velocity_m_s)
    deputy, chief = (other, own) if controller.is_chief else (own, other)
    wanted = ZERO
    if peer.valid and computer.time_s - peer.fixed_s < SILENCE_S:
        offset, drift = formation_error(controller.shape, computer.ephemeris, computer.time_s, deputy, chief)
        wanted = scale(add(matvec(controller.on_offset, offset), matvec(controller.on_drift, drift)), -1.0 / unit_m_s2)
    forward, y, z = scale(wanted, -1.0 if controller.is_chief else 1.0)  # this craft's acceleration less the other's
    less, more = tilts_for(panels, abs(forward), math.sqrt(y * y + z * z))
    sine, peer_sine = (less, more) if forward > 0.0 else (more, less)

    # The lift is against the normal. The panel has two faces, so half a turn of roll is the same as the opposite tilt.
    turn = wrapped(math.atan2(-z, -y) - controller.roll_rad)
    side = 1.0 if abs(turn) <= math.pi / 2.0 else -1.0
    controller.roll_rad = wrapped(controller.roll_rad + (turn if side > 0.0 else turn + math.pi))
    rolled = from_rotation_vector((controller.roll_rad, 0.0, 0.0))
    panel = turned(rolled, (0.0, 0.0, math.acos(side * sine)))
    controller.in_flow = multiply(panel, controller.panel_axes)
    peer_normal = rotate(turned(rolled, (0.0, 0.0, math.acos(-side * peer_sine))), X_AXIS)
    controller.peer_force = panel_force(X_AXIS, peer_normal, panels.specular, panels.thermal, 0.0)
    apart = sub(panel_force(X_AXIS, rotate(panel, X_AXIS), panels.specular, panels.thermal, 0.0), controller.peer_force)
    controller.acceleration_m_s2 = rotate_back(
        orbital_frame(own[0], own[1]), rotate(flow, scale(apart, -unit_m_s2 if controller.is_chief else unit_m_s2))
    )


@kernel
def control_formation(controller: FormationController, computer: Computer) -> None:
    estimates, goal, panels = computer.estimates, computer.goal, controller.panels
    goal.valid, goal.improvised = estimates.orbit_valid, True
    if not goal.valid:
        return
    position, velocity = estimates.position_m, estimates.velocity_m_s
    airspeed = sub(velocity, ground_velocity(computer.ephemeris, position))
    flow, heading, squared = orbital_frame(position, airspeed), unit(airspeed), dot(airspeed, airspeed)
    if computer.time_s >= controller.due_s:
        controller.due_s = (
            math.floor(computer.time_s / controller.update_s) + 1.0
        ) * controller.update_s  # in step with the peer
        _tilt_panels(controller, computer, flow, controller.density_kg_m3 * squared * controller.panel_m2_kg)
        goal.jumped, goal.allowed_s = True, 0.5 * controller.update_s
    goal.attitude = multiply(flow, controller.in_flow)
    goal.rate_rad_s = rotate_back(goal.attitude, orbital_rate(position, velocity))

    # Both orbit filters are told what the air should be doing, or their lag would pass for relative motion.
    body = scale(heading, -controller.body_m2_kg * squared)
    force = panel_force(heading, rotate(estimates.attitude, controller.normal), panels.specular, panels.thermal, 0.0)
    per_density = add_scaled(body, force, controller.panel_m2_kg * squared)
    computer.push_m_s2 = scale(per_density, controller.density_kg_m3)
    controller.peer.push_m_s2 = scale(
        add_scaled(body, rotate(flow, controller.peer_force), controller.panel_m2_kg * squared),
        controller.density_kg_m3,
    )
    if controller.estimates_density:
        _estimate_density(controller, computer, -dot(per_density, velocity))
