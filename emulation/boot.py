"""Follows docs/install.md on an emulated arm64 Debian 13, and tries the service there: make boot"""

import argparse
import base64
import io
import random
import re
import sqlite3
import sys
import tarfile
import tempfile
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from edgeagent.history import History
from emulation import site
from emulation.debian import WORK, check_host
from emulation.image import build_disk
from emulation.machine import Failure, Machine
from tests.docs.pages import code_blocks, section, site_config

PREFIX = "edgeagent/home"
FLUSH_SECONDS = 60  # the default, and so the loss that the manual states


def require(holds, what):
    if not holds:
        raise Failure(what)


def page_commands(heading, page="install.md"):
    return code_blocks(section(page, heading), "sh")[0]


# Read at once, so that a changed manual shows before the long build, and in the tests.
INSTALL = page_commands("1. Install the program")
SET_UP_BROKER = page_commands("2. Set up a broker")
WRITE_CONFIG = page_commands("3. Write the config")
START = page_commands("4. Start it")
RELOAD = page_commands("Changing the config", "operating.md")
UPGRADE = page_commands("Upgrade")
REMOVE = page_commands("Removing it")


def codes(health):
    return [warning["code"] for warning in health["warnings"]]


class Trial:
    """Each public method is one point. It raises Failure, or returns what it saw."""

    def __init__(self, machine):
        self.machine, self._password = machine, None
        machine.boot()
        self.site = site.Site(machine)

    def install(self):
        machine = self.machine
        machine.ask("serve_time", time.time())
        self._await("test -e /run/systemd/timesync/synchronized")
        require("edgeagent is installed" in machine.type(INSTALL), "no word")
        self._password = machine.type(SET_UP_BROKER).split()[-1]
        machine.ask("connect", self._password)
        checked = machine.type(WRITE_CONFIG)
        require("/var/lib/edgeagent/history.db" in checked and "home/grid/power" in checked, checked)
        machine.type("sudo edgeagent import --input load /srv/past.csv")  # as root, before the first start
        machine.type(START)
        return "the page's commands ran as written"

    def plans_in_its_sandbox(self):
        machine, schedule = self.machine, self._await_plan()
        machine.expect("forecast/base_load", lambda forecast: forecast["model"] == "auto")
        health = machine.expect(
            "health", lambda health: set(codes(health)) <= {"no_history", "not_following"}
        )
        pid = self._pid()
        status = machine.shell(f"cat /proc/{pid}/status")
        for line in ("NoNewPrivs:\t1", "Seccomp:\t2", "CapEff:\t0000000000000000"):
            require(line in status, f"{line} is not in {status}")
        require(machine.shell(f"stat -c %U /proc/{pid}") == "edgeagent", "it runs as another user")
        refusal = machine.shell(f"nsenter --mount --target {pid} touch /etc/edgeagent/x", exit_code=1)
        require("Read-only" in refusal, refusal)
        python = machine.shell(f"/proc/{pid}/exe --version")
        require(python.startswith("Python 3.13"), python)
        page = machine.shell(
            "exec 3<>/dev/tcp/127.0.0.1/8421\n"
            r"printf 'GET / HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3; cat <&3"
        )
        require(" 200 " in page.partition("\n")[0], page[:200])
        heard = machine.type(f"mosquitto_sub -t {PREFIX}/status -C 1")
        require(heard == "online", heard)
        peak_mib = int(re.search(r"VmHWM:\s*(\d+)", machine.shell(f"cat /proc/{pid}/status"))[1]) / 1024
        return (
            f"{python}; a plan took {schedule['solve_seconds']:.1f} s; peak {peak_mib:.0f} MiB; "
            f"warnings: {codes(health)}"
        )

    def installing_again_changes_nothing(self):
        pid, said = self._pid(), self.machine.type(INSTALL)
        require("up to date" in said and self._pid() == pid, said)
        return "the same process runs on"

    def reload(self):
        machine, pid = self.machine, self._pid()
        machine.shell("cp /etc/edgeagent/site.toml /run; echo wrong = >>/etc/edgeagent/site.toml")
        machine.shell("systemctl reload edgeagent")
        machine.expect("health", lambda health: "config_wrong" in codes(health))
        machine.shell("cat /run/site.toml /srv/more.toml >/etc/edgeagent/site.toml")
        machine.heard.clear()
        machine.type(RELOAD)
        machine.expect("schedule", lambda schedule: "heater" in schedule["loads"])
        require(not any(each["released"] for each in machine.on("battery/home/command")), "it was released")
        require(self._pid() == pid, "it restarted")
        return "a wrong config was reported, and a new load was planned, in the same process"

    def watchdog(self):
        machine, pid = self.machine, self._pid()
        machine.shell(f"kill -STOP {pid}")
        frozen_at = time.monotonic()
        self._await(f"! test -e /proc/{pid}")
        ended_seconds = time.monotonic() - frozen_at
        machine.heard.clear()
        self._await_plan()
        require("Watchdog timeout" in machine.shell("journalctl -u edgeagent"), "it was not the watchdog")
        planned_seconds = time.monotonic() - frozen_at
        return f"ended {ended_seconds:.0f} s after it froze, and planned again after {planned_seconds:.0f} s"

    def stop_releases(self):
        with self._expecting_release():
            self.machine.shell("systemctl stop edgeagent")
        result = self.machine.shell("systemctl show --value -p Result edgeagent")
        require(result == "success", result)
        self.machine.heard.clear()
        self.machine.shell("systemctl start edgeagent")
        self._await_plan()
        return "the battery, the car and a relay were released"

    def upgrade(self):
        machine, pid = self.machine, self._pid()
        machine.shell(
            "cd /srv/origin; echo NEWER = True >>edgeagent/api.py; git commit -qam 'A newer release'"
        )
        machine.shell("cp /etc/edgeagent/site.toml /run; echo wrong = >>/etc/edgeagent/site.toml")
        said = machine.type(UPGRADE, exit_code=1)
        require("not valid TOML" in said and self._pid() == pid, said)
        machine.shell("cp /run/site.toml /etc/edgeagent")
        said = machine.type(UPGRADE)
        require("upgraded" in said and self._pid() != pid, said)
        machine.shell("grep NEWER /opt/edgeagent/lib/*/site-packages/edgeagent/api.py")
        machine.shell("ls /var/lib/edgeagent/before-upgrade-*.db")
        machine.heard.clear()
        self._await_plan()
        return "a wrong config left the old release running; then the new one planned, after a backup"

    def shutdown_releases(self):
        with self._expecting_release():
            self.machine.shut_down()
        self._boot()
        self._await_plan()
        return "all was released before the broker stopped, and the service started at the next boot"

    def old_clock(self):
        """Without systemd's saved time, the machine boots at the date on which systemd was built."""
        machine = self.machine
        machine.shell("systemctl stop systemd-timesyncd; rm /var/lib/systemd/timesync/clock")
        machine.shut_down()
        self._boot(with_time_server=False)
        date = machine.shell("date -I")
        machine.expect("health", lambda health: "clock_wrong" in codes(health))
        time.sleep(FLUSH_SECONDS + 10)
        commands = machine.on("battery/home/command")
        require(commands and all(command["released"] for command in commands), f"commanded: {commands}")
        with self._copy_of("/run/as-found") as before, self._copy_of("/var/lib/edgeagent") as after:
            kept = _rows(before)
            require(kept and kept == _rows(after), "the history changed under the wrong clock")
        machine.ask("serve_time", time.time())
        self._await_plan()
        return f"booted on {date}: it released all and stored nothing, and planned once the clock was set"

    def power_cuts(self, times, pick):
        machine, kept, oldest_lost_seconds, markers_lost = self.machine, {}, 0.0, 0
        for cut in range(times):
            self.site.probing, began_at = True, time.monotonic()
            time.sleep(pick.uniform(5, FLUSH_SECONDS + 10))
            marker, accepted_kw = (None, self._keep_it_committing(cut)) if cut % 2 else (self._mark_disk(), 0)
            self.site.probing, cut_at = False, time.monotonic()
            machine.cut_power()
            self._boot()
            markers_lost += bool(marker) and marker not in machine.shell("cat /srv/marker")
            stored = self._stored_probes()
            require(kept.items() <= stored.items(), "a slot that was stored before is gone")
            for slot, (kw, sent_at) in self.site.probes.items():
                if stored.get(slot) == kw:
                    kept[slot] = kw
                elif sent_at >= began_at:  # an older one was lost in an earlier cut
                    oldest_lost_seconds = max(oldest_lost_seconds, cut_at - sent_at)
            self._await_plan()
            health = machine.expect("health")
            require(not any(code.startswith("history_") for code in codes(health)), str(health["warnings"]))
            limit_kw = max((each.get("import_limit_kw", 0) for each in health["overrides"]), default=0)
            require(limit_kw >= accepted_kw, f"{accepted_kw} kW was accepted, but {limit_kw} is in force")
            print(
                f"  cut {cut + 1}: whole; the oldest reading lost so far was {oldest_lost_seconds:.0f} s old"
            )
        require(markers_lost, "no cut lost the disk's write cache, so they showed too little")
        require(kept and oldest_lost_seconds <= FLUSH_SECONDS, f"{oldest_lost_seconds:.0f} s were lost")
        return (
            f"{times} cuts, the database whole after each; {len(kept)} of {len(self.site.probes)} readings "
            f"kept, and the oldest lost was {oldest_lost_seconds:.0f} s old (at most {FLUSH_SECONDS}); "
            f"{markers_lost} of {(times + 1) // 2} unflushed markers were lost"
        )

    def _mark_disk(self):
        """Write past the guest's page cache, with no flush. A cut should lose that, with the disk's cache."""
        marker = str(time.time())
        self.machine.shell(f"printf %4096s {marker} | dd of=/srv/marker bs=4096 oflag=direct conv=notrunc")
        return marker

    def _keep_it_committing(self, cut):
        """Send ever higher import limits, each of which is committed before it is answered.

        Returns the last that was answered, while later ones are still being written.
        """
        until = (datetime.now(UTC) + timedelta(minutes=20)).isoformat()
        for step in range(300):
            limit_kw = round(10 + (cut * 300 + step) / 10_000, 4)
            override = {"id": str(limit_kw), "until": until, "import_limit_kw": limit_kw}
            self.machine.publish(f"{PREFIX}/override", override)
            time.sleep(0.03)
            if step > 30 and (answers := self.machine.on("override/response")):
                require(answers[-1]["accepted"], answers[-1]["reason"])
                return float(answers[-1]["id"])
        raise Failure("no override was answered")

    def log_is_clean(self):
        log = self.machine.shell("journalctl -u edgeagent -o cat")
        require(not re.search("Traceback|^ERROR|plan_fallback", log, re.M), log)
        return "no error, trace or fallback plan"

    def removal(self):
        self.machine.type(REMOVE)
        self.machine.shell("! pgrep -u edgeagent && test -s /var/lib/edgeagent/history.db")
        return "the service is gone, and the history is kept"

    def _boot(self, with_time_server=True):
        self.machine.boot()
        self.machine.ask("connect", self._password)
        if with_time_server:
            self.machine.ask("serve_time", time.time())

    def _pid(self):
        return int(self.machine.shell("systemctl show --value -p MainPID edgeagent"))

    def _await(self, condition):
        self.machine.shell(f"timeout 300 bash -c 'until {condition}; do sleep 1; done'")

    def _await_plan(self):
        """A schedule by the optimiser, with the battery, the car and real prices, and a command from it."""
        self.machine.expect("battery/home/command", lambda command: not command["released"])
        return self.machine.expect(
            "schedule",
            lambda plan: (
                plan["batteries"]
                and plan["loads"]["car"]["runs"]
                and not plan["fallback"]
                and not plan["price_estimated"][0]
            ),
        )

    def _override(self, **fields):
        until, name = (datetime.now(UTC) + timedelta(minutes=20)).isoformat(), str(time.time())
        self.machine.publish(f"{PREFIX}/override", {"id": name, "until": until, **fields})
        answer = self.machine.expect("override/response", lambda answer: answer["id"] == name)
        require(answer["accepted"], answer["reason"])

    @contextmanager
    def _expecting_release(self):
        """Switch every device on. After the block, the last that each has heard must be its release."""
        machine = self.machine
        earlier = self._relay_heard()[
            -1:
        ]  # an override from before a restart may have switched it on already
        machine.heard.clear()
        for asset, mode in (("home", "charge"), ("car", "on"), ("heater", "on")):
            self._override(asset=asset, mode=mode)
            machine.expect(f"{asset}/command", lambda command, mode=mode: command["mode"] == mode)
        yield
        machine.expect("status", lambda status: status == "offline", 30)
        battery = machine.on("battery/home/command")[-1]
        require(battery["released"] and battery["setpoint_kw"] == 0, str(battery))
        for load in ("car", "heater"):
            require(machine.on(f"{load}/command")[-1]["mode"] == "release", f"{load} was not released")
        relay = earlier + self._relay_heard()
        require("ON" in "".join(relay) and relay[-1] == "OFF", f"the relay heard {relay}")

    def _relay_heard(self):
        return [payload for topic, payload in list(self.machine.heard) if topic.startswith(site.RELAY_TOPIC)]

    @contextmanager
    def _copy_of(self, guest_folder):
        """The guest's database, as a path on the host."""
        packed = self.machine.shell(f"cd {guest_folder}; tar -cz history.db* | base64")
        with tempfile.TemporaryDirectory() as folder:
            with tarfile.open(fileobj=io.BytesIO(base64.b64decode(packed))) as files:
                require(not any("corrupt" in name for name in files.getnames()), "it was found damaged")
                files.extractall(folder, filter="data")
            yield Path(folder, "history.db")

    def _stored_probes(self):
        with self._copy_of("/run/as-found") as path:
            with closing(sqlite3.connect(path)) as db:
                found = db.execute("PRAGMA integrity_check").fetchall()
            require(found == [("ok",)], str(found))
            with History(path, site.SLOT_SECONDS) as history:
                series = history.read_all("probe")
        pairs = zip(series.slots.starts.tolist(), series.values.tolist(), strict=True)
        return {slot: round(kw, 3) for slot, kw in pairs if kw == kw}


def _rows(path):
    with closing(sqlite3.connect(path)) as db:
        return [db.execute(f"SELECT * FROM {table}").fetchall() for table in ("blocks", "days")]


def main():
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--work", type=Path, default=WORK, help="where the systems are built and kept")
    cli.add_argument("--cuts", type=int, default=20)
    cli.add_argument("--seed", type=int, default=1)
    args = cli.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    check_host("arm64")
    files = {
        "/srv/site.toml": site_config("home.md"),
        "/srv/more.toml": site.MORE_TABLES,
        "/srv/marker": "-" * 4096,
        "/srv/past.csv": site.past_load_csv(),
    }
    machine = Machine(*build_disk(args.work.absolute(), files))
    try:
        trial = Trial(machine)
        points = {
            "install": trial.install,
            "plans in its sandbox": trial.plans_in_its_sandbox,
            "second install": trial.installing_again_changes_nothing,
            "reload": trial.reload,
            "watchdog": trial.watchdog,
            "stop": trial.stop_releases,
            "shutdown": trial.shutdown_releases,
            "old clock": trial.old_clock,
            "power cuts": lambda: trial.power_cuts(args.cuts, random.Random(args.seed)),
            "upgrade": trial.upgrade,
            "log": trial.log_is_clean,
            "removal": trial.removal,
        }
        for name, point in points.items():
            started = time.monotonic()
            try:
                print(f"{name}: {point()} [{time.monotonic() - started:.0f} s]")
            except Failure as failure:
                print(f"{name} FAILED: {failure}")
                sys.exit(machine.shell("journalctl -b -n 80 --no-pager"))
        print(f"{len(points)} of {len(points)} points hold on emulated arm64")
    finally:
        machine.cut_power()


if __name__ == "__main__":
    main()
