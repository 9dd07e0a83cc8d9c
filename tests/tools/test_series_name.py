import numpy as np

from edgeagent.core.series import HOUR, Series
from edgeagent.tools.sources.sites import series_name
from tests.memory_records import MemoryRecords
from tests.support import site


def test_an_input_without_data_is_passed_over():
    settings = site('[inputs]\ngas = { topic = "g", unit = "m3" }\nheat = { topic = "h", unit = "kW" }')
    day = Series(0, HOUR, np.ones(24))
    assert series_name(settings, MemoryRecords(HOUR, {"heat": day}), None) == "heat"
    assert series_name(settings, MemoryRecords(HOUR, {"heat": day, "gas": day}), None) == "gas"
