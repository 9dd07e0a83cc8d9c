"""The simulated meters of the home in docs/home.md, and what the trial adds to that page's config."""

import math
import threading
import time
from datetime import UTC, datetime

SLOT_SECONDS = 900
RELAY_TOPIC = "cmnd/heater_plug/"
MORE_TABLES = """
[loads.heater]
power_kw = 2
duration_minutes = 60
output = { preset = "tasmota", device = "heater_plug", read_back = false }

[inputs.probe]
role = "feeder"
topic = "probe"
field = "watts"
time_field = "at"
unit = "W"
"""


def _iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _evening_peak(seconds):
    """From 0 to 1, highest at 18:00 UTC."""
    return 0.5 + 0.5 * math.cos((seconds / 3600 - 18) * math.tau / 24)


def past_load_csv(days=28):
    midnight = int(time.time()) // 86400 * 86400
    times = range(midnight - days * 86400, midnight, SLOT_SECONDS)
    return "time,load_kw\n" + "".join(f"{_iso(at)},{0.2 + _evening_peak(at):.3f}\n" for at in times)


class Site:
    """Publishes readings every 5 s, whenever the machine is on.

    While `probing`, it also sends one whole past slot of the input `probe` each second, each with a value of
    its own. What the database lacks after a power cut then tells, to the second, how much was lost.
    """

    def __init__(self, machine):
        self.machine, self.probing = machine, False
        self.probes = {}  # by the slot's start: its kW, and when it was sent
        self._next_slot = int(time.time() - 200 * 86400) // SLOT_SECONDS * SLOT_SECONDS
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self):
        for second in range(10**6):
            if self.probing:
                self._send_probe()
            if second % 5 == 0:
                self._send_readings(second)
            time.sleep(1)

    def _send_readings(self, second):
        readings = {
            "grid/power": 450 + second % 60,
            "pv/power": 0,
            "battery/power": 0,
            "battery/soc": 55,
            "charger/power": 0,
            "charger/connected": True,
            "car/soc": 40,
        }
        for topic, value in readings.items():
            self.machine.publish(f"home/{topic}", value)
        if second % 30 == 0:
            hour = int(time.time()) // 3600 * 3600
            hours = range(hour, hour + 50 * 3600, 3600)
            self.machine.publish(
                "prices/spot", [{"start": _iso(at), "value": 0.2 * _evening_peak(at)} for at in hours]
            )

    def _send_probe(self):
        slot, watts = self._next_slot, 100 + len(self.probes)
        self._next_slot += SLOT_SECONDS
        self.probes[slot] = watts / 1000, time.monotonic()
        for at in (slot, slot + SLOT_SECONDS - 0.001):
            self.machine.publish("probe", {"watts": watts, "at": at})
