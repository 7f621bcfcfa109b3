"""Rakisheva's study of stabilisation in geostationary orbit."""

from collections.abc import Iterator

import numpy as np

import hil
from benchmarks.tables import Row
from hil.design.torques import budget
from validation.flights import fly, verdicts


def damping() -> Iterator[Row]:
    for gain, published in ((0.03, 250), (0.1, 100), (0.3, 40), (1, 5), (3, 2)):
        flight = fly(
            "geo-stabilisation",
            {"flightsw.detumble.gain_per_s": gain, "flightsw.commands.0.at_s": 500, "run.duration_s": 500},
        )
        took = verdicts(flight)[1]["settled_s"]
        case = f"`geo-stabilisation`, k = {gain}/s: time to 0.1% of the rate"
        yield Row(case, f"{published} s, within a factor of 2", f"{took:.3g} s", met=0.5 < took / published < 2.0)


def ordering() -> Iterator[Row]:
    torques = budget(hil.load_scenario("geo-stabilisation").tables.spacecraft, np.array([500.0, 1e4, 35786.0]), 100.0)
    gravity, magnetic = (torques[name] / torques["sunlight"] for name in ("gravity gradient", "residual dipole"))
    case = "`hil design torques geo-stabilisation`, at 500, 10 000 and 35 786 km"
    listed = "{:.2g}, {:.2g}, {:.2g}".format
    met = 5 < gravity[0] < 20 and 0.5 < gravity[1] < 2 and gravity[2] < 1
    yield Row(f"{case}: gravity gradient over sunlight", "About 10, about 1, less", listed(*gravity), met=met)
    yield Row(
        "The same: residual dipole over sunlight",
        "Matters only low down",
        listed(*magnetic),
        met=magnetic[0] > 1 > 10 * magnetic[2],
    )
    share = (torques["neighbours"] / torques["gravity gradient"]).max()
    yield Row("The same: neighbours over gravity gradient", "Negligible", f"Under {share:.1g}", met=share < 1e-3)


def rows() -> Iterator[Row]:
    yield from damping()
    flight = fly("geo-stabilisation")
    measured = f"{verdicts(flight)[2]['worst']:.3f}°"
    yield Row("`geo-stabilisation`: orbital frame for a day", "0.1°", measured, met=flight.outcome["passed"])
    yield from ordering()
