"""Stand-ins for bridge programs, with the real ones' habits. They share no code with the agent.

Each takes messages in `hear`, and gives its own from `tick`, which is called once a second.
"""

import json
from collections import Counter


class Bridge:
    def __init__(self, **stored):
        self.stored, self.writes, self._reports = stored, Counter(), []

    def write(self, key, value):
        self.stored[key] = value
        self.writes[key] += 1

    def tick(self, now):
        self.work(now)
        reports, self._reports = self._reports, []
        return reports

    def report(self, topic, value):
        self._reports.append((topic, str(value)))

    def work(self, now):
        pass


class Deye(Bridge):
    """deye-inverter-mqtt. It polls each minute, and writes its last poll with the levels heard since."""

    def __init__(self, has_settings_group=True):
        super().__init__(maximum_charge_current=90, maximum_grid_charge_current=40, grid_charge=1)
        self.stored |= dict.fromkeys(range(1, 7), 30)
        self._has_settings_group = has_settings_group
        self.start(0)

    def start(self, at):
        """It hears nothing until then, and has forgotten its last poll."""
        self._started_at, self._polled, self._heard = at, None, {}

    @property
    def levels(self):
        return {self.stored[number] for number in range(1, 7)}

    def hear(self, topic, payload, now):
        *_, kind, name, _ = topic.split("/")
        if now < self._started_at:
            return
        if kind == "battery" and self._has_settings_group and int(payload) <= 240:
            self.write(name, int(payload))
        elif kind == "soc":
            self._heard[int(name)] = int(payload)
        elif name == "control":
            for number, level in (self._polled | self._heard).items() if self._polled else ():
                self.write(number, level)
            self._heard = {}

    def work(self, now):
        if now >= self._started_at and (now - self._started_at) % 60 == 20:
            self._polled = {number: self.stored[number] for number in range(1, 7)}
            for key, value in self.stored.items():
                if key in self._polled:
                    self.report(f"deye/timeofuse/soc/{key}", float(value))
                elif self._has_settings_group:
                    self.report(f"deye/settings/battery/{key}", value)


class GivTcp(Bridge):
    """A forced mode can be cancelled only once it is set up. Its end restores the pause from before it."""

    def __init__(self, restore_seconds=2):
        super().__init__(pause="Disabled", Charge=False, Export=False)
        self._restore_seconds, self._forced_at, self._pause_before, self._restoring = (
            restore_seconds,
            0,
            "",
            {},
        )

    def hear(self, topic, payload, now):
        name = topic.rpartition("/")[2].removeprefix("force")
        if name == "setBatteryPauseMode":
            self.write("pause", payload)
        elif payload != "Cancel":
            if not self.stored[name]:
                self._forced_at, self._pause_before = now, self.stored["pause"]
            self.write(name, True)
        elif self.stored[name] and now >= self._forced_at + 2:
            self._restoring[now + self._restore_seconds] = name

    def work(self, now):
        if name := self._restoring.pop(now, None):
            self.stored |= {"Charge": False, "Export": False, name: False, "pause": self._pause_before}
        if now % 30 == 0:
            self.report("GivEnergy/FD1/Control/Battery_pause_mode", self.stored["pause"])
            for name in ("Charge", "Export"):
                self.report(
                    f"GivEnergy/FD1/Control/Force_{name}", "Running" if self.stored[name] else "Normal"
                )


class Sunsynk(Bridge):
    """The add-on echoes a command, and then writes it. It reports changes, and all else each five minutes.

    It never publishes the same value twice, but to it an echoed number differs from one that it has read.
    """

    def __init__(self, low_capacity=0):
        super().__init__(
            battery_max_charge_current=90, grid_charge_battery_current=40, grid_charge_enabled="OFF"
        )
        for number in range(1, 7):
            self.stored |= {f"prog{number}_capacity": 30, f"prog{number}_charge": "No Grid or Gen"}
        self.refuses, self._low_capacity, self._published = range(0), low_capacity, {}

    def _publish(self, key, value):
        if self._published.get(key) != value:
            self._published[key] = value
            self.report(f"SS/ss/{key}", value)

    def hear(self, topic, payload, now):
        key = topic.removeprefix("SS/ss/").removesuffix("_set")
        before = self.stored[key]
        self._publish(key, payload)
        if now not in self.refuses:
            least = self._low_capacity * key.endswith("capacity")
            self.write(key, max(int(payload), least) if payload.isdigit() else payload)
        if self.stored[key] != before:
            self._publish(key, self.stored[key])

    def work(self, now):
        for key, value in self.stored.items() if now % 300 == 0 else ():
            self._publish(key, value)


class Reporting(Bridge):
    """A device with a topic `<setting>/set`, that reports each change on `<setting>` at once."""

    def __init__(self, stored, accepts=lambda setting, value: True):
        super().__init__(**stored)
        self._accepts = accepts
        for setting, value in stored.items():
            self.report(setting, value)

    def hear(self, topic, payload, now):
        if self._accepts(setting := topic.removesuffix("/set"), payload):
            self.writes[setting] += 1
            self.change(setting, payload)

    def change(self, setting, value):
        if self.stored.get(setting) != value:
            self.stored[setting] = value
            self.report(setting, value)


class EmsEsp(Bridge):
    """It stores half degrees, and reports all circuits in one nested message every 10 s."""

    def __init__(self, setpoint_c):
        super().__init__(hc1=setpoint_c, hc2=17)

    def hear(self, topic, payload, now):
        base, device, circuit, name = topic.split("/")
        if (base, device, name) == ("ems-esp", "thermostat", "seltemp"):
            self.write(circuit, int(float(payload) * 2) / 2)

    def work(self, now):
        if now % 10 == 0:
            circuits = {name: {"seltemp": value, "mode": "manual"} for name, value in self.stored.items()}
            self.report("ems-esp/thermostat_data", json.dumps(circuits))


class HeishaMon(Bridge):
    """It reads a command as a whole number, and reports what it polls from the heat pump."""

    def __init__(self):
        super().__init__(Heat=0, Cool=0)

    def hear(self, topic, payload, now):
        for side in self.stored:
            is_it = topic == f"panasonic_heat_pump/commands/SetZ1{side}RequestTemperature"
            if is_it and abs(int(payload)) <= 5:
                self.write(side, int(payload))

    def work(self, now):
        for side, shift in self.stored.items() if now % 5 == 0 else ():
            self.report(f"panasonic_heat_pump/main/Z1_{side}_Request_Temp", shift)


class ZigbeeThermostat(Bridge):
    """Zigbee2MQTT rounds a set point to half a degree, and publishes the device's whole state."""

    def hear(self, topic, payload, now):
        for key, value in json.loads(payload).items():
            if topic == "zigbee2mqtt/hall/set" and key in self.stored:
                self.write(key, round(value * 2) / 2)
        self.report("zigbee2mqtt/hall", json.dumps(self.stored | {"local_temperature": 20.4}))


class TwoRelays(Bridge):
    """A Tasmota's or a Shelly's, with their timers. `seen` has each state that the contacts have been in."""

    def __init__(self):
        super().__init__(first=0, second=0)
        self.seen, self._toggle_at = set(), {}

    @property
    def contacts(self):
        return "{first}:{second}".format(**self.stored)

    def hear(self, topic, payload, now):
        if topic == "sg/rpc":
            params = json.loads(payload)["params"]
            index, is_on, seconds = params["id"], params["on"], params.get("toggle_after")
        else:
            *timer_ms, state = payload.split(",")
            index, is_on = int(topic[-1]) - 1, state == "ON"
            seconds = int(timer_ms[0]) // 1000 if topic.startswith("cmnd/sg/TimedPower") else None
        self._toggle_at[index] = seconds and now + seconds
        self._switch(index, is_on)

    def work(self, now):
        for index, at in self._toggle_at.items():
            if at == now:
                self._switch(index, not list(self.stored.values())[index])

    def _switch(self, index, is_on):
        self.write(list(self.stored)[index], int(is_on))
        self.seen.add(self.contacts)
        self.report(f"stat/sg/POWER{index + 1}", "ON" if is_on else "OFF")


class Wire:
    """Joins the agent's outputs to a bridge."""

    def __init__(self, outputs, bridge):
        self.outputs, self.bridge, self.now = outputs, bridge, 0
        self.run([], 1)

    def run(self, commands, seconds):
        for _ in range(seconds):
            for topic, payload in self.outputs.messages(commands, None, self.now):
                self.bridge.hear(topic, payload, self.now)
            for topic, payload in self.bridge.tick(self.now):
                self.outputs.receive(topic, payload.encode())
            self.now += 1
        return self.bridge

    @property
    def warnings(self):
        return {each.code: each.message for each in self.outputs.warnings()}
