"""An open window is told from a room that falls back to a lower set point."""

import json
from contextlib import closing

import pytest

from edgeagent.config import parse_settings
from tests.daemon.stepped import SteppedDaemon
from tests.mqtt.test_room_outputs import COOLED, HEATED
from tests.plan.sites import MONDAY
from tests.support import SITE


@pytest.mark.parametrize(
    ("room", "ahead_c", "own_c", "aired_c"), [(HEATED, 22.5, 20.5, 19.4), (COOLED, 23, 25, 26.1)]
)
def test_a_fall_to_the_set_point_is_no_window_but_one_beyond_it_is(tmp_path, room, ahead_c, own_c, aired_c):
    settings = parse_settings(SITE + room, tmp_path)

    def reason_at(room_c, **override):
        asked = {f"{settings.prefix}/override": json.dumps(override)} if override else {}
        for more in (asked, {}, {}):
            readings = {"indoor": f"{room_c}", "outdoor": "5", "pump": "1", "grid": "1.5"}
            daemon.step(daemon.clock.now + 60, readings | more)
        return daemon.latest("room/it/command")["reason"]

    with closing(SteppedDaemon(settings, MONDAY)) as daemon:
        reason_at(ahead_c, asset="it", mode="on", until="06:00")
        reason_at(ahead_c, asset="it", mode="auto")
        assert "window" not in reason_at(own_c)
        assert "window" in reason_at(aired_c)
