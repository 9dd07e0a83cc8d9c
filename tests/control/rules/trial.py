"""Runs the daemon's own loop at a drawn site, and holds what reaches the devices against the rules.

python -m tests.control.rules.trial [COUNT [FIRST_SEED]]    prints each site that breaks a rule
python -m tests.control.rules.trial SEED --trace            prints one site's powers
"""

import json
import math
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

from edgeagent.config import parse_settings
from tests.control.rules.devices import PHASE_KW_PER_A, device_of
from tests.control.rules.sites import DUE_MINUTE, MAX_OFF_MINUTES, MINUTES, draw_site, meter_of
from tests.control.world import flat_past
from tests.daemon.stepped import SteppedDaemon
from tests.plan.sites import MONDAY
from tests.support import SITE

TICK, START, SLACK_KW = 5, MONDAY + 55 * 60, 0.2


class Trial:
    def __init__(self, site, folder):
        self.site, self._folder, self.limit_kw = site, folder, site.limit_kw
        self.devices = {each.name: device_of(each) for each in site.assets}
        if "battery" in self.devices:
            self.devices["battery"].stored_kwh = site.soc_pct / 10
        settings = self._settings()
        self.daemon = SteppedDaemon(settings, START, flat_past(settings, START, 0.5))
        self.seconds, self.broken, self.warned = 0, [], set()
        self._standing = set()  # the warnings of the latest health
        self._waiting = sorted(site.mishaps, key=lambda each: each.minute)
        self._sent, self._heard_at = {}, {}  # by input: its last value, and when that was sent
        self._seen_kw = {}  # the home's use, by the meter that last showed it
        self._lowered, self._released_until, self._changed_goals = {}, {}, set()
        self._over_seconds, self._full_seconds = Counter(), 0
        self._off_seconds = self._unexcused_seconds = 0  # of the panels
        self._patches = ExitStack()

    def run(self, trace=False):
        with self._patches:
            for self.seconds in range(TICK, 60 * MINUTES + 1, TICK):
                self._flow()
                self._judge_limits()
                self._judge_pause()
                self._judge_set_point()
                self._hear(self.daemon.step(START + self.seconds, self._befall() | self._readings()))
                if self.seconds % 30 == 0:
                    self._judge_health()
                if trace:
                    powers = (f"{name} {each.kw:.1f}" for name, each in self.devices.items())
                    reasons = (each.reason for each in self.daemon.agent.dispatcher.current.values())
                    print(
                        f"{self.seconds / 60:.2f} home {sum(self.home_kw):.1f}", *powers, *reasons, sep=" | "
                    )
        for name, device in self.devices.items():
            causes = len(self.site.home) + 2 * len(self.site.mishaps) + len(self.devices)
            if panels := self.devices.get("panels"):  # each start and stop of theirs is a cause
                causes += 2 * MINUTES // sum(panels.asset.cycle_minutes)
            if device.reversals > 2 * causes:
                self._break(f"{name} is turned up and down for no cause")
        return self.broken

    def close(self):
        self.daemon.close()

    # The world

    def _settings(self):
        return parse_settings(
            f"{SITE}{self.site.config(self.limit_kw)}[history]\nflush_seconds = 3600\n", self._folder
        )

    def _during(self, what):
        minute = self.seconds / 60
        return [m for m in self.site.mishaps if m.what == what and m.minute <= minute < m.minute + m.minutes]

    def _flow(self):
        _, kw, phase = next(each for each in reversed(self.site.home) if 60 * each[0] <= self.seconds)
        self.home_kw = [
            (kw * (phase == each) if phase else kw / 3) - self.site.sun_kw / 3 for each in (1, 2, 3)
        ]
        surplus_kw = -sum(self.home_kw)
        for name in sorted(self.devices, key=lambda name: name == "battery"):
            device, was_idle = self.devices[name], not self.devices[name].kw
            device.is_deaf = bool(self._during("deaf"))
            device.run(self.seconds, TICK, surplus_kw)
            surplus_kw -= device.kw
            if name == "dishes" and was_idle and device.kw and self._full_seconds > self._allowed_seconds:
                self._break("a programme starts into an overload")

    def _on_phase_kw(self, phase, names):
        devices = (self.devices[name] for name in names)
        return sum(each.kw / len(each.phases) for each in devices if phase in each.phases)

    def _readings(self):
        site, home_kw, battery = self.site, sum(self.home_kw), self.devices.get("battery")
        grid_kw = home_kw + sum(each.kw for each in self.devices.values()) + self.seconds % 7 / 1000
        due = {}
        if self.seconds % site.meter_seconds == 0:
            load_kw = grid_kw + site.sun_kw - (battery.kw if battery else 0)
            due = {"grid": grid_kw, "load": load_kw, "pv": site.sun_kw}
            for phase, kw in enumerate(self.home_kw, 1):
                due[f"l{phase}"] = (kw + self._on_phase_kw(phase, self.devices)) / PHASE_KW_PER_A
        if self.seconds % site.sub_meter_seconds == 0:
            due |= {meter_of(each.asset): each.kw for each in self.devices.values()}
            due |= {"battery_soc": round(10 * battery.stored_kwh)} if battery else {}
            if "tank" in self.devices:
                due["tank_c"] = site.tank_c + (self.devices["tank"].kwh - self.seconds / 12000) / 0.233
            if "house" in self.devices:
                due |= {
                    "house_c": round(self.devices["house"].room_c, 1),
                    "temperature": 2 + self.seconds / 3600,
                }
        for mishap in self._during("stuck"):
            due |= {name: self._sent.get(name, due[name]) for name in due if name == mishap.subject}
        due = {
            name: value
            for name, value in due.items()
            if name not in [m.subject for m in self._during("silent")]
        }
        self._sent |= due
        self._heard_at |= dict.fromkeys(due, self.seconds)
        shown_kw = {site.meter: home_kw} | {f"l{phase}": kw for phase, kw in enumerate(self.home_kw, 1)}
        self._seen_kw |= {name: kw for name, kw in shown_kw.items() if name in due}
        wrong, factor = site.miswired
        return {name: f"{value * (factor if name == wrong else 1):.6f}" for name, value in due.items()}

    def _hear(self, published):
        for topic, payload in published:
            for device in self.devices.values():
                if not topic.endswith("/response"):
                    device.hear(topic, payload, self.seconds + TICK)

    def _befall(self):
        """Begin the next mishap if it is due. Gives the messages that it sends."""
        daemon, has_stepped_back = self.daemon, [m for m in self.site.mishaps if m.what == "clock back"]
        is_back = any(m not in self._waiting for m in has_stepped_back)
        daemon.clock.error_seconds = -3600 * is_back
        daemon.agent.workers.stuck = lambda: ["feeds"] * len(self._during("hang"))
        if not self._during("failure"):
            self._patches.close()
        if not self._waiting or 60 * self._waiting[0].minute > self.seconds:
            return {}
        mishap = self._waiting.pop(0)
        start = self.seconds + 120 * (mishap.what == "announced")
        end = start + 60 * mishap.minutes
        if mishap.what in ("limit", "announced", "override", "request"):
            return {} if is_back else self._message(mishap, start, end)  # a wrong clock refuses them
        if mishap.what == "reload":
            self.limit_kw = mishap.value or self.limit_kw
            daemon.agent.reconfigure(self._settings())
        elif mishap.what == "restart":
            self._hear(daemon.restart())
            self._over_seconds.clear()  # a stop hands all devices back
        elif mishap.what == "clock":
            daemon.clock.error_seconds += mishap.value
        elif mishap.what == "failure":
            control = next(
                each for each in daemon.agent.controller._controls if mishap.subject in each.assets
            )
            stage = ("observe", "propose", "sent", "count", "warnings")[mishap.minute % 5]
            self._patches.enter_context(mock.patch.object(control, stage, side_effect=ZeroDivisionError))
        return {}

    def _message(self, mishap, start, end):
        def iso(seconds):
            return datetime.fromtimestamp(START + seconds, UTC).isoformat()

        topic, message = "override", {"until": iso(end)}
        if mishap.what == "request":
            topic, message = f"load/{mishap.subject}/request", {"action": mishap.value}
            self._changed_goals.add(mishap.subject)
        elif mishap.what == "override":
            message |= {"asset": mishap.subject, "mode": mishap.value}
            self._released_until[mishap.subject] = end * (mishap.value == "release")
        else:
            message |= {mishap.subject: mishap.value} | ({"from": iso(start)} if start > self.seconds else {})
            self._lowered[mishap.subject, message.get("from")] = start, end, mishap.value
        return {f"{self.daemon.agent.settings.prefix}/{topic}": json.dumps(message)}

    # The rules

    def _break(self, rule):
        if not any(each.startswith(rule) for each in self.broken):
            self.broken.append(f"{rule}, at minute {self.seconds / 60:.1f}")

    @property
    def _allowed_seconds(self):
        """One reading shows an overload, and a second that a battery does not help. Devices lag."""
        rounds = 2 if "battery" in self.devices else 1
        one_round = (
            max(self.site.meter_seconds, 20) + max(each.lag_seconds for each in self.site.assets) + 2 * TICK
        )
        if self.site.meter == "load" and "battery" in self.devices:  # only its own meter shows what it gives
            one_round += self.site.sub_meter_seconds / 2
        # A sub-meter that still shows the old power is given a minute to follow the command.
        return rounds * one_round + (60 + one_round) * any(m.what == "stuck" for m in self.site.mishaps)

    def _lowered_kw(self, key, configured_kw):
        in_force = (
            kw
            for (k, _), (start, end, kw) in self._lowered.items()
            if k == key and start <= self.seconds < end
        )
        return min([configured_kw or math.inf, *in_force])

    def _judge_limits(self):
        """The agent answers for the home's use only as far as a meter has shown it."""
        site, devices = self.site, self.devices
        if site.miswired[0] in (site.meter, "battery_power"):
            self._judge_care_once_named()
            return
        assets_kw, import_kw = (
            sum(each.kw for each in devices.values()),
            self._lowered_kw("import_limit_kw", self.limit_kw),
        )
        home_kw = min(sum(self.home_kw), self._seen_kw.get(site.meter, -math.inf))
        if site.meter == "load" and any(m.subject == "battery_power" for m in self._during("stuck")):
            import_kw = math.inf  # with no grid meter, nothing could show that this one lies
        # These cannot give way: a programme, and what a person has released.
        fixed = [
            name for name in devices if name == "dishes" or self.seconds < self._released_until.get(name, 0)
        ]
        movable = [name for name in devices if name not in fixed and devices[name].kw > SLACK_KW]
        if (
            "battery" in movable
            and assets_kw + sum(self.home_kw) < SLACK_KW
            and not self._can_refuse_a_surplus
        ):
            movable.remove("battery")
        unseen_kw = sum(
            devices[name].kw
            for name in fixed
            if name != "battery" and self.seconds < self._released_until.get(name, 0)
        )
        is_blind = self.seconds - self._heard_at.get(site.meter, 0) > site.meter_seconds
        self._hold("the import limit", home_kw + assets_kw - unseen_kw * is_blind - import_kw, movable)
        for phase in (1, 2, 3) if site.fuse_a else ():
            phase_kw = min(self.home_kw[phase - 1], self._seen_kw.get(f"l{phase}", -math.inf))
            over_kw = phase_kw + self._on_phase_kw(phase, devices) - site.fuse_a * PHASE_KW_PER_A
            self._hold(
                f"the fuse of phase {phase}",
                over_kw,
                [n for n in movable if phase in devices[n].phases],
            )
        drawn_kw = sum(max(each.kw, 0) for each in devices.values())
        own_kw = max(0, drawn_kw - assets_kw - home_kw)
        self._hold(
            "the limit on the assets",
            drawn_kw - own_kw - self._lowered_kw("controlled_limit_kw", None),
            movable,
        )
        export_kw = -max(sum(self.home_kw), self._seen_kw.get(site.meter, math.inf)) - assets_kw
        is_giving = "battery" in devices and devices["battery"].kw < -SLACK_KW
        self._hold("the export limit", export_kw - self._lowered_kw("export_limit_kw", None), is_giving)
        is_long_blind = self.seconds - self._heard_at.get(site.meter, 0) > max(60, 3 * site.meter_seconds)
        if is_long_blind and import_kw < math.inf:
            surplus_kw = max(0, -sum(self.home_kw))  # which a battery that follows its own meter may store
            self._hold("the blind limit", drawn_kw - surplus_kw - max(import_kw / 2, 4.14), movable)
        is_full = "battery" not in devices and home_kw + 2 > import_kw + SLACK_KW
        self._full_seconds = (self._full_seconds + TICK) * is_full

    def _judge_pause(self):
        """Only a hard limit or a person keeps a thermostat load off too long, and a warning says so."""
        if "panels" not in self.devices:
            return
        self._off_seconds = (self._off_seconds + TICK) * (not self.devices["panels"].is_allowed)
        is_overridden = any(m.subject == "panels" and m.value == "off" for m in self.site.mishaps)
        if is_overridden or self._off_seconds <= 60 * MAX_OFF_MINUTES:
            self._unexcused_seconds = 0
            return
        reason = self.daemon.agent.dispatcher.current["load/panels/command"].reason
        may_bind = self.limit_kw or self.site.fuse_a or self._lowered
        if not may_bind or "peak" in reason or "costs" in reason:
            self._break("panels is off for too long")
        is_failed = any(m.what == "failure" and m.subject == "panels" for m in self.site.mishaps)
        self._unexcused_seconds += TICK * (("held_off", "panels") not in self._standing and not is_failed)
        if self._unexcused_seconds > 90:
            self._break("panels is held off with no warning")

    def _judge_set_point(self):
        """Only a hard limit or a person takes a room's set point out of its band."""
        if "house" not in self.devices or 19.75 < self.devices["house"].setpoint_c <= 22:
            return
        is_overridden = any(m.subject == "house" and m.value == "off" for m in self.site.mishaps)
        may_bind = self.limit_kw or self.site.fuse_a or self._lowered
        reason = self.daemon.agent.dispatcher.current["room/house/command"].reason
        if not is_overridden and (not may_bind or "peak" in reason):
            self._break("house is set outside its band")

    def _judge_care_once_named(self):
        """No limit can be kept by a meter that lies. But once the site's is named, the site is blind."""
        import_kw = self._lowered_kw("import_limit_kw", self.limit_kw)
        if ("meters_disagree", self.site.meter) in self._standing and import_kw < math.inf:
            fixed = [
                n
                for n in self.devices
                if n in ("dishes", "battery") or self.seconds < self._released_until.get(n, 0)
            ]
            drawn_kw = sum(each.kw for name, each in self.devices.items() if name != "battery")
            movable = [
                name for name, each in self.devices.items() if name not in fixed and each.kw > SLACK_KW
            ]
            self._hold("the blind limit", drawn_kw - max(import_kw / 2, 4.14), movable)

    @property
    def _can_refuse_a_surplus(self):
        """Only a battery that is told a power can, while the agent commands it and sees the surplus."""
        order = self.devices["battery"].order(self.seconds)
        is_seen = not any(m.subject in ("grid", "load", "battery_power") for m in self._during("silent"))
        return self.devices["battery"].asset.wire != "modes" and order and not order["released"] and is_seen

    def _hold(self, limit, over_kw, movable):
        self._over_seconds[limit] = (self._over_seconds[limit] + TICK) * bool(over_kw > SLACK_KW and movable)
        if self._over_seconds[limit] > self._allowed_seconds:
            self._break(f"{limit} is exceeded")

    def _judge_health(self):
        self._standing = self.daemon.warnings()
        self.warned |= self._standing
        lying = {self.site.miswired[0], *(m.subject for m in self.site.mishaps if m.what == "stuck")}
        for name in {subject for code, subject in self.warned if code == "meters_disagree"} - lying:
            self._break(f"{name} is blamed, though it is wired rightly")
        if {("job_missed", "panels"), ("not_following", "panels")} & self.warned and "panels_kw" not in lying:
            self._break("panels is blamed for being warm")
        failing = {m.subject for m in self.site.mishaps if m.what == "failure"}
        for code, subject in self.warned:
            if code in ("health_failed", "plan_fallback") or (
                code == "control_failed" and subject not in failing
            ):
                self._break(f"{code} of {subject}")
        for name in {"car", "heater"} & self.devices.keys() - self._changed_goals:
            device, told = (
                self.devices[name],
                {subject for code, subject in self.warned if code != "override"},
            )
            is_short = device.kwh < device.asset.due_kwh - device.asset.power_kw * 150 / 3600
            if self.seconds == 60 * (DUE_MINUTE + 1) and is_short and not told & {name, "clock"}:
                self._break(f"{name} ends short with no warning")


def rules_broken(site, trace=False):
    with tempfile.TemporaryDirectory() as folder, closing(Trial(site, Path(folder))) as trial:
        return trial.run(trace)


def _report(seed):
    try:
        broken = rules_broken(draw_site(seed))
    except Exception as error:
        broken = [f"it raised {error!r}"]
    if broken:
        print(f"seed {seed}: {'; '.join(broken)}\n{draw_site(seed)}", flush=True)
    return not broken


if __name__ == "__main__":
    import logging

    logging.disable()
    if "--trace" in sys.argv:
        sys.exit(print(rules_broken(draw_site(int(sys.argv[1])), trace=True)))
    count, first = [*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor() as pool:
        held = sum(pool.map(_report, range(first, first + count)))
    print(f"{held} of {count} drawn sites hold")
    sys.exit(held < count)
