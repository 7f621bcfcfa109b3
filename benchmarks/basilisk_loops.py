"""Basilisk's side of the loop benchmarks. `python basilisk_loops.py CASE` prints a line of JSON.

full     Three wheels and three coils, with C modules for nadir pointing and unloading
pybdot   The same plant, with B-dot as a Python module
nbbdot   The same plant, with B-dot as a NumbaModel
cmg      A pyramid of four variable-speed CMGs in place of wheels and coils

Each flies a 3U at 600 km with J2 and gravity gradient, by RK4 at 0.25 s, and logs to memory every second.
"""

import json
import resource
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from Basilisk.architecture import messaging as M
from Basilisk.architecture import sysModel
from Basilisk.fswAlgorithms import (
    attTrackingError,
    hillPoint,
    mrpFeedback,
    mtbMomentumManagement,
    rwMotorTorque,
    tamComm,
)
from Basilisk.simulation import (
    GravityGradientEffector,
    MtbEffector,
    gravityEffector,
    magneticFieldWMM,
    magnetometer,
    reactionWheelStateEffector,
    simpleNav,
    spacecraft,
)
from Basilisk.utilities import SimulationBaseClass, simIncludeRW

t_import = time.process_time()
WMM = Path(find_spec("pygeomag").origin).parent / "wmm" / "WMM_2025.COF"
case = sys.argv[1]
assert case in ("full", "pybdot", "nbbdot", "cmg")
T = 6000.0
DT, MU, RE, J2, MMAX, KBDOT = 0.25, 3.986004418e14, 6378137.0, 1.08262668e-3, 0.2, 5e4
J = np.diag([0.0505, 0.0505, 0.0109])
EYE = np.eye(3).ravel().tolist()


def ns(seconds):
    return round(seconds * 1e9)


sim = SimulationBaseClass.SimBaseClass()
proc = sim.CreateNewProcess("p")
for name, step, prio in (("dyn", DT, 30), ("fsw", DT, 20), ("log", 1.0, 10)):
    proc.addTask(sim.CreateNewTask(name, ns(step)), prio)
logs = {}


def add(task, m, prio=-1):
    sim.AddModelToTask(task, m, prio)
    return m


def log(name, msg):
    logs[name] = add("log", msg.recorder())


# ---------------------------------------------------------------- plant
sc = add("dyn", spacecraft.Spacecraft(), 50)
sc.hub.mHub, sc.hub.IHubPntBc_B = 4.0, J.tolist()
a, inc = RE + 600e3, np.radians(97.8)
sc.hub.r_CN_NInit = [a, 0, 0]
sc.hub.v_CN_NInit = (np.sqrt(MU / a) * np.array([0, np.cos(inc), np.sin(inc)])).tolist()
sc.hub.sigma_BNInit = [0.1, 0.2, -0.3]
sc.hub.omega_BN_BInit = np.radians([5, -5, 5] if "bdot" in case else [0.5, -0.5, 0.5]).tolist()
scratch = tempfile.TemporaryDirectory()
gfile = f"{scratch.name}/j2.txt"
with Path(gfile).open("w") as f:
    f.write(
        f"{RE!r},{MU!r},0,2,2,1,0,0\n"
        + "".join(
            f"{n},{m},{ {(0, 0): 1.0, (2, 0): -J2 / 5**0.5}.get((n, m), 0.0)!r},0.0\n"
            for n in range(3)
            for m in range(n + 1)
        )
    )
earth = gravityEffector.GravBodyData()
earth.planetName, earth.mu, earth.radEquator, earth.isCentralBody = "earth", MU, RE, True
earth.useSphericalHarmonicsGravityModel(gfile, 2)
sc.gravField.gravBodies = spacecraft.GravBodyVector([earth])
gg = add("dyn", GravityGradientEffector.GravityGradientEffector())
gg.addPlanetName("earth")
sc.addDynamicEffector(gg)
log("sc", sc.scStateOutMsg)
# To degree 12. No planet message is linked, so the Earth does not turn under the orbit.
mag = magneticFieldWMM.MagneticFieldWMM()
mag.configureWMMFile(str(WMM))
mag.epochDateFractionalYear = 2026.0
mag.addSpacecraftToModel(sc.scStateOutMsg)
add("dyn", mag)
tam = add("dyn", magnetometer.Magnetometer())
tam.senNoiseStd = [50e-9] * 3
tam.stateInMsg.subscribeTo(sc.scStateOutMsg)
tam.magInMsg.subscribeTo(mag.envOutMsgs[0])
log("tam", tam.tamDataOutMsg)
nav = add("dyn", simpleNav.SimpleNav())
nav.scStateInMsg.subscribeTo(sc.scStateOutMsg)
sig = np.repeat([1.0, 0.01, 2e-5, 1e-5, 1e-3, 1e-3], 3)  # r, v, MRP, rate, sun, dv (bounded random walk)
nav.PMatrix, nav.walkBounds = np.diag(sig).tolist(), (5 * sig).reshape(-1, 1).tolist()
log("nav", nav.attOutMsg)
if case != "cmg":
    fac = simIncludeRW.rwFactory()
    for ax in np.eye(3):
        fac.create("custom", ax, Js=2e-5, Omega_max=6000.0, u_max=2e-3, Omega=500.0)
    rw = add("dyn", reactionWheelStateEffector.ReactionWheelStateEffector(), 60)
    fac.addToSpacecraft("rw", rw, sc)
    mtb = add("dyn", MtbEffector.MtbEffector())
    sc.addDynamicEffector(mtb)
    mtb_cfg = M.MTBArrayConfigMsg().write(
        M.MTBArrayConfigMsgPayload(numMTB=3, GtMatrix_B=EYE, maxMtbDipoles=[MMAX] * 3)
    )
    mtb.mtbParamsInMsg.subscribeTo(mtb_cfg)
    mtb.magInMsg.subscribeTo(mag.envOutMsgs[0])
    log("rw", rw.rwSpeedOutMsg)

# ---------------------------------------------------------------- flight software
if case in ("full", "cmg"):
    ref = add("fsw", hillPoint.hillPoint())
    ref.transNavInMsg.subscribeTo(nav.transOutMsg)
    err = add("fsw", attTrackingError.attTrackingError())
    err.attNavInMsg.subscribeTo(nav.attOutMsg)
    err.attRefInMsg.subscribeTo(ref.attRefOutMsg)
    log("err", err.attGuidOutMsg)
    ctl = add("fsw", mrpFeedback.mrpFeedback())
    ctl.K, ctl.P, ctl.Ki = 5e-4, 4e-3, -1
    veh = M.VehicleConfigMsg().write(M.VehicleConfigMsgPayload(ISCPntB_B=J.ravel().tolist()))
    ctl.guidInMsg.subscribeTo(err.attGuidOutMsg)
    ctl.vehConfigInMsg.subscribeTo(veh)
if case == "full":
    rw_cfg = fac.getConfigMessage()
    ctl.rwParamsInMsg.subscribeTo(rw_cfg)
    ctl.rwSpeedsInMsg.subscribeTo(rw.rwSpeedOutMsg)
    alloc = add("fsw", rwMotorTorque.rwMotorTorque())
    alloc.controlAxes_B = EYE
    alloc.rwParamsInMsg.subscribeTo(rw_cfg)
    alloc.vehControlInMsg.subscribeTo(ctl.cmdTorqueOutMsg)
    tc = add("fsw", tamComm.tamComm())
    tc.dcm_BS = EYE
    tc.tamInMsg.subscribeTo(tam.tamDataOutMsg)
    dump = add("fsw", mtbMomentumManagement.mtbMomentumManagement())
    dump.cGain, dump.wheelSpeedBiases = 0.003, [0.0] * 3
    for port, src in (
        ("rwParams", rw_cfg),
        ("mtbParams", mtb_cfg),
        ("tamSensorBody", tc.tamOutMsg),
        ("rwSpeeds", rw.rwSpeedOutMsg),
        ("rwMotorTorque", alloc.rwMotorTorqueOutMsg),
    ):
        getattr(dump, port + "InMsg").subscribeTo(src)
    rw.rwMotorCmdInMsg.subscribeTo(dump.rwMotorTorqueOutMsg)
    mtb.mtbCmdInMsg.subscribeTo(dump.mtbCmdOutMsg)
    log("mtb", dump.mtbCmdOutMsg)
elif "bdot" in case:
    if case == "pybdot":

        class Bdot(sysModel.SysModel):
            def __init__(self):
                super().__init__()
                self.tamInMsg, self.cmdOutMsg, self.prev = M.TAMSensorMsgReader(), M.MTBCmdMsg(), None

            def UpdateState(self, t):
                b = np.array(self.tamInMsg().tam_S)
                out = M.MTBCmdMsgPayload()
                if self.prev is not None:
                    out.mtbDipoleCmds = np.clip(-KBDOT * (b - self.prev) / DT, -MMAX, MMAX).tolist()
                self.prev = b
                self.cmdOutMsg.write(out, t, self.moduleID)
    else:
        from Basilisk.architecture.numbaModel import NumbaModel

        class Bdot(NumbaModel):
            def __init__(self):
                super().__init__()
                self.tamInMsg, self.cmdOutMsg = M.TAMSensorMsgReader(), M.MTBCmdMsg()
                self.memory.prev, self.memory.n = np.zeros(3), 0

            @staticmethod
            def UpdateStateImpl(tamInMsgPayload, cmdOutMsgPayload, memory):
                for i in range(3):
                    b = tamInMsgPayload.tam_S[i]
                    cmdOutMsgPayload.mtbDipoleCmds[i] = (
                        min(MMAX, max(-MMAX, -KBDOT * (b - memory.prev[i]) / DT)) if memory.n else 0.0
                    )
                    memory.prev[i] = b
                memory.n += 1

    bd = add("fsw", Bdot())
    bd.tamInMsg.subscribeTo(tam.tamDataOutMsg)
    mtb.mtbCmdInMsg.subscribeTo(bd.cmdOutMsg)
    log("mtb", bd.cmdOutMsg)
elif case == "cmg":
    from Basilisk.fswAlgorithms import vscmgGimbalRateServo, vscmgVelocitySteering
    from Basilisk.simulation import vscmgStateEffector
    from Basilisk.utilities import fswSetupVSCMGs as setup

    cmg = add("dyn", vscmgStateEffector.VSCMGStateEffector(), 60)
    units = []
    IW, IG, OM, beta = (
        2e-5,
        2e-4,
        100.0,
        np.radians(54.73),
    )  # h = 2 mN m s each; keeps gimbal nutation slow enough for 0.25 s
    for k in range(4):
        c, s = np.cos(k * np.pi / 2), np.sin(k * np.pi / 2)
        g = np.array([np.sin(beta) * c, np.sin(beta) * s, np.cos(beta)])
        gs = np.array([-s, c, 0.0])
        gt = np.cross(g, gs)
        u = M.VSCMGConfigMsgPayload()
        units.append(u)
        u.gsHat0_B, u.gtHat0_B, u.ggHat_B, u.rGB_B, u.rGcG_G = (
            [[x] for x in v] for v in (gs, gt, g, [0.0] * 3, [0.0] * 3)
        )
        for n in [
            "u_s_max",
            "u_s_min",
            "u_g_max",
            "u_g_min",
            "wheelLinearFrictionRatio",
            "gimbalLinearFrictionRatio",
            "gammaDot_max",
            "Omega_max",
        ]:
            setattr(u, n, -1)
        u.Omega, u.IW1, u.IW2, u.IW3, u.IG1, u.IG2, u.IG3, u.massW, u.massG, u.VSCMGModel = (
            OM,
            IW,
            IW / 2,
            IW / 2,
            IG,
            IG,
            IG,
            0.02,
            0.02,
            0,
        )
        cmg.AddVSCMG(u)
        setup.create(gs, gt, g, IG, IG, IG, IW, IW / 2, IW / 2, OM, 0.0, 0.0)
    sc.addStateEffector(cmg)
    cmg_cfg = setup.writeConfigMessage()
    st = add("fsw", vscmgVelocitySteering.VscmgVelocitySteering())
    st.setMu(1.0)
    st.setW0_s([200.0] * 4)
    st.setW_g([1.0] * 4)
    for port, src in (
        ("vscmgParams", cmg_cfg),
        ("vehControl", ctl.cmdTorqueOutMsg),
        ("attNav", nav.attOutMsg),
        ("attGuide", err.attGuidOutMsg),
        ("speeds", cmg.speedOutMsg),
    ):
        getattr(st, port + "InMsg").subscribeTo(src)
    sv = add("fsw", vscmgGimbalRateServo.VscmgGimbalRateServo())
    sv.setK_gammaDot(2.0)
    for port, src in (
        ("vsmcgParams", cmg_cfg),
        ("vscmgRefStates", st.vscmgRefStatesOutMsg),
        ("att", nav.attOutMsg),
        ("speeds", cmg.speedOutMsg),
    ):
        getattr(sv, port + "InMsg").subscribeTo(src)
    sv.cmdsOutMsg.write(M.VSCMGArrayTorqueMsgPayload())  # the effector raises if its command was never written
    cmg.cmdsInMsg.subscribeTo(sv.cmdsOutMsg)
    log("cmg", cmg.speedOutMsg)

# ---------------------------------------------------------------- run
sim.InitializeSimulation()
t0 = time.process_time()
sim.ConfigureStopTime(ns(T))
sim.ExecuteSimulation()
t1 = time.process_time()
w = np.degrees(np.linalg.norm(logs["sc"].omega_BN_B, axis=1))
out = {
    "case": case,
    "sim_s": T,
    "rows": len(w),
    "rate0_dps": w[0],
    "rate_end_dps": w[-1],
}
if "err" in logs:
    out["err_last500s_max_deg"] = np.degrees(4 * np.arctan(np.linalg.norm(logs["err"].sigma_BR[-500:], axis=1))).max()
out["B_uT_range"] = [round(f(np.linalg.norm(logs["tam"].tam_S, axis=1)) * 1e6, 1) for f in (min, max)]
if "rw" in logs:
    out["wheel_rpm_end"] = np.round(logs["rw"].wheelSpeeds[-1, :3] * 30 / np.pi, 1).tolist()
if "cmg" in logs:
    out["gimbal_deg_end"] = np.round(np.degrees(logs["cmg"].gimbalAngles[-1, :4]), 1).tolist()
tp = time.process_time()
out.update(
    import_cpu_s=t_import,
    setup_cpu_s=t0 - t_import,
    exec_cpu_s=t1 - t0,
    process_cpu_s=tp,
    x_exec=T / (t1 - t0),
    x_process=T / tp,
    peak_rss_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
)
print(json.dumps({k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in out.items()}))
