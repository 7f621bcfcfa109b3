"""Which tasks one spacecraft runs, and in which modes."""

from firmware_interfaces.datasheets import Magnetometer, Magnetorquer
from flightsw.actuators.allocation import CoilShare, rotors_of, share_with_coils
from flightsw.actuators.cmgs import build_cmgs, limit_cmgs, sense_cmgs, steer_cmgs
from flightsw.actuators.coil_cycle import build_coil_cycle
from flightsw.actuators.coils import build_coils, check_coils, drive_coils, limit_coils
from flightsw.actuators.thrusters import account_for_thrust, build_thrusters
from flightsw.actuators.wheels import build_wheels, drive_wheels, limit_wheels, sense_wheels
from flightsw.computer import Mode
from flightsw.custom import CustomController
from flightsw.executive import Executive, Schedule
from flightsw.formation.keeper import build_keeper, keep_formation
from flightsw.guidance.following import follow_nothing, follow_target
from flightsw.guidance.slew import Slew, guide
from flightsw.gyro_vote import Vote, vote_on_rate
from flightsw.handover import build_handover, hand_over
from flightsw.health import Monitors, build_monitor, check_samples
from flightsw.laws.base import DipoleLaw, TorqueLaw
from flightsw.modes import ModeManager, build_mode_manager, manage_modes
from flightsw.navigation.attitude import build_attitude_filter, navigate_attitude
from flightsw.navigation.orbit import OrbitFilter, build_orbit_filter, build_peer_filters, follow_orbit, navigate_orbit
from flightsw.navigation.residual import build_residual_filter, estimate_residual
from flightsw.sensing import build_sensing, sense
from flightsw.settings import FlightSettings, can_find_attitude
from flightsw.timeline import build_timeline, follow_timeline, hold_commands
from flightsw.tour.pilot import fire, steer
from flightsw.workshop import Workshop
from spacemath.compiled import Record, Task
from spacemath.settings import errors_under


class Scheduler:
    """Builds only the tasks that the scenario has a use for."""

    def __init__(self, shop: Workshop, settings: FlightSettings) -> None:
        self._shop, self._settings = shop, settings
        computer = shop.computer
        shop.publish(computer, "mode", "saturated")
        shop.publish(computer.estimates, "field_valid", "field_T", "field_rate_valid", "field_rate_T_s")
        shop.publish(computer.estimates, "rate_valid", "rate_rad_s")
        shop.publish(
            computer.demand, "dipole_A_m2", *(["torque_N_m"] if settings.demands_torque else []), under="demand"
        )
        shop.monitors |= {
            name: build_monitor(shop, name, sheet) for name, sheet in sorted(shop.briefing.devices.items())
        }
        computer.rotors, computer.target = rotors_of(shop.briefing), settings.targets()[0][1].build()
        cycle = build_coil_cycle(shop.briefing, shop.period_s, settings.quiet_window_s or 0.0)
        self._sensing = build_sensing(shop, cycle)
        self._coils = build_coils(shop, cycle)
        self._wheels = build_wheels(shop)

        self._cmgs, self._thrusters, self._peers = build_cmgs(shop), build_thrusters(shop), dict[str, OrbitFilter]()
        self._wheels.steer = not self._cmgs.gimbals

    def executive(self) -> Executive:
        shop, settings = self._shop, self._settings
        always = self._estimation()
        unguided = [Task(follow_nothing, Record())] if settings.demands_torque else []
        by_mode: dict[Mode, list[Task]] = dict.fromkeys(Mode, unguided)
        guidance, allocation = self._guidance(), self._allocation()
        limits = [Task(limit_coils, self._coils), Task(limit_wheels, self._wheels), Task(limit_cmgs, self._cmgs)]
        manager = ModeManager()
        if settings.switching:
            manager = build_mode_manager(shop, settings.switching, settings.points_unasked)
            always.append(Task(manage_modes, manager))
        if settings.commands:
            timeline = build_timeline(shop, settings.commands, manager)
            always.append(Task(follow_timeline, timeline))
            by_mode[Mode.OPEN_LOOP] = [*unguided, Task(hold_commands, timeline), *limits]
        if isinstance(settings.detumble, TorqueLaw):
            by_mode[Mode.DETUMBLE] = [*unguided, settings.detumble.build(shop.period_s), *allocation]
        elif isinstance(settings.detumble, DipoleLaw):
            with errors_under("detumble."):
                by_mode[Mode.DETUMBLE] = [
                    *unguided,
                    settings.detumble.build(self._coils),
                    Task(drive_coils, self._coils),
                ]
        if settings.pointing:
            before, after = self._mission(guidance[0])
            after += [Task(hand_over, build_handover(shop, settings.handover, manager))] if settings.handover else []
            by_mode[Mode.POINTING] = [
                before,
                *guidance[1:],
                settings.pointing.build(shop.period_s),
                *allocation,
                *after,
            ]
        if settings.controller:
            with errors_under("controller."):
                by_mode[Mode.CUSTOM] = [
                    *guidance,
                    CustomController(shop, settings.controller).task,
                    *allocation,
                    *limits,
                ]
        return Executive(
            computer=shop.computer, always=always, by_mode=[Schedule(tasks=each) for each in by_mode.values()]
        )

    def _estimation(self) -> list[Task]:
        shop, sensing, settings = self._shop, self._sensing, self._settings.navigation
        parts = [*(coil.health for coil in self._coils.all), *(gimbal.health for gimbal in self._cmgs.gimbals)]
        monitors = Monitors(all=shop.monitors.values(), parts=parts)
        shop.publish(monitors, "unhealthy_devices")
        tasks = [Task(check_samples, monitors), Task(sense, sensing)]
        if self._coils.all:
            tasks.append(Task(check_coils, self._coils))
        if self._wheels.all or self._cmgs.gimbals:
            shop.publish(shop.computer.estimates, "stored_momentum_N_m_s")
        if self._cmgs.gimbals:
            shop.publish(self._cmgs, "singularity", "torque_error_N_m", under="cmg")
            tasks.append(Task(sense_cmgs, self._cmgs))
        if self._wheels.all:
            tasks.append(Task(sense_wheels, self._wheels))
        if len(sensing.gyros) > 1:
            tasks.append(Task(vote_on_rate, Vote(sensing=sensing)))
        if settings:
            self._peers = build_peer_filters(shop, settings)
            tasks += [Task(account_for_thrust, self._thrusters)] if self._thrusters.all else []
            tasks.append(Task(navigate_orbit, build_orbit_filter(shop, settings)))
            tasks += [Task(follow_orbit, peer) for peer in self._peers.values()]
        if settings and can_find_attitude(shop.briefing):
            tasks.append(Task(navigate_attitude, build_attitude_filter(shop, sensing, settings)))
            if shop.briefing.has(Magnetometer, Magnetorquer) and sensing.gyros:
                rate_variance = sensing.gyros[0].variance * sensing.gyros[0].interval_s
                tasks.append(Task(estimate_residual, build_residual_filter(shop, settings, rate_variance)))
        return tasks

    def _guidance(self) -> list[Task]:
        shop, slews = self._shop, self._settings.slews
        if slews is None or not can_find_attitude(shop.briefing):
            return []
        shop.publish(shop.computer.reference, "valid", "manoeuvring", "attitude", "rate_rad_s", under="reference")
        return [Task(follow_target, Record()), Task(guide, Slew(**slews.model_dump()))]

    def _mission(self, plain_goal: Task) -> tuple[Task, list[Task]]:
        """The task that sets the goal when pointing, and any that follow the allocation."""
        settings = self._settings
        if settings.tour and settings.slews:
            from flightsw.tour.sequencer import Sequencer  # which needs scipy

            pilot = Sequencer(
                self._shop, settings.tour, self._peers, self._thrusters, settings.slews.max_rate_rad_s
            ).pilot
            return Task(steer, pilot), [Task(fire, pilot)]
        if settings.formation:
            return Task(
                keep_formation, build_keeper(self._shop, settings.formation, self._peers[settings.formation.peer])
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
        if self._cmgs.gimbals:
            self._cmgs.explicit &= settings.steering != "robust"
            return [*tasks, Task(steer_cmgs, self._cmgs)]
        return [*tasks, Task(drive_wheels, self._wheels)] if self._wheels.all else tasks
