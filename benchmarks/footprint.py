"""The installed daemon as a process, on simulated data.

python -m benchmarks.footprint peak      peak memory at a home and at the fullest site, with 800 days stored
python -m benchmarks.footprint crowded   the fullest site with 250 more meters of 800 days each; it is slow
python -m benchmarks.footprint pruning   the fullest site while ten more years are pruned
python -m benchmarks.footprint ingest    message rate beside a bare paho subscriber
python -m benchmarks.footprint packet    what a camera's picture costs, with paho's client and with ours
python -m benchmarks.footprint meters    time and memory for 20 to 200 meters behind a wildcard
python -m benchmarks.footprint install   the size of a fresh environment with the wheel
"""

import argparse
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.soak import write_full_history
from edgeagent.assets.room.config import setpoint_series
from edgeagent.core.records import day_ahead_series
from edgeagent.core.series import DAY, Series, interpolated
from edgeagent.forecast.episodes import WINDOW_DAYS
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.tools.demo.broker import free_port
from edgeagent.tools.demo.home import CALENDAR, CONFIG, Home
from tests.assets.room.house import House
from tests.daemon.rig import Daemon, eventually, online
from tests.support import ROOT, Broker

KEPT_DAYS = 800
LOCAL = urllib.request.build_opener(urllib.request.ProxyHandler({}))
STORE = 'min_c = 40\nmax_c = 55\npower_kw = 2.5\nsource = "heat_pump"\ncop = [[0, 3]]\nloss_kwh_per_day = 1.5'
# The demo's home, with all the weather that a model can use.
HOME = f"""{CONFIG[CONFIG.index("[inputs]") :]}
[inputs.wind]
unit = "m/s"
[inputs.humidity]
[home_assistant]
discovery = true
"""
# With these too, it has every kind of asset.
FULLEST = f"""{HOME}
[inputs.water]
topic = "water"
unit = "degC"
[inputs.buffer]
topic = "buffer"
unit = "degC"
[inputs.pump]
topic = "pump"
unit = "kW"
[heat_stores.water]
temperature_input = "water"
volume_litres = 200
daily_draw_kwh = 7
boost_c = 62
boost_every_days = 7
{STORE}
[heat_stores.buffer]
temperature_input = "buffer"
volume_litres = 800
heat_input = "heat"
shares_source_with = "water"
{STORE}
[inputs.indoor]
topic = "indoor"
unit = "degC"
[inputs.heating]
topic = "heating"
unit = "kW"
[rooms.house]
temperature_input = "indoor"
power_input = "heating"
power_kw = 4
min_c = 20
max_c = 23
setpoint_c = 20.2
[loads.pump]
power_kw = 1
duration_minutes = 180
interruptible = true
window = ["00:00", "24:00"]
power_input = "pump"
output = {{ preset = "shelly", device = "pump" }}
[inputs.heater]
topic = "heater"
unit = "kW"
[loads.heater]
thermostat = true
power_kw = 1
power_input = "heater"
"""
SITES = {"home": HOME, "fullest": FULLEST}
HOUSES = '[inputs.houses]\nrole = "heat"\ntopic = "houses/+"\nunit = "kW"\n'
BARE_SUBSCRIBER = """
import sys, paho.mqtt.client as mqtt
def on_message(client, _data, message):
    if message.payload == b"end":
        print(flush=True)
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_message, client.on_subscribe = on_message, lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("meter", 1)
client.loop_forever()
"""


def peak(folder: Path) -> None:
    for name, tables in SITES.items():
        for step_minutes in (15, 5):
            peak_at(folder / f"{name}{step_minutes}", name, tables, step_minutes)


def crowded(folder: Path) -> None:
    peak_at(folder, "fullest with 250 meters", FULLEST + HOUSES, meter_count=250)


def pruning(folder: Path) -> None:
    peak_at(folder, "fullest while 10 years are pruned", FULLEST, past_days=3650 + KEPT_DAYS)


def peak_at(
    folder: Path,
    label: str,
    tables: str,
    step_minutes: int = 5,
    meter_count: int = 0,
    past_days: int = KEPT_DAYS,
) -> None:
    """The daemon starts, fits, and after a reload fits again. All the while it plans and serves the page."""
    with Broker() as broker:
        port, now = free_port(), time.time()
        tables += f"[web]\nport = {port}"
        site = f'country = "NL"\nstep_minutes = {step_minutes}'
        with closing(Daemon(folder, broker.port, tables, site, mqtt="publish_slots = true")) as daemon:
            home, bus = Home(now, past_days), broker.listen("edgeagent/#")
            houses = [f"houses/{n:03}" for n in range(meter_count)]
            write_fullest_history(daemon.settings, home, now, houses)
            daemon.start()
            online(bus)
            states = set()

            def plan_and_look() -> None:
                bus.forget()
                others = dict.fromkeys(houses, "3") | {"water": "47", "buffer": "47", "pump": "0"}
                others |= {"indoor": "20.5", "heating": "1", "heater": "0.5"}
                battery = {"home/battery": json.dumps({"power_w": 0, "soc": 50})}
                for topic, payload in (home.feeds(now) | home.readings(now) | battery | others).items():
                    bus.send(topic, payload)
                bus.send("edgeagent/test/override", {"import_limit_kw": 10, "until": CALENDAR.iso(now + DAY)})
                schedule = bus.expect("schedule", lambda schedule: schedule["batteries"], seconds=600)
                states.update(each["state"] for each in schedule["rooms"].values())
                for path in ("", "metrics") * 2:
                    LOCAL.open(f"http://127.0.0.1:{port}/{path}").read()

            def has_finished() -> bool:
                with History.open(daemon.settings) as history:
                    is_pruned = history.start_of("wind") > now - (KEPT_DAYS + 2) * DAY
                    return is_pruned and history.read_all(f"day_ahead:{['heat', *houses][-1]}:mean").end > now

            while not has_finished():
                plan_and_look()
                time.sleep(len(houses) / 4)
            daemon.process.send_signal(signal.SIGHUP)
            for _ in range(2 if houses else 6):
                plan_and_look()
            peak_mib, now_mib = (daemon.status_field(name) / 1024 for name in ("VmHWM", "VmRSS"))
            label += " with a steered room" * ("steered" in states)
            print(f"{label}, {step_minutes}-minute slots: peak {peak_mib:.1f} MiB, resident {now_mib:.1f}")


def cpu_seconds(daemon: Daemon) -> float:
    ticks = Path(f"/proc/{daemon.process.pid}/stat").read_text().split()[13:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def write_room_history(history: History, outdoor: Series) -> None:
    """The tests' simulated house, with the steps of learning, so that the room is steered."""
    house, ten_minutes = House(cop=3), outdoor.at_step(600)
    setpoint_c = 20.2 + np.arange(len(ten_minutes.values)) // 43 % 2
    hours = zip(setpoint_c, interpolated(ten_minutes.values), strict=True)
    power_kw, indoor_c = np.array([(house.run(*each, 0.4), house.air_c) for each in hours]).T
    names = "heating", "indoor", *setpoint_series("house")
    for name, values in zip(names, (power_kw, indoor_c, setpoint_c, 1 + 0 * setpoint_c), strict=True):
        history.write_series(name, Series(ten_minutes.start, 600, values).on(outdoor.slots))


def write_fullest_history(settings: Settings, home: Home, now: float, houses: list[str]) -> None:
    write_full_history(settings, home, now)
    past = home.past(now)
    with History.open(settings, write=True) as history:
        for name in ("wind", "humidity", "water", "buffer", "pump", "heater"):
            history.write_series(name, past["load"])
        if settings.rooms:
            write_room_history(history, past["temperature"].between(now - 60 * DAY, now))
        for n, name in enumerate(houses):
            history.write_series(name, past["heat"].plus(past["load"], n / len(houses)))
        for name in ["houses", *houses] * bool(houses):
            for part in ("mean", "p10", "p90"):
                lately = past["heat"].between(now - (WINDOW_DAYS + 1) * DAY, now)
                history.write_series(day_ahead_series(name, part), lately)


def flood(port: int, payloads: list[bytes]) -> socket.socket:
    """Publishes on "meter" from a bare socket, since a paho publisher would be the slowest part."""
    sender = socket.create_connection(("127.0.0.1", port))
    sender.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
    sender.recv(4)
    sender.sendall(b"".join(b"\x30%c\x00\x05meter%s" % (7 + len(payload), payload) for payload in payloads))
    return sender


def ingest(folder: Path, count: int = 500_000) -> None:
    """Every thousandth message is junk, so that `health` shows whether all have been read."""
    payloads = [b"junk" if n % 1000 == 999 else b'{"now":{"watts":%d}}' % (n % 3000) for n in range(count)]
    with Broker("allow_anonymous true\nmax_queued_messages 0") as broker:
        with subprocess.Popen(
            [sys.executable, "-c", BARE_SUBSCRIBER, str(broker.port)], stdout=subprocess.PIPE
        ) as bare:
            bare.stdout.readline()
            began = time.perf_counter()
            with flood(broker.port, [*payloads, b"end"]):
                bare.stdout.readline()
            bare_rate = count / (time.perf_counter() - began)
            bare.kill()
        tables = '[inputs.load]\ntopic = "meter"\nfield = "now.watts"\nunit = "W"'
        with closing(Daemon(folder, broker.port, tables)) as daemon:
            bus = broker.listen("edgeagent/#")
            daemon.start()
            bus.expect("health", lambda health: health["last_cycle"])
            began = time.perf_counter()
            with flood(broker.port, payloads):
                health = bus.expect("health", lambda health: health["rejected"] >= count // 1000)
            rate = count / (time.perf_counter() - began)
    lost = health["rejected"] - health["inputs"]["load"]["rejected"]
    print(
        f"{rate:.0f} messages/s, {rate / bare_rate:.2f} of a bare subscriber's {bare_rate:.0f}; {lost} lost"
    )


def packet(folder: Path, mib: int = 16) -> None:
    """A wildcard such as `sensors/#` takes in whatever else is sent there, such as a picture."""
    plain = "import edgeagent.mqtt.client as module; module._BoundedClient = module.Client"
    tables = '[inputs.heat]\ntopic = "sensors/#"\nunit = "kW"'
    for name, first in (("paho's client", plain), ("ours", "pass")):
        with Broker() as broker, closing(Daemon(folder / name[:4], broker.port, tables)) as daemon:
            bus = broker.listen("edgeagent/#")
            daemon.start(first)
            bus.expect("health", lambda health: health["last_cycle"])
            before_kib = daemon.status_field("VmHWM")
            bus.send("sensors/camera", "x" * (mib << 20))
            bus.expect("health", lambda health: health["rejected"])
            print(f"{name}: {(daemon.status_field('VmHWM') - before_kib) / 1024:.0f} MiB more, for {mib} MiB")


def meters(folder: Path) -> None:
    tables = (
        '[inputs.heat]\ntopic = "meters/+"\nunit = "kW"\n[inputs.temperature]\ntopic = "t"\nunit = "degC"'
    )
    past = Home(time.time(), 400).past(time.time())
    for count in (20, 200):
        with Broker() as broker, closing(Daemon(folder / str(count), broker.port, tables)) as daemon:
            with History.open(daemon.settings, write=True) as history:
                history.write_series("temperature", past["temperature"])
                for n in range(count):
                    history.write_series(f"heat/{n:03}", past["heat"].plus(past["load"], n / count))
            bus = broker.listen("edgeagent/#")
            daemon.start()
            online(bus)
            for n in range(count):
                bus.send(f"meters/{n:03}", 3)
            bus.expect(f"forecast/heat/{count - 1:03}", seconds=900)
            eventually(lambda: len(daemon.stored(f"day_ahead:heat/{count - 1:03}:mean").values))  # noqa: B023
            seconds, mib = cpu_seconds(daemon), daemon.status_field("VmHWM") / 1024
            print(f"{count} meters: {seconds:.1f} CPU s, {seconds / count:.2f} s each; peak {mib:.0f} MiB")


def install(folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "-q", "-c", ROOT / "constraints.txt", ROOT], check=True)
    print(
        subprocess.check_output(["du", "-sm", folder], text=True).split()[0],
        "MiB, with pip and compiled bytecode",
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peak, crowded, pruning, ingest, packet, meters, install)}
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("what", choices=parts)
    with tempfile.TemporaryDirectory() as work:
        parts[cli.parse_args().what](Path(work))
