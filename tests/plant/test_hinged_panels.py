"""Hinged panels, against conservation laws and closed forms. The reference trajectory is in tests/test_validation.py."""

import numpy as np
import pytest

import hil
from tests.support import WHEEL, open_loop, rotation

FREE = {"gravity": "point", "gravity_gradient": False, "magnetic_field": "none"}
MASS, INERTIA = 12.0, np.diag([0.3, 0.45, 0.4])


def panel(**keys):
    geometry = {"hinge_point_m": [0.05, 0.02, 0.1], "hinge_axis": [0, 1, 0], "outward": [1, 0, 0]}
    weights = {"hinge_to_centre_m": 0.3, "mass_kg": 0.6, "moments_kg_m2": [0.002, 0.018, 0.02]}
    return geometry | weights | {"stiffness_N_m_rad": 0.5} | keys


PAIR = [
    panel(angle_rad=0.6, rate_rad_s=-0.4),
    panel(hinge_point_m=[0, -0.1, -0.05], hinge_axis=[0.6, 0, 0.8], outward=[0, -1, 0], angle_rad=-0.3),
]


def craft(panels, **keys):
    whole = {"mass_kg": MASS, "inertia_kg_m2": INERTIA.tolist(), "hinged_panels": panels}
    return {"spacecraft": whole | keys, "environment": FREE, "run.duration_s": 30}


def body_of(each, angle):
    """A panel's centre, its normal, and its inertia about that centre."""
    axis, outward = np.array(each["hinge_axis"], float), np.array(each["outward"], float)
    along = outward * np.cos(angle) + np.cross(axis, outward) * np.sin(angle)
    axes = np.column_stack([along, axis, np.cross(along, axis)])
    centre = each["hinge_point_m"] + each["hinge_to_centre_m"] * along
    return centre, np.cross(axis, along), axes @ np.diag(each["moments_kg_m2"]) @ axes.T


def about_origin(mass, place):
    return mass * (place @ place * np.eye(3) - np.outer(place, place))


def momentum_and_energy(run, panels, row):
    """Summed body by body, about the moving centre of mass."""
    rate, hub_mass = run["truth.rate_rad_s"][row], MASS - sum(each["mass_kg"] for each in panels)
    rest = [(each["mass_kg"], *body_of(each, 0.0)) for each in panels]
    hub_at = -sum(mass * centre for mass, centre, _, _ in rest) / hub_mass
    hub = INERTIA - about_origin(hub_mass, hub_at) - sum(own + about_origin(m, at) for m, at, _, own in rest)
    bodies, energy = [(hub_mass, hub_at, np.cross(rate, hub_at), hub, rate)], 0.0
    for number, each in enumerate(panels, 1):
        angle, turning = (run[f"truth.panel{number}.{name}"][row] for name in ("angle_rad", "rate_rad_s"))
        centre, normal, own = body_of(each, angle)
        velocity = np.cross(rate, centre) + each["hinge_to_centre_m"] * turning * normal
        bodies.append((each["mass_kg"], centre, velocity, own, rate + turning * np.array(each["hinge_axis"])))
        energy += 0.5 * each["stiffness_N_m_rad"] * angle**2
    drift, momentum = sum(body[0] * body[2] for body in bodies) / MASS, np.zeros(3)
    for mass, place, velocity, own, spin in bodies:
        momentum += own @ spin + mass * np.cross(place, velocity - drift)
        energy += 0.5 * (spin @ own @ spin + mass * (velocity - drift) @ (velocity - drift))
    return rotation(run["truth.attitude"][row]).apply(momentum), energy


@pytest.mark.parametrize("damping", [0.0, 0.02])
def test_a_tumble_with_wide_swings_keeps_its_momentum_and_loses_energy_only_to_dampers(fly, damping):
    panels = [each | {"damping_N_m_s_rad": damping} for each in PAIR]
    run = fly(craft(panels, rate_rad_s=[0.3, -0.5, 0.2]))
    momenta, energies = map(np.array, zip(*(momentum_and_energy(run, panels, row) for row in range(121)), strict=True))
    assert np.abs(momenta - momenta[0]).max() < 1e-9
    if damping:
        assert (np.diff(energies) < 0).all() and energies[-1] < 0.6 * energies[0]
    else:
        assert energies == pytest.approx(energies[0], rel=1e-6)


def test_on_a_heavy_hub_a_panel_is_a_damped_pendulum(fly):
    light = panel(angle_rad=0.01, damping_N_m_s_rad=0.01)
    run = fly(craft([light]) | {"spacecraft.mass_kg": 1e7, "spacecraft.inertia_kg_m2": [1e7, 1e7, 1e7]})
    moment, times = 0.018 + 0.6 * 0.3**2, run["t_s"]
    decay = 0.01 / (2 * moment)
    swing = np.sqrt(0.5 / moment - decay**2)
    expected = 0.01 * np.exp(-decay * times) * (np.cos(swing * times) + decay / swing * np.sin(swing * times))
    assert run["truth.panel1.angle_rad"] == pytest.approx(expected, abs=1e-7)


def test_a_wheels_torque_bends_a_panel_back(fly):
    """Steadily, k·θ = −(I + m·d·r)·α, for a hinge in line with the centre of mass at r − d."""
    hinged = [panel(hinge_point_m=[0.05 * side, 0, 0], outward=[side, 0, 0], damping_N_m_s_rad=0.3) for side in (1, -1)]
    wheel = {"devices.rw": WHEEL | {"axis": [0, 1, 0]}} | open_loop({"device": "rw", "torque_N_m": -1e-4})
    run = fly(craft(hinged) | wheel | {"run.duration_s": 10})
    expected = -(0.018 + 0.6 * 0.3 * 0.35) * (1e-4 / 0.45) / 0.5
    assert run["truth.panel1.angle_rad"][-1] == pytest.approx(expected, rel=2e-3)


def test_the_air_bends_a_panel_as_far_as_its_pressure_says(fly):
    air = FREE | {"atmosphere": "constant", "density_kg_m3": 1e-9}
    facing_the_flow = panel(outward=[0, 0, 1], damping_N_m_s_rad=0.3)
    heavy = {"mass_kg": 1e7, "inertia_kg_m2": [1e7] * 3, "attitude_frame": "orbital", "size_m": [0.1] * 3}
    run = fly(craft([facing_the_flow], **heavy) | {"environment": air, "orbit.inclination_deg": 90})
    # A uniform plate with these moments is 0.6 m by 0.2 m.
    force = 0.5 * 1e-9 * np.linalg.norm(run["truth.velocity_m_s"][-1]) ** 2 * 2.2 * 0.6 * 0.2
    assert run["truth.panel1.angle_rad"][-1] == pytest.approx(-force * 0.3 / 0.5, rel=0.01)


def test_sunlight_bends_a_panel_away_from_the_sun(fly):
    heavy = {"mass_kg": 1e7, "inertia_kg_m2": [1e7] * 3, "size_m": [0.1] * 3}
    keys = craft([panel(outward=[0, 0, 1], damping_N_m_s_rad=0.3)], **heavy)
    run = fly(keys | {"environment": FREE | {"solar_pressure": True}, "run.epoch": "2026-03-20T14:00:00Z"})
    absorbed = 1361 / 299792458 * 0.6 * 0.2 * 0.3 / 0.5
    assert absorbed < -run["truth.panel1.angle_rad"][-1] < 2.05 * absorbed


def test_flight_software_is_not_told_how_the_panels_start(load):
    told = load(craft(PAIR) | {"flightsw.mode": "idle"}).mission.configs[""].mass.hinged_panels[0]
    assert told.stiffness_N_m_rad == 0.5 and not hasattr(told, "angle_rad")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"outward": [0, 1, 0]}, "outward"),
        ({"mass_kg": 20}, "hinged_panels"),
        ({"stiffness_N_m_rad": 1e9}, "Leave so stiff a panel rigid"),
    ],
)
def test_an_impossible_panel_is_refused(load, keys, cause):
    with pytest.raises(hil.InputError, match=cause):
        load(craft([panel(**keys)]))


def test_the_flexible_craft_rings_with_the_setting_that_the_manual_gives(fly):
    brief = {"run.duration_s": 1000}
    calm, ringing = (fly(brief | keys, "flexible-6u") for keys in ({}, {"flightsw.pointing.kd_N_m_s": 0.2}))
    swings = [np.ptp(run["truth.panel1.angle_rad"][-400:]) for run in (calm, ringing)]
    assert swings[1] > 30 * swings[0]
    assert [run.summary["requirements"][1]["passed"] for run in (calm, ringing)] == [True, False]
