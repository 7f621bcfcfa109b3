"""Basilisk's side of the model benchmarks: python basilisk_models.py JSON prints a line of JSON.

The argument has the inputs of a reference trajectory, with `step_s`, and perhaps `cells`.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import (
    eclipse,
    gravityEffector,
    hingedRigidBodyStateEffector,
    reactionWheelStateEffector,
    simpleSolarPanel,
    spacecraft,
)
from Basilisk.utilities import RigidBodyKinematics, SimulationBaseClass, macros, simIncludeRW

EGM96 = Path(__file__).parents[1] / "spacemath" / "data" / "EGM96.txt"
MU, RADIUS, AU = 3.986004415e14, 6378136.3, 1.495978707e11


def earth_of(degree):
    earth = gravityEffector.GravBodyData()
    earth.planetName, earth.mu, earth.radEquator, earth.isCentralBody = "earth", MU, RADIUS, True
    if degree:
        terms = [[0, 0, 1.0, 0.0], [1, 0, 0.0, 0.0], [1, 1, 0.0, 0.0], *np.loadtxt(EGM96).tolist()]
        lines = [f"{RADIUS},{MU},0,70,70,1,0,0", *(f"{n:.0f},{m:.0f},{c},{s}" for n, m, c, s in terms)]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "egm96.txt").write_text("\n".join(lines))
            earth.useSphericalHarmonicsGravityModel(f"{folder}/egm96.txt", degree)
    return earth


def panel_of(each):
    panel, axis, inward = (
        hingedRigidBodyStateEffector.HingedRigidBodyStateEffector(),
        each["hinge_axis"],
        -np.array(each["outward"]),
    )
    panel.mass, panel.IPntS_S, panel.d = each["mass_kg"], np.diag(each["moments_kg_m2"]), each["hinge_to_centre_m"]
    panel.k, panel.c, panel.r_HB_B = each["stiffness_N_m_rad"], each["damping_N_m_s_rad"], each["hinge_point_m"]
    panel.dcm_HB = np.array([inward, axis, np.cross(inward, axis)], dtype=float)
    panel.thetaInit, panel.thetaDotInit = each["angle0_rad"], each["rate0_rad_s"]
    return panel


def wheels_of(wheels, craft):
    factory, effector = simIncludeRW.rwFactory(), reactionWheelStateEffector.ReactionWheelStateEffector()
    for each in wheels:
        wheel = factory.create(
            "custom",
            each["spin_axis"],
            Js=each["spin_inertia_kg_m2"],
            Omega=each["speed0_rad_s"] / macros.RPM,
            rWB_B=each["position_m"],
            RWModel=messaging.JitterSimple,
            u_max=1.0,
        )
        wheel.U_s, wheel.U_d = each["static_imbalance_kg_m"], each["dynamic_imbalance_kg_m2"]
        wheel.w2Hat0_B = [[part] for part in each["heavy_side0"]]
        wheel.w3Hat0_B = [[part] for part in np.cross(each["spin_axis"], each["heavy_side0"]).tolist()]
    factory.addToSpacecraft("wheels", effector, craft)
    return [effector], factory


def cells_of(cells, craft):
    sun, earth = (
        messaging.SpicePlanetStateMsg().write(messaging.SpicePlanetStateMsgPayload(PositionVector=at, PlanetName=name))
        for name, at in (("sun", [AU, 0, 0]), ("earth", [0, 0, 0]))
    )
    shadow, models = eclipse.Eclipse(), []
    shadow.addSpacecraftToModel(craft.scStateOutMsg)
    shadow.addPlanetToModel(earth)
    shadow.sunInMsg.subscribeTo(sun)
    for each in cells:
        models.append(face := simpleSolarPanel.SimpleSolarPanel())
        face.stateInMsg.subscribeTo(craft.scStateOutMsg)
        face.sunInMsg.subscribeTo(sun)
        face.sunEclipseInMsg.subscribeTo(shadow.eclipseOutMsgs[0])
        face.setPanelParameters(each["normal"], each["area_m2"], each["efficiency"])
    return [shadow, *models], (sun, earth)


def main(inputs):
    simulation, craft = SimulationBaseClass.SimBaseClass(), spacecraft.Spacecraft()
    process = simulation.CreateNewProcess("all")
    process.addTask(simulation.CreateNewTask("plant", macros.sec2nano(inputs["step_s"])))
    process.addTask(simulation.CreateNewTask("log", macros.sec2nano(inputs["output_step_s"])))
    hub = inputs.get("hub", inputs)
    craft.hub.mHub, craft.hub.IHubPntBc_B = hub.get("mass_kg", 4.0), hub["inertia_kg_m2"]
    craft.hub.r_BcB_B, craft.hub.omega_BN_BInit = hub.get("centre_of_mass_m", [0, 0, 0]), inputs["omega0_rad_s"]
    craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = inputs["r0_m"], inputs["v0_m_s"]
    craft.hub.sigma_BNInit = RigidBodyKinematics.EP2MRP(inputs["q0"])
    earth = earth_of(inputs.get("degree"))
    craft.gravField.gravBodies = spacecraft.GravBodyVector([earth])
    panels = list(map(panel_of, inputs.get("panels", [])))
    for panel in panels:
        craft.addStateEffector(panel)
    wheels, _factory = wheels_of(inputs["wheels"], craft) if inputs.get("wheels") else ([], None)
    cells, _messages = cells_of(inputs["cells"], craft) if inputs.get("cells") else ([], None)
    for model in (*wheels, craft, *panels, *cells):
        simulation.AddModelToTask("plant", model)
    simulation.AddModelToTask("log", log := craft.scStateOutMsg.recorder())
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(inputs["duration_s"]))
    began = time.process_time()
    simulation.ExecuteSimulation()
    pace = inputs["duration_s"] / (time.process_time() - began)
    print(json.dumps({"x_exec": pace, "last_rate_rad_s": log.omega_BN_B[-1].tolist()}))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
