"""One craft's equilibrium, its chance of staying there, and what would improve or spoil that."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hil.design.passive.energy import Well
from hil.design.passive.flights import coasting, share_captured, widest_swing_rad
from hil.design.passive.statics import Equilibrium, Statics
from hil.errors import InputError
from hil.runs.scenario import Scenario
from hil.runs.trial import trial
from plant.noise import generator
from spacemath.compiled import Floats
from spacemath.mass_properties import Body, joined
from spacemath.orbits import orbital_frame

RESONANT_RATIOS = (1, 1), (2, 1), (3, 1), (3, 2), (4, 1)
NEAR_RESONANCE = 0.05


@dataclass
class Specification:
    angle_deg: float = 45.0
    probability: float = 0.95
    rate_sigma_deg_s: float = 0.01
    centre_error_m: float = 0.5e-3
    inertia_error: float = 0.015
    flights: int = 100


def statics_of(scenario: Scenario) -> Statics:
    """With the mean density of the scenario's own atmosphere."""
    craft, orbit = scenario.tables.spacecraft, scenario.mission.configs[""].orbit
    density = float(trial(coasting(scenario), ["truth.density_kg_m3"]).columns["truth.density_kg_m3"].mean())
    hull, rate = craft.hull(scenario.aero_tables.get("")), orbit.mean_motion_rad_s
    return Statics(craft.whole, hull, craft.whole.centre_m, rate, density, rate * orbit.semi_major_axis_m)


def starting_attitude(scenario: Scenario) -> Rotation:
    craft = scenario.tables.spacecraft
    frame = Rotation.from_quat(orbital_frame(*scenario.mission.configs[""].orbit), scalar_first=True)
    attitude = Rotation.from_quat(craft.attitude_wxyz, scalar_first=True)
    return attitude if craft.attitude_frame == "orbital" else frame.inv() * attitude


def swings_of(equilibrium: Equilibrium) -> Floats:
    """Its three frequencies, slowest first, in orbit rates."""
    return np.sort(np.abs(equilibrium.poles.imag))[::2]


class PassiveDesign:
    def __init__(self, scenario: Scenario, specification: Specification) -> None:
        self.scenario, self.specification, self.statics = scenario, specification, statics_of(scenario)
        self.body = self.statics.body
        self.sigma_rad_s, self.angle_rad = (
            math.radians(specification.rate_sigma_deg_s),
            math.radians(specification.angle_deg),
        )
        self.equilibria = self.statics.equilibria(starting_attitude(scenario))
        held = [each for each in self.equilibria if each.stability.startswith("stable")]
        if not held:
            cause = "has no stable attitude. Move its centre of mass, or make it longer"
            raise InputError(f"{scenario.name}: spacecraft: {cause}")
        self.chosen, self._coasting = held[0], coasting(scenario)
        self.kind, self.axis = self._classify(self.chosen)
        self.well = Well(self.statics, self.chosen.attitude, self.angle_rad, self.axis)

    def _classify(self, chosen: Equilibrium) -> tuple[str, Floats | None]:
        """By what holds the craft against tilting, and against rolling about its softest axis."""
        values, axes = np.linalg.eigh((chosen.stiffness + chosen.stiffness.T) / 2.0)
        vacuum = Statics(self.body, self.statics.hull, self.statics.hull_centre_m, self.statics.orbit_rate, 0.0, 0.0)
        gravity = vacuum.linearised(chosen.attitude).stiffness
        by_air = 1.0 - np.einsum("ia,ij,ja->a", axes, gravity, axes) / np.maximum(values, 1e-30)
        main = "aerodynamic" if by_air[1:].mean() > 0.5 else "gravitational"
        if chosen.softest < 0.01:
            return f"one-axis {main}", axes[:, 0]
        if main == "aerodynamic":
            return "three-axis aerodynamic-gravitational", None
        return "three-axis gravitational-aerodynamic" if by_air[0] > 0.2 else "three-axis gravitational", None

    def simulated_probability(self, sigma_rad_s: float) -> float:
        rates = sigma_rad_s * generator(self.scenario.tables.run.seed, "release").normal(
            size=(self.specification.flights, 3)
        )
        return share_captured(self._coasting, self.chosen.attitude, self.axis, self.angle_rad, rates)

    def resonances(self) -> Iterator[tuple[str, str, str]]:
        """Two motions, of which at least one is a swing, and the ratio that they are near."""
        spin = float(np.linalg.norm(self.scenario.tables.spacecraft.rate_rad_s)) / self.statics.orbit_rate
        names = "the slowest swing", "the middle swing", "the fastest swing", "the orbit", "the scenario's spin"
        motions = zip(names, (*swings_of(self.chosen), 1.0, spin), strict=True)
        for (one, high), (other, low) in itertools.permutations(motions, 2):
            if high > low > 0.02 and "swing" in one + other:
                for top, bottom in RESONANT_RATIOS:
                    if abs(high / low * bottom / top - 1.0) < NEAR_RESONANCE:
                        yield one, other, f"{top}:{bottom}"

    def balance(self) -> tuple[float, Floats, float]:
        """The least mass at a face or corner that reaches the probability, or else the best within a third of the craft."""
        corners = np.concatenate(self.scenario.tables.spacecraft.solids())
        low, high = corners.min(axis=0), corners.max(axis=0)
        places = [low + (high - low) * np.array(share) for share in itertools.product((0.0, 0.5, 1.0), repeat=3)]
        best = 0.0, (low + high) / 2.0, self.well.probability(self.body, self.sigma_rad_s)
        for mass_kg in self.body.mass_kg * np.geomspace(0.002, 1 / 3, 40):
            if best[2] >= self.specification.probability:
                break
            bodies = (joined([self.body, Body(mass_kg, place, np.zeros((3, 3)))]) for place in places)
            odds = [self.well.probability(body, self.sigma_rad_s) for body in bodies]
            if max(odds) > best[2]:
                best = float(mass_kg), places[int(np.argmax(odds))], max(odds)
        return best

    def robustness(self) -> Counter[str]:
        """What becomes of craft anywhere within the measurement errors, let go at rest in the nominal equilibrium."""
        draw, craft = generator(self.scenario.tables.run.seed, "measurement"), self.scenario.tables.spacecraft
        unbalanced = craft.changed(balance_masses=[])
        known = (unbalanced.changed(parts=[]) if craft.mass_kg else unbalanced.changed(configuration="stowed")).whole
        inertia_error = self.specification.inertia_error * np.linalg.eigvalsh(self.body.inertia)[0]
        fates = Counter[str]()
        for _ in range(self.specification.flights):
            shift, upper = draw.uniform(-1, 1, 3), np.triu(draw.uniform(-1, 1, (3, 3)))
            centre = known.centre_m + shift * self.specification.centre_error_m
            inertia = known.inertia + (upper + np.triu(upper, 1).T) * inertia_error
            fates[self._fate(Body(known.mass_kg, centre, inertia))] += 1
        return fates

    def _fate(self, measured: Body) -> str:
        nominal = self.chosen.attitude
        start = {
            "attitude_frame": "orbital",
            "attitude_wxyz": nominal.as_quat(scalar_first=True),
            "rate_rad_s": [0] * 3,
        }
        keys = {
            "mass_kg": measured.mass_kg,
            "centre_of_mass_m": measured.centre_m.tolist(),
            "inertia_kg_m2": measured.inertia.tolist(),
        }
        try:
            if widest_swing_rad(self._coasting, start | keys, nominal, self.axis) < self.angle_rad:
                return "stay captured"
        except InputError:
            return "could not exist"
        found = self.statics.with_body(self.scenario.tables.spacecraft.changed(**keys).whole).settle(nominal)
        if found is None or not found.stability.startswith("stable"):
            return "leave, as the equilibrium is no longer stable"
        if (found.attitude.inv() * nominal).magnitude() > self.angle_rad / 3.0:
            return "leave, as the equilibrium has moved too far"
        return "leave, as a swing grows by resonance"
