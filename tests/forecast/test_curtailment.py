import numpy as np
from pytest import approx

from edgeagent.core.series import HOUR, Series
from edgeagent.forecast.curtailment import with_curtailed_estimated
from tests.plan.sites import MONDAY

SHAPE = np.maximum(0, 4 - np.abs(np.arange(24) - 12.0))


def estimated(sun_kw, curtailed):
    metered = Series(MONDAY, HOUR, np.where(curtailed, 0.3, sun_kw).ravel())
    return with_curtailed_estimated(metered, curtailed.ravel(), MONDAY).values.reshape(-1, 24)


def test_a_sunny_afternoon_follows_from_its_morning_and_the_dull_days():
    sunniness = np.tile([1.0, 0.3, 0.9, 0.5], 7)
    sun_kw = np.outer(sunniness, SHAPE)
    curtailed = (sunniness[:, None] > 0.8) & (np.arange(24) > 12) & (SHAPE > 0)
    assert estimated(sun_kw, curtailed) == approx(sun_kw, abs=0.05)


def test_an_hour_or_a_day_that_was_never_seen_stays_unknown():
    sun_kw, curtailed = np.tile(SHAPE, (10, 1)), np.zeros((10, 24), bool)
    curtailed[:, 13], curtailed[4] = True, SHAPE > 0
    assert (np.isnan(estimated(sun_kw, curtailed)) == curtailed).all()
