"""The daemon's loop over days of a simulated substation: alarms, doubts, and what is learnt."""

import json
from contextlib import closing
from datetime import date

import numpy as np
import pytest
from pytest import approx

from edgeagent.config import load_settings
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.daemon.health import HealthReporter
from edgeagent.daemon.learner import Learner
from edgeagent.tools.gas.nomination_desk import NominationDesk
from edgeagent.tools.site_forecasts import current_forecasts
from edgeagent.web.metrics import metrics
from edgeagent.web.page import status_page
from tests.daemon.stepped import SteppedDaemon
from tests.plan.sites import MONDAY
from tests.support import SITE, edgeagent

HEAT = '[inputs.heat]\ntopic = "heat"\nunit = "kW"\nmax_age_seconds = 4000\n'


def usual_kw(at, seed=0):
    at = np.asarray(at, float)
    return (40 + 10 * np.sin(at * 2 * np.pi / DAY)) * (1 + 0.04 * np.sin(at * 1.7 + seed))


class Substation(SteppedDaemon):
    def __init__(self, folder, text=HEAT, names=("heat",)):
        self.config = folder / "site.toml"
        self.config.write_text(f"{SITE}step_minutes = 60\n{text}")
        self.settings, self.names = load_settings(self.config), names
        past = Slots(MONDAY - 30 * DAY, HOUR, 30 * 24)
        stored = {
            name: Series(past.start, HOUR, usual_kw(past.starts, seed)) for seed, name in enumerate(names)
        }
        super().__init__(self.settings, MONDAY, stored)

    def run(self, hours, reading=lambda _name, kw: kw, more=None):
        """Each meter reports once an hour. It ends just after a full hour."""
        for _ in range(hours):
            now = self.clock.now // HOUR * HOUR
            sent = {name: reading(name, usual_kw(now, seed)) for seed, name in enumerate(self.names)}
            self.step(self.clock.now + 1, {name: str(value) for name, value in (sent | (more or {})).items()})
            for at in (now + 60, now + HOUR, now + HOUR + 2, now + HOUR + 4, now + HOUR + 6):
                self.step(at, {})

    def health(self):
        """Less the warnings that any new site without weather has."""
        found = super().health()
        usual = ("weather_missing", "no_history")
        return found | {"warnings": [each for each in found["warnings"] if each["code"] not in usual]}

    def tomorrow_kw(self):
        return np.mean(self.latest("forecast/heat")["mean"][24:48])

    def view(self):
        reporter = HealthReporter(self.agent)
        reporter.report()
        return reporter.view()


@pytest.fixture
def substation(tmp_path):
    with closing(Substation(tmp_path)) as made:
        yield made


@pytest.mark.slow
def test_an_outage_is_reported_in_three_hours_and_becomes_normal_after_three_days(substation):
    substation.run(24)
    substation.run(2, lambda _name, kw: kw / 50)
    assert substation.warnings() == set()
    substation.run(1, lambda _name, kw: kw / 50)
    [warning] = substation.health()["warnings"]
    assert (warning["code"], warning["subject"]) == ("demand_unusual", "heat")
    assert warning["message"].startswith("Since Tue 06 Jan 00:00, demand has been 0.8")
    assert "(98 % less)" in warning["message"]
    substation.run(46, lambda _name, kw: kw / 50)
    assert substation.tomorrow_kw() == approx(40, rel=0.1)
    substation.run(24 * 6, lambda _name, kw: kw / 50)
    assert substation.tomorrow_kw() < 8
    assert ("demand_unusual", "heat") not in substation.warnings()


def test_an_alarm_outlives_a_restart_and_ends_after_its_cause(substation, tmp_path):
    substation.run(8, lambda _name, kw: 2 * kw)
    substation.agent.stop()
    substation.close()
    SteppedDaemon.__init__(substation, substation.settings, substation.clock.now + 5)
    substation.run(1, lambda _name, kw: 2 * kw)
    assert substation.health()["unusual"][0]["since"] == "2026-01-05T00:00:00+01:00"
    substation.run(20)
    assert substation.health()["unusual"] == []


@pytest.mark.slow
def test_a_substation_shows_its_worst_meters_first(tmp_path):
    shares = {"heat/a": 1, "heat/b": 0.3, "heat/c": 4, "heat/d": 1, "heat/e": 0}
    with closing(
        Substation(tmp_path, HEAT.replace('topic = "heat"', 'topic = "heat/+"'), tuple(shares))
    ) as made:
        made.run(6, lambda name, kw: kw * shares[name])
        view = made.view()
    assert [each.name for each in view.health.unusual] == ["heat/c", "heat/e", "heat/b"]
    page = "".join(status_page(made.settings, view))
    assert page.index(">c</a>") < page.index(">e</a>") < page.index(">b</a>")
    assert "Forecast peak" in page
    assert b'edgeagent_demand_unusual_difference{input="heat/e",unit="kW"} -4' in metrics(view)


@pytest.mark.slow
def test_a_frozen_meter_is_doubted_kept_and_not_learnt(substation):
    substation.run(60, lambda _name, _kw: 35.5)
    assert substation.warnings() == {("input_doubted", "heat"), ("readings_stale", "heat")}
    assert "exactly 35.5 kW from Mon 05 Jan" in substation.health()["warnings"][0]["message"]
    assert np.ptp(substation.latest("forecast/heat")["mean"]) > 15
    assert "heat" not in substation.agent._snapshot().live
    substation.storage.commit()
    assert edgeagent("export", "-c", substation.config, "--input", "heat").stdout.count(",doubted") >= 58
    substation.run(4)
    assert substation.warnings() == set()


@pytest.mark.parametrize(
    ("sent", "cause"), [(65535, "an error code"), (700, "could not reach"), (1e9, "no such sensor")]
)
def test_a_reading_that_cannot_be_true_is_stored_apart(tmp_path, sent, cause):
    with closing(Substation(tmp_path, HEAT + "[forecasts.heat]\ncapacity = 100\n")) as made:
        made.run(1)
        made.step(made.clock.now + 5, {"heat": str(sent)})
        assert cause in made.health()["warnings"][0]["message"]
        made.run(2)
        hours = Slots(MONDAY, HOUR, 3)
        assert made.storage.read("heat", hours).values.max() < 60
        assert made.storage.read("doubted:heat", hours).values[1] == sent
        assert made.warnings() == set()


def test_zeros_for_tomorrow_are_not_taken_as_prices_until_the_auction_ends(tmp_path):
    def prices(day, values):
        rows = [
            {"start": MONDAY + day * DAY + HOUR * hour, "value": each} for hour, each in enumerate(values)
        ]
        return {"prices": json.dumps(rows)}

    usual = [0.3] * 2 + [0.1] * 4 + [0.3] * 11 + [0.5] * 4 + [0.3] * 3
    dishes = '[loads.dishes]\npower_kw = 1\nduration_minutes = 60\nwindow = ["00:00", "24:00"]\n'
    with closing(Substation(tmp_path, f'{HEAT}[inputs.import_price]\ntopic = "prices"\n{dishes}')) as made:
        made.run(1, more=prices(0, usual + [0] * 24))
        assert ("input_doubted", "import_price") in made.warnings()
        assert made.latest("schedule")["import_price"][23:47] == usual
        made.run(1, more=prices(1, [0] * 6 + usual[6:]))
        assert made.warnings() == set()
        assert made.latest("schedule")["import_price"][22:28] == [0] * 6


def test_a_failure_to_learn_shows_in_health(substation, monkeypatch):
    def broken(*_):
        raise OSError

    with monkeypatch.context() as patch:
        patch.setattr(Learner, "learn", broken)
        substation.run(1)
        assert substation.warnings() == {("learning_failed", "forecasts")}
    substation.run(1)
    assert substation.warnings() == set()


@pytest.mark.slow
def test_commands_warn_of_stale_weather_as_the_daemon_does(tmp_path):
    with closing(
        Substation(tmp_path, HEAT + '[inputs.temperature_forecast]\ntopic = "air"\nunit = "degC"\n')
    ) as made:
        rows = [{"start": MONDAY + HOUR * hour, "value": 3 + hour % 24 / 6} for hour in range(-24, 9 * 24)]
        made.run(37, more={"air": json.dumps(rows)})
        assert ("weather_stale", "heat") in made.warnings()
        made.storage.commit()
        now = made.clock.now
    forecast = current_forecasts(made.settings, ("heat",), now)["heat"]
    nomination, _ = NominationDesk(made.settings, "heat", now).propose(date(2026, 1, 7), None)
    assert [[each.code for each in found.warnings] for found in (forecast, nomination)] == [
        ["weather_stale"]
    ] * 2


def test_inspect_finds_the_same_episode_in_a_file(tmp_path):
    starts = MONDAY + HOUR * np.arange(40 * 24)
    heat_kw = usual_kw(starts) * np.where(
        (starts >= MONDAY + 30 * DAY) & (starts < MONDAY + 32 * DAY), 0.02, 1
    )
    rows = "".join(f"{at},{kw:.3f}\n" for at, kw in zip(starts, heat_kw, strict=True))
    (tmp_path / "heat.csv").write_text("time,heat_kw\n" + rows)
    printed = edgeagent("inspect", tmp_path / "heat.csv", "--timezone", "Europe/Amsterdam").stdout
    assert "would have reported it: 1\n  2026-02-04T00:00:00+01:00 for 48 h: 0." in printed
