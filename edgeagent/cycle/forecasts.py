"""A site's forecasts: which there are, how far they reach, and when their models are fitted."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.records import Records, Snapshot
from edgeagent.core.roles import DEMANDS, ROLES, WEATHER_ROLES
from edgeagent.core.series import DAY, HOUR, Series, Slots, slot_start
from edgeagent.cycle.demand import issued_weather, meters, pieces, pv_to_learn_from, to_learn_from, weather
from edgeagent.cycle.overload import meter_overloads
from edgeagent.cycle.trust import changed_levels, current_doubts
from edgeagent.forecast import Model, default_profile, fit, predict
from edgeagent.forecast.auto import REVISION, unused_weather
from edgeagent.forecast.auto.pv import PAST_DAYS as PV_PAST_DAYS
from edgeagent.forecast.data_warnings import LITTLE_HISTORY_SECONDS
from edgeagent.forecast.episodes import typical_demand
from edgeagent.forecast.service import AUTO
from edgeagent.forecast.totals import learnable
from edgeagent.forecast.types import Forecast, Kind, Known
from edgeagent.plan.problem import horizon
from edgeagent.settings import Settings
from edgeagent.settings.forecasts import ForecastSettings

LEARN_DAYS = 800  # however long the history is kept; it bounds a fit's time and memory
_FORECAST_DAYS = 400  # a fitted `auto` looks back no further


def forecast_names(settings: Settings) -> list[str]:
    names = ["base_load"] if settings.has_electricity else []
    if settings.inputs_of("pv", "pv_forecast"):
        names.append("pv")
    return names + settings.inputs_of(*DEMANDS)


def meter_names(settings: Settings, records: Records) -> list[str]:
    """The single meters behind wildcard inputs, each of which has a forecast too."""
    return [meter for name in settings.inputs_of(*DEMANDS) for meter in meters(settings, records, name)]


def kind_of(settings: Settings, name: str) -> Kind:
    own = {"base_load": "load", "pv": "pv"}
    return cast(Kind, own.get(name) or settings.inputs[name.partition("/")[0]].role)


def unit_of(settings: Settings, name: str) -> str:
    return ROLES[kind_of(settings, name)].unit


def choice_for(settings: Settings, name: str) -> ForecastSettings:
    """The forecast's configured method and options, or the defaults. A single meter has its input's."""
    return settings.forecasts.get(name.partition("/")[0]) or ForecastSettings()


def stand_in(settings: Settings, name: str) -> Model:
    """A model that needs no fit, for use until the forecast's first fit has ended."""
    message = f'"{choice_for(settings, name).model}" is being fitted, so "{default_profile.NAME}" stands in.'
    return Model(default_profile.NAME, 0, warnings=(Notice("model_fallback", name, message),))


def known_at(settings: Settings, snapshot: Snapshot, name: str, for_any_method: bool = True) -> Known:
    """The demand and weather that a forecast may use: by any method, or else by the configured one."""
    _, known = next(_each_known(settings, snapshot.records, [name], snapshot.now, LEARN_DAYS, for_any_method))
    return replace(known, stale_weather=snapshot.stale_weather)


def doubts_behind(settings: Settings, snapshot: Snapshot, name: str) -> list[Notice]:
    """The warnings about doubted values and changed levels in the meters of this forecast."""
    roles = {"base_load": ("load", "grid"), "pv": ("pv", "pv_forecast")}
    names = settings.inputs_of(*roles[name]) if name in roles else [name]
    doubts = current_doubts(settings, snapshot.records, names, snapshot.now)
    return [
        *(each.notice for each in doubts),
        *changed_levels(settings, snapshot.records, names, snapshot.now),
    ]


class Forecaster:
    """Holds the fitted models, for one thread. Fitting is slow and forecasting quick, so they are apart."""

    def __init__(
        self, settings: Settings, names: Iterable[str] | None = None, models: Mapping[str, Model] = {}
    ) -> None:
        self.settings = settings
        self.names = forecast_names(settings) if names is None else list(names)
        self.models = dict(models)
        self.typical: dict[str, float | None] = {}  # the mean of each series, if it is long enough to watch
        self._fit_again_at: dict[str, float] = {}
        self._missing_weather: dict[str, set[str]] = {}  # the weather that each fit had to do without

    def invalidate(self, names: Iterable[str] | None = None) -> None:
        """Make these fits due, or all, as after an import. The present models serve until then."""
        for name in list(self._fit_again_at if names is None else names):
            self._fit_again_at.pop(name, None)

    def refit(self, snapshot: Snapshot, names: Iterable[str] | None = None) -> list[str]:
        """Fit the models that are due, and return their names.

        A model is due once a local day, and when weather that its fit lacked has arrived.
        """
        now, chosen, arrived = snapshot.now, self._chosen(names), set[str]()
        if any(map(self._missing_weather.get, chosen)):
            around = Slots.covering(now - DAY, now + DAY, self.settings.site.step_seconds)
            arrived = _available_weather(weather(self.settings, snapshot.records, around, now), now)
        due = [
            n
            for n in chosen
            if now >= self._fit_again_at.get(n, now) or arrived & self._missing_weather.get(n, set())
        ]
        for name, known in _each_known(self.settings, snapshot.records, due, now):
            self._fit(name, known, now)
        return due

    def forecasts(self, snapshot: Snapshot, names: Iterable[str] | None = None) -> dict[str, Forecast]:
        """Forecasts from the latest readings. Only a series that has no model at all is fitted here."""
        forecasts, chosen = {}, self._chosen(names)
        days = _FORECAST_DAYS if all(name in self.models for name in chosen) else LEARN_DAYS
        for name, known in _each_known(self.settings, snapshot.records, chosen, snapshot.now, days):
            if name not in self.models:
                self._fit(name, known, snapshot.now)
            slots = horizon(self.settings, snapshot.now, known.day_start_minutes)
            forecast = predict(self.models[name], replace(known, stale_weather=snapshot.stale_weather), slots)
            own = (replace(warning, subject=name) for warning in forecast.warnings)
            doubts = doubts_behind(self.settings, snapshot, name)
            overloads = meter_overloads(self.settings, snapshot, name, forecast)
            forecasts[name] = replace(forecast, warnings=(*own, *doubts, *overloads))
            del known  # before the next is read
        return forecasts

    def stored_form(self, name: str) -> dict[str, Any]:
        return {"fitted_for": self._fitted_for(name), "model": self.models[name].to_json()}

    def restore(self, names: Iterable[str], get: Callable[[str, str], Any]) -> None:
        """Load the models that `get("model", name)` finds, unless the config has changed since."""
        for name in names:
            with suppress(TypeError, KeyError, ValueError):
                stored = get("model", name)
                if stored["fitted_for"] == self._fitted_for(name):
                    self.models[name] = Model.from_json(stored["model"])

    def _fitted_for(self, name: str) -> dict[str, Any]:
        choice = choice_for(self.settings, name).model_dump(include={"model", "options"})
        return choice | {"step_minutes": self.settings.site.step_minutes, "revision": REVISION}

    def _chosen(self, names: Iterable[str] | None) -> list[str]:
        return self.names if names is None else list(names)

    def _fit(self, name: str, known: Known, now: float) -> None:
        choice, calendar = choice_for(self.settings, name), known.calendar
        self.models[name] = fit(known, choice.model, choice.options)
        self.typical[name] = typical_demand(known.demand)
        self._missing_weather[name] = known.weather.keys() - _available_weather(known.weather, now)
        is_short = np.isfinite(known.demand.values).sum() * known.demand.step_seconds < LITTLE_HISTORY_SECONDS
        self._fit_again_at[name] = now + HOUR if is_short else calendar.instant(calendar.date_of(now), 1440)


def _available_weather(by_role: Mapping[str, Series], now: float) -> set[str]:
    """The roles that have a value within a day of `now`."""
    return {
        key
        for key, series in by_role.items()
        if np.isfinite(series.between(now - DAY, now + DAY).values).any()
    }


def _each_known(
    settings: Settings,
    records: Records,
    names: list[str],
    now: float,
    most_days: int = LEARN_DAYS,
    for_any_method: bool = False,
) -> Iterator[tuple[str, Known]]:
    """Each name with its `Known`, one at a time so that many meters need no more memory than one."""
    if not names:
        return
    site = settings.site
    issue = slot_start(now, site.step_seconds)
    hour_step_seconds = site.calendar.hour_step_seconds(now)
    last_weather: dict[object, tuple[dict[str, Series], dict[str, Series]]] = {}
    for name in names:
        kind = kind_of(settings, name)
        is_auto = choice_for(settings, name).model == AUTO and not for_any_method
        days = PV_PAST_DAYS + 1 if is_auto and kind == "pv" else most_days if is_auto else LEARN_DAYS
        past = Slots.before(now, days, site.step_seconds)
        # Demand under `auto` follows the weather by the hour, so years of short slots would only take memory.
        step = max(site.step_seconds, hour_step_seconds if is_auto and kind != "pv" else 0)
        span = Slots.covering(past.start, issue + 4 * DAY, step)
        wanted = span, unused_weather(kind) if is_auto else ()
        if wanted not in last_weather:
            last_weather.clear()
            last_weather[wanted] = _weather_on(settings, records, now, *wanted)
        yield name, _known(settings, records, name, past, *last_weather[wanted])


def _known(
    settings: Settings,
    records: Records,
    name: str,
    past: Slots,
    seen: dict[str, Series],
    issued: dict[str, Series],
) -> Known:
    site, kind, held_back = settings.site, kind_of(settings, name), None
    if kind == "pv":
        measured, held_back = pv_to_learn_from(settings, records, past)
    else:
        measured = to_learn_from(settings, records, name, past)
    day_start = site.gas_day_start if kind == "gas" else 0
    known = learnable(Known(measured, site.calendar, kind, seen, day_start, curtailed=held_back))
    return replace(known, demand=_from_first_value(known.demand), issued=issued)


def _weather_on(
    settings: Settings, records: Records, now: float, span: Slots, left_out: tuple[str, ...]
) -> tuple[dict[str, Series], dict[str, Series]]:
    """The weather as it is known, and as it was issued."""
    if not settings.inputs_of(*WEATHER_ROLES, "pv_forecast"):
        return {}, {}
    whole: tuple[dict[str, Series], ...] = {}, {}
    for piece in pieces(Slots.covering(span.start, span.end, settings.site.step_seconds)):
        for found, read in zip(whole, (weather, issued_weather), strict=True):
            for key, series in read(settings, records, piece, now).items():
                if key in left_out:
                    continue
                part = series.at_step(span.step_seconds)
                values = (found.get(key) or found.setdefault(key, Series.missing(span))).values
                values[span.index(part.start) : span.index(part.end)] = part.values
    seen, issued = ({key: _from_first_value(series) for key, series in found.items()} for found in whole)
    return seen, issued


def _from_first_value(series: Series) -> Series:
    values = series.trimmed()
    return series.between(values.start if len(values.values) else series.end, series.end)
