"""What the running daemon has loaded. `benchmarks/footprint.py` measures what that is worth."""

import re
import time

import pytest

from edgeagent.core.version import VERSION, commit
from edgeagent.history import History
from edgeagent.tools.demo.broker import free_port
from edgeagent.tools.demo.home import CONFIG, Home
from tests.daemon.rig import eventually, online

UNNEEDED = [
    "asyncio",
    "charset_normalizer",
    "multiprocessing",
    "numpy.ma",
    "numpy.random",
    "pandas",
    "sqlite_utils",
]


@pytest.mark.slow
def test_a_daemon_that_has_fitted_and_planned_has_loaded_nothing_large_that_it_does_not_need(
    broker, make_daemon
):
    tables = f"# Wärme in €\n{CONFIG[CONFIG.index('[inputs]') :]}[web]\nport = {free_port()}"
    daemon, home = make_daemon(broker.port, tables, site='country = "NL"'), Home(now := time.time())
    with History.open(daemon.settings, write=True) as history:
        for name, series in home.past(now).items():
            history.write_series(name, series)
    bus = broker.listen()
    daemon.start(env={"PYTHONPROFILEIMPORTTIME": "1"})
    online(bus).send("home/battery", {"power_w": 0, "soc": 50})
    bus.expect("schedule", lambda schedule: schedule["batteries"])
    eventually(lambda: daemon.stored("day_ahead:heat:mean").end > now)
    health = bus.expect("health")
    assert (health["agent_version"], health["agent_commit"]) == (VERSION, commit())
    loaded = set(re.findall(r"(?m)^import time:.*\| +(\S+)$", daemon.log))
    assert {"highspy", "apscheduler"} <= loaded
    assert not loaded & {*UNNEEDED, "edgeagent.tools"}
