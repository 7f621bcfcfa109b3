"""Bakyt and Ashurov's formation."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hil
from benchmarks.measure import HIL, process
from benchmarks.tables import Row
from hil.campaigns.results import Campaign
from hil.design.formation import appraise, authority, density_sweep, error_ellipsoid, linear_flight, search
from validation.flights import fly, verdicts

PUBLISHED = (4.5e13, 3e14)
STARTS = ("--runs", "1000", "--set", "run.duration_s=64800", "--set", "requirements.0.from_s=57600")


def linear() -> Iterator[Row]:
    config = hil.load_scenario("formation").mission.configs[""]
    n, limits, times = config.orbit.mean_motion_rad_s, authority(config, 1e-11), np.arange(0.0, 48 * 3600.0, 30.0)
    errors, demands = linear_flight(config, PUBLISHED, np.array([0.0, 0.0, -100.0, -200.0 * n, -20.0 * n, 0.0]), times)
    drag, lift = (np.linalg.norm(part, axis=1).max() / limits.unit_m_s2 for part in np.split(demands, [1], axis=1))
    ten_h, one_h = (times[np.linalg.norm(errors[:, :3], axis=1) >= metres].max() / 3600.0 for metres in (10.0, 1.0))
    measured = f"{drag:.2f} k, {lift:.2f} k; {ten_h:.1f} h, {one_h:.0f} h"
    case = "The linear model with the paper's weights: peak drag and lift; under 10 m and 1 m"
    yield Row(case, "Under 10 m within a day", measured, met=ten_h < 24)
    ellipsoid = error_ellipsoid(config, 100.0, 10.0, 0.01)
    best, asked = search(config, limits, ellipsoid)[3], appraise(config, limits, ellipsoid, PUBLISHED)[1]
    assert best is not None
    target = f"4.5e13, 3e14 (whose largest drag is {asked:.2f} k); 7.5e13, 3.2e14 in its density study"
    yield Row(
        "`hil design formation`: r_x, r_yz",
        target,
        f"{best[0]:.1e}, {best[1]:.1e}",
        met=4.5e13 <= best[0] <= 7.5e13 and 2.4e14 < best[1] < 3.3e14,
    )


def rows() -> Iterator[Row]:
    yield from linear()
    with tempfile.TemporaryDirectory() as folder:
        runs = [hil.run("formation", f"{folder}/{link}", link=link, report=False) for link in ("inproc", "zmq")]
        met = runs[0].passed and runs[0].telemetry.equals(runs[1].telemetry)
        measured = f"{runs[0].summary['requirements'][0]['worst']:.1f} m, identical over both"
    yield Row("`formation`, in process and over ZeroMQ", "Under 10 m from 24 h to 48 h", measured, met=met)
    worst = verdicts(fly("formation", {"flightsw.formation.reference": "hill"}))[0]["worst"]
    yield Row(
        "The same with the paper's reference, phased by time",
        "Worse than ours",
        f"{worst:.1f} m",
        met=worst > float(measured.split()[0]),
    )
    for estimating in (False, True):
        _, costs, errors = density_sweep(hil.load_scenario("formation"), estimating)
        measured = f"Cost {costs[0]:.2f}, {costs[3]:.2f}, {costs[-1]:.2f} of the ideal; {errors[0]:.1f}, {errors[3]:.1f}, {errors[-1]:.1f} m"
        case = f"Assumed density × ⅓, 1 and 3, {'with' if estimating else 'without'} the estimate"
        yield Row(
            case,
            "Under 10 m" if estimating else "Cost rises above 1e-11",
            measured,
            met=errors.max() < 10 if estimating else costs[-1] > costs[3],
        )


def starts_row(folder: Path) -> Row:
    campaign = Campaign(folder)
    worst = max(campaign.columns[campaign.rule_column(0, "worst")])
    case = "1000 starts from the ellipsoid, each flown for 18 h"
    return Row(
        case,
        "All converge: under 10 m from 16 h",
        f"{campaign.passes} do; {worst:.1f} m at worst",
        met=campaign.status == "passed",
    )


def starts() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        print(process(*HIL, "campaign", "formation", *STARTS, "--out", folder).output, file=sys.stderr)
        yield starts_row(Path(folder))
