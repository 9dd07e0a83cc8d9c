"""The daemon's own loop on a fast clock, in the demo's simulated home, with 800 days of history.

python -m benchmarks.soak memory [--days 365]   resident memory over a year of hourly cycles
python -m benchmarks.soak disk                  bytes written in a day, and the database's size
"""

import argparse
import copy
import logging
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

if __name__ == "__main__":
    sys.modules["pytest"] = None  # or time_machine would import it, and its 6 MiB would count as the daemon's

import time_machine

from edgeagent.config import parse_settings
from edgeagent.core.records import commanded_series, day_ahead_series
from edgeagent.core.series import DAY, HOUR, slot_start
from edgeagent.daemon.agent import Agent
from edgeagent.daemon.health import HealthReporter
from edgeagent.daemon.memory import keep_one_heap, trim_heap
from edgeagent.daemon.storage import Storage
from edgeagent.daemon.workers import HUNG_SECONDS
from edgeagent.history import History
from edgeagent.mqtt.inbox import Received
from edgeagent.settings import Settings
from edgeagent.tools.demo.broker import LoopbackBroker
from edgeagent.tools.demo.home import CONFIG, Home


def write_full_history(settings: Settings, home: Home, now: float) -> None:
    """Every series that this site stores. Stand-ins fill those that the simulated home does not have."""
    past = home.past(now)
    kept = [
        day_ahead_series(name, part)
        for name in ("base_load", "pv", "heat")
        for part in ("mean", "p10", "p50", "p90")
    ]
    kept += [day_ahead_series("weather", name) for name in ("temperature", "irradiance")]
    past |= dict.fromkeys([*kept, "battery_power", "battery_soc"], past["load"])
    past[commanded_series("dishwasher")] = past["wallbox"] = past["load"].plus(past["load"], -1)
    with History.open(settings, write=True) as history:
        for name, series in past.items():
            history.write_series(name, series)


def proc_number(file: str, name: str) -> int:
    lines = Path(f"/proc/self/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name))


class FastSite:
    def __init__(
        self, settings: Settings, storage: Storage, home: Home, wall: time_machine.Traveller
    ) -> None:
        self.home, self.wall, self.monotonic, self.cycles = home, wall, 0.0, 0
        self.agent = Agent(
            settings,
            storage,
            SimpleNamespace(wall=time.time, monotonic=lambda: self.monotonic, stopwatch=time.perf_counter),
        )
        self.reporter = HealthReporter(self.agent)

    def advance(self, seconds: float) -> None:
        """Let time pass, deliver the readings, and wait for all the work that they cause."""
        before = self.agent.scheduler.latest
        self._shift(seconds - 3)
        now = time.time()
        payloads = self.home.readings(now) | (
            self.home.feeds(now) if now % HOUR < seconds or not before else {}
        )
        for topic, payload in payloads.items():
            self.agent.link.inbox.put(Received(topic, payload.encode(), False, self.monotonic))
        for _ in range(3):
            self.agent.one_pass()
            self.reporter.report()
            while any(map(self.agent.workers.pending, HUNG_SECONDS)):
                time.sleep(0.001)
            self._shift(1)
        for topic, sent in self.agent.dispatcher.current.items():
            self.home.site.hear(topic, sent.model_dump(exclude={"valid_for_seconds"}), now)
        self.cycles += self.agent.scheduler.latest is not before

    def _shift(self, seconds: float) -> None:
        self.monotonic += seconds
        self.wall.shift(seconds)


@contextmanager
def fast_site(step_minutes: int, past_days: int) -> Iterator[FastSite]:
    keep_one_heap()
    logging.disable(logging.WARNING)
    now = slot_start(time.time(), HOUR) + 5
    with (
        tempfile.TemporaryDirectory() as folder,
        LoopbackBroker() as broker,
        time_machine.travel(now, tick=False) as wall,
    ):
        text = CONFIG.replace("[site]", f"[site]\nstep_minutes = {step_minutes}")
        text = text.replace('unit = "', 'max_age_seconds = 4000, unit = "')
        settings = parse_settings(f"{text}\n[mqtt]\nport = {broker.port}", Path(folder))
        home = Home(now, past_days)
        write_full_history(settings, home, now)
        # The simulated home shares this process, and should not hold its past in it.
        home.series = {
            name: copy.deepcopy(past.between(now - DAY, past.end)) for name, past in home.series.items()
        }
        trim_heap()
        Path("/proc/self/clear_refs").write_text("5")  # the peak counts from here
        with closing(Storage(settings)) as storage:
            site = FastSite(settings, storage, home, wall)
            site.agent.workers.start()
            site.agent.link.start()
            try:
                yield site
            finally:
                site.agent.stop()


def memory(days: int, past_days: int) -> None:
    with fast_site(60, past_days) as site:
        daily_mib = []
        for day in range(days):
            for _ in range(24):
                site.advance(HOUR)
            daily_mib.append(proc_number("status", "VmRSS") / 1024)
            if day % 30 == 0:
                print(f"day {day + 1}: {daily_mib[-1]:.1f} MiB", flush=True)
        tenth = max(1, days // 10)
        early, late = max(daily_mib[tenth : 2 * tenth]), max(daily_mib[-tenth:])
        print(
            f"{site.cycles} cycles in {days} simulated days: {early:.1f} MiB early and {late:.1f} MiB late "
            f"(ratio {late / early:.3f}); peak {proc_number('status', 'VmHWM') / 1024:.0f} MiB"
        )
    if late > 1.05 * early or site.cycles < 24 * days:
        sys.exit("Memory grew, or cycles were missed")


def disk(past_days: int) -> None:
    with fast_site(15, past_days) as site:
        site.advance(60)
        before = proc_number("io", "wchar")
        for _ in range(DAY // 60):
            site.advance(60)
        written = proc_number("io", "wchar") - before
        size = site.agent.settings.history.path.stat().st_size
        series = len(site.agent.storage.names())
        print(f"{written / 2**20:.0f} MiB written in a day; {size / 2**20:.0f} MiB for {series} series")


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("what", choices=["memory", "disk"])
    cli.add_argument("--days", type=int, default=365)
    cli.add_argument("--past-days", type=int, default=800)
    args = cli.parse_args()
    memory(args.days, args.past_days) if args.what == "memory" else disk(args.past_days)
