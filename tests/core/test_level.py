"""Changes of unit, and true changes that must not pass for one. The series are simulated."""

import numpy as np
import pytest

from edgeagent.core.level import LEVEL_DAYS, changed_level
from edgeagent.core.series import HOUR, Series

HOURS = np.arange(LEVEL_DAYS * 24)
RNG = np.random.default_rng(0)
HOME = (0.2 + 1.2 * (abs(HOURS % 24 - 19) < 3)) * RNG.uniform(0.7, 1.3, len(HOURS))
SUN = 4 * np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0) * RNG.uniform(0.2, 1, LEVEL_DAYS).repeat(24)


def level(usual, later, days, role="load"):
    return changed_level(Series(0, HOUR, np.where((LEVEL_DAYS - days) * 24 <= HOURS, later, usual)), role)


@pytest.mark.parametrize("days", [1, 12])
@pytest.mark.parametrize("factor", [0.001, 0.1, 10, 1000])
def test_another_unit_is_found_after_a_day_and_for_two_weeks(factor, days):
    assert level(HOME, HOME * factor, days) == pytest.approx(factor, rel=0.25)
    assert level(HOME, HOME * factor, 16) is None


@pytest.mark.parametrize("factor", [0.001, 10])
def test_so_is_that_of_panels(factor):
    assert (level(SUN, SUN * factor, 3, "pv") > 1) == (factor > 1)


@pytest.mark.parametrize(
    "later",
    [HOME + 2.5, HOME + 11 * (HOURS % 24 < 8), np.minimum(HOME, 0.15), 0 * HOME],
    ids=["heat pump", "car", "holiday", "switched off"],
)
def test_a_true_change_is_none(later):
    assert level(HOME, later, 4) is None


def test_dull_days_are_none():
    assert level(SUN, SUN / 10, 4, "pv") is None
