import json
import re
from base64 import b64decode

import numpy as np
import pytest

from hil.report.attitude_view import attitude_view
from hil.report.telemetry_plots import TelemetryPlots
from tests.support import rotation


def points(trace):
    return (np.frombuffer(b64decode(trace[side]["bdata"]), trace[side]["dtype"]) for side in "xy")


def test_the_report_shows_only_what_was_valid_and_what_occurred(fly):
    run = fly({}, "commissioning", report=True)
    plots = {plot.title: plot for _, group in TelemetryPlots(run, []).groups() for plot in group}
    assert plots["Mode"].y_ticks == ["detumble", "pointing"]
    (times, error), (_, bound) = map(points, plots["Error of the attitude estimate"].traces)
    first_valid_s = run["t_s"][run["flightsw.attitude_valid"].argmax()]
    assert first_valid_s > 30 and times[np.isfinite(error)][0] == pytest.approx(first_valid_s, abs=20)
    assert bound[-1] == pytest.approx(3 * np.degrees(np.linalg.norm(run["flightsw.attitude_sigma_rad"][-1])), rel=0.2)

    page = (run.folder / "report.html").read_text("utf-8")
    assert re.findall(r'<a href="#(part\d+)">([^<]*)', page) == re.findall(r'<h2 id="(part\d+)">([^<]*)', page)
    shapes = json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])[0]["layout"]["shapes"]
    eclipse, _, pointing = (float(re.match(r"M([\d.]+)", shape["path"])[1]) for shape in shapes)
    assert eclipse == pytest.approx(run["t_s"][(run["truth.sunlit"] < 0.5).argmax()], abs=20)
    assert pointing == pytest.approx(run["t_s"][run["flightsw.mode"].argmax()], abs=20)


def test_the_3d_view_has_the_target_on_nadir_and_the_sun_where_it_is_at_the_equinox(fly):
    keys = {"spacecraft.rate_deg_s": [3, -2, 4], "run.duration_s": 400, "run.epoch": "2026-03-20T14:46:00Z"}
    frames = attitude_view(run := fly(keys))["frames"]
    assert 500 < len(frames) <= 600
    for frame in frames[::50]:
        row = round(frame["t"] / 0.25)
        assert frame["body"] == pytest.approx(run["truth.attitude"][row], abs=1e-3)
        assert rotation(frame["target"]).apply([0, 0, 1]) == pytest.approx(frame["nadir"], abs=5e-3)
        assert frame["sun"] == pytest.approx([1, 0, 0], abs=0.01)
