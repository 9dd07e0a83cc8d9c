import subprocess
import sys

import pytest


@pytest.mark.parametrize("hide_mosquitto", [False, True])
@pytest.mark.slow
def test_the_demo_prints_forecasts_and_a_schedule(hide_mosquitto):
    hide = "import shutil; shutil.which = lambda *a, **k: None; " if hide_mosquitto else ""
    code = hide + "from edgeagent.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "demo", "--once"], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert all(
        word in done.stdout for word in ("base_load in kW", "heat in kW", "dishwasher", "http://127.0.0.1:")
    )
    assert "iotcore" in done.stdout or not hide_mosquitto
