"""The steps of the method, each adding to the sheet."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from firmware_interfaces.mass import Body, joined
from hil.design.passive.energy import Well
from hil.design.passive.flights import ORBITS, coasting, share_captured, widest_swing_rad
from hil.design.passive.statics import Equilibrium, Statics
from hil.design.sheet import Sheet
from hil.design.torques import budget
from hil.errors import InputError
from hil.report.plot import ALARM, Plot
from hil.runs.trial import trial
from hil.scenario.load import Scenario
from plant.aero_table import PHIS_DEG
from plant.noise import generator
from spacemath.constants import EARTH_RADIUS
from spacemath.orbits import orbital_frame

HANDOVER_SHARE, NEAR_RESONANCE = 0.8, 0.05


@dataclass
class Wishes:
    angle_deg: float = 45.0
    probability: float = 0.95
    rate_sigma_deg_s: float = 0.01
    centre_error_m: float = 0.5e-3
    inertia_error: float = 0.015
    flights: int = 100


def statics_of(scenario: Scenario) -> Statics:
    """With the mean density of the scenario's own atmosphere."""
    craft, orbit = scenario.tables.spacecraft, scenario.mission.briefings[""].orbit
    density = float(trial(coasting(scenario), ["truth.density_kg_m3"]).columns["truth.density_kg_m3"].mean())
    speed = orbit.mean_motion_rad_s * orbit.semi_major_axis_m
    return Statics(
        craft.whole,
        craft.hull(scenario.aero_tables.get("")),
        craft.whole.centre_m,
        orbit.mean_motion_rad_s,
        density,
        speed,
    )


def starting_attitude(scenario: Scenario) -> Rotation:
    craft = scenario.tables.spacecraft
    frame = Rotation.from_quat(orbital_frame(*scenario.mission.briefings[""].orbit), scalar_first=True)
    attitude = Rotation.from_quat(craft.attitude_wxyz, scalar_first=True)
    return attitude if craft.attitude_frame == "orbital" else frame.inv() * attitude


class PassiveDesign:
    def __init__(self, scenario: Scenario, wishes: Wishes) -> None:
        self.scenario, self.wishes, self.statics = scenario, wishes, statics_of(scenario)
        self.body, self._sigma = self.statics.body, math.radians(wishes.rate_sigma_deg_s)
        self.equilibria = self.statics.equilibria(starting_attitude(scenario))
        held = [each for each in self.equilibria if each.stability.startswith("stable")]
        if not held:
            raise InputError(
                f"{scenario.name}: spacecraft: has no stable attitude. Move its centre of mass, or make it longer"
            )
        self.chosen, self._coasting = held[0], coasting(scenario)
        self.kind, self.axis = self._classify(self.chosen)
        self.well = Well(self.statics, self.chosen.attitude, math.radians(wishes.angle_deg), self.axis)

    def _classify(self, chosen: Equilibrium) -> tuple[str, np.ndarray | None]:
        """By what holds the craft against tilting, and against rolling about its softest axis."""
        total = (chosen.stiffness + chosen.stiffness.T) / 2.0
        vacuum = Statics(self.body, self.statics.hull, self.statics.hull_centre_m, self.statics.orbit_rate, 0.0, 0.0)
        gravity, (values, axes) = vacuum.linearised(chosen.attitude).stiffness, np.linalg.eigh(total)
        by_air = 1.0 - np.einsum("ia,ij,ja->a", axes, gravity, axes) / np.maximum(values, 1e-30)
        main = "aerodynamic" if by_air[1:].mean() > 0.5 else "gravitational"
        if chosen.softest < 0.01:
            return f"one-axis {main}", axes[:, 0]
        return f"three-axis {main}" + (
            "-gravitational" if main == "aerodynamic" else "-aerodynamic" * bool(by_air[0] > 0.2)
        ), None

    def tell_torques(self, sheet: Sheet) -> None:
        craft, orbit = self.scenario.tables.spacecraft, self.scenario.mission.briefings[""].orbit
        peaks = budget(
            craft,
            np.array([(orbit.semi_major_axis_m - EARTH_RADIUS) / 1000.0]),
            1e3,
            self.scenario.aero_tables.get(""),
            self.statics.density,
        )
        sheet.heading("Torques and equilibria")
        centre, moments = (
            ", ".join(f"{value:.4g}" for value in values)
            for values in (self.body.centre_m, np.linalg.eigvalsh(self.body.inertia))
        )
        sheet.say(
            f"Mass {self.body.mass_kg:.4g} kg, centre ({centre}) m, principal moments ({moments}) kg·m². Air {self.statics.density:.2g} kg/m³."
        )
        listed = sorted(
            ((float(values[0]), name) for name, values in peaks.items() if name != "neighbours"), reverse=True
        )
        sheet.say(
            "Largest torques, N·m: "
            + ", ".join(f"{name} {value:.2g}" for value, name in listed)
            + f". The kind is {self.kind}."
        )
        restoring = self.well.depth(self.body) / math.radians(self.wishes.angle_deg)
        for name in (name for name in ("residual dipole", "sunlight") if peaks[name][0] > restoring):
            sheet.say(
                f"The {name} can outweigh the weakest restoring torque, {restoring:.2g} N·m, and the energy integral leaves it out.",
                True,
            )
        shown = sorted(self.equilibria, key=lambda each: (each is not self.chosen, each.stability == "unstable"))[:8]
        rows = [
            [*(round(angle, 1) + 0.0 for angle in each.angles_deg), each.stability, self._frequencies(each)]
            for each in shown
        ]
        sheet.say(
            f"{len(self.equilibria)} equilibria found. The rest of this is about the first, the stable one nearest the scenario's start."
        )
        sheet.table(["ψ, deg", "α, deg", "φ, deg", "Stability", "Frequencies / orbit rate"], rows)

    @staticmethod
    def _frequencies(equilibrium: Equilibrium) -> str:
        return ", ".join(f"{value:.2f}" for value in np.sort(np.abs(equilibrium.poles.imag))[::2])

    def _stretched(self, first: float, second: float) -> Body:
        """With the least and the greatest principal moments set as ratios to the middle one."""
        moments, axes = np.linalg.eigh(self.body.inertia)
        return self.body._replace(inertia=axes @ np.diag(moments[1] * np.array([first, 1.0, second])) @ axes.T)

    def simulated_probability(self, sigma_rad_s: float) -> float:
        rates = sigma_rad_s * generator(self.scenario.tables.run.seed, "release").normal(size=(self.wishes.flights, 3))
        return share_captured(
            self._coasting, self.chosen.attitude, self.axis, math.radians(self.wishes.angle_deg), rates
        )

    def tell_probability(self, sheet: Sheet) -> None:
        well, body, wishes = self.well, self.body, self.wishes
        sheet.heading(
            f"Probability that {'the attitude' if self.axis is None else 'its axis'} stays within {wishes.angle_deg:g}°"
        )
        sigmas = self._sigma * np.geomspace(0.1, 30.0, 60)
        checks = [
            (sigma, well.probability(body, sigma), self.simulated_probability(sigma))
            for sigma in self._sigma * np.array([0.5, 1, 2, 4])
        ]
        sheet.say(
            f"The nomograms are lower bounds from the energy integral. Each simulated figure is of {wishes.flights} flights of {ORBITS} orbits."
        )
        sheet.table(
            ["σ of each initial rate, deg/s", "Nomogram", "Simulated"],
            [(math.degrees(sigma), *rest) for sigma, *rest in checks],
        )
        for sigma, bound, flown in checks:
            if flown < bound - 2.5 * math.sqrt(bound * (1.0 - bound) / wishes.flights) - 1.0 / wishes.flights:
                sheet.say(
                    f"At σ = {math.degrees(sigma):.2g} deg/s fewer stayed than the bound: a resonance or another torque is at work.",
                    True,
                )
        by_rate = Plot("Against the initial rate", "σ, deg/s", "probability", log_x=True)
        by_rate.line("nomogram", np.degrees(sigmas), [well.probability(body, sigma) for sigma in sigmas])
        by_rate.points(
            "simulated", np.degrees([check[0] for check in checks]), [check[2] for check in checks], 8, ALARM
        )

        ahead, length = (
            self.chosen.attitude.as_matrix()[0],
            math.sqrt(12.0 * np.linalg.eigvalsh(body.inertia)[-1] / body.mass_kg),
        )
        force, torque = self.statics.air(
            Rotation.from_rotvec(0.3 * np.cross(ahead, np.eye(3)[np.abs(ahead).argmin()])).apply(ahead)
        )
        lever = np.cross(force, ahead)
        margin = float(torque @ lever / (lever @ lever)) if lever.any() else 0.0
        shifts = np.linspace(-0.1, 0.25, 15) * length
        by_margin = Plot(
            "Against static margin and initial rate",
            "centre of mass ahead of the centre of pressure, mm",
            "σ, deg/s",
            log_y=True,
        )
        moved = [body._replace(centre_m=body.centre_m + shift * ahead) for shift in shifts]
        by_margin.contours(
            "probability",
            1e3 * (margin + shifts),
            np.degrees(sigmas[::3]),
            [[well.probability(b, s) for b in moved] for s in sigmas[::3]],
        )
        by_margin.points("this craft", [1e3 * margin], [wishes.rate_sigma_deg_s], 9, ALARM)

        least, greatest, moments = (
            np.linspace(0.05, 1.0, 20),
            np.linspace(1.0, 1.6, 16),
            np.linalg.eigvalsh(body.inertia),
        )
        grid = [
            [well.probability(self._stretched(x, y), self._sigma) if y <= 1.0 + x else np.nan for x in least]
            for y in greatest
        ]
        by_inertia = Plot("Against the inertia ratios", "least / middle moment", "greatest / middle moment")
        by_inertia.contours("probability", least, greatest, grid)
        by_inertia.points("this craft", [moments[0] / moments[1]], [moments[2] / moments[1]], 9, ALARM)
        sheet.plots(by_rate, by_margin, by_inertia, self._area_plot())

    def _area_plot(self) -> Plot:
        plot, alphas, phis = Plot("Torque of the air", "φ, deg", "α, deg"), np.arange(0.0, 181.0, 6.0), PHIS_DEG[::3]
        flows = [
            [(math.cos(a), math.sin(a) * math.sin(p), math.sin(a) * math.cos(p)) for p in np.radians(phis)]
            for a in np.radians(alphas)
        ]
        plot.contours(
            "nN·m",
            phis,
            alphas,
            [[1e9 * np.linalg.norm(self.statics.air(np.array(flow))[1]) for flow in row] for row in flows],
        )
        return plot

    def tell_resonances(self, sheet: Sheet) -> None:
        sheet.heading("Resonances")
        slow, middle, fast = np.sort(np.abs(self.chosen.poles.imag))[::2]
        spin = float(np.linalg.norm(self.scenario.tables.spacecraft.rate_rad_s)) / self.statics.orbit_rate
        named = {
            "the slowest swing": slow,
            "the middle swing": middle,
            "the fastest swing": fast,
            "the orbit": 1.0,
            "the scenario's spin": spin,
        }
        for (one, high), (other, low) in itertools.permutations(named.items(), 2):
            for top, bottom in (
                ((1, 1), (2, 1), (3, 1), (3, 2), (4, 1)) if high > low > 0.02 and "swing" in one + other else ()
            ):
                if abs(high / low * bottom / top - 1.0) < NEAR_RESONANCE:
                    sheet.say(
                        f"{one.capitalize()} and {other} are near {top}:{bottom}, and can trade energy.", alert=True
                    )
        rates = ", ".join(
            f"{math.degrees(fast * self.statics.orbit_rate * ratio):.2g}" for ratio in (0.25, 0.5, 1.0, 2.0)
        )
        sheet.say(
            f"Avoid handing over a spin near {rates} deg/s: a quarter of the fastest swing, a half, once and twice."
        )

    def balance(self) -> tuple[float, np.ndarray, float]:
        """The least mass, at a face or corner of the hull, that reaches the probability; or else the best within a third of the craft."""
        corners = np.concatenate(self.scenario.tables.spacecraft.solids())
        low, high = corners.min(axis=0), corners.max(axis=0)
        places = [low + (high - low) * np.array(share) for share in itertools.product((0.0, 0.5, 1.0), repeat=3)]
        best = 0.0, places[13], self.well.probability(self.body, self._sigma)
        for mass_kg in self.body.mass_kg * np.geomspace(0.002, 1 / 3, 40):
            if best[2] >= self.wishes.probability:
                break
            odds = [
                self.well.probability(joined([self.body, Body(mass_kg, place, np.zeros((3, 3)))]), self._sigma)
                for place in places
            ]
            best = (float(mass_kg), places[int(np.argmax(odds))], max(odds)) if max(odds) > best[2] else best
        return best

    def robustness(self) -> Counter[str]:
        """What becomes of craft anywhere within the measurement errors, let go at rest in the nominal equilibrium."""
        draw, fates, craft = (
            generator(self.scenario.tables.run.seed, "measurement"),
            Counter[str](),
            self.scenario.tables.spacecraft,
        )
        start = {
            "attitude_frame": "orbital",
            "attitude_wxyz": self.chosen.attitude.as_quat(scalar_first=True),
            "rate_rad_s": [0.0] * 3,
        }
        limit = math.radians(self.wishes.angle_deg)
        for _ in range(self.wishes.flights):
            shift, error = draw.uniform(-1, 1, 3) * self.wishes.centre_error_m, np.triu(draw.uniform(-1, 1, (3, 3)))
            error = (error + np.triu(error, 1).T) * self.wishes.inertia_error * np.linalg.eigvalsh(self.body.inertia)[0]
            known = (
                craft.changed(parts=[], balance_masses=[]).whole
                if craft.mass_kg
                else craft.changed(configuration="stowed", balance_masses=[]).whole
            )
            measured = {
                "mass_kg": known.mass_kg,
                "centre_of_mass_m": known.centre_m + shift,
                "inertia_kg_m2": known.inertia + error,
            }
            try:
                swing = widest_swing_rad(self._coasting, start | measured, self.chosen.attitude, self.axis)
            except InputError:
                fates["could not exist"] += 1
                continue
            fates[
                "stay captured"
                if swing < limit
                else self._why_lost(craft.changed(**{k: np.asarray(v).tolist() for k, v in measured.items()}).whole)
            ] += 1
        return fates

    def _why_lost(self, body: Body) -> str:
        found = self.statics.with_body(body).settle(self.chosen.attitude)
        if found is None or not found.stability.startswith("stable"):
            return "leave, as the equilibrium is no longer stable"
        moved = (found.attitude.inv() * self.chosen.attitude).magnitude() > math.radians(self.wishes.angle_deg) / 3.0
        return "leave, as the equilibrium has moved too far" if moved else "leave, as a swing grows by resonance"


def design_passive(scenario: Scenario, wishes: Wishes, sheet: Sheet) -> None:
    design, tables = PassiveDesign(scenario, wishes), {}
    design.tell_torques(sheet)
    design.tell_probability(sheet)
    design.tell_resonances(sheet)

    sheet.heading("Balance mass")
    mass_kg, place, odds = design.balance()
    where = f"{mass_kg:.3g} kg at ({', '.join(f'{value:.3g}' for value in place)}) m" if mass_kg else "No mass"
    sheet.say(
        f"{where} gives {odds:.1%} at σ = {wishes.rate_sigma_deg_s:g} deg/s, for a target of {wishes.probability:.1%}.",
        odds < wishes.probability,
    )
    if mass_kg and odds >= wishes.probability:
        sheet.say("The rest of this is for the craft without it: paste it, and run this again.")
        earlier = [each.model_dump() for each in scenario.tables.spacecraft.balance_masses or []]
        tables["spacecraft"] = {"balance_masses": [*earlier, {"mass_kg": 1.001 * mass_kg, "centre_m": place.tolist()}]}

    sheet.heading("Across the measurement errors")
    sheet.say(
        f"The centre of mass within ±{1e3 * wishes.centre_error_m:g} mm, and each term of the inertia within ±{wishes.inertia_error:.1%} of its least moment."
    )
    sheet.table(["Craft", "That"], [(count, fate) for fate, count in design.robustness().most_common()])

    sheet.heading("Hand-over")
    angle, rate = np.degrees(design.well.handover(design.body, HANDOVER_SHARE)).tolist()
    sheet.say(
        f"Hand over within {angle:.2g}° of the equilibrium and {rate:.2g} deg/s of rest in the orbital frame: {HANDOVER_SHARE:.0%} of the energy to leave."
    )
    target = {"type": "orbital", "offset_wxyz": design.chosen.attitude.as_quat(scalar_first=True).round(6).tolist()}
    sheet.paste(
        tables
        | ({"flightsw": {"target": target, "handover": {"angle_deg": angle, "rate_deg_s": rate}}} if rate else {})
    )
