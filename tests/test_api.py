from datetime import UTC, datetime

import pytest

from edgeagent import api

START = datetime(2026, 1, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"start": START.replace(tzinfo=None)}, "time zone"),
        ({"step_minutes": 7}, "5, 15, 30 or 60"),
        ({"timezone": "Europe/Pari"}, "Europe/Paris"),
        ({"weather": {"temprature": [1.0]}}, 'Did you mean "temperature"'),
        ({"model": "hybird"}, 'Did you mean "hybrid"'),
    ],
)
def test_a_wrong_argument_is_named(wrong, words):
    with pytest.raises(api.UserError, match=words):
        api.forecast([1.0] * 48, **{"start": START, "step_minutes": 60, "timezone": "UTC"} | wrong)


def test_a_misspelt_column_is_not_passed_over():
    settings = api.parse_settings('[site]\nname = "a"\ntimezone = "UTC"')
    with pytest.raises(api.UserError, match='Did you mean "pv_kw"'):
        api.plan(settings, {"load_kw": [1], "pv_w": [1000]}, start=START)
