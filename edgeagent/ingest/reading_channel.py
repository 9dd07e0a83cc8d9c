"""An input whose payloads hold one reading each: a sample, or the total of a counter."""

import math
from itertools import islice
from typing import Any

from edgeagent.core.calendar import format_duration
from edgeagent.core.errors import Notice
from edgeagent.core.jsonpath import JsonPath
from edgeagent.core.records import Reading
from edgeagent.core.roles import DEMANDS, ROLES
from edgeagent.core.series import DAY, MINUTE, SlotRow
from edgeagent.ingest.channel import Channel, State
from edgeagent.ingest.counter import Counter
from edgeagent.ingest.decoding import decode_json, excerpt
from edgeagent.ingest.habits import LONG_GAP_SECONDS
from edgeagent.ingest.pace import Pace
from edgeagent.ingest.timestamps import CLOCK_SET_AFTER, parse_stamp
from edgeagent.ingest.tracks import BufferLimits, CounterTrack, Track
from edgeagent.ingest.values import Converter, NoValue, bare_number, number, yes_or_no
from edgeagent.settings import Settings

AHEAD_SECONDS = 5 * MINUTE  # how far a device's clock may run ahead
_IN_ORDER_BUFFER = BufferLimits(block=128, blocks=1)
_STAMPED_BUFFER = BufferLimits(block=256, blocks=32)
_CLOCK_ADVICE = (
    "Set the device's clock or the input's timezone, or use the time of receipt with time_field = \"\""
)


class MeterChannel(Channel):
    """The base class of inputs for one meter or many. Reads the value and time of a message."""

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        source, unit = self.source, self.source.conversion
        self.is_counter = unit.is_amount
        self._counter_factor = unit.factor * source.scale
        converter = Converter(source, unit)
        self._convert = converter.total if unit.is_amount else converter.value
        self._number = yes_or_no if ROLES[source.role].quantity == "yes_no" else number
        self._time = JsonPath(source.time_field).search if source.time_field else None
        self._keep_seconds = settings.history.keep_days * DAY

    def _new_track(self, stamped_buffer: BufferLimits) -> Track:
        limits = (
            self._step_seconds,
            self.source.max_age_seconds,
            stamped_buffer if self._time else _IN_ORDER_BUFFER,
        )
        if not self.is_counter:
            return Track(*limits)
        counter = Counter.new(abs(self._counter_factor), ROLES[self.source.role].quantity)
        return CounterTrack(*limits, counter, math.copysign(1, self._counter_factor))

    def understands(self, payload: bytes) -> bool:
        try:
            return self._read(payload, None) is not None
        except ValueError:
            return False

    def _read(self, payload: bytes, now: float | None) -> tuple[float, float | None] | None:
        """The value, and its time if the device knows it. None for a message that is about something else."""
        field = self._field
        if field is None and self._where is None:
            return self._believed(self._number(bare_number(payload)), now), None
        try:
            document = decode_json(payload)
        except ValueError:
            if len(payload) < 16 and payload[:1] not in (b"{", b"["):
                number(bare_number(payload))  # raises NoValue for a bare "unavailable" or the like
            raise
        if self._where and not self._where(document):
            self.filtered_out += 1
            return None
        found = field.search(document) if field else document
        if found is None and field and document is not None and not field.finds_null(document):
            keys = ", ".join(map(excerpt, islice(document, 8))) if isinstance(document, dict) else ""
            hint = f" (it has {keys})" if keys else ""
            raise ValueError(f"the payload has no {field.expression}{hint}")
        value = self._believed(self._number(found), now)
        return value, self._stamp(self._time(document), now) if self._time and now is not None else None

    def _believed(self, raw: float, now: float | None) -> float:
        """The converted value. Raises Doubted for an implausible sample; `Counter` judges totals itself."""
        value = self._convert(raw)
        if now is not None and not self.is_counter:
            self.suspects.check(value)
        return value

    def _stamp(self, found: Any, now: float) -> float | None:
        if found is None:
            raise ValueError(f"the payload has no {self.source.time_field}")
        at = parse_stamp(found, self._zone, now)
        if at > now + AHEAD_SECONDS:
            raise ValueError(f"its time is {format_duration(at - now)} ahead. {_CLOCK_ADVICE}")
        if at < CLOCK_SET_AFTER < now:
            return None
        if at < now - self._keep_seconds:
            raise ValueError(f"its time is further back than history.keep_days. {_CLOCK_ADVICE}")
        return at


class ReadingChannel(MeterChannel):
    """The input of one meter or sensor. Also follows the source's availability topic."""

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.track = self._new_track(_STAMPED_BUFFER)
        self.online: bool | None = None  # what the availability topic says
        self.retained: Reading | None = None  # a retained value, of unknown age, so never a sample
        self.heard_at = -math.inf  # when the last good reading arrived, whatever its own time
        self._last_sent: float | None = None
        self._holds = self.source.holds_while_online and not self.is_counter
        self._online_since = math.inf
        self._usual_step = 0.0, 0.0  # the duration and size of a counter's last rise without a long gap
        self._holding = False  # the last sample stays valid past its max age
        self._withdrawn = False  # the last sample may no longer be true, even if the device is idle
        role = self.source.role
        self.pace = Pace(role in ("submeter", "battery_power") or (self.is_counter and role in DEMANDS))
        is_meter = ROLES[role].quantity in ("power", "current", "gas")
        self._ages_by_pace = is_meter and "max_age_seconds" not in self.source.model_fields_set
        self._has_heard_all = False  # the agent has listened without a break since the last value
        # A retained value that is known to be older than the source's latest.
        self._outdated: float | None = None

    def take(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        try:
            reading = self._read(payload, now)
        except NoValue:
            self._lose_value(now)
            if self.source.offline_is_zero:
                return
            raise
        if reading is None:
            return
        value, at = reading
        if retained and at is None and self._is_outdated(value):
            return
        if not retained:
            self.pace.hear(now, is_repeat=value == self._last_sent)
        self._has_heard_all = True
        before, self._last_sent = self._last_sent, value
        if self.online is False and before in (value, None):
            return  # a gateway repeats the last value of a device that it cannot reach
        if at is not None:
            self._add(at, value, now)
        elif retained and not ROLES[self.source.role].is_rare:
            self._take_retained(value, now)
        else:  # small corrections of the host's clock must not change the order
            self._add(now if self._time or now > self.track.last_at else self.track.last_at, value, now)

    def _is_outdated(self, retained_value: float) -> bool:
        """Whether a retained value is older than the last one received. A source may retain only some."""
        if self._has_heard_all:
            self._outdated = None if retained_value == self._last_sent else retained_value
        elif retained_value != self._outdated:
            self._outdated = None
        return self._outdated is not None

    def _add(self, at: float, value: float, now: float) -> None:
        track = self.track
        if self._holding:
            track.hold_until(at)
        if isinstance(track, CounterTrack) and self.source.holds_while_online:
            self._note_standstill(track, at, value, now)
        track.add(at, value, now)
        self.heard_at = now
        if at >= track.last_at:
            self._holding = self._holds and self.online is True
            self._withdrawn, self.retained = False, None

    def _note_standstill(self, track: CounterTrack, at: float, total: float, now: float) -> None:
        """Repeat the last total just before this reading, if the counter stood still until then.

        A counter that was online but silent, and then rises by a usual amount, was idle and has left no gap.
        """
        if track.total is None or total <= track.total:
            return
        seconds, rise = at - track.last_at, total - track.total
        if seconds <= LONG_GAP_SECONDS:
            self._usual_step = seconds, rise
        elif self._online_since <= track.last_at and rise <= 3 * self._usual_step[1]:
            track.add(at - max(1, self._usual_step[0]), track.total, now)

    def _take_retained(self, value: float, now: float) -> None:
        if self.retained is None or self.retained.value != value:
            self.retained = Reading(value, now)
        self._resume_hold(now)

    def _resume_hold(self, now: float) -> None:
        """Hold the last value again after a break, if the source is online and the value has not changed."""
        last = self.track.latest()
        if not (self.would_report_a_change and last):
            return
        if self.retained and self.retained.value != last.value:
            self._end_hold(now)
        elif self._holding or self.track.is_fresh(now):
            self._holding = True
        elif self.retained:
            self._add(now, last.value, now)

    def _end_hold(self, now: float) -> None:
        self._extend_hold(now)
        self.track.end_at(now)
        self._holding, self._withdrawn = False, True

    def _lose_value(self, now: float) -> None:
        self._end_hold(now)
        self.retained = None
        if self.source.offline_is_zero:
            self.track.add(max(now, self.track.last_at), 0.0, now)
            self._holding = True

    def _extend_hold(self, now: float) -> None:
        """Keep a held value fresh. A source that is online confirms its value as a new sample would."""
        if self._holding:
            self.track.hold_until(now + self.source.max_age_seconds)

    def set_online(self, online: bool | None, now: float) -> None:
        was, self.online = self.online, online
        self._online_since = min(now, self._online_since) if online else math.inf
        if online is False:
            self._lose_value(now)
        elif online and was is not False:
            self._resume_hold(now)
        else:
            self._extend_hold(now)
            self._holding = False

    def after_outage(self, since: float, now: float) -> None:
        """Note that the agent was not listening from `since` to `now`, and may have missed a change."""
        self._withdrawn |= now - since > self.source.max_age_seconds
        self._has_heard_all = False
        self.retained = None  # the broker sends the retained value again if it still has one

    def live(self, now: float) -> Reading | None:
        return self.track.latest() if self._is_current(now) else None

    def _is_current(self, now: float) -> bool:
        """Whether control may act on the last value. Slots are filled for `max_age_seconds` in any case."""
        return self._holding or (self.track.is_fresh(now) and not self._is_overdue(now))

    def _is_overdue(self, now: float) -> bool:
        silent_seconds = now - max(self.heard_at, self.track.last_at)
        return self._ages_by_pace and not self.online and self.pace.is_overdue(silent_seconds)

    @property
    def would_report_a_change(self) -> bool:
        return self._holds and self.online is True

    def last_known(self) -> Reading | None:
        """The last value, however old, unless the source is offline or has withdrawn it.

        This is for a source that reports only changes, when something else shows that the source is alive.
        """
        if self.online is False:
            return None
        return self.retained or (None if self._withdrawn else self.track.latest())

    def drain(self, now: float, most: int) -> list[SlotRow]:
        self._extend_hold(now)
        return self.track.drain(self.name, now, most)

    def condition(self, now: float) -> tuple[State, float | None, float | None]:
        last, at = self.track.latest(), self.track.last_at
        state: State = "waiting" if at == -math.inf else "stale"
        if self._is_current(now) or (self.online and self.is_counter and state == "stale"):
            state = "ok"
        elif self.online is False:
            state = "offline"
        return state, None if at == -math.inf else at, last.value if last else None

    def warnings(self, now: float, listened_seconds: float) -> list[Notice]:
        max_age_seconds = self.source.max_age_seconds
        if isinstance(self.track, CounterTrack) and self.track.runs_backwards:
            message = (
                "The counter keeps reading below an earlier total, and only rises count. If these are "
                "samples, give a unit of power. If the meter counts both ways, use its two registers."
            )
            return [Notice("counter_falls", self.name, message)]
        if now - self.heard_at < max_age_seconds < self.heard_at - self.track.last_at and not self._holding:
            message = f"Readings arrive with old times, so none is current. {_CLOCK_ADVICE}."
            return [Notice("input_late", self.name, message)]
        if now - self.track.clock_doubted_at < max(max_age_seconds, LONG_GAP_SECONDS):
            message = f"The meter's clock has gone back, so the time of receipt stands in. {_CLOCK_ADVICE}."
            return [Notice("input_late", self.name, message)]
        return super().warnings(now, listened_seconds)

    def _stale_message(self, origin: str) -> str:
        if not self._ages_by_pace or (seconds := self.pace.usual_seconds) == math.inf:
            return super()._stale_message(origin)
        return (
            f"No current value {origin}, though it came about every {format_duration(seconds)}. Check the "
            "device. If such pauses are normal, set max_age_seconds; if it sends only on change, set "
            "availability_topic."
        )

    def state(self) -> Any:
        if self.track.last_at == -math.inf:
            return None
        return [
            self.track.state(),
            int(self._withdrawn),
            self.pace.state(),
            self._outdated,
            self.suspects.largest,
        ]

    def restore(self, state: Any, same_step: bool) -> None:
        track = self._new_track(_STAMPED_BUFFER)
        track.restore(state[0], same_step)
        self.track, self._withdrawn = track, bool(state[1])
        pace, self._outdated = state[2:4] or ((), None)
        self.suspects.largest = max([self.suspects.largest, *map(float, state[4:])])
        self.pace.restore(pace)
