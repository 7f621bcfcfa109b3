"""Which tasks one spacecraft runs, and in which order. `Scheduler.executive` is the whole of a tick."""

from collections.abc import Iterator

from firmware_interfaces.datasheets import Magnetometer, Magnetorquer
from flightsw.actuators.allocation import CoilShare, rotors_of, share_with_coils
from flightsw.actuators.cmgs import build_cmgs, limit_cmgs, sense_cmgs, steer_cmgs
from flightsw.actuators.coils import build_coils, drive_coils, limit_coils, sense_coils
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
from flightsw.fdir.attitude import attitude_checks, check_attitude
from flightsw.fdir.coils import check_coils, coil_checks
from flightsw.fdir.gyros import check_gyros, gyro_checks
from flightsw.fdir.receivers import check_receivers, receiver_checks
from flightsw.fdir.responses import Fdir, respond, switch_power
from flightsw.fdir.rotors import check_rotors, rotor_checks
from flightsw.fdir.samples import SampleChecks, check_samples, sample_check
from flightsw.fdir.settings import FdirSettings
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
        self._fdir = Fdir(context, settings.fdir or FdirSettings())
        self._navigation = settings.navigation if settings.navigates else None
        computer.rotors, computer.target = rotors_of(context.config), settings.targets()[0][1].build()
        cycle = build_coil_cycle(context.config, context.period_s, settings.quiet_window_s or 0.0)
        self._sensing = build_sensing(context, cycle)
        self._coils = build_coils(context, cycle)
        self._wheels = build_wheels(context, (settings.allocation and settings.allocation.wheel_clearance) or 0.0)
        self._cmgs, self._thrusters = build_cmgs(context), build_thrusters(context)
        self._wheels.steer = not self._cmgs.gimbals
        self._sample_checks = {name: sample_check(self._fdir, name, cycle) for name in context.devices}
        self._gyro_checks = gyro_checks(self._fdir, self._sensing, self._sample_checks)
        self._peers: dict[str, OrbitFilter] = {}
        self._manager = ModeManager()

    def executive(self) -> Executive:
        responder = self._fdir.responder
        always = [
            Task(check_samples, SampleChecks(all=self._sample_checks.values())),
            *self._actuator_checks(),
            Task(respond, responder),  # to those, and to what the later checks raised on the last tick
            *self._sense(),
            *self._check_gyros(),
            *self._navigate_orbit(),
            *self._navigate_attitude(),
            *self._choose_mode(),
        ]
        timeline, by_mode = self._control()
        return Executive(
            computer=self._context.computer,
            always=[*always, *timeline],
            by_mode=[Schedule(tasks=each) for each in by_mode.values()],
            last=[Task(switch_power, responder)] if responder.outlets else [],
        )

    def _actuator_checks(self) -> Iterator[Task]:
        if self._coils.all:
            yield Task(check_coils, coil_checks(self._fdir, self._coils))
        if self._wheels.all or self._cmgs.gimbals:
            yield Task(check_rotors, rotor_checks(self._fdir, self._cmgs))

    def _sense(self) -> Iterator[Task]:
        context = self._context
        yield Task(sense, self._sensing)
        if self._coils.all:
            yield Task(sense_coils, self._coils)
        if self._wheels.all or self._cmgs.gimbals:
            context.publish(context.computer.estimates, "stored_momentum_N_m_s")
        if self._cmgs.gimbals:
            context.publish(self._cmgs, "singularity", "torque_error_N_m", under="cmg")
            yield Task(sense_cmgs, self._cmgs)
        if self._wheels.all:
            yield Task(sense_wheels, self._wheels)

    def _check_gyros(self) -> Iterator[Task]:
        if len(self._sensing.gyros) > 1 or (self._sensing.gyros and self._navigation):
            yield Task(check_gyros, self._gyro_checks)

    def _navigate_orbit(self) -> Iterator[Task]:
        context, settings = self._context, self._navigation
        if settings is None:
            return
        self._peers, own = build_peer_filters(context, settings), build_orbit_filter(context, settings)
        if self._thrusters.all:
            yield Task(account_for_thrust, self._thrusters)
        yield Task(navigate_orbit, own)
        yield from (Task(follow_orbit, peer) for peer in self._peers.values())
        for each in (own, *self._peers.values()):
            if each.receivers:
                yield Task(check_receivers, receiver_checks(self._fdir, each.receivers))

    def _navigate_attitude(self) -> Iterator[Task]:
        context, sensing, settings, estimator = self._context, self._sensing, self._navigation, self._settings.estimator
        if settings is None:
            return
        if sensing.sun_sensors:
            yield Task(sense_sun, build_sun_sensing(context, sensing))
        if estimator or self._settings.controller:
            yield Task(model_surroundings, FieldTrack())
        if not (self._settings.finds_attitude(context.config) or self._settings.sun):
            return
        if estimator:
            with errors_under("estimator."):
                own = PythonEstimator(context, estimator).task
            yield own
        else:
            mekf, innovations = build_mekf(context, sensing, settings)
            yield Task(navigate_attitude, mekf)
            yield Task(check_attitude, attitude_checks(self._fdir, mekf, innovations, self._gyro_checks))
        if context.config.has(Magnetometer, Magnetorquer) and sensing.gyros:
            rate_variance = sensing.gyros[0].variance * sensing.gyros[0].interval_s
            yield Task(estimate_residual, build_residual_filter(context, settings, rate_variance))

    def _choose_mode(self) -> Iterator[Task]:
        settings = self._settings
        if settings.switching:
            self._manager = build_mode_manager(
                self._context,
                settings.switching,
                automatic=settings.is_managed,
                may_point=settings.points_unasked,
                has_sun_mode=settings.sun is not None,
                has_coils=bool(self._coils.sets),
                resting_spin=getattr(settings.detumble, "spin_rad_s", None) or ZERO,
            )
            yield Task(manage_modes, self._manager)

    def _control(self) -> tuple[list[Task], dict[Mode, list[Task]]]:
        """Any task for timed commands, and each mode's guidance, law and allocation."""
        context, settings, manager, timed = self._context, self._settings, self._manager, list[Task]()
        unguided = [Task(follow_nothing, Record())] if settings.demands_torque else []
        by_mode: dict[Mode, list[Task]] = dict.fromkeys(Mode, unguided)
        guidance, allocation = self._guidance(), self._allocation()
        limits = [Task(limit_coils, self._coils), Task(limit_wheels, self._wheels), Task(limit_cmgs, self._cmgs)]
        own = [*self._controller(), *allocation, *limits]
        if settings.commands:
            timeline = build_timeline(context, settings.commands, manager)
            timed.append(Task(follow_timeline, timeline))
            by_mode[Mode.OPEN_LOOP] = [*unguided, Task(hold_commands, timeline), *limits]
        if isinstance(settings.detumble, TorqueLaw):
            by_mode[Mode.DETUMBLE] = [*unguided, settings.detumble.build(context.period_s), *allocation]
        elif isinstance(settings.detumble, DipoleLaw):
            with errors_under("detumble."):
                by_mode[Mode.DETUMBLE] = [*unguided, settings.detumble.build(self._coils), *self._damping()]
        elif settings.detumble:
            by_mode[Mode.DETUMBLE] = [*unguided, *own]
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
        return timed, by_mode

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
        tasks, wheels, law = [Task(drive_coils, self._coils)], self._wheels, self._settings.detumble
        if isinstance(law, Bdot):
            tasks.insert(
                0,
                Task(
                    watch_spin_up,
                    build_spin_up(self._fdir, self._sensing, self._coils.array, norm(law.spin_rad_s or ZERO)),
                ),
            )
        if any(wheel.nominal_N_m_s for wheel in wheels.all):
            return [*tasks, Task(hold_wheels, wheels)]
        return [*tasks, Task(absorb_runaway, wheels)] if len(wheels.all) > 3 else tasks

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
