from datetime import date

import numpy as np
import pytest
from statsmodels.tsa.seasonal import seasonal_decompose
from statsmodels.tsa.stattools import acf

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import Series
from edgeagent.tools.gas.patterns import HeatingSeason, autocorrelation, decompose, heating_seasons
from tests.support import at

BERLIN = Calendar("Europe/Berlin")
START = at("2024-10-01T00:00+02:00")


def test_autocorrelation_matches_statsmodels_through_gaps():
    values = np.random.default_rng(0).normal(size=200).cumsum()
    values[40:55] = np.nan
    assert autocorrelation(values, 30) == pytest.approx(acf(values, nlags=30, missing="conservative"))
    assert not len(autocorrelation(np.ones(50), 5))


@pytest.mark.parametrize("season", [7, 12])
@pytest.mark.parametrize("model", ["additive", "multiplicative"])
def test_decomposition_matches_statsmodels(season, model):
    values = np.random.default_rng(0).uniform(5, 9, 41) + np.arange(41)
    ours, theirs = (
        decompose(values, season, model == "multiplicative"),
        seasonal_decompose(values, model, period=season),
    )
    np.testing.assert_allclose(ours.trend, theirs.trend)
    np.testing.assert_allclose(ours.indices, theirs.seasonal[:season])
    np.testing.assert_allclose(ours.remainder, theirs.resid, atol=1e-12)


def test_decomposition_refuses_one_season_and_zeros_when_multiplicative():
    assert decompose(np.ones(23), 12) is None
    assert decompose(np.arange(30.0), 12, multiplicative=True) is None


def test_the_heating_season_goes_by_three_evenings_running():
    hours = np.full((15, 24), 30.0)
    hours[:, 21] = [15, 11, 11, 13, 12, 11, 10, 9, 13, 13, 12, 13, 14, 15, 9]
    found = heating_seasons(Series(START, 3600, hours.ravel()), BERLIN)
    assert found == [HeatingSeason(date(2024, 10, 8), date(2024, 10, 14))]
    assert heating_seasons(Series(START, 3600, np.zeros(96)), BERLIN) == [HeatingSeason(None, None)]
