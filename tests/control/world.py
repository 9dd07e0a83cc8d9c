"""The daemon's own loop in a world that talks back: imperfect devices, and meters at their own pace."""

import json
from collections import defaultdict
from contextlib import closing

import numpy as np

from edgeagent.assets.device import Conditions
from edgeagent.config import parse_settings
from edgeagent.core.series import DAY, Series, slot_start
from edgeagent.tools.simulate.closed_loop import ClosedLoop
from edgeagent.tools.simulate.meters import Meter, Meters
from edgeagent.tools.simulate.site import SimulatedSite
from tests.daemon.stepped import SteppedDaemon
from tests.support import SITE


def inputs(*names):
    units = {"battery_soc": "%", "tank_c": "degC"}
    return "".join(f'[inputs.{name}]\ntopic = "{name}"\nunit = "{units.get(name, "kW")}"\n' for name in names)


def flat_past(settings, now, home_kw):
    """Three days in which the home drew steadily, and no asset ran."""
    flat = dict.fromkeys(settings.inputs_of("battery_power", "pv", "submeter"), 0.0)
    flat |= dict.fromkeys(settings.inputs_of("grid", "load"), home_kw)
    return {
        name: Series(slot_start(now, 900) - 3 * DAY, 900, np.full(3 * 96, kw)) for name, kw in flat.items()
    }


class World:
    """Each input's topic is its name. A meter that is not in `meters` reports every 10 s."""

    def __init__(self, folder, text, now, soc_pct=50, faults=None, meters=None, past=0.5, seed=0):
        """`past` is the history by input, or else the home's steady draw in kW over the last three days."""
        self.folder, self.now = folder, now
        self.settings = settings = self.parse(text)
        self.site = SimulatedSite(settings, soc_pct, faults or {}, seed)
        known = self.site.readings(self.site.flows(now, 1, Conditions(0)))
        self.meters = Meters({name: Meter(10) for name in known} | (meters or {}), now, seed)
        self.daemon = SteppedDaemon(
            settings, now, past if isinstance(past, dict) else flat_past(settings, now, past)
        )
        self._loop = ClosedLoop(self.site, self._step, self.meters)
        self.commands = {}  # the latest, by asset
        self.published = []  # every topic and payload but commands, forecasts, schedules and savings
        self._to_send = {}

    def parse(self, text):
        return parse_settings(f"{SITE}{text}\n[history]\nflush_seconds = 3600\n", self.folder)

    def send(self, topic, payload):
        """With the next readings. It takes the place of a meter's own message."""
        self._to_send[topic] = payload if payload is None else json.dumps(payload)

    def ask(self, topic, **message):
        self.send(f"{self.settings.prefix}/{topic}", message)
        self.run(2, tick=2)
        return self.daemon.latest(f"{topic}/response")

    def run(self, seconds, home_kw=0.5, sun_kw=0.0, tick=5):
        """The powers may be functions of the time. Gives arrays with a value for each tick."""
        log = defaultdict(list)
        for _ in range(round(seconds / tick)):
            now = self.now
            conditions = Conditions(*(kw(now) if callable(kw) else kw for kw in (home_kw, sun_kw)))
            flows = self._loop.tick(now, tick, conditions)
            log["at"].append(self.now)
            log["grid"].append(flows.grid_kw)
            for name, power_kw in flows.asset_kw.items():
                command = self.commands.get(name, {})
                log[name].append(power_kw)
                log[f"{name} told"].append(command.get("setpoint_kw", command.get("power_kw", 0)))
                log[f"{name} mode"].append(command.get("mode"))
        return {name: np.array(values) for name, values in log.items()}

    def reload(self, text):
        self.daemon.agent.reconfigure(self.parse(text))
        for topic, command in self._commands(self.daemon.published()):
            self.site.hear(topic, command, self.now)

    def _step(self, now, readings):
        payloads = {name: f"{value:.3f}" for name, value in readings.items()} | self._to_send
        self.now, self._to_send = now, {}
        return self._commands(
            self.daemon.step(now, {topic: p for topic, p in payloads.items() if p is not None})
        )

    def _commands(self, published):
        for topic, payload in published:
            if topic.endswith("/command"):
                self.commands[topic.split("/")[-2]] = message = json.loads(payload)
                yield topic, message
            elif topic not in ("schedule", "savings") and not topic.startswith("forecast/"):
                self.published.append((topic, payload))

    def warnings(self):
        return self.daemon.warnings()

    @property
    def schedule(self):
        return self.daemon.latest("schedule")

    def close(self):
        self.daemon.close()


def opened(*args, **options):
    return closing(World(*args, **options))


def changes(values):
    return int(np.count_nonzero(values[1:] != values[:-1]))


def quarter_hours(log, seconds=900):
    """The mean import of each whole quarter of an hour, or of intervals of another length."""
    quarter = (log["at"] - 0.001) // seconds
    counts = np.bincount((quarter - quarter[0]).astype(int))
    means = np.bincount((quarter - quarter[0]).astype(int), log["grid"].clip(0)) / counts
    return means[counts == counts.max()]
