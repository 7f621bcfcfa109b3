import subprocess
from itertools import count

import pytest
import tomli_w
from hypothesis import settings

import hil
from tests.support import COAST, HIL

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def load(tmp_path):
    """Load a scenario with dotted keys set. The default one coasts, with no devices."""
    coast = tmp_path / "coast.toml"
    coast.write_text(tomli_w.dumps(COAST))
    return lambda overrides=None, scenario=coast: hil.load_scenario(scenario, overrides)


@pytest.fixture
def fly(tmp_path, load):
    numbers = count()

    def fly(overrides=None, *scenario, link="inproc", report=False):
        return hil.run(load(overrides, *scenario), tmp_path / f"run{next(numbers)}", link=link, report=report)

    return fly


@pytest.fixture
def start():
    """Start `hil` in the background, and leave nothing running after the test."""
    started = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*HIL, *map(str, arguments)], **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
