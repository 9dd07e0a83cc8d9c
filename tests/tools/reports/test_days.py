import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import HOUR, Slots
from edgeagent.tools.reports.days import ChartDays
from tests.support import at


def test_days_are_local_days_through_a_clock_change():
    days = ChartDays(Calendar("Europe/Amsterdam"), Slots(at("2026-03-28T12:00:00+01:00"), HOUR, 12 + 23 + 24))
    assert days.sums(np.ones(59)).tolist() == [12, 23, 24]
    part, edges = days.part(1, 2)
    assert (part.start, part.stop) == (12, 35)
    assert edges[[0, -1]].tolist() == [at("2026-03-29T00:00:00+01:00"), at("2026-03-30T00:00:00+02:00")]
