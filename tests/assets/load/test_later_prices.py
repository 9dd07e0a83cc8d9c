"""A request whose deadline lies after the horizon."""

import numpy as np
import pytest
from pytest import approx

from edgeagent.control.requests import JobRequest
from edgeagent.core.series import DAY, Series
from tests.plan.sites import HOUR, HOURLY, MONDAY, Running, codes

SHAPES = {
    "car": "power_kw = 2\nenergy_kwh = 4",
    "heater": "power_kw = 2\nduration_minutes = 120\ninterruptible = true",
    "programme": "power_kw = 2\nduration_minutes = 120",
}


def planned(shape, tomorrow_noon):
    """The last week's nights cost 0.10, and everything else 0.30."""
    site = Running(f'{HOURLY}[inputs.import_price]\ntopic = "prices"\n[loads.it]\n{SHAPES[shape]}\n')
    prices = np.r_[np.tile([0.1] * 5 + [0.3] * 19, 7), np.full(48, 0.3)]
    prices[7 * 24 + 36 : 7 * 24 + 38] = tomorrow_noon
    site.records.series["import_price"] = Series(MONDAY - 7 * DAY, HOUR, prices)
    assert site.controller.request("it", JobRequest("run", deadline=MONDAY + 5 * DAY), MONDAY).accepted
    return site.plan()


@pytest.mark.parametrize("shape", SHAPES)
def test_it_takes_a_price_that_is_better_than_it_can_expect_later(shape):
    power_kw = planned(shape, -0.05).assets["it"].power_kw
    assert power_kw[36:38] == approx([2, 2])
    assert power_kw.sum() == approx(4)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_waits_if_the_usual_night_is_cheaper(shape):
    schedule = planned(shape, 0.15)
    assert schedule.assets["it"].power_kw.sum() == 0
    assert codes(schedule) == set()
