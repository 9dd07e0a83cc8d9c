from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edgeagent.config import load_settings
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Series
from edgeagent.history import History
from edgeagent.tools.gas.nomination_desk import NominationDesk
from tests.heat_site import gas_and_air, write_site
from tests.support import at

NOON = at("2024-02-14T12:00+01:00")
TOMORROW = date(2024, 2, 15)


def test_what_is_accepted_is_what_was_shown_and_it_is_compared_later(tmp_path):
    gas, air = gas_and_air(NOON, 30)
    desk = NominationDesk.of(load_settings(write_site(tmp_path, gas, air)), None, NOON)
    shown, _ = desk.propose(TOMORROW)
    with History.open(desk.settings, write=True) as history:
        history.write_series("gas", Series(gas.start, 3600, np.full(33 * 24, 100.0)))
    assert desk.decide(TOMORROW, accept=True)[0] == shown == desk.decide(TOMORROW, accept=True)[0]
    assert desk.propose(TOMORROW)[0].total.mean == 2400
    assert "stands" in desk.decide(TOMORROW, accept=False)[1]
    assert desk.accepted(TOMORROW)[0] == shown
    with pytest.raises(UserError, match="No proposal"):
        desk.decide(TOMORROW, accept=True)
    desk.propose(TOMORROW)
    later = replace(desk, now=NOON + 2 * DAY)
    with pytest.raises(UserError, match="begun already"):
        later.decide(TOMORROW, accept=True)
    assert [row[1:] for row in later.decisions()] == [("accepted", 2400), ("rejected", 2400)]
    assert np.isnan(desk.decisions()[0][2])
