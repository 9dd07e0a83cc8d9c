"""What the owner sees of a room that the daemon has learnt from a simulated house, and now steers."""

import json
import random
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.room.config import setpoint_series
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.cycle.savings_replay import REAL
from edgeagent.daemon.health import HealthReporter
from edgeagent.tools.simulate.site import SimulatedSite
from edgeagent.web.figures import level_figures
from edgeagent.web.metrics import metrics
from edgeagent.web.page import status_page
from tests.assets.room.test_room_device import weather
from tests.control.world import inputs, opened
from tests.mqtt.test_home_assistant import shown
from tests.plan.sites import CHEAP_NIGHT, MONDAY
from tests.record.rig import command, report_of
from tests.support import ROOT, edgeagent, site

pytestmark = pytest.mark.slow

NOW = MONDAY + 2 * HOUR
CONFIG = f"""step_minutes = 60
{inputs("grid")}{CHEAP_NIGHT}
[inputs.indoor]
topic = "indoor"
unit = "degC"
role = "room_temperature"
[inputs.heating]
topic = "heating"
unit = "kW"
role = "submeter"
[inputs.temperature_forecast]
topic = "outdoor"
unit = "degC"
[rooms.house]
temperature_input = "indoor"
power_input = "heating"
source = "element"
power_kw = 8
min_c = 19.5
max_c = 22.5
setpoint_c = 21
"""


def steered_past():
    """18 days at set points that are mostly under the thermostat's own. The last three have accounts."""
    slots, chance = Slots.covering(NOW - 18 * DAY, NOW + 3 * DAY, HOUR), random.Random(1)
    outdoor_c = 3 + 4 * np.sin((slots.starts - NOW) / DAY) + 2 * np.sin(2 * np.pi * slots.starts / DAY)
    house, rows, setpoint_c = SimulatedSite(site(CONFIG), 50, {}), [], 21
    for start, out_c in zip(slots.starts[slots.starts < NOW].tolist(), outdoor_c.tolist(), strict=False):
        setpoint_c = chance.choice([20, 20.5, 21.3]) if chance.random() < 0.2 else setpoint_c
        house.hear("room/house/command", {"setpoint_c": setpoint_c}, start)
        parts = [house.readings(house.run(start + s, 900, weather(out_c))) for s in range(0, HOUR, 900)]
        row = {name: np.mean([part[name] for part in parts]) for name in parts[0]}
        rows.append(row | dict(zip(setpoint_series("house"), (setpoint_c, 1), strict=True)))
    past = {name: Series(slots.start, HOUR, np.array([row[name] for row in rows], float)) for name in rows[0]}
    noted = dict.fromkeys(REAL.price_series, 0.3) | {"billed:house:min_c": 19.5, "billed:house:max_c": 22.5}
    past |= {name: Series(NOW - 3 * DAY, HOUR, np.full(72, value)) for name, value in noted.items()}
    return past | {"temperature_forecast": Series(slots.start, HOUR, outdoor_c)}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with opened(tmp_path_factory.mktemp("room"), CONFIG, NOW, past=steered_past()) as made:
        made.run(HOUR + 600, tick=30)
        (reporter := HealthReporter(made.daemon.agent)).report()
        made.view = reporter.view()
        made.daemon.agent.stop()
        yield made


def test_the_card_has_what_was_learnt_and_it_is_near_the_truth(world):
    """The simulated house loses 200 W for each degree."""
    learnt = world.view.schedule.rooms["house"].learnt
    assert learnt.heat_loss_w_per_c == approx(200, rel=0.2)
    assert f"the building loses {learnt.heat_loss_w_per_c:.0f}" in "".join(
        status_page(world.settings, world.view)
    )


def test_the_panel_has_the_band_and_both_temperatures(world):
    [panel] = level_figures(world.settings, world.view.schedule, world.view.past_levels)["house"].panels
    traces = {trace.label: trace for trace in panel.traces}
    assert (set(traces["Comfort band"].low), set(traces["Comfort band"].y)) == ({19.5}, {22.5})
    assert traces["Measured"].x[-1] == traces["Comfort band"].x[24] == NOW + HOUR
    assert traces["Planned"].y == world.schedule["rooms"]["house"]["temperature_c"]
    assert traces["Measured"].y[-1] == approx(traces["The day's first plan"].y[-1], abs=1)


def test_each_saving_says_that_the_house_was_colder(world):
    total = world.view.savings.total
    assert total.saving > 0 and total.rooms["house"].own_mean_c == approx(21, abs=0.1)
    for text in (
        command(world, "savings", text=CONFIG).stdout,
        "".join(status_page(world.settings, world.view)),
    ):
        assert "was colder than on its thermostat, by" in text


def test_home_assistant_and_the_metrics_have_its_state(world):
    sent = world.view.commands | {"savings": world.view.savings}
    entities = shown(world.settings, replace(world.view, commands=sent))
    colder = entities["house degree-hours colder than on its thermostat this month"][0]
    assert entities["house state"][0] == "steered"
    assert float(colder) == world.view.savings.month.rooms["house"].colder_degree_hours
    text = metrics(world.view).decode()
    assert 'edgeagent_room_state{asset="house",state="steered"} 1.0' in text
    of_rooms, manual = r"(room_\w+|command_setpoint_celsius)", (ROOT / "docs" / "status-page.md").read_text()
    assert set(re.findall(f"edgeagent_{of_rooms}", text)) == set(re.findall(f"`{of_rooms}`", manual))


def test_its_commands_are_explained_and_replayed(world):
    at = world.settings.site.calendar.iso(NOW + HOUR + 300)
    found = json.loads(command(world, "explain", "--at", at, "--json", text=CONFIG).stdout)
    assert found["commands"]["house"]["setpoint_c"] == world.commands["house"]["setpoint_c"]
    assert "degC" in command(world, "explain", "--at", at, text=CONFIG).stdout
    assert "are the same" in edgeagent("replay", report_of(world, CONFIG)).stdout
