"""`/metrics`, in Prometheus's text format."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import Metric, generate_latest

from edgeagent.assets import ASSET_SHOWS, show_of_topic
from edgeagent.assets.show import Gauge
from edgeagent.core.series import MINUTE, Slots
from edgeagent.cycle.schedule_message import ScheduleMessage
from edgeagent.display.formatting import instant
from edgeagent.messages.cooling import CoolingMessage
from edgeagent.messages.health import HealthMessage
from edgeagent.messages.savings import SavingsMessage
from edgeagent.web.view import View

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Samples = Iterable[tuple[Mapping[str, str], float | None]]


def metrics(view: View) -> bytes:
    return generate_latest(_Collector(view))


class _Collector:
    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> list[Metric]:
        view = self._view
        found = [
            _single("alive", "1 while the threads and the cycle are alive.", view.alive),
            *(_health(view.health) if view.health else ()),
            *(_inputs(view.health) if view.health else ()),
            *(_schedule(view.schedule) if view.schedule else ()),
            *(_savings(view.savings) if view.savings else ()),
            *(_cooling(view.cooling_ranks) if view.cooling_ranks else ()),
            *_of_assets(view),
            *_forecasts(view),
        ]
        return [metric for metric in found if metric.samples]


def _health(health: HealthMessage) -> Iterator[Metric]:
    codes = Counter(warning.code for warning in health.warnings)
    yield _family("build_info", "The version.", [({"version": health.agent_version}, 1)])
    yield _single("uptime_seconds", "Time since the start.", health.uptime_seconds)
    yield _single("dry_run", "1 if nothing is commanded.", health.dry_run)
    yield _single("warnings", "Active warnings.", len(health.warnings))
    yield _family("warning", "Active warnings by code.", [({"code": code}, n) for code, n in codes.items()])
    yield _single("overrides", "Overrides in force.", len(health.overrides))
    yield _single("rejected_total", "Payloads skipped, whether bad or over the rate limit.", health.rejected)
    unusual = [({"input": each.name, "unit": each.unit}, each) for each in health.unusual]
    yield _family(
        "demand_unusual_difference",
        "Measured less forecast demand, while it is unusual.",
        [(at, round(it.measured - it.expected, 3)) for at, it in unusual],
    )
    yield _family(
        "demand_unusual_since_timestamp_seconds",
        "When that began.",
        [(at, instant(it.since)) for at, it in unusual],
    )
    if cycle := health.last_cycle:
        yield _single("cycle_timestamp_seconds", "When the last cycle ran.", instant(cycle.at))
        yield _single("cycle_duration_seconds", "How long it took.", cycle.seconds)


def _inputs(health: HealthMessage) -> Iterator[Metric]:
    inputs = [({"input": name}, source) for name, source in health.inputs.items()]
    yield _family("input_ok", "1 while an input is fresh.", [(at, it.state == "ok") for at, it in inputs])
    yield _family(
        "input_age_seconds", "Since its last good reading.", [(at, it.age_seconds) for at, it in inputs]
    )
    yield _family(
        "input_value", "Its latest value.", [(at | {"unit": it.unit}, it.value) for at, it in inputs]
    )
    yield _family("input_rejected_total", "Its skipped payloads.", [(at, it.rejected) for at, it in inputs])


def _schedule(schedule: ScheduleMessage) -> Iterator[Metric]:
    saving = schedule.self_consumption_cost - schedule.cost
    yield _single(
        "schedule_valid_until_timestamp_seconds", "When the plan lapses.", instant(schedule.valid_until)
    )
    yield _single(
        "schedule_solve_seconds", "Time to build, solve and audit the plan.", schedule.solve_seconds
    )
    yield _single("schedule_fallback", "1 if simple rules made the plan.", schedule.fallback)
    yield _single("schedule_cost", "The energy bill over the plan's horizon.", schedule.cost)
    yield _single("schedule_saving", "The estimated saving over that horizon.", round(saving, 4))


def _savings(savings: SavingsMessage) -> Iterator[Metric]:
    periods = [
        ({"period": name}, getattr(savings, name)) for name in ("today", "yesterday", "month", "total")
    ]
    yield _family(
        "saved", "The measured saving. A loss is negative.", [(at, it.saving) for at, it in periods]
    )
    yield _single("month_peak_kw", "This month's highest import that counts.", savings.month.peak_kw)
    rooms = [(at | {"asset": name}, room) for at, it in periods for name, room in it.rooms.items()]
    for key, meaning in (
        ("degree_hours", "A room's degree-hours outside its band."),
        ("own_degree_hours", "The same on its thermostat."),
        ("colder_degree_hours", "By which it was colder than on its thermostat."),
        ("warmer_degree_hours", "By which it was warmer."),
    ):
        yield _family(f"room_{key}", meaning, [(at, getattr(room, key)) for at, room in rooms])


def _cooling(cooling: CoolingMessage) -> Iterator[Metric]:
    meters = [({"input": each.name}, each) for each in cooling.meters]
    yield _family(
        "return_celsius", "Over 7 days, weighted by volume.", [(at, it.return_c) for at, it in meters]
    )
    yield _family(
        "cooling_kelvin", "Supply less return, likewise.", [(at, it.cooling_k) for at, it in meters]
    )
    yield _family("excess_water_m3", "Beyond the median cooling.", [(at, it.excess_m3) for at, it in meters])


def _gauges(view: View) -> Iterator[Gauge]:
    for topic, command in view.commands.items():
        labels = tuple(zip(("kind", "asset"), topic.split("/"), strict=False))
        yield from show_of_topic(topic).gauges(command, labels)
    for show in ASSET_SHOWS:
        for name, part in view.schedule.parts(show.config.table).items() if view.schedule else ():
            yield from show.part_gauges(part, (("asset", name),))


def _of_assets(view: View) -> Iterator[Metric]:
    families: dict[tuple[str, str], list[tuple[Mapping[str, str], float | None]]] = {}
    for gauge in _gauges(view):
        families.setdefault((gauge.name, gauge.meaning), []).append((dict(gauge.labels), gauge.value))
    for (name, meaning), samples in families.items():
        yield _family(name, meaning, samples)


def _forecasts(view: View) -> Iterator[Metric]:
    values = []
    for name, forecast in view.forecasts.items():
        slots = Slots(instant(forecast.start), forecast.step_minutes * MINUTE, len(forecast.mean))
        if 0 <= (index := slots.index(view.now)) < slots.count:
            labels = {"forecast": name, "unit": forecast.unit}
            values += [
                (labels | {"part": part}, getattr(forecast, part)[index]) for part in ("mean", "p10", "p90")
            ]
    fallbacks = view.health.fallbacks if view.health else {}
    stand_ins = [({"forecast": name}, name in fallbacks) for name in view.forecasts]
    scores = [({"forecast": name}, score) for name, score in view.scores.items()]
    yield _family("forecast_value", "The forecast for the current slot.", values)
    yield _family("forecast_fallback", "1 while a simpler method stands in.", stand_ins)
    yield _family(
        "forecast_mae", "Recent day-ahead error of p50.", [(at, it.median.mae) for at, it in scores]
    )
    yield _family(
        "forecast_yesterday_mae",
        "The same for repeating yesterday.",
        [(at, it.yesterday.mae) for at, it in scores],
    )
    yield _family(
        "forecast_coverage_ratio", "Recent share between p10 and p90.", [(at, it.inside) for at, it in scores]
    )


def _single(name: str, meaning: str, value: float | None) -> Metric:
    return _family(name, meaning, [({}, value)])


def _family(name: str, meaning: str, samples: Samples) -> Metric:
    """What is not known is left out: missing is never zero."""
    kind = "counter" if name.endswith("_total") else "gauge"
    metric = Metric(f"edgeagent_{name.removesuffix('_total')}", meaning, kind)
    for labels, value in samples:
        if value is not None and math.isfinite(value):
            metric.add_sample(f"edgeagent_{name}", dict(labels), float(value))
    return metric
