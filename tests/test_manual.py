"""The manual's steps, taken as written."""

import os
import re
import shlex
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import tomlkit

import hil
from flightsw.core.computer import Mode
from tests.support import ROOT, command_line

REHEARSED_PORTS = {"/dev/ttyUSB0": "imu", "/dev/ttyACM0": "coils"}
SHORTER = {"--seconds 90": "--seconds 12", "--seconds 1800": "--seconds 4"}


def test_the_bench_guide_works_step_by_step_in_rehearsal(start):
    text = (ROOT / "docs" / "bench.md").read_text().partition("\n## How a device")[0].partition("## A VN-100")[2]
    for written, used in (REHEARSED_PORTS | SHORTER).items():
        text = text.replace(written, used)
    rehearsal, _, steps = text.partition("**1.")
    coils, still, tumbling = (shlex.split(words) for words in re.findall(r"hil (emulate [^`\n]*)", rehearsal))

    def emulate(words):
        process = start(*words)
        assert "Emulating" in process.stdout.readline()
        threading.Thread(target=process.stdout.read, daemon=True).start()
        return process

    emulate(coils)
    imu, taken = emulate(still), 0
    for command, tables in re.findall(r"^    hil (.*?)$|^```toml\n(.*?)```", steps, re.MULTILINE | re.DOTALL):
        if tables:
            scenario = tomlkit.parse(Path("mine.toml").read_text())
            for name, device in tomlkit.parse(tables)["devices"].items():
                scenario["devices"][name]["hardware"] = device["hardware"]
            Path("mine.toml").write_text(tomlkit.dumps(scenario))
            continue
        if "--log" in command:
            imu.terminate()
            imu.wait()
            imu = emulate(tumbling if "tumble" in command else still)
        is_real = command.startswith("run") and 'source = "real"\n' in Path("mine.toml").read_text()
        briefly = ["--set=run.duration_s=8", "--set=requirements=[]", "--out", f"real{taken}"] * is_real
        done = command_line(*shlex.split(command), *briefly)
        warnings = re.findall(r"warning(?!: The log has a gap).*", done.stderr)  # a busy machine does leave gaps
        assert (done.returncode, warnings) == (0, []), (command, done.stdout, done.stderr)
        taken += 1

    assert taken == 10
    run = hil.open_run("real9")
    assert run["truth.mtq.dipole_A_m2"].any()
    assert abs(run["flightsw.field_T"] - run["truth.field_T"])[2:].mean() < 3e-6


def test_the_tutorial_fails_once_as_it_says_and_ends_in_a_campaign_that_passes():
    text = (ROOT / "docs" / "getting-started.md").read_text().partition("## Next")[0]
    Path("mine.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    done = [command_line(*shlex.split(command)) for command in re.findall(r"^    hil (.*)$", text, re.MULTILINE)]
    assert [each.returncode for each in done] == [0, 0, 1, 0, 0, 0], [each.stdout + each.stderr for each in done]
    assert set(hil.open_run("first")["flightsw.mode"]) == {Mode.DETUMBLE}
    assert "20 of 20 cases passed" in done[-1].stdout


def test_each_example_of_the_flight_software_page_points_a_craft(fly):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "flight-software.md").read_text(), re.DOTALL)
    assert len(examples) == 4
    for example in examples:
        Path("mine.toml").write_text(f'extends = "nadir-wheels"\n{example}')
        run = fly({"requirements": []}, Path("mine.toml"))
        assert run["truth.target_error_deg"][-1] < 1, example


def test_the_help_cuts_no_description_short():
    for group in ([], ["design"], ["calibrate"]):
        commands = command_line(*group, "--help").stdout.partition("Commands:")[2]
        assert commands and "..." not in commands


def test_the_python_example_runs():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "runs.md").read_text(), re.DOTALL)[1]
    printed = subprocess.run([sys.executable, "-c", code.replace("runs=20", "runs=2")], capture_output=True, text=True)
    assert printed.stdout.startswith("True [") and printed.stdout.endswith("True 2\n"), printed.stderr


def test_every_link_leads_to_a_file_and_a_heading():
    for page in (ROOT / "README.md", ROOT / "examples" / "README.md", *(ROOT / "docs").glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert not anchor or anchor in anchors, (page.name, path, anchor)


def test_the_wheel_runs_the_whole_loop(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("installed")
    script = "import hil; print(hil.__file__, hil.run('bench-emulated').passed)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "installed")},
    )
    assert done.stdout.split() == [str(tmp_path / "installed" / "hil" / "__init__.py"), "True"], done.stderr
