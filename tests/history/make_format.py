"""Has the real daemon write the sample database of a new format: python -m tests.history.make_format"""

import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np

from edgeagent.config import load_settings
from edgeagent.core.series import DAY, HOUR, Series
from edgeagent.history import History
from edgeagent.history.database import FORMAT_VERSION
from edgeagent.history.retention import prune
from edgeagent.tools.gas.nomination_desk import NominationDesk
from tests.daemon.rig import Daemon, eventually, online
from tests.history.test_formats import FORMATS, STOPPED
from tests.support import Broker, at, edgeagent


def main(folder):
    with Broker() as broker, closing(Daemon(folder, broker.port)) as daemon:
        daemon.config.write_text(f"{(FORMATS / 'site.toml').read_text()}\n[mqtt]\nport = {broker.port}")
        settings = daemon.settings = load_settings(daemon.config)
        with History.open(settings, write=True) as history:
            history.write_series("load", Series(at("2026-12-11T00:00Z"), HOUR, np.arange(252) % 24 / 8))
            prune(history, settings.site.calendar, settings.history.keep_days, STOPPED)
        bus = broker.listen("edgeagent/#")
        daemon.start(f"clock.move_to({STOPPED - 600})")
        online(bus)
        bus.send("meter", 500)
        bus.send("gas", 100)
        bus.send("air", [{"start": at("2026-12-21T12:00Z") + n * HOUR, "value": 5} for n in range(60)])
        bus.send(
            "edgeagent/test/load/washer/request",
            {"id": "a", "action": "run", "earliest": "2026-12-21T20:00Z"},
        )
        bus.send(
            "edgeagent/test/override",
            {"import_limit_kw": 5, "until": settings.site.calendar.iso(STOPPED + DAY)},
        )
        bus.expect("override/response")
        eventually(lambda: bus.on("forecast/gas") and len(bus.on("schedule")) > 1)
        daemon.stop()
        NominationDesk(settings, "base_load", STOPPED).decide(date(2026, 12, 22), accept=True)
        edgeagent("backup", "-c", daemon.config, FORMATS / f"{FORMAT_VERSION}.db")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        main(Path(work))
