"""Kills the real daemon at random moments: python -m benchmarks.kills [--times 200]

Each life begins three simulated hours after the last. It is sent stamped readings and a request for a
four-hour job, the same request for four lives in a row, as a client that heard no answer would.
Three loads take turns, so that a job which starts late is not taken for a second run of the next one.
"""

import argparse
import random
import sqlite3
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from edgeagent.core.series import HOUR, Slots
from edgeagent.history import History
from tests.daemon.rig import HOME, Daemon
from tests.support import Broker, at

START, LIFE_SECONDS, JOB_SECONDS, STEP = at("2027-01-04T00:00Z"), 3 * HOUR, 4 * HOUR, 300
FLUSH_SECONDS = 1
TABLES = HOME.replace('"meter"', '"meter"\nfield = "w"\ntime_field = "at"')
LOADS = 3
TABLES += "".join(f"[loads.l{n}]\npower_kw = 2\nduration_minutes = 240\n" for n in range(LOADS))


@dataclass
class Result:
    faults: list[str] = field(default_factory=list)
    readings_checked: int = 0
    oldest_lost_seconds: float = 0
    jobs: int = 0


def soak(times: int, seed: int, allowed_loss_seconds: float = 5 * FLUSH_SECONDS) -> Result:
    """The default allowance is for a test machine that is busy with other work."""
    pick, result, kept, on_times = random.Random(seed), Result(), {}, {}
    with tempfile.TemporaryDirectory() as folder, Broker() as broker:
        bus = broker.listen("edgeagent/#")
        with closing(Daemon(Path(folder), broker.port, TABLES, site="step_minutes = 5")) as daemon:
            for life in range(times):
                bus.forget()
                sent, killed_at = one_life(daemon, bus, life, pick)
                for job in range(max(0, life // 4 - LOADS + 1), life // 4 + 1):
                    orders = bus.on(f"l{job % LOADS}/command")
                    ons = [at(order["valid_until"]) for order in orders if order["mode"] == "on"]
                    on_times.setdefault(job, []).extend(ons)
                stored = read_back(daemon, result)
                result.faults += [f"life {life} lost a stored slot" for slot in kept if slot not in stored][
                    :1
                ]
                for slot, (kw, sent_at) in sent.items():
                    if abs(stored.get(slot, -1) - kw) < 1e-6:
                        kept[slot] = kw
                    else:
                        result.oldest_lost_seconds = max(result.oldest_lost_seconds, killed_at - sent_at)
                result.readings_checked += len(sent)
    if result.oldest_lost_seconds > allowed_loss_seconds:
        result.faults.append(f"a reading was lost {result.oldest_lost_seconds:.2f} s after it was sent")
    runs = {job: ons for job, ons in on_times.items() if ons}
    result.faults += [
        f"job {job} ran twice" for job, ons in runs.items() if max(ons) - min(ons) > JOB_SECONDS
    ]
    result.jobs = len(runs)
    return result


def one_life(daemon: Daemon, bus, life: int, pick: random.Random) -> tuple[dict, float]:
    """The readings sent, as {slot: (kW, when)}, and when the daemon was killed."""
    now, sent = START + life * LIFE_SECONDS, {}
    daemon.launch(f"clock.move_to({now})")
    if pick.random() < 0.15:  # while it starts
        time.sleep(pick.uniform(0, 1.2))
    else:
        bus.expect("status", lambda status: status == "online")
        bus.send(
            f"edgeagent/test/load/l{life // 4 % LOADS}/request", {"action": "run", "id": f"job{life // 4}"}
        )
        for slot in range(now - LIFE_SECONDS, now, STEP)[: pick.randint(1, 36)]:
            watts = pick.randint(100, 5000)
            for offset in (0, STEP - 0.001):
                bus.send("meter", {"w": watts, "at": slot + offset})
            sent[slot] = watts / 1000, time.monotonic()
            time.sleep(pick.uniform(0, 0.12))
    killed_at = time.monotonic()
    daemon.kill()
    return sent, killed_at


def read_back(daemon: Daemon, result: Result) -> dict[int, float]:
    path = daemon.settings.history.path
    if not path.exists():
        return {}
    with (
        tempfile.TemporaryDirectory() as folder
    ):  # a copy, so that the next life meets the file as it was left
        for file in path.parent.glob("history.db*"):
            Path(folder, file.name).write_bytes(file.read_bytes())
        with closing(sqlite3.connect(Path(folder, path.name))) as db:
            if db.execute("PRAGMA integrity_check").fetchone() != ("ok",) or list(
                path.parent.glob("*corrupt*")
            ):
                result.faults.append("the database is damaged")
        with History(Path(folder, path.name), STEP) as history:
            load = history.read_all("load")
    slots: Slots = load.slots
    return {
        slot: kw for slot, kw in zip(slots.starts.tolist(), load.values.tolist(), strict=True) if kw == kw
    }


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--times", type=int, default=200)
    cli.add_argument("--seed", type=int, default=1)
    args = cli.parse_args()
    found = soak(args.times, args.seed, FLUSH_SECONDS)
    print(
        f"{args.times} kills: {len(found.faults)} faults {found.faults[:3]}; {found.jobs} jobs; of "
        f"{found.readings_checked} readings, the oldest lost was {found.oldest_lost_seconds:.2f} s old "
        f"(flush_seconds = {FLUSH_SECONDS})"
    )
    raise SystemExit(bool(found.faults))
