"""Every kind of report, opened in a real browser that has no network."""

import os
import re
import shutil
import subprocess

import pytest

from tests.support import command_line, needs

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SHORT = "--link=inproc", "--set=run.duration_s=300"
COMMANDS = {
    "run": ["run", "commissioning", *SHORT, "--set=requirements.0.from_s=0"],
    "real time": ["run", "detumble", *SHORT, "--speed=1000"],
    "tour": ["run", "robot-tour", *SHORT],
    "campaign": ["campaign", "detumble", "--runs=4", "--workers=1"],
    "comparison": ["compare", "run0", "run1"],
    "gains": ["design", "gains", "nadir-wheels", "--starts=1"],
    "torques": ["design", "torques", "nadir-wheels"],
    "transfer": ["design", "transfer", "robot-plane-change"],
    "formation": ["design", "formation", "formation", "--no-sweep"],
    "passive": ["design", "passive", "passive-6u", "--flights=2"],
}


def opened(page, profile):
    """The document once its scripts have run, and the console. The window is tall, so that every plot is drawn."""
    options = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={profile}", *OFFLINE]
    options += ["--no-sandbox"] * (os.geteuid() == 0)  # its sandbox refuses root
    options += ["--window-size=1300,12000", "--virtual-time-budget=20000", "--enable-logging=stderr", "--dump-dom"]
    done = subprocess.run([CHROMIUM, *options, page.as_uri()], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout, re.findall(r":CONSOLE.*", done.stderr)


@needs(CHROMIUM or "chromium")
@pytest.mark.parametrize("kind", COMMANDS)
def test_a_report_draws_every_plot_offline(kind, tmp_path, fly):
    for seed in (1, 2) if kind == "comparison" else ():
        fly({"run.duration_s": 300, "run.seed": seed}, "detumble")
    done = command_line(*COMMANDS[kind], "--out=shown")
    assert done.returncode in (0, 1), done.stderr
    document, console = opened(tmp_path / "shown" / "report.html", tmp_path / "profile")
    markup = re.sub(r"(?s)<script>.*?</script>|<script type.*?</script>", "", document)
    plots = markup.split(" data-figure=")[1:]
    assert plots
    assert all(re.search(r'class="(js-line|point|js-fill|contour)"', plot) for plot in plots)
    assert not [line for line in console if not re.search("GL Driver Message|software WebGL|willReadFrequently", line)]
    assert ("<output>0 s</output>" in markup) == (COMMANDS[kind][0] == "run")
    assert not re.search(r'<(script|img|link|iframe)[^>]* (src|href)="(?!data:)', markup)
