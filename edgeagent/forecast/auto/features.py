"""The features for each hour of a day, as they are known at the midnight before that day."""

from dataclasses import dataclass

import numpy as np

from edgeagent.forecast.auto.hourly_table import Floats32, HourlyTable, HourlyWeather
from edgeagent.forecast.auto.profiles import Profiles, make_profiles

_HOURS = np.arange(24, dtype=np.float32)
_FADE_1H, _FADE_5H = 0.5**_HOURS, 0.5 ** (_HOURS / 5)
_CLOCK = [
    *(wave(_HOURS * np.float32(np.pi / 12 * turns)) for turns in (1, 2) for wave in (np.sin, np.cos)),
    _HOURS,
    0.5 ** (_HOURS / 2),
]
_MEAN = np.full((24, 1), 1 / 24, np.float32)
_LAST_4H = np.where(_HOURS >= 20, np.float32(1 / 4), 0)[:, None]
_LAST_7H = np.where(_HOURS >= 17, np.float32(1 / 7), 0)[:, None]
_SMOOTH = sum(np.roll(np.eye(24, dtype=np.float32), by, 0) * w for by, w in ((-1, 0.25), (0, 0.5), (1, 0.25)))


@dataclass(frozen=True)
class Features:
    """A forecast is `base` plus `scale` times a function of the inputs."""

    base: Floats32  # [day, hour]
    scale: Floats32  # [day, 1]
    inputs: Floats32  # [day, hour, input]: the terms, then the context
    terms: tuple[str, ...]  # corrections that the blend adds to the base; only the networks use context


def make_features(table: HourlyTable, rows: range) -> Features:
    """The features of the days in `rows`, each from the days before it and that day's weather."""
    profiles = make_profiles(table, rows)
    base = (profiles.means["kind"] + profiles.means["days"]) / 2
    # Errors grow with demand, but do not vanish with it.
    scale: Floats32 = np.asarray(0.7 * base @ _MEAN + 0.3)
    shape = (profiles.means["kind"] + 0.02) / (profiles.means["kind"] @ _MEAN + 0.02)
    forecasts = _simple_forecasts(profiles, base)
    terms = forecasts | {"base": base} | _level_terms(profiles, base, shape)
    days = slice(rows.start, rows.stop)
    weekday, eve = table.weekdays[days, None], table.weekdays[np.maximum(np.array(rows) - 1, 0), None]
    context = [*_CLOCK, weekday >= 5, weekday == 6, weekday == 4, eve >= 5, shape, np.log(scale)]
    yesterday = profiles.means["yesterday"]
    context += [yesterday, np.log(yesterday @ _MEAN + 0.02)]
    if table.weather and table.foreseen:
        terms |= _weather_terms(table.foreseen, table.weather, rows, profiles, base)
        context += [profiles.means["curve"], profiles.means["curve_recent"]]
        context += list(table.foreseen.state[days].swapaxes(0, 1))
    inputs = np.empty((len(terms) + len(context), len(rows), 24), np.float32)
    for index, values in enumerate([*terms.values(), *context]):
        inputs[index] = values
    inputs[: len(forecasts)] -= base
    inputs[: len(terms)] /= scale
    return Features(base, scale, inputs.transpose(1, 2, 0), tuple(terms))


def _simple_forecasts(profiles: Profiles, base: Floats32) -> dict[str, Floats32]:
    """The profiles and their variants. Each one's difference from the base profile is a term."""
    means = profiles.means
    level = means["week"] @ _MEAN
    forecasts = means | profiles.quantiles
    forecasts |= {
        f"smooth_{name}": means[name] @ _SMOOTH for name in ("yesterday", "days", "week", "weekday")
    }
    forecasts["long"] = np.asarray(means["long"] * (level + 0.01) / (means["long"] @ _MEAN + 0.01))
    forecasts["long_weekday"] = base + means["long_weekday"] - means["long"]
    forecasts["capped_yesterday"] = np.minimum(means["yesterday"], profiles.quantiles["kind_p80"])
    return forecasts


def _level_terms(profiles: Profiles, base: Floats32, shape: Floats32) -> dict[str, Floats32]:
    """Terms that carry the latest hours' and days' deviation from normal into the day."""
    means, quantiles = profiles.means, profiles.quantiles
    yesterday, week, month = means["yesterday"], means["week"], means["month"]
    surprise, of_weekday = yesterday - week, means["weekday"] - month
    capped = np.minimum(yesterday, quantiles["kind_p80"]) - quantiles["kind_p40"]
    # An empty home shows more in its lack of peaks than in its mean.
    away = 1 / (1 + (yesterday.max(axis=1) / (0.5 * quantiles["kind_p60"].max(axis=1) + 0.01))[:, None] ** 4)
    return {
        "last_hour": surprise[:, 23:] * _FADE_1H,
        "last_hour_slow": surprise[:, 23:] * _FADE_5H,
        "last_hour_held": np.where(_HOURS == 0, yesterday[:, 23:] - base, 0),
        "last_4h": surprise @ _LAST_4H * _FADE_5H,
        "last_7h": surprise @ _LAST_7H * shape,
        "last_day": surprise @ _MEAN * shape,
        "last_day_flat": surprise @ _MEAN,
        "last_day_capped": capped @ _MEAN * shape,
        "last_days": (means["days"] - week) @ _MEAN * shape,
        "last_week": (week - month) @ _MEAN * shape,
        "level": week @ _MEAN,
        "weekday_level": of_weekday @ _MEAN * shape,
        "weekday_scaled": of_weekday * (means["days"] @ _MEAN + 0.05) / (month @ _MEAN + 0.05),
        "away": away * (yesterday - base),
        "away_flat": away * (yesterday @ _MEAN - base),
    }


def _weather_terms(
    weather: HourlyWeather, seen: HourlyWeather, rows: range, profiles: Profiles, base: Floats32
) -> dict[str, Floats32]:
    """Terms for the weather's change since each profile's days, times the demand per heating degree."""
    now, then = weather.drivers[rows.start : rows.stop], profiles.drivers
    eves = np.maximum(np.array(rows) - 1, 0)
    feed_error = seen.drivers[eves, :, 23:] - weather.drivers[eves, :, 23:]
    per_degree = base / (then["week"][:, weather.names.index("cold_24h")] @ _MEAN + 4)
    from_base, from_yesterday = now - (then["kind"] + then["days"]) / 2, now - then["yesterday"]
    # The part of yesterday's error that weather explains does not persist.
    yesterday = then["yesterday"] - then["week"]
    gain = per_degree[:, None]
    families = {
        "": (from_base * gain, weather.names),
        "_since_yesterday": (from_yesterday * gain, weather.names),
        "_flat": (from_base / 10, ("cold_5h", "cold_24h", "sun_4h")),
        "_flat_since_yesterday": (from_yesterday / 10, ("cold_5h", "cold_24h", "sun_4h")),
        "_since_like_weather": ((now - then["like_weather"]) * gain, ("cold_5h", "cold_24h", "sun_4h")),
        "_last_hour": (yesterday[:, :, 23:] * _FADE_5H * gain, ("cold", "cold_5h", "sun_4h")),
        "_feed_error": (feed_error * _FADE_5H * gain, ("cold", "cold_5h")),
        "_last_day": (yesterday @ _MEAN * gain, ("cold_5h", "sun_4h")),
    }
    return {
        name + suffix: values[:, index]
        for suffix, (values, names) in families.items()
        for index, name in enumerate(weather.names)
        if name in names
    }
