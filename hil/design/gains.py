"""`hil design gains`: pole placement, LQR and Floquet analysis, each confirmed by flying it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_are

from firmware_interfaces.datasheets import StarTracker
from flightsw.actuators.allocation import rotors_of
from flightsw.core.computer import spans_space
from flightsw.laws import tuning
from flightsw.laws.base import TorqueLaw
from flightsw.laws.linear import LinearLoop
from flightsw.laws.precession import PrecessionSettings
from hil.design.shortfall import ERROR, SIGNALS, reasons
from hil.errors import InputError
from hil.report.decimation import time_unit
from hil.report.plot import Plot
from hil.report.sheet import Sheet
from hil.runs.scenario import Scenario
from hil.runs.trial import Trial, trial
from plant.noise import generator
from spacemath.compiled import Floats
from spacemath.settings import Settings

_FINDINGS = "Settled", "Slowest, s", "Final error, deg"
SETTLING_RADIANS = 6.0  # of the natural frequency, for an error to fall to 2% at the default damping


@dataclass
class Specification:
    """Whatever is None is worked out from the actuators and the delay."""

    settling_s: float | None = None
    max_angle_deg: float = 30.0
    max_rate_deg_s: float | None = None
    max_torque_N_m: float | None = None
    starts: int = 6


class GainDesign:
    def __init__(self, scenario: Scenario, specification: Specification) -> None:
        self._scenario, self._specification = scenario, specification
        self._config, settings = scenario.mission.crafts[""]
        if not isinstance(settings.pointing, TorqueLaw):
            raise InputError(f"{scenario.name}: its pointing law is your own, so there are no gains of ours to design")
        self._present = settings.pointing
        self._period_s = settings.period_s
        self._target = settings.targets()[0][1].build()
        self._no_mission = {key: False for key in ("tour", "formation", "handover") if getattr(settings, key, None)}
        self._finding_s = 1500.0 if self._config.has(StarTracker) else 6000.0  # the attitude, and any calibration
        self._blank = type(self._present)(law=self._present.law)
        self.loop = LinearLoop(self._config, self._target, self._period_s)
        self.by_rotors = spans_space(rotors_of(self._config))
        is_stiff = self._target.spin_rad_s or any(rotors_of(self._config).bias_N_m_s)
        self.precession = settings.precession if is_stiff and not self.by_rotors else None
        self._inertia = np.diag(self._config.mass.inertia)
        if self.by_rotors:
            self._frequency = tuning.fastest_frequency(self._config, self._period_s)
        else:
            self._inertia = np.full(3, self._inertia.mean())
            self._frequency = np.full(3, self._config.orbit.mean_motion_rad_s)
        if specification.settling_s:
            self._frequency = np.full(3, SETTLING_RADIANS / specification.settling_s)

    def candidates(self) -> dict[str, TorqueLaw]:
        laws = {"poles placed": tuning.placed(self._blank, self._frequency, self._inertia), "LQR": self._lqr()}
        if not self.by_rotors:
            laws |= {f"Floquet {rank}": law for rank, law in enumerate(self.search().ranked()[:3], 1)}
        return laws if self._present in laws.values() else {"the scenario's": self._present} | laws

    def search(self) -> tuning.CoilSearch:
        return tuning.search_coil_gains(self._blank, self._config, self._target, self._period_s)

    def _lqr(self) -> TorqueLaw:
        """Axis by axis, with Bryson's weights: one over the square of the largest value allowed."""
        specification, gains = self._specification, []
        angle = math.radians(specification.max_angle_deg)
        for inertia, frequency in zip(self._inertia, self._frequency, strict=True):
            rate = math.radians(specification.max_rate_deg_s) if specification.max_rate_deg_s else angle * frequency
            acceleration = (
                specification.max_torque_N_m / inertia if specification.max_torque_N_m else angle * frequency**2
            )
            pace = math.sqrt(acceleration / angle)  # time is scaled by this, to keep the equation well conditioned
            cost = solve_continuous_are(
                np.eye(2, k=1), [[0.0], [1.0]], np.diag([1.0, (angle * pace / rate) ** 2]), [[1.0]]
            )
            gains.append((pace * math.sqrt(cost[1, 0]), cost[1, 1] / (2.0 * math.sqrt(cost[1, 0]))))
        frequencies, ratios = np.transpose(gains)
        return tuning.placed(self._blank, frequencies, self._inertia, ratios)

    def crossover(self, law: TorqueLaw) -> tuple[Floats, Floats, Floats]:
        """On each axis of the rigid craft: where the loop's gain is 1, in rad/s, and its stiffness and damping."""
        gains = -self.loop.inverse_inertia @ self.loop.feedback(law)
        stiffness, damping = np.diag(gains[:, :3]), np.diag(gains[:, 3:])
        return np.sqrt((damping**2 + np.sqrt(damping**4 + 4.0 * stiffness**2)) / 2.0), stiffness, damping

    def describe_modes(self, laws: dict[str, TorqueLaw], sheet: Sheet) -> None:
        if (modes := self._config.mass.modes()) is None:
            return
        limit = tuning.flexible_limit_rad_s(self._config, self._period_s)
        listed = ", ".join(
            f"{frequency / math.tau:.3g} Hz (damping {50.0 * damping / frequency:.2g}%)"
            for frequency, damping in zip(modes.frequency_rad_s, modes.damping_per_s, strict=True)
        )
        sheet.say(
            f"The panels' first mode is at {modes.clamped_rad_s / math.tau:.3g} Hz with the hub held still. The free craft's "
            f"modes are at {listed}. Designed gains keep the loop's natural frequency under {limit / math.tau:.2g} Hz."
        )
        fastest = {name: float(self.crossover(law)[0].max()) for name, law in laws.items()}
        rows = [[name, each / math.tau, modes.clamped_rad_s / each] for name, each in fastest.items()]
        sheet.table(["Method", "Crossover, Hz", "First mode over crossover"], rows)

    def phase_margin_deg(self, law: TorqueLaw) -> float:
        """The least of the three axes, with the delay of sampling and of the devices."""
        crossover, stiffness, damping = self.crossover(law)
        delay_s = tuning.loop_delay_s(self._config, self._period_s) - self._period_s / 2.0
        delay_s += law.without_memory(self._inertia)[1]
        return math.degrees((np.arctan2(damping * crossover, stiffness) - crossover * delay_s).min())

    @property
    def settled_below_deg(self) -> float:
        return 0.5 if self.by_rotors else 5.0

    def held_off_rad(self) -> float:
        """With coils alone, the least mean error that any stable gains leave under the torques that are known on board."""
        stable = [] if self.by_rotors or self.precession else np.flatnonzero(self.search().multipliers < 1.0).tolist()
        return float(self.loop.steady_errors([self.search().laws[at] for at in stable]).min()) if stable else 0.0

    def fly(self, gains: Settings, table: str = "pointing") -> list[Trial]:
        """From random attitudes at rest, the same for all gains."""
        duration_s = self._finding_s + 40.0 / self._frequency.min() if self.by_rotors else 10.0 * self.loop.orbit_s
        bound = {"name": "settled", "signal": ERROR, "below": self.settled_below_deg, "from_s": 0.8 * duration_s}
        overrides = {
            "run": {
                "duration_s": duration_s,
                "log_period_s": math.ceil(duration_s / 600 / self._period_s) * self._period_s,
            },
            "spacecraft.rate_rad_s": [0.0, 0.0, 0.0],
            "flightsw": {"mode": "pointing", "commands": [], table: gains.model_dump()} | self._no_mission,
            "requirements": [bound],
        }
        attitudes = generator(self._scenario.tables.run.seed, "starts").normal(size=(self._specification.starts, 4))
        attitudes /= np.linalg.norm(attitudes, axis=1, keepdims=True)
        return [
            trial(self._scenario.with_overrides(overrides | {"spacecraft.attitude_wxyz": q}), SIGNALS)
            for q in attitudes
        ]


def design_gains(scenario: Scenario, specification: Specification, sheet: Sheet) -> None:
    design = GainDesign(scenario, specification)
    if design.precession:
        _design_precession(design, design.precession, sheet)
        return
    laws, rows, merits, flown = design.candidates(), [], {}, {}
    curves = Plot("Worst pointing error of the starts", "", "deg", log_y=True)
    for name, law in laws.items():
        flights = flown[name] = design.fly(law)
        merits[name], findings = _judged(flights)
        if design.by_rotors:
            linear = [float(-design.loop.poles(law).real.max()), design.phase_margin_deg(law)]
        else:
            linear = design.loop.multipliers([law]).tolist()
        rows.append([name, _gains(law), *linear, *findings])
        _draw(curves, name, flights)

    best = min(laws, key=merits.__getitem__)
    sheet.say(
        f"Law {laws[best].law}, with {'rotors' if design.by_rotors else 'coils alone'}. Each set of gains was flown from "
        f"{specification.starts} random attitudes; a start settles if it stays under {design.settled_below_deg:g}°."
    )
    analysis = ["Slowest decay, 1/s", "Phase margin, deg"] if design.by_rotors else ["Floquet multiplier"]
    sheet.table(["Method", "Gains", *analysis, *_FINDINGS], rows)
    design.describe_modes(laws, sheet)
    sheet.plots(curves, _pole_map(design, laws) if design.by_rotors else _multiplier_map(design))
    _explain(design, flown[best], sheet)
    sheet.say(f"Best: {best}.")
    sheet.paste({"flightsw": {"pointing": laws[best].model_dump()}})


def _design_precession(design: GainDesign, present: PrecessionSettings, sheet: Sheet) -> None:
    steering, damping = present.steering_per_s or 0.0, present.damping_per_s or 0.0
    scales = {"the scenario's": (1, 1), "softer": (0.5, 0.5), "stiffer": (2, 2), "more damped": (1, 3)}
    gains = {
        name: present.changed(steering_per_s=a * steering, damping_per_s=b * damping) for name, (a, b) in scales.items()
    }
    flown = {name: design.fly(each, "precession") for name, each in gains.items()}
    judged = {name: _judged(flights) for name, flights in flown.items()}
    best, curves = (
        min(judged, key=lambda name: judged[name][0]),
        Plot("Worst pointing error of the starts", "", "deg", log_y=True),
    )
    for name, flights in flown.items():
        _draw(curves, name, flights)
    sheet.say(f"The coils steer the craft's momentum. A start settles if it stays under {design.settled_below_deg:g}°.")
    sheet.table(["Method", "Gains", *_FINDINGS], [[name, _gains(gains[name]), *judged[name][1]] for name in gains])
    sheet.plots(curves)
    _explain(design, flown[best], sheet)
    sheet.say(f"Best: {best}.")
    sheet.paste({"flightsw": {"precession": gains[best].model_dump()}})


def _judged(flights: list[Trial]) -> tuple[tuple[int, float], list[object]]:
    """A merit, of which less is better, and the table's findings."""
    verdicts = [flight.outcome["requirements"][0] for flight in flights]
    settled = [each["settled_s"] for each in verdicts if each["passed"]]
    worst = max(each["worst"] or math.inf for each in verdicts)
    merit = -len(settled), worst * max(settled, default=1.0)
    return merit, [f"{len(settled)} of {len(flights)}", max(settled, default=None), worst]


def _draw(curves: Plot, name: str, flights: list[Trial]) -> None:
    shortest = min((flight.columns["t_s"] for flight in flights), key=len)
    curves.x_label, seconds = time_unit(shortest[-1])
    curves.line(name, shortest / seconds, np.max([each.columns[ERROR][: len(shortest)] for each in flights], axis=0))


def _explain(design: GainDesign, flights: list[Trial], sheet: Sheet) -> None:
    if failed := [flight for flight in flights if not flight.outcome["passed"]]:
        why = " ".join(reasons(failed, design.by_rotors, design.held_off_rad()))
        sheet.say(f"No gains settled from every start. {why}", alert=True)


def _gains(law: Settings) -> str:
    def numbers(value: Floats) -> str:
        return "/".join(f"{number:.3g}" for number in (value[:1] if np.ptp(value) == 0.0 else value))

    return ", ".join(f"{key} {numbers(np.atleast_1d(value))}" for key, value in law if key != "law")


def _pole_map(design: GainDesign, laws: dict[str, TorqueLaw]) -> Plot:
    plot = Plot("Closed-loop poles", "real part, 1/s", "imaginary part, 1/s")
    for name, law in laws.items():
        poles = design.loop.poles(law)
        plot.points(name, poles.real, poles.imag, size=9)
    return plot


def _multiplier_map(design: GainDesign) -> Plot:
    labels = "damping rate / orbit rate", "attitude rate / orbit rate"
    plot = Plot(
        "Floquet multiplier of an orbit: stable where its logarithm is negative", *labels, log_x=True, log_y=True
    )
    plot.contours("log₁₀", tuning.DAMPING_RATES, tuning.ATTITUDE_RATES, np.log10(design.search().multipliers))
    return plot
