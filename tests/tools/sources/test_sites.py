import numpy as np
import pytest

from edgeagent.config import load_settings
from edgeagent.history import History
from edgeagent.history.retention import prune
from edgeagent.tools.sources import SeriesRequest, load
from tests.heat_site import gas_and_air, write_site
from tests.support import at

NOON = at("2024-02-14T12:00+01:00")


def test_days_whose_slots_were_pruned_still_count(tmp_path):
    config = write_site(tmp_path, *gas_and_air(NOON, 60))
    whole = load(config, SeriesRequest())
    with History.open(settings := load_settings(config), write=True) as history:
        prune(history, settings.site.calendar, 20, NOON)
    pruned = load(config, SeriesRequest())
    assert len(pruned.recording.demand.values) < 30 * 24
    assert pruned.temperatures == pytest.approx(whole.temperatures)
    assert np.nansum(pruned.totals.amounts) == pytest.approx(whole.totals.amounts.sum(), rel=0.04)
