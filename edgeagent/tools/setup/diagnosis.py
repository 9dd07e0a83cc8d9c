"""Finds inputs that are silent, or likely have the wrong unit or sign, after listening for a while."""

from collections.abc import Iterator
from statistics import median

from edgeagent.assets.battery.config import Battery
from edgeagent.core import balance
from edgeagent.core.calendar import format_duration
from edgeagent.core.errors import Notice
from edgeagent.core.roles import ROLES
from edgeagent.core.units import max_plausible_price
from edgeagent.ingest.channel import Channel
from edgeagent.ingest.intake import Intake
from edgeagent.ingest.reading_channel import ReadingChannel
from edgeagent.ingest.series_channel import SeriesChannel
from edgeagent.ingest.tracks import CounterTrack
from edgeagent.settings import Settings
from edgeagent.tools.setup.home_use import home_use, sub_meters

_HOME_POWER = ("load", "grid", "pv", "battery_power", "submeter", "pv_forecast")
_NEVER_NEGATIVE = ("load", "pv", "submeter", "heat", "pv_forecast")
_HOTTEST_C = {"store_temperature": 100, "return_temperature": 100, "supply_temperature": 140}
_COLDEST_ROOM_C = 8
_BALANCE_ROLES = ("grid", "pv", "battery_power")
_NOISE_KW = 0.1
_HOME_KW = 100


class Diagnosis:
    """Collects the inputs' values. Call `observe` as messages come in, and `findings` at the end."""

    def __init__(self, settings: Settings, intake: Intake) -> None:
        self._settings, self._intake = settings, intake
        self._values: dict[str, list[float]] = {name: [] for name in intake.channels}
        self._first_totals: dict[str, float] = {}
        self._home, self._home_kw = home_use(settings), list[float]()

    def observe(self, now: float) -> None:
        untimed = {name for name, each in self._intake.channels.items() if self._has_one_step(each)}
        values = {name: each.value for name, each in self._intake.live(now).items() if name not in untimed}
        for name, value in values.items():
            self._values[name].append(value)
        if self._home and (home_kw := self._home.kw(values)) is not None:
            self._home_kw.append(home_kw)

    def _has_one_step(self, channel: Channel) -> bool:
        """Whether a register has risen just once by its resolution. That step began at an unknown time."""
        track = channel.track if isinstance(channel, ReadingChannel) else None
        if not isinstance(track, CounterTrack) or track.total is None:
            return False
        rise = track.total - self._first_totals.setdefault(channel.name, track.total)
        return 0 < abs(channel.source.conversion.convert(rise)) < 1.5 * track.step

    @property
    def home_kw(self) -> float | None:
        """The home's latest use, without the assets that have a sub-meter. None if a meter was silent."""
        return self._home_kw[-1] if self._home_kw else None

    def findings(self, now: float, listened_seconds: float) -> list[Notice]:
        self.observe(now)
        said_below = ("input_silent", "input_doubted")
        found = [notice for notice in self._intake.warnings(now) if notice.code not in said_below]
        empty = {notice.subject for notice in found if notice.code == "input_empty"}
        for name, status in self._intake.status(now).items():
            channel = self._intake.channels[name]
            if status.rejected:
                count = "A message was" if status.rejected == 1 else f"{status.rejected} messages were"
                found.append(Notice("rejected", name, f"{count} skipped: {status.last_error}."))
            elif status.state == "waiting" and channel.source.topic and name not in empty:
                found.append(Notice("input_silent", name, _silence_message(channel, listened_seconds)))
            if message := self._unit_warning(channel):
                found.append(Notice("likely_unit", name, message))
            elif (
                channel.source.role in _NEVER_NEGATIVE
                and median(self._values_seen(channel) or [0]) < -_NOISE_KW
            ):
                found.append(Notice("likely_sign", name, f"It is negative. {self._sign_advice([name])}"))
        if not any(notice.code.startswith("likely") for notice in found):
            found += [
                *self._battery_sign_warnings(),
                *(list(self._balance_warnings()) or self._sub_meter_warnings()),
            ]
        return found

    def _values_seen(self, channel: Channel) -> list[float]:
        if isinstance(channel, SeriesChannel):
            return [span.value for span in channel.spans]
        retained = (
            channel.retained if isinstance(channel, ReadingChannel) and not channel.is_counter else None
        )
        return self._values[channel.name] or ([retained.value] if retained else [])

    def _unit_warning(self, channel: Channel) -> str | None:
        source, values = channel.source, self._values_seen(channel)
        role, quantity = source.role, ROLES[source.role].quantity
        track = channel.track if isinstance(channel, ReadingChannel) else None
        kwh = source.conversion.convert(track.total or 0.0) if isinstance(track, CounterTrack) else 0
        if role in _HOME_POWER and kwh > 1e6:
            return f'The counter is at {kwh:.0f} kWh, which is a lot for one site. Is the unit "Wh"?'
        if not values:
            return None
        largest = max(values, key=abs)
        size, shown = abs(largest), f"{largest:g} {ROLES[role].unit}"
        if role in _HOME_POWER and size > self._max_plausible_kw(role):
            unit = '"Wh"' if source.conversion.is_amount else '"W", or is it a counter in "kWh" or "Wh"'
            return f"{shown} is more than this site can have. Is the unit {unit}?"
        if role in ("load", "grid") and source.conversion.name == "W" and 0 < size < 0.02 and size * 1000 % 1:
            return f'{shown} is very little. Is the unit "kW"?'
        if role in ("battery_soc", "car_soc") and 0 < size < 1:
            return f'{shown} is very little. If 1 means full, the unit is "fraction".'
        if quantity == "temperature" and largest > _HOTTEST_C.get(role, 45):
            return f'{shown} is very hot. Is the unit "degF"?'
        if role == "room_temperature" and max(values) < _COLDEST_ROOM_C:
            return f"{shown} is very cold for a room. Is this sensor outdoors?"
        if quantity == "speed" and size > 30:
            return f'{shown} is a severe storm. Is the unit "km/h"?'
        return self._price_warning(median(map(abs, values))) if quantity == "price" else None

    def _max_plausible_kw(self, role: str) -> float:
        ratings = [max(one.charge_kw, one.discharge_kw) for one in self._settings.assets_of(Battery).values()]
        if role == "battery_power" and ratings:
            return 3 * sum(ratings)
        return max(_HOME_KW, 3 * (self._settings.grid.import_limit_kw or 0))

    def _price_warning(self, typical: float) -> str | None:
        rate = self._settings.tariff.import_rate
        if typical > max_plausible_price(rate.price if rate else 0):
            return f'Prices are around {typical:.4g} per kWh. Is the unit like "EUR/MWh" or "ct/kWh"?'
        if 0 < typical < 0.001:
            return f"Prices are around {typical:.2g} per kWh. Do they already come per kWh?"
        return None

    def _sign_advice(self, names: list[str]) -> str:
        scale = -self._settings.inputs[names[0]].scale
        return f"The sign may be wrong: try scale = {scale:g}" + (" in each." if len(names) > 1 else ".")

    def _battery_sign_warnings(self) -> Iterator[Notice]:
        for battery in self._settings.assets_of(Battery).values():
            names = battery.power_inputs(self._settings)
            charge = self._values.get(battery.level_input(self._settings) or "")
            power_kw = self._sum_of_medians(names)
            if charge and power_kw and abs(power_kw) > _NOISE_KW and (charge[-1] - charge[0]) * power_kw < 0:
                does, goes = ("charges", "falls") if power_kw > 0 else ("discharges", "rises")
                said = f"It says that the battery {does}, but the state of charge {goes}."
                yield Notice("likely_sign", ", ".join(names), f"{said} {self._sign_advice(names)}")

    def _sum_of_medians(self, names: list[str]) -> float | None:
        seen = [self._values.get(name) for name in names]
        return sum(median(values) for values in seen if values) if all(seen) else None

    def _sub_meter_warnings(self) -> Iterator[Notice]:
        """A warning if the sub-meters show more than the whole site uses."""
        drawn_kw = {name: median(self._values.get(name) or [0]) for name in sub_meters(self._settings)}
        total_kw, home_kw = sum(drawn_kw.values()), median(self._home_kw or [0])
        if total_kw < _NOISE_KW or home_kw > -2 * _NOISE_KW - 0.1 * total_kw:
            return
        for name in (name for name, kw in drawn_kw.items() if kw > _NOISE_KW):
            message = (
                f"It shows {drawn_kw[name]:.2f} kW, which leaves the home {home_kw:.2f} kW. Check that "
                "its device is behind the site's meter, the other meters' signs, and that PV has an input."
            )
            yield Notice("unbalanced", name, message)

    def _balance_warnings(self) -> Iterator[Notice]:
        """Warnings if the meters do not add up.

        grid + pv - battery is the consumption. It is never negative, and equals `load` where there is one.
        """
        names = {role: self._settings.inputs_of(role) for role in (*_BALANCE_ROLES, "load")}
        sums = {role: self._sum_of_medians(names[role]) for role in names}
        if (
            not names["grid"]
            or None in sums.values()
            or (self._settings.storage and not names["battery_power"])
        ):
            return
        metered_kw = {role: kw or 0.0 for role, kw in sums.items()}
        slack_kw = 2 * _NOISE_KW + 0.1 * max(map(abs, metered_kw.values()))

        def implied_kw(reversed_role: str = "") -> float:
            signed_kw = (metered_kw[role] * (-1 if role == reversed_role else 1) for role in _BALANCE_ROLES)
            return balance.load_kw(*signed_kw)

        def holds(used_kw: float) -> bool:
            rest_kw = used_kw - metered_kw["load"]
            return rest_kw > -slack_kw and (not names["load"] or rest_kw < slack_kw)

        if holds(implied_kw()):
            return
        said = f"grid + pv - battery_power gives a consumption of {implied_kw():.2f} kW"
        said += f", but load is {metered_kw['load']:.2f} kW." if names["load"] else "."
        suspects = [role for role in ("grid", "battery_power") if names[role] and holds(implied_kw(role))]
        for role in suspects:
            missing_pv = (
                " Or the site has PV that needs an input." if role == "grid" and not names["pv"] else ""
            )
            yield Notice(
                "likely_sign", ", ".join(names[role]), f"{said} {self._sign_advice(names[role])}{missing_pv}"
            )
        if not suspects:
            yield Notice(
                "unbalanced", "grid", f"{said} Check the units, and that no phase or source is left out."
            )


def _silence_message(channel: Channel, listened_seconds: float) -> str:
    source = channel.source
    if channel.filtered_out:
        return f"Messages come on {source.topic}, but none meets {source.where}. Check `where` or `reading`."
    if isinstance(channel, ReadingChannel) and channel.retained:
        return "Only a retained value came. Its age is unknown, so it is not stored. Wait for a change."
    usual = "Check the topic, or listen longer with --seconds: some devices send only every 5 minutes"
    advice = source.advice.get("silent", usual)
    return f"Nothing came on {source.topic} in {format_duration(listened_seconds)}. {advice}."
