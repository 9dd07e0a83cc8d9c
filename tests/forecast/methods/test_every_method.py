"""What holds for all the published methods."""

import json
import tracemalloc
from dataclasses import fields, replace

import numpy as np
import pytest

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.forecast.model import Model
from edgeagent.forecast.registry import MODELS, make_method
from edgeagent.forecast.types import CannotForecast
from tests.forecast.methods.simulated import BERLIN, building
from tests.support import ROOT, at

PUBLISHED = [name for name in MODELS if name != "auto"]
WITH_WEATHER = PUBLISHED[PUBLISHED.index("temperature") :]
NOON = at("2024-02-14T12:00+01:00")


@pytest.mark.parametrize("model", PUBLISHED)
@pytest.mark.parametrize(
    ("issue", "minutes", "day_start"),
    [
        ("2024-03-30T13:35+01:00", 5, 0),  # the clock goes forward in the horizon
        ("2024-10-27T02:30+02:00", 15, 360),  # issued in the hour that is about to repeat
        ("2024-10-29T00:00+01:00", 30, 0),  # the change is in the history
        ("2024-04-02T05:00+02:00", 60, 360),
    ],
)
@pytest.mark.slow
def test_the_peak_stays_on_the_local_clock_through_gaps_and_clock_changes(model, issue, minutes, day_start):
    known, truth = building(at(issue), minutes * 60, days=30)
    per_hour = 60 // minutes
    for hours_ago, length in [(300, 40), (100, 1), (30, 5)]:
        known.demand.values[-hours_ago * per_hour :][: length * per_hour] = np.nan
    known, method = replace(known, day_start_minutes=day_start), make_method(model)
    earlier = replace(known, demand=known.demand.before(known.demand.end - 2 * DAY - 3600))
    stored = json.dumps(Model(model, 0, method.fit(earlier)).to_json())
    mean = method.predict(Model.from_json(json.loads(stored)).coefficients, known, truth.slots).mean
    peak = BERLIN.wall_seconds(truth.slots.starts) % DAY // 3600 == 7
    assert len(stored) < 60_000
    assert np.abs(mean - truth.values).mean() < 5
    if model != "neural":  # whose clock inputs are smooth
        assert mean[peak].min() > mean[~peak].max()


@pytest.mark.parametrize("model", PUBLISHED)
@pytest.mark.parametrize("values", [[], [1.0] * 5, [np.nan] * 2000, [1.0] * 1000 + [np.nan] * 24 * 400])
def test_without_usable_history_it_says_what_it_needs(model, values):
    known, truth = building(NOON, 3600)
    known = replace(known, demand=Series(NOON - 3600 * len(values), 3600, np.array(values)))
    method = make_method(model)
    with pytest.raises(CannotForecast, match=r"^needs "):
        method.predict(method.fit(known), known, truth.slots)


@pytest.mark.parametrize("model", [name for name in PUBLISHED if name != "hw_multiplicative"])
def test_no_demand_gives_none(model):
    known, truth = building(NOON, 3600, days=22)
    known.demand.values[:] = 0
    method = make_method(model)
    assert method.predict(method.fit(known), known, truth.slots).mean == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("model", WITH_WEATHER)
def test_missing_weather_is_named(model):
    known, truth = building(NOON, 3600, days=22)
    method = make_method(model)
    with pytest.raises(CannotForecast, match="needs temperature"):
        method.fit(replace(known, weather={}))
    observed_only = replace(known, weather={k: series.before(NOON) for k, series in known.weather.items()})
    with pytest.raises(CannotForecast, match="needs a forecast of temperature"):
        method.predict(method.fit(observed_only), observed_only, truth.slots)


@pytest.mark.parametrize("model", ["average", "hw_extended", "ets", "mr4", "daily_mean", "kalman", "neural"])
@pytest.mark.slow
def test_a_fit_on_800_days_of_quarter_hours_stays_small(model):
    known, _ = building(NOON, 900, days=800)
    method = make_method(model)
    tracemalloc.start()
    method.predict(method.fit(known), known, Slots(NOON, 900, 192))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * 2**20


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("hybird", {}, 'Did you mean "hybrid"'),
        ("hybrid", {"week": 3}, 'Did you mean "weeks"'),
        ("naive", {"order": 3}, "takes none"),
        ("hybrid", {"weeks": 3.5}, "valid integer"),
        ("hybrid", {"weeks": 11}, "from 2 to 10"),
        ("hybrid", {"weights": [1, 0]}, "list of 3 numbers"),
        ("hybrid", {"weights": [1, 1, 1]}, "sum to 1"),
        ("hybrid", {"weights": [1, float("nan"), 0]}, "finite"),
        ("neural", {"hidden": True}, "cannot be true or false"),
        ("moving_average", {"order": 6}, "from 3 to 5"),
        ("hw_additive", {"loss": "mae"}, "'mse' or 'mape'"),
        ("hw_additive", {"bounds": [0, 3]}, r"\[0, 2\]"),
        ("hw_additive", {"scaled_season": True}, "no option"),
    ],
)
def test_a_wrong_name_or_option_is_explained(model, options, message):
    with pytest.raises(UserError, match=message):
        make_method(model, options)


def test_the_docs_name_every_method_and_option():
    page = (ROOT / "docs" / "forecasting.md").read_text()
    options = {field.name for name in PUBLISHED for field in fields(make_method(name))}
    assert [word for word in (*MODELS, *options) if f"`{word}" not in page] == []
