"""Which tasks one spacecraft runs, and in which modes."""

from firmware_interfaces.datasheets import Magnetometer, Magnetorquer
from flightsw.actuators.allocation import CoilShare, rotors_of, share_with_coils
from flightsw.actuators.cmgs import build_cmgs, limit_cmgs, sense_cmgs, steer_cmgs
from flightsw.actuators.coils import build_coils, check_coils, drive_coils, limit_coils
from flightsw.actuators.thrusters import account_for_thrust, build_thrusters
from flightsw.actuators.wheels import (
    absorb_runaway,
    build_wheels,
    drive_wheels,
    hold_wheels,
    limit_wheels,
    sense_wheels,
)
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Mode
from flightsw.core.executive import Executive, Schedule
from flightsw.fdir.gyro_vote import build_vote, vote_on_rate
from flightsw.fdir.health import Monitors, build_monitor, check_samples
from flightsw.fdir.spin_up import build_spin_up, watch_spin_up
from flightsw.guidance.following import follow_nothing, follow_target
from flightsw.guidance.slew import Slew, guide
from flightsw.laws.base import DipoleLaw, TorqueLaw
from flightsw.laws.bdot import Bdot
from flightsw.laws.precession import Precession, precess
from flightsw.missions.formation.controller import build_formation_controller, control_formation
from flightsw.missions.tour.burn_control import fire, steer
from flightsw.modes.handover import build_handover, hand_over
from flightsw.modes.manager import ModeManager, build_mode_manager, manage_modes
from flightsw.modes.sun import build_sun_pointing, point_at_sun
from flightsw.modes.timeline import build_timeline, follow_timeline, hold_commands
from flightsw.navigation.attitude.mekf import build_mekf, navigate_attitude
from flightsw.navigation.orbit import OrbitFilter, build_orbit_filter, build_peer_filters, follow_orbit, navigate_orbit
from flightsw.navigation.residual import build_residual_filter, estimate_residual
from flightsw.sensing.coil_cycle import build_coil_cycle, default_quiet_window
from flightsw.sensing.sun import build_sun_sensing, sense_sun
from flightsw.sensing.vectors import build_sensing, sense
from flightsw.settings import FlightSettings
from flightsw.user.models import model_surroundings
from flightsw.user.python import PythonController, PythonEstimator
from spacemath.compiled import Record, Task
from spacemath.field_track import FieldTrack
from spacemath.settings import errors_under
from spacemath.vectors import ZERO, norm


class Scheduler:
    """Builds only the tasks that the scenario has a use for."""

    def __init__(self, context: BuildContext, settings: FlightSettings) -> None:
        self._context, self._settings = context, settings
        computer = context.computer
        context.publish(computer, "mode", "saturated")
        context.publish(computer.estimates, "field_valid", "field_T", "field_rate_valid", "field_rate_T_s")
        context.publish(computer.estimates, "rate_valid", "rate_rad_s")
        context.publish(
            computer.demand, "dipole_A_m2", *(["torque_N_m"] if settings.demands_torque else []), under="demand"
        )
        context.monitors |= {
            name: build_monitor(context, name, sheet) for name, sheet in sorted(context.config.devices.items())
        }
        computer.rotors, computer.target = rotors_of(context.config), settings.targets()[0][1].build()
        cycle = build_coil_cycle(context.config, context.period_s, settings.quiet_window_s or 0.0)
        self._sensing = build_sensing(context, cycle)
        self._coils = build_coils(context, cycle)
        self._wheels = build_wheels(context, (settings.allocation and settings.allocation.wheel_clearance) or 0.0)

        self._cmgs, self._thrusters, self._peers = (
            build_cmgs(context),
            build_thrusters(context),
            dict[str, OrbitFilter](),
        )
        self._wheels.steer = not self._cmgs.gimbals

    def executive(self) -> Executive:
        context, settings = self._context, self._settings
        always = self._estimation()
        unguided = [Task(follow_nothing, Record())] if settings.demands_torque else []
        by_mode: dict[Mode, list[Task]] = dict.fromkeys(Mode, unguided)
        guidance, allocation = self._guidance(), self._allocation()
        limits = [Task(limit_coils, self._coils), Task(limit_wheels, self._wheels), Task(limit_cmgs, self._cmgs)]
        manager, own = ModeManager(), [*self._controller(), *allocation, *limits]
        if settings.switching:
            manager = build_mode_manager(
                context,
                settings.switching,
                automatic=settings.is_managed,
                may_point=settings.points_unasked,
                has_sun_mode=settings.sun is not None,
                has_coils=bool(self._coils.sets),
                resting_spin=getattr(settings.detumble, "spin_rad_s", None) or ZERO,
            )
            always.append(Task(manage_modes, manager))
        if settings.commands:
            timeline = build_timeline(context, settings.commands, manager)
            always.append(Task(follow_timeline, timeline))
            by_mode[Mode.OPEN_LOOP] = [*unguided, Task(hold_commands, timeline), *limits]
        if isinstance(settings.detumble, TorqueLaw):
            by_mode[Mode.DETUMBLE] = [*unguided, settings.detumble.build(context.period_s), *allocation]
        elif isinstance(settings.detumble, DipoleLaw):
            with errors_under("detumble."):
                by_mode[Mode.DETUMBLE] = [*unguided, settings.detumble.build(self._coils), *self._damping()]
        elif settings.detumble:
            by_mode[Mode.DETUMBLE] = [*unguided, *own]
        if isinstance(settings.detumble, Bdot):
            watch = build_spin_up(context, self._sensing, norm(settings.detumble.spin_rad_s or ZERO))
            by_mode[Mode.DETUMBLE].append(Task(watch_spin_up, watch))
        if settings.sun:
            by_mode[Mode.SUN] = [*unguided, Task(point_at_sun, build_sun_pointing(context, settings.sun)), *allocation]
        if settings.pointing:
            before, after = self._mission(guidance[0])
            after += [Task(hand_over, build_handover(context, settings.handover, manager))] if settings.handover else []
            law = settings.pointing
            control = [law.build(context.period_s), *allocation] if isinstance(law, TorqueLaw) else own
            by_mode[Mode.POINTING] = [before, *guidance[1:], *control, *after]
        if Mode.CUSTOM in settings.modes():
            by_mode[Mode.CUSTOM] = [*guidance, *own]
        return Executive(
            computer=context.computer, always=always, by_mode=[Schedule(tasks=each) for each in by_mode.values()]
        )

    def _controller(self) -> list[Task]:
        context, settings = self._context, self._settings.controller
        if settings is None:
            return []
        with errors_under("controller."):
            if not settings.is_native:
                return [PythonController(context, settings).task]
            from flightsw.user.native import NativeController

            settings = settings.changed(navigation=self._settings.navigates)
            return [NativeController(context, settings, default_quiet_window(context.config)).task]

    def _damping(self) -> list[Task]:
        """What follows a detumbling law for coils."""
        tasks, wheels = [Task(drive_coils, self._coils)], self._wheels
        if any(wheel.nominal_N_m_s for wheel in wheels.all):
            return [*tasks, Task(hold_wheels, wheels)]
        return [*tasks, Task(absorb_runaway, wheels)] if len(wheels.all) > 3 else tasks

    def _estimation(self) -> list[Task]:
        context, sensing, estimator = self._context, self._sensing, self._settings.estimator
        settings = self._settings.navigation if self._settings.navigates else None
        parts = [*(coil.health for coil in self._coils.all), *(gimbal.health for gimbal in self._cmgs.gimbals)]
        monitors = Monitors(all=context.monitors.values(), parts=parts)
        context.publish(monitors, "unhealthy_devices")
        tasks = [Task(check_samples, monitors), Task(sense, sensing)]
        if self._coils.all:
            tasks.append(Task(check_coils, self._coils))
        if self._wheels.all or self._cmgs.gimbals:
            context.publish(context.computer.estimates, "stored_momentum_N_m_s")
        if self._cmgs.gimbals:
            context.publish(self._cmgs, "singularity", "torque_error_N_m", under="cmg")
            tasks.append(Task(sense_cmgs, self._cmgs))
        if self._wheels.all:
            tasks.append(Task(sense_wheels, self._wheels))
        if len(sensing.gyros) > 1 or (sensing.gyros and settings):
            tasks.append(Task(vote_on_rate, build_vote(context, sensing)))
        if settings:
            self._peers = build_peer_filters(context, settings)
            tasks += [Task(account_for_thrust, self._thrusters)] if self._thrusters.all else []
            tasks.append(Task(navigate_orbit, build_orbit_filter(context, settings)))
            tasks += [Task(follow_orbit, peer) for peer in self._peers.values()]
        if settings and sensing.sun_sensors:
            tasks.append(Task(sense_sun, build_sun_sensing(context, sensing)))
        if settings and (estimator or self._settings.controller):
            tasks.append(Task(model_surroundings, FieldTrack()))
        if settings and (self._settings.finds_attitude(context.config) or self._settings.sun):
            with errors_under("estimator."):
                own = estimator and PythonEstimator(context, estimator).task
            tasks.append(own or Task(navigate_attitude, build_mekf(context, sensing, settings)))
            if context.config.has(Magnetometer, Magnetorquer) and sensing.gyros:
                rate_variance = sensing.gyros[0].variance * sensing.gyros[0].interval_s
                tasks.append(Task(estimate_residual, build_residual_filter(context, settings, rate_variance)))
        return tasks

    def _guidance(self) -> list[Task]:
        context, slews = self._context, self._settings.slews
        if slews is None or not (self._settings.navigates and self._settings.finds_attitude(context.config)):
            return []
        context.publish(context.computer.reference, "valid", "manoeuvring", "attitude", "rate_rad_s", under="reference")
        return [Task(follow_target, Record()), Task(guide, Slew(**slews.model_dump()))]

    def _mission(self, plain_goal: Task) -> tuple[Task, list[Task]]:
        """The task that sets the goal when pointing, and any that follow the allocation."""
        settings = self._settings
        if settings.tour and settings.slews:
            from flightsw.missions.tour.sequencer import Sequencer  # which needs scipy

            burn_control = Sequencer(
                self._context, settings.tour, self._peers, self._thrusters, settings.slews.max_rate_rad_s
            ).burn_control
            return Task(steer, burn_control), [Task(fire, burn_control)]
        if settings.formation:
            return Task(
                control_formation,
                build_formation_controller(self._context, settings.formation, self._peers[settings.formation.peer]),
            ), []
        return plain_goal, []

    def _allocation(self) -> list[Task]:
        settings = self._settings.allocation
        if settings is None:
            return []
        share = CoilShare(
            coils=self._coils,
            unloading_per_s=settings.unloading_per_s or 0.0,
            cancels_residual=bool(settings.cancel_residual),
        )
        tasks = [Task(share_with_coils, share)] if self._coils.sets else []
        if gains := self._settings.precession:
            tasks = [Task(precess, Precession(share=share, **gains.model_dump()))]
        if self._cmgs.gimbals:
            self._cmgs.explicit &= settings.steering != "robust"
            return [*tasks, Task(steer_cmgs, self._cmgs)]
        return [*tasks, Task(drive_wheels, self._wheels)] if self._wheels.all else tasks
