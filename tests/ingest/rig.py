"""An intake with a stand-in for the history, on a clock that counts seconds from a midnight."""

import json

from edgeagent.ingest.intake import Intake
from tests.support import at, site

T0 = at("2026-01-15T00:00:00Z")
LOAD = '[inputs.load]\ntopic = "load"\nunit = "W"\n'
STAMPED = '[inputs.load]\ntopic = "load"\nunit = "W"\nfield = "w"\ntime_field = "at"\n'


class Rig:
    def __init__(self, tables):
        self.settings = site(tables)
        self.intake = Intake(self.settings)
        self.history = {}

    def send(self, seconds, topic, payload, retained=False):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.intake.receive(topic, raw, retained, T0 + seconds)

    def flush(self, seconds):
        rows = self.intake.drain(T0 + seconds)
        for row in rows:
            self.history.setdefault(row.series, {})[row.start - T0] = row
        return rows

    def restart(self, seconds, tables=None):
        self.flush(seconds)
        self.settings = site(tables) if tables else self.settings
        self.intake = Intake(self.settings, json.loads(json.dumps(self.intake.state(), allow_nan=False)))

    def stored(self, seconds, name="load"):
        """Each slot's value by its start."""
        self.flush(seconds)
        return {start: row.value for start, row in sorted(self.history.get(name, {}).items())}

    def qualities(self, name="load"):
        return [row.quality.name.lower() for _, row in sorted(self.history[name].items())]

    def live(self, seconds):
        self.intake.check_levels(T0 + seconds)
        return {name: reading.value for name, reading in self.intake.live(T0 + seconds).items()}

    def status(self, seconds, name="load"):
        return self.intake.status(T0 + seconds)[name]

    def warnings(self, seconds):
        return [(notice.code, notice.subject) for notice in self.intake.warnings(T0 + seconds)]
