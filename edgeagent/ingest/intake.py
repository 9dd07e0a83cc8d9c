"""The live inputs: takes messages, and gives slots, current values and health. Never reads the clock."""

import logging
from collections.abc import Container, Mapping
from typing import Any

from edgeagent.assets import kind_of_asset
from edgeagent.control.levels import LevelCheck
from edgeagent.core.errors import Notice, UserError
from edgeagent.core.records import Reading
from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import SlotRow
from edgeagent.ingest.availability import Keepalive, is_online
from edgeagent.ingest.channel import Channel
from edgeagent.ingest.reading_channel import ReadingChannel
from edgeagent.ingest.series_channel import OccasionalChannel, SeriesChannel
from edgeagent.ingest.tracks import CounterTrack
from edgeagent.ingest.values import Doubted
from edgeagent.ingest.wildcard_channel import WildcardChannel
from edgeagent.messages.health import InputHealth
from edgeagent.settings import Settings
from edgeagent.settings.reach import reach_of

log = logging.getLogger(__name__)

ROWS_PER_DRAIN = 20_000  # for each input. The slots of a very long gap go out over several drains


class Intake:
    """All inputs of a site. Not thread-safe. `state` is what an earlier `state()` returned.

    After a change of the config, the unchanged inputs of `earlier` continue as they are.
    """

    def __init__(self, settings: Settings, state: Any = None, earlier: "Intake | None" = None) -> None:
        _check_added_once(settings)
        self._step_seconds = settings.site.step_seconds
        self._own_topics = f"{settings.prefix}/"
        self._settings = settings
        kept = earlier._unchanged_channels(settings) if earlier else {}
        self.channels: dict[str, Channel] = {
            name: kept.get(name) or _channel(name, settings)
            for name, source in settings.inputs.items()
            if source.topic or source.url
        }
        for name, channel in kept.items():
            channel.suspects.reach = reach_of(settings, name)
        channels = self.channels.values()
        self._readings = {one.name: one for one in channels if isinstance(one, ReadingChannel)}
        self._wildcards = [one for one in channels if isinstance(one, WildcardChannel)]
        self._routes: dict[str, list[Channel]] = {}
        self._watchers: dict[str, list[ReadingChannel]] = {}
        self._keepalives: dict[str, Keepalive] = {}
        for channel in sorted(channels, key=lambda one: one.source.max_age_seconds):
            self._wire(channel)
        self._checks: dict[str, LevelCheck] = self._level_checks(earlier._checks if earlier else {}, kept)
        self._power_inputs = {name: check.power_inputs(settings) for name, check in self._checks.items()}
        self._level_roles = {k.input_roles[k.level_key] for k in settings.asset_types if k.level_key}
        self._started_at: float | None = earlier._started_at if earlier else None
        self._drained_at: float | None = None
        self._not_listening_since: float | None = None
        if state:
            self._restore(state, but=kept)
        if earlier:
            self._not_listening_since, self._drained_at = earlier._not_listening_since, earlier._drained_at

    def afresh(self) -> "Intake":
        """A new intake for another clock: with no readings, but with each meter's reporting interval."""
        fresh = Intake(self._settings)
        for name, channel in fresh._readings.items():
            channel.pace.restore(self._readings[name].pace.state())
        return fresh

    def _unchanged_channels(self, settings: Settings) -> dict[str, Channel]:
        before = self._settings
        if (settings.site.timezone, settings.history.keep_days) != (
            before.site.timezone,
            before.history.keep_days,
        ):
            return {}
        return {name: one for name, one in self.channels.items() if settings.inputs.get(name) == one.source}

    def _level_checks(self, earlier: Mapping[str, LevelCheck], kept: Container[str]) -> dict[str, LevelCheck]:
        settings = self._settings
        checks = {
            asset.level_input(settings) or "": make_check(asset)
            for asset in settings.assets.values()
            if (make_check := kind_of_asset(asset).level_check)
        }
        for name, old in earlier.items():
            if name in kept and name in checks and old.config == checks[name].config:
                checks[name] = old
        return {name: check for name, check in checks.items() if name in self._readings}

    def _wire(self, channel: Channel) -> None:
        source = channel.source
        if source.topic and not source.is_wildcard:
            for topic in {source.topic, *source.more_topics}:
                self._routes.setdefault(topic, []).append(channel)
        if source.availability_topic and isinstance(channel, ReadingChannel):
            self._watchers.setdefault(source.availability_topic, []).append(channel)
        if source.keepalive_topic:
            self._keepalives.setdefault(source.keepalive_topic, Keepalive(source.max_age_seconds / 3))

    @property
    def topics(self) -> list[str]:
        wildcards = [channel.source.topic or "" for channel in self._wildcards]
        return sorted({*self._routes, *self._watchers, *wildcards})

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        """Pass a message to its inputs. Never raises: an unusable one is counted against its input."""
        if self._not_listening_since is not None:
            for reading in self._readings.values():
                reading.after_outage(self._not_listening_since, now)
            self._not_listening_since = None
        for channel in self._routes.get(topic, ()):
            _offer(channel, topic, payload, retained, now)
            if channel.name in self._checks and (level := self._readings[channel.name].last_known()):
                self._checks[channel.name].take(level, now)
        for wildcard in self._wildcards:
            if wildcard.pattern.fullmatch(topic) and not topic.startswith(self._own_topics):
                _offer(wildcard, topic, payload, retained, now)
        for watcher in self._watchers.get(topic, ()):
            try:
                watcher.set_online(is_online(payload), now)
            except ValueError as error:
                watcher.reject(str(error), now)

    def receive_feed(self, name: str, body: bytes, now: float) -> None:
        _offer(self.channels[name], "", body, False, now)

    def disconnected(self, now: float) -> None:
        """Note that the broker is out of reach, so no source is known to be online. May be repeated."""
        if self._not_listening_since is None:
            self._not_listening_since = now
            for reading in self._readings.values():
                reading.set_online(None, now)

    def reconnected(self) -> None:
        for keepalive in self._keepalives.values():
            keepalive.restart()

    def keepalives(self, now: float) -> list[tuple[str, str]]:
        """The (topic, payload) of each message that a source needs now."""
        due = ((topic, keepalive.due(now)) for topic, keepalive in self._keepalives.items())
        return [(topic, payload) for topic, payload in due if payload is not None]

    def drain(self, now: float) -> list[SlotRow]:
        """The slots that have changed since the last drain, the open ones included."""
        self._drained_at = now
        channels = self.channels.values()
        return [
            row for each in channels for row in (*each.drain(now, ROWS_PER_DRAIN), *each.suspects.drain())
        ]

    def take_news(self) -> bool:
        """Whether a price or forecast for now or later has changed since the last call."""
        news = False
        for channel in self.channels.values():
            if isinstance(channel, SeriesChannel) and channel.has_news:
                news, channel.has_news = True, False
        return news

    def check_levels(self, now: float) -> None:
        """Check each state of charge and temperature against the metered power. Call at each control step."""
        found = self._unchecked(now) if self._checks else {}
        for name, check in self._checks.items():
            powers = [found.get(power) for power in self._power_inputs[name]]
            check.count(sum(p.value for p in powers if p) if powers and all(powers) else None, now)
            if name in found:
                check.take(found[name], now)

    def live(self, now: float) -> dict[str, Reading]:
        """The fresh value of each input. A physically impossible charge or temperature is held back."""
        found = self._unchecked(now)
        for name, check in self._checks.items():
            if found.pop(name, None) and check.believed and not check.is_stuck:
                found[name] = check.believed
        return found

    def _unchecked(self, now: float) -> dict[str, Reading]:
        found = {name: reading for name, channel in self._readings.items() if (reading := channel.live(now))}
        for name, channel in self._readings.items():
            if name not in found and self._is_vouched_for(channel, now) and (known := channel.last_known()):
                found[name] = known
        return found

    def register_steps_kwh(self) -> dict[str, float]:
        """The resolution of each input that is a counter."""
        tracks = ((name, channel.track) for name, channel in self._readings.items())
        return {name: track.step for name, track in tracks if isinstance(track, CounterTrack)}

    def weather_is_stale(self, now: float) -> bool:
        return any(
            isinstance(one, SeriesChannel) and one.source.role == "temperature_forecast" and one.is_old(now)
            for one in self.channels.values()
        )

    def _is_vouched_for(self, channel: ReadingChannel, now: float) -> bool:
        """Whether a silent charge or temperature sensor counts as fresh, since its device shows life.

        An idle battery, for instance, has no change to report.
        """
        if channel.source.role not in self._level_roles:
            return False
        if channel.would_report_a_change:
            return True
        powers = [
            self._readings[name]
            for name in self._power_inputs.get(channel.name, ())
            if name in self._readings
        ]
        return any(power.would_report_a_change or power.condition(now)[0] == "ok" for power in powers)

    def meter_values(self, now: float) -> dict[str, float | None]:
        """The current value of each meter under a wildcard, or None while it has none."""
        return {
            f"{name}/{meter}": reading.value if track.is_fresh(now) and (reading := track.latest()) else None
            for name, channel in self.channels.items()
            if isinstance(channel, WildcardChannel) and channel.source.role in DEMANDS
            for meter, track in channel.tracks.items()
            if track.is_fresh(now) or channel.is_missed(meter, now)
        }

    def status(self, now: float) -> dict[str, InputHealth]:
        """The health of each input that has a topic or a url."""
        found = {name: channel.status(now) for name, channel in self.channels.items()}
        for name, reading in self.live(now).items():
            if (old := found[name]).state != "ok":
                live = {"age_seconds": round(max(0.0, now - reading.at), 1), "value": reading.value}
                found[name] = old.model_copy(update=live | {"state": "ok"})
        stale = {name: found[name].model_copy(update={"state": "stale"}) for name in self._stuck_inputs()}
        return found | stale

    def _stuck_inputs(self) -> list[str]:
        return [name for name, check in self._checks.items() if check.is_stuck]

    def warnings(self, now: float) -> list[Notice]:
        self._started_at = min(now, self._started_at or now)
        vouched = {name for name in self.live(now) if self.channels[name].source.role in self._level_roles}
        stuck = self._stuck_inputs()
        found = [Notice("input_stale", name, self._checks[name].stuck_message) for name in stuck]
        found += [notice for channel in self.channels.values() for notice in channel.suspects.warnings(now)]
        return found + [
            notice
            for name, channel in self.channels.items()
            if name not in vouched and name not in stuck
            for notice in channel.warnings(now, now - self._started_at)
        ]

    def state(self) -> dict[str, Any]:
        """JSON to store together with the drained rows."""
        saved = {name: [channel.signature, channel.state()] for name, channel in self.channels.items()}
        inputs = {name: entry for name, entry in saved.items() if entry[1]}
        return {
            "step": self._step_seconds,
            "heard_at": self._not_listening_since or self._drained_at,
            "inputs": inputs,
        }

    def _restore(self, state: Any, but: Container[str]) -> None:
        try:
            self._not_listening_since = float(state["heard_at"] or 0)
            for name, channel in self.channels.items():
                entries = filter(None, map(state["inputs"].get, (name, *channel.source.earlier_names)))
                signature, saved = next(entries, (None, None))
                if name not in but and signature == channel.signature:
                    channel.restore(saved, state["step"] == self._step_seconds)
        except (LookupError, TypeError, ValueError, AttributeError):
            log.warning("The saved state of the inputs is damaged; they start afresh")


def _channel(name: str, settings: Settings) -> Channel:
    source = settings.inputs[name]
    if source.occasional:
        return OccasionalChannel(name, settings)
    kind = SeriesChannel if source.is_series else WildcardChannel if source.is_wildcard else ReadingChannel
    return kind(name, settings)


def _offer(channel: Channel, topic: str, payload: bytes, retained: bool, now: float) -> None:
    try:
        channel.take(topic, payload, retained, now)
    except ValueError as error:
        channel.reject(str(error), now)
        if isinstance(error, Doubted):
            channel.suspects.keep(error, now)
    except Exception as error:  # a bug of ours must not cost the other inputs their messages
        channel.reject(f"it could not be read ({type(error).__name__})", now)


def _check_added_once(settings: Settings) -> None:
    """Raise UserError if two inputs read the same value.

    Inputs of one role are added, so a table pasted twice would silently double the value.
    """
    seen: dict[object, str] = {}
    for name in settings.inputs_of("load", "grid", "pv", "battery_power"):
        source = settings.inputs[name]
        key = source.role, source.topic, source.field, source.where
        if source.topic and seen.setdefault(key, name) != name:
            raise UserError(
                f"inputs.{name}: it reads the same value as inputs.{seen[key]}, and the two would be added"
            )
